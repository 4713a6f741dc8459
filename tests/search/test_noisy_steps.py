"""Whole studies in which the trust region steps by a response surface."""

import numpy as np
import pytest

from optuna_arlch import recommend
from tests.helpers import budget_sphere, floats, ints, optimise, origins, params_of, reopened

NOISE = 0.01


def with_noise(function, seed=0, noise=NOISE):
    """The error depends on the trial's number alone, so that a resumed study meets the same."""

    def objective(trial):
        true = function(trial)
        trial.set_user_attr("true", float(true))
        return true + noise * np.random.default_rng([seed, trial.number]).normal()

    return objective


def noisy_steps(study):
    later = origins(study)[origins(study).index("noise test") :]
    return later.count("model")


def recommended_value(study):
    return recommend(study).trial.user_attrs["true"]


@pytest.mark.slow
def test_a_minimum_on_a_budget_is_found_far_below_the_noise():
    regrets = []
    for seed in range(5):
        study = optimise(with_noise(budget_sphere, seed), 100, np.ones(4), 1, seed=seed)
        assert noisy_steps(study) > 25
        regrets.append(recommended_value(study) - 0.25)
    assert np.mean(regrets) < NOISE / 10


@pytest.mark.slow
def test_the_steps_keep_a_curved_constraint_and_a_rule_among_integers():
    def function(trial):
        a, b = (trial.suggest_int(name, 1, 12) for name in "ab")
        x = floats(trial, 2)
        assert a % b == 0 and x[0] * x[1] <= 0.25
        return ((x - 0.7) ** 2).sum() + ((a - 8) ** 2 + (b - 4) ** 2) / 50

    study = optimise(with_noise(function), 130, ["a % b == 0", "x0 * x1 <= 0.25"])
    assert noisy_steps(study) > 5
    assert recommended_value(study) == pytest.approx(0.08, abs=NOISE)


@pytest.mark.slow
def test_on_a_grid_the_best_point_is_found_though_its_neighbours_differ_by_less_than_the_noise():
    def function(trial):
        return ((ints(trial, 3, 0, 20) - [6, 9, 12]) ** 2).sum() * NOISE / 3

    study = optimise(with_noise(function), 120, "x0 + x1 + x2 <= 27")
    assert noisy_steps(study) > 0
    assert recommended_value(study) == 0


@pytest.mark.slow
@pytest.mark.parametrize("noise", [NOISE, 30 * NOISE])
def test_a_study_that_is_resumed_again_and_again_gets_the_same_trials(noise):
    """Under noise an old trial can become the best, long after CMA-ES has passed it over."""
    objective = with_noise(budget_sphere, seed=1, noise=noise)
    whole = optimise(objective, 90, np.ones(4), 1, seed=1)
    assert noisy_steps(whole) > 5

    study = optimise(objective, 30, np.ones(4), 1, seed=1)
    for _ in range(12):
        study = reopened(study, np.ones(4), 1, seed=1)
        study.optimize(objective, n_trials=5)
    assert params_of(study) == params_of(whole)
