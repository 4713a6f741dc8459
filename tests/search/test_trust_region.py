from functools import partial

import numpy as np
import pytest

from optuna_arlch.models.quadratic_model import QuadraticModel, fit
from optuna_arlch.search.defaults import portfolio_with_models
from optuna_arlch.storage.record import Record
from optuna_arlch.storage.timeline import Timeline
from tests import helpers
from tests.helpers import budget_sphere, floats, ints

optimise = partial(helpers.optimise, portfolio=partial(portfolio_with_models, global_step=False))


def model_share(study, since=0, until=None):
    draws = [Record.read(trial.system_attrs).draws for trial in study.trials[since:until]]
    return np.mean([bool(each and "step" in each.notes) for each in draws])


def test_a_quadratic_takes_a_few_trials_for_each_parameter():
    study = optimise(lambda t: budget_sphere(t, 10), 40, np.ones(10), 1, surrogate=True)
    assert study.best_value == pytest.approx(0.25, abs=1e-8)


def test_a_saddle_is_followed_along_its_face():
    study = optimise(
        lambda t: floats(t, 3, 0, 42).prod(),
        50,
        [1, 2, 2],
        72,
        surrogate=True,
        direction="maximize",
    )
    assert study.best_value == pytest.approx(3456, rel=1e-6)


@pytest.mark.slow
def test_integers_and_log_scales():
    def objective(trial):
        k, rate = trial.suggest_int("k", 0, 20), trial.suggest_float("rate", 1e-4, 100, log=True)
        assert k + rate <= 10
        return (k - 9.7) ** 2 + (np.log(rate) - 1) ** 2

    study = optimise(objective, 40, constraints="k + rate <= 10", surrogate=True)
    assert study.best_params == {"k": 9, "rate": pytest.approx(1, rel=1e-9)}


def test_it_backs_off_where_nothing_can_be_predicted():
    rng = np.random.default_rng(0)
    study = optimise(
        lambda t: budget_sphere(t) + 100 * rng.normal(), 300, np.ones(4), 1, surrogate=True
    )
    assert model_share(study, since=100) < 0.05 < model_share(study, until=20)


def test_it_comes_back_once_the_search_has_left_the_noise():
    rng = np.random.default_rng(0)

    def objective(trial):
        gap = budget_sphere(trial) - 0.25
        return gap * (rng.uniform(1, 6) if gap > 1e-2 else 1)

    study = optimise(objective, 300, np.ones(4), 1, surrogate=True)
    noisy = [number for number, s in Timeline(study).states.items() if s.strategy.is_noisy]
    assert model_share(study, since=noisy[0]) > 0 and study.best_value < 1e-12


def restarts(study):
    return max(state.strategy.restarts for state in Timeline(study).states.values())


def test_a_polished_basin_is_left_for_a_better_one():
    def objective(trial):
        x = floats(trial, 3)
        return min(((x - 0.45) ** 2).sum(), 2 * ((x - [0.9, 0.1, 0.1]) ** 2).sum() - 0.1)

    x0 = {f"x{i}": 0.45 for i in range(3)} | {"x0": 0.4}
    study = optimise(objective, 300, np.ones(3), 2, x0=x0, sigma0=0.03, surrogate=True)
    assert min(trial.value for trial in study.trials[:30]) == pytest.approx(0, abs=1e-10)
    assert study.best_value == pytest.approx(-0.1, abs=1e-10)


@pytest.mark.parametrize("seed", range(2))
def test_a_lucky_value_is_not_taken_for_the_bottom_of_a_basin(seed):
    rng = np.random.default_rng(seed)

    def objective(trial):
        return (budget_sphere(trial, 6) - 0.25) * rng.lognormal(0, 0.3)

    study = optimise(objective, 350, np.ones(6), 1, seed=seed, surrogate=True)
    assert restarts(study) == 0 or study.best_value < 1e-8


@pytest.mark.slow
def test_a_point_enqueued_after_a_restart_is_built_on():
    def objective(trial):
        x = floats(trial, 2)
        return min(((x - 0.3) ** 2).sum(), 1e4 * ((x - [0.9, 0.05]) ** 2).sum() - 1)

    study = optimise(objective, 5, [1, 1], 1, surrogate=True)
    while not restarts(study):
        assert len(study.trials) < 300
        study.optimize(objective, n_trials=1)
    study.enqueue_trial({"x0": 0.905, "x1": 0.045})
    study.optimize(objective, n_trials=60)
    assert study.best_value < -0.99


@pytest.mark.parametrize("bad", [np.inf, -np.inf, 1e308, -1e308, 0.0])
def test_extreme_values_do_not_break_the_model(bad):
    study = optimise(
        lambda t: [budget_sphere(t), bad][t.number % 7 == 3], 40, np.ones(4), 1, surrogate=True
    )
    assert len({trial.value for trial in study.trials}) > 5


def test_a_regression_finds_the_noise_of_a_noisy_quadratic():
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(100, 3))
    steps = steps[np.linalg.norm(steps, axis=1).argsort()]
    minimum = np.array([0.5, -0.3, 0.2])
    true = ((steps - minimum) ** 2).sum(axis=1) - minimum @ minimum
    scatter = fit(steps, true + 0.5 * rng.normal(size=100), may_be_noisy=True)
    assert 0.35 < scatter.deviation < 0.7
    assert isinstance(fit(steps, true, may_be_noisy=True), QuadraticModel)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_noise_that_shrinks_with_the_value_does_not_stop_the_descent(seed):
    rng = np.random.default_rng(seed)

    def objective(trial):
        return (budget_sphere(trial) - 0.25) * (1 + 0.2 * rng.normal())

    study = helpers.optimise(objective, 120, np.ones(4), 1, seed=seed)
    assert study.best_value < 1e-6


def test_a_polished_point_is_left_for_better_levels_of_the_integers():
    """The optimum lies two changes of level from where rounding the relaxed one leads."""
    coupling = np.array([[1, 1, 0], [0.1, -0.1, 0.2], [0, 0.3, 1]])
    ideal = np.array([4.45, 3.4, 5.0])

    def objective(trial):
        x = [*ints(trial, 2, 0, 10), trial.suggest_float("y", 0, 10)]
        return float(((coupling @ (x - ideal)) ** 2).sum())

    floats_only = coupling[:, 2:]
    residuals = [coupling[:, :2] @ (levels - ideal[:2]) for levels in np.ndindex(11, 11)]
    optimum = min(np.linalg.lstsq(floats_only, each, rcond=None)[1][0] for each in residuals)
    study = optimise(objective, 50, surrogate=True)
    assert study.best_value == pytest.approx(optimum, abs=1e-8)
