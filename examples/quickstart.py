"""Tunes gradient boosting on the diabetes data, within a budget on the cost of a prediction.

The model is fitted in three stages, of trees with 1, 2 and 3 levels. A prediction makes one
comparison for each level of each tree, and the device that will run it can afford 30.
"""

import numpy as np
import optuna
from sklearn.datasets import load_diabetes
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.model_selection import KFold

from optuna_arlch import ARLCHSampler

DEPTHS = {"stumps": 1, "small_trees": 2, "large_trees": 3}
BUDGET = 30

X, y = load_diabetes(return_X_y=True)


def objective(trial: optuna.Trial) -> float:
    """The cross-validated root mean squared error."""
    counts = {name: trial.suggest_int(name, 1, 100) for name in DEPTHS}
    options = {
        "learning_rate": trial.suggest_float("learning_rate", 0.005, 0.1, log=True),
        "subsample": trial.suggest_float("subsample", 0.3, 1.0),
        "min_samples_leaf": trial.suggest_int("min_samples_leaf", 1, 40),
    }
    errors = []
    for train, test in KFold(3, shuffle=True, random_state=0).split(X):
        model = GradientBoostingRegressor(warm_start=True, random_state=0, **options)
        total = 0
        for name, depth in DEPTHS.items():
            total += counts[name]
            model.set_params(n_estimators=total, max_depth=depth).fit(X[train], y[train])
        errors.append(np.mean((model.predict(X[test]) - y[test]) ** 2))
    return float(np.sqrt(np.mean(errors)))


def main(n_trials: int = 150) -> optuna.Study:
    sampler = ARLCHSampler([list(DEPTHS.values())], [BUDGET], param_names=list(DEPTHS), seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=n_trials, show_progress_bar=True)

    used = [sum(depth * t.params[name] for name, depth in DEPTHS.items()) for t in study.trials]
    print(f"Best error: {study.best_value:.2f}")
    for name, value in study.best_params.items():
        print(f"  {name} = {value:.4g}")
    print(f"It makes {used[study.best_trial.number]} comparisons, of a budget of {BUDGET}.")
    print(f"The most in any of the {len(used)} trials was {max(used)}.")
    return study


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    main()
