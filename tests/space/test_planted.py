"""Random mixed problems that are known to have a feasible point."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from optuna.distributions import CategoricalDistribution

from tests.helpers import lost, optimise
from tests.planted import decimal, planted


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1), st.booleans(), st.booleans())
@example(386, False, False)  # Nearly parallel equalities that meet on an edge of the ranges.
@example(2385, True, False)  # The integer solver's presolve returns a point out of bounds.
@example(388, False, False)  # Rows that meet only within their tolerance.
def test_no_infeasible_trial_and_no_false_alarm(seed, declared, surrogate):
    problem = planted(seed)
    weights = np.random.default_rng(seed).normal(size=len(problem.point))

    def objective(trial):
        x = problem.suggest(trial)
        assert problem.is_feasible(x)
        return weights @ np.tanh(x)

    space = problem.space if declared else None
    study = optimise(objective, 25, **problem.arguments, search_space=space, surrogate=surrogate)
    assert lost(study) <= (0 if declared else len(problem.b) + len(problem.b_eq))


def levels(distribution):
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices
    low, high, step = map(decimal, (distribution.low, distribution.high, distribution.step))
    return [float(low + k * step) for k in range(int((high - low) / step) + 1)]


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.slow
def test_best_value_on_a_small_grid_matches_brute_force(seed):
    problem = planted(seed, ("int", "log-int", "step", "choices"), max_parameters=4, levels=5)
    weights = np.random.default_rng(seed).normal(size=len(problem.point))
    grid = map(np.array, itertools.product(*map(levels, problem.space.values())))
    values = [np.sin(weights @ x) for x in grid if problem.is_feasible(x)]
    n_trials = len(values) + 12
    study = optimise(lambda t: np.sin(weights @ problem.suggest(t)), n_trials, **problem.arguments)
    assert study.best_value == min(values)
