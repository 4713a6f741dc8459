"""Tune a forest that has to fit a small device, under rules that are not linear.

python examples/forest_rules.py
"""

import optuna
from sklearn.datasets import load_digits
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.model_selection import cross_val_score

from optuna_arlch import ARLCHSampler
from optuna_arlch.visualization import constraint_table

FORESTS = {"random": RandomForestClassifier, "extra": ExtraTreesClassifier}
CONSTRAINTS = {
    "memory": "trees * (2*leaves - 1) <= 2000",  # Nodes.
    "cores": "trees % 4 == 0",  # Each of four cores gets as many trees.
    "sampling": "bootstrap or sample_share == 1",  # Scikit-learn raises otherwise.
}

X, y = load_digits(return_X_y=True)


def objective(trial: optuna.Trial) -> float:
    forest = FORESTS[trial.suggest_categorical("kind", list(FORESTS))](
        n_estimators=trial.suggest_int("trees", 1, 200, log=True),
        max_leaf_nodes=trial.suggest_int("leaves", 2, 500, log=True),
        max_features=trial.suggest_float("feature_share", 0.02, 1, log=True),
        bootstrap=trial.suggest_categorical("bootstrap", [True, False]),
        random_state=0,
    )
    if (share := trial.suggest_float("sample_share", 0.1, 1)) < 1:
        forest.set_params(max_samples=share)
    return cross_val_score(forest, X, y, cv=3, error_score="raise").mean()


def main(n_trials: int = 60) -> optuna.Study:
    study = optuna.create_study(direction="maximize", sampler=ARLCHSampler(CONSTRAINTS, seed=0))
    study.optimize(objective, n_trials=n_trials)
    print(f"Accuracy {study.best_value:.3f} with {study.best_params}\n")
    print(constraint_table(study))
    return study


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    main()
