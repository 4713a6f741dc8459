"""Tune a forest whose file must stay under 150 KB, which shows only once it is trained.

    python examples/measured_limit.py

The budget on the trees' depth is known in advance, and no trial breaks it. The size is measured,
and the sampler learns where it lies.
"""

import pickle

import optuna
from sklearn.datasets import load_digits
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.model_selection import train_test_split

from optuna_arlch import ARLCHSampler

LIMIT_KB = 150


def main(n_trials: int = 40) -> optuna.Study:
    X, y = load_digits(return_X_y=True)
    X_train, X_valid, y_train, y_valid = train_test_split(X, y, stratify=y, random_state=0)

    def objective(trial: optuna.Trial) -> float:
        forest = ExtraTreesClassifier(
            n_estimators=trial.suggest_int("trees", 1, 100, log=True),
            max_depth=trial.suggest_int("depth", 2, 16),
            min_samples_leaf=trial.suggest_int("leaf", 1, 50, log=True),
            max_features=trial.suggest_float("features", 0.05, 1),
            random_state=0,
        ).fit(X_train, y_train)
        trial.set_user_attr("kilobytes", len(pickle.dumps(forest)) / 1000)
        return forest.score(X_valid, y_valid)

    sampler = ARLCHSampler(
        constraints="trees * depth <= 400",
        outcome_constraints=f"kilobytes <= {LIMIT_KB}",
        seed=0,
    )
    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.optimize(objective, n_trials=n_trials)

    best = study.best_trial  # It keeps the limit.
    too_large = sum(trial.user_attrs.get("kilobytes", 0) > LIMIT_KB for trial in study.trials)
    print(f"Accuracy {best.value:.3f} in {best.user_attrs['kilobytes']:.0f} KB, with {best.params}")
    print(f"{too_large} of {n_trials} forests were too large.")
    return study


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    main()
