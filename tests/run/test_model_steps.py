import numpy as np
import pytest

from optuna_arlch.history.record import Record
from tests.helpers import budget_sphere, floats, optimise


def model_share(study, since=0):
    draws = [Record.read(trial.system_attrs).draws for trial in study.trials[since:]]
    return np.mean([bool(each and each.step) for each in draws])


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
    assert 0 < model_share(study, since=100) < 0.15


@pytest.mark.parametrize("bad", [np.inf, -np.inf, 1e308, -1e308, 0.0])
def test_extreme_values_do_not_break_the_model(bad):
    study = optimise(
        lambda t: [budget_sphere(t), bad][t.number % 7 == 3], 40, np.ones(4), 1, surrogate=True
    )
    assert len({trial.value for trial in study.trials}) > 5
