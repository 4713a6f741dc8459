"""Tune a small neural network on the digits, when its two layers may have 48 units between them.

    python examples/quickstart.py

It runs the same study with TPE and a penalty too, which is the usual way to state such a limit.
"""

import numpy as np
import optuna
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from optuna_arlch import ARLCHSampler

BUDGET, EPOCHS = 48, 25
PENALTY = 3.0  # Worse than the loss of guessing.

X, y = load_digits(return_X_y=True)
X_train, X_valid, y_train, y_valid = train_test_split(X / 16, y, stratify=y, random_state=0)


def objective(trial: optuna.Trial) -> float:
    units = [trial.suggest_int(name, 4, 128, log=True) for name in ("units_1", "units_2")]
    network = MLPClassifier(
        units,
        activation=trial.suggest_categorical("activation", ["relu", "tanh", "logistic"]),
        learning_rate_init=trial.suggest_float("learning_rate", 1e-4, 1e-1, log=True),
        alpha=trial.suggest_float("weight_decay", 1e-6, 1, log=True),
        random_state=0,
    )
    if sum(units) > BUDGET:  # Only TPE gets here.
        return PENALTY + sum(units) / BUDGET
    for _ in range(EPOCHS):
        network.partial_fit(X_train, y_train, classes=np.unique(y))
    return log_loss(y_valid, network.predict_proba(X_valid))


def main(n_trials: int = 40) -> list[optuna.Study]:
    samplers = {
        "ARLCHSampler": ARLCHSampler(
            [[1, 1]], [BUDGET], param_names=["units_1", "units_2"], seed=0
        ),
        "TPE with a penalty": optuna.samplers.TPESampler(seed=0),
    }
    print(f"{'':20}{'best loss':>10}{'its units':>12}{'wasted trials':>16}")
    studies = []
    for name, sampler in samplers.items():
        studies.append(study := optuna.create_study(sampler=sampler))
        study.optimize(objective, n_trials=n_trials)
        wasted = sum(t.params["units_1"] + t.params["units_2"] > BUDGET for t in study.trials)
        units = "{units_1} + {units_2}".format(**study.best_params)
        print(f"{name:20}{study.best_value:10.4f}{units:>12}{f'{wasted} of {n_trials}':>16}")
    return studies


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    main()
