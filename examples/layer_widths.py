"""Choose the widths of a neural network's layers, within a budget of 96 hidden units.

python examples/layer_widths.py
"""

import numpy as np
import optuna
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from optuna_arlch import ARLCHSampler
from optuna_arlch.visualization import constraint_table

CONSTRAINTS = ["width1 + width2 + width3 <= 96", "width1 >= width2 >= width3"]
EPOCHS = 15


def main(n_trials: int = 60) -> optuna.Study:
    X, y = load_digits(return_X_y=True)
    X_train, X_valid, y_train, y_valid = train_test_split(X / 16, y, stratify=y, random_state=0)

    def objective(trial: optuna.Trial) -> float:
        widths = [trial.suggest_int(f"width{i}", 4, 96) for i in (1, 2, 3)]
        rate = trial.suggest_float("learning_rate", 1e-3, 1e-1, log=True)
        network = MLPClassifier(widths, learning_rate_init=rate, random_state=0)
        for _ in range(EPOCHS):  # Every network gets the same number, converged or not.
            network.partial_fit(X_train, y_train, classes=np.unique(y))
        return log_loss(y_valid, network.predict_proba(X_valid))

    study = optuna.create_study(sampler=ARLCHSampler(constraints=CONSTRAINTS, seed=0))
    study.optimize(objective, n_trials=n_trials)
    print(f"Validation log loss {study.best_value:.3f} with {study.best_params}\n")
    print(constraint_table(study))
    return study


if __name__ == "__main__":
    main()
