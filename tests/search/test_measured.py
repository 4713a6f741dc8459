"""What the global step learns from limits, crashes, pruned trials, noise and given values."""

import numpy as np
import optuna
import pytest

from optuna_arlch import ARLCHSampler
from tests.helpers import floats, optimise, params_of

seeds = pytest.mark.parametrize("seed", range(2))


@seeds
def test_until_a_trial_is_valid_the_search_looks_for_one(seed):
    def objective(trial):
        x = floats(trial, 5)
        trial.set_user_attr("latency", float(np.exp(3 * x.sum())))
        return -x.sum()

    # About one random point in 4,000 is valid, and the objective pulls away from them.
    study = optimise(objective, 16, outcome_constraints="latency <= 4.5", seed=seed)
    assert study.best_trial.user_attrs["latency"] <= 4.5


def test_a_trial_that_broke_a_limit_teaches_the_objective():
    def objective(trial):
        x = floats(trial, 3)
        trial.set_user_attr("size", x[0])
        return float((x[1] - 0.8) ** 2 + (x[2] - 0.1) ** 2)

    study = optimise(None, 0, outcome_constraints="size <= 0.3")
    for x in np.random.default_rng(0).uniform([0.35, 0, 0], 1, (30, 3)):
        study.enqueue_trial({f"x{i}": value for i, value in enumerate(x)})
    study.optimize(objective, n_trials=34)
    assert study.best_value < 0.02


@pytest.mark.parametrize("odd", [np.inf, -np.inf, 1e308, 0.0])
def test_odd_measurements_break_nothing(odd):
    def objective(trial):
        x = floats(trial, 2)
        trial.set_user_attr("size", odd if trial.number % 3 == 1 else x.sum())
        trial.set_user_attr("constant", 1)
        return -x.prod()

    study = optimise(objective, 20, outcome_constraints=["size <= 1", "constant <= 2"])
    assert study.best_value < -0.15


@seeds
def test_the_edge_of_a_crashing_region_is_approached(seed):
    def objective(trial):
        x = floats(trial, 3)
        if x[0] + x[1] > 1:
            raise MemoryError
        return ((x - [0.8, 0.7, 0.4]) ** 2).sum()

    study = optimise(None, 0, seed=seed)
    study.optimize(objective, n_trials=70, catch=MemoryError)
    assert study.best_value < 0.125 + 0.02
    assert sum(trial.value is None for trial in study.trials[10:]) < 20


@seeds
def test_a_random_failure_at_the_optimum_fences_nothing_off(seed):
    def objective(trial):
        x = floats(trial, 3)
        if trial.number == 0:
            raise ConnectionError
        return ((x - 0.3) ** 2).sum()

    study = optimise(None, 0, seed=seed)
    study.enqueue_trial({"x0": 0.31, "x1": 0.29, "x2": 0.3})
    study.optimize(objective, n_trials=35, catch=ConnectionError)
    assert study.best_value < 1e-3


@seeds
def test_pruned_trials_teach_their_likely_final_value(seed):
    def objective(trial):
        x = floats(trial, 3)
        final = float(((x - [0.8, 0.2, 0.7]) ** 2).sum())
        for step in range(5):
            trial.report(final + 1 / (1 + step), step)
            if trial.number % 4 and step == trial.number % 3:  # Most are cut short, good or bad.
                raise optuna.TrialPruned
        return final

    assert optimise(objective, 45, seed=seed).best_value < 0.01


def test_given_values_are_held_and_the_rest_is_chosen_for_them():
    def objective(trial):
        load, u, v = (trial.suggest_float(name, 0, 1) for name in ("load", "u", "v"))
        assert u + v <= 1.6 - 0.5 * load + 1e-12
        miss = (u - load) ** 2 + (v - 0.9) ** 2
        regrets.append(miss - max(1.5 * load - 0.7, 0) ** 2 / 2)
        return miss + 2 * load

    regrets = []
    loads = np.random.default_rng(0).random(60).tolist()
    study = optuna.create_study(sampler=ARLCHSampler("u + v <= 1.6 - 0.5*load", seed=0))
    for load in loads:
        study.enqueue_trial({"load": load})
    study.optimize(objective, n_trials=60)
    assert [params["load"] for params in params_of(study)] == loads
    assert np.mean(regrets[30:]) < 0.03
