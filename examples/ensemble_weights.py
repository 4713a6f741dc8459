"""Weight an ensemble of classifiers: the weights sum to one, and latency has a limit.

    python examples/ensemble_weights.py

Each request goes to a few models, drawn with the weights as probabilities. So the mean latency of
a call is linear in the weights, and the mean forecast is their blend.
"""

import numpy as np
import optuna
from sklearn.datasets import load_digits
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier

from optuna_arlch import ARLCHSampler
from optuna_arlch.visualization import constraint_table

MODELS = {
    "bayes": GaussianNB(),
    "linear": LogisticRegression(max_iter=1000),
    "trees": ExtraTreesClassifier(50, random_state=0),
    "neighbours": KNeighborsClassifier(3),
}
LATENCIES = [0.3, 0.2, 4.0, 9.0]  # Milliseconds, for illustration: measure your own.
LIMIT = 3.0


def main(n_trials: int = 150) -> optuna.Study:
    X, y = load_digits(return_X_y=True)
    X_train, X_valid, y_train, y_valid = train_test_split(X / 16, y, stratify=y, random_state=0)
    forecasts = [model.fit(X_train, y_train).predict_proba(X_valid) for model in MODELS.values()]
    truth = np.eye(10)[y_valid]

    def objective(trial: optuna.Trial) -> float:
        weights = [trial.suggest_float(name, 0, 1) for name in MODELS]
        blend = np.tensordot(weights, forecasts, axes=1)
        return float(((blend - truth) ** 2).sum(axis=1).mean())

    sampler = ARLCHSampler(
        [LATENCIES], [LIMIT], A_eq=[[1] * len(MODELS)], b_eq=[1], param_names=MODELS, seed=0
    )
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=n_trials)
    rounded = {name: round(weight, 3) for name, weight in study.best_params.items()}
    print(f"Validation Brier score {study.best_value:.4f} with {rounded}\n")
    print(constraint_table(study))
    return study


if __name__ == "__main__":
    main()
