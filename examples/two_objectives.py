"""Trade an ensemble's error against its size, with weights that sum to one.

    python examples/two_objectives.py

A model has a weight of at least a tenth, or is left out and need not be shipped.
"""

import pickle

import numpy as np
import optuna
from sklearn.datasets import load_digits
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from optuna_arlch import ARLCHSampler

MODELS = {
    "bayes": GaussianNB(),
    "linear": LogisticRegression(max_iter=1000),
    "tree": DecisionTreeClassifier(random_state=0),
    "forest": ExtraTreesClassifier(20, random_state=0),
    "neighbours": KNeighborsClassifier(3),
}
CONSTRAINTS = [" + ".join(MODELS) + " == 1", *(f"{m} == 0 or {m} >= 0.1" for m in MODELS)]


def main(n_trials: int = 80) -> optuna.Study:
    X, y = load_digits(return_X_y=True)
    X_train, X_valid, y_train, y_valid = train_test_split(X / 16, y, stratify=y, random_state=0)
    forecasts = [model.fit(X_train, y_train).predict_proba(X_valid) for model in MODELS.values()]
    kilobytes = np.array([len(pickle.dumps(model)) / 1000 for model in MODELS.values()])

    def objective(trial: optuna.Trial) -> tuple[float, float]:
        weights = np.array([trial.suggest_float(name, 0, 1) for name in MODELS])
        errors = np.tensordot(weights, forecasts, axes=1) - np.eye(10)[y_valid]
        return (errors**2).sum(axis=1).mean(), kilobytes[weights > 0].sum()

    sampler = ARLCHSampler(constraints=CONSTRAINTS, seed=0)
    study = optuna.create_study(directions=["minimize", "minimize"], sampler=sampler)
    study.optimize(objective, n_trials=n_trials)

    print("Brier score   Size  Weights")
    for (score, size), trial in sorted({tuple(t.values): t for t in study.best_trials}.items()):
        weights = ", ".join(f"{name} {w:.2f}" for name, w in trial.params.items() if w)
        print(f"{score:11.4f}{size:5.0f}KB  {weights}")
    return study


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    main()
