"""Studies to analyse. Most are drawn at random, which costs little and favours no model."""

import optuna

from optuna_arlch import FeasibleSampler


def random_study(objective, trials=60, directions=("minimize",), seed=0, storage=None, **limits):
    sampler = FeasibleSampler(optuna.samplers.RandomSampler(seed), **limits)
    study = optuna.create_study(
        sampler=sampler, directions=list(directions), storage=storage, study_name="study"
    )
    study.optimize(objective, n_trials=trials, catch=MemoryError)
    return study


def bowl(trial):
    """Under x + y <= b its least value is (12 - b)**2 / 2, at x = y = b / 2."""
    x = trial.suggest_float("x", 0, 10)
    y = trial.suggest_float("y", 0, 10)
    return (x - 6) ** 2 + (y - 6) ** 2


def least_in_bowl(limit):
    return max(12 - limit, 0) ** 2 / 2


def by_name(prices):
    return {price.name: price for price in prices}
