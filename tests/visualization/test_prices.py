import numpy as np
import optuna
import pytest

from optuna_arlch import FeasibleSampler, shadow_prices
from optuna_arlch.visualization import plot_shadow_price
from optuna_arlch.visualization.canvas import COMPACT
from optuna_arlch.visualization.prices import prices_figure
from tests.helpers import floats
from tests.visualization.studies import points, traces, words

pytest.importorskip("plotly")

ROWS = {"<budget>": "x0 + x1 <= 1", "idle": "x0 - x1 <= 0.9", "logic": "x0 < 0.95 or x1 > 0.5"}


def product(trial):
    """Under x0 + x1 <= limit, its maximum is (limit / 2)**2."""
    return float(floats(trial, 2).prod())


def study_of(n_trials, objective=product, directions=("maximize",)):
    sampler = FeasibleSampler(optuna.samplers.RandomSampler(0), ROWS)
    study = optuna.create_study(directions=directions, sampler=sampler)
    study.optimize(objective, n_trials=n_trials)
    return study


@pytest.fixture(scope="module")
def study():
    return study_of(30)


def test_the_curve_follows_the_true_optimum_and_marks_where_no_trial_has_been(study):
    figure = plot_shadow_price(study, "<budget>")
    limits, values = points(figure, "best attainable").T
    assert np.interp(1, limits, values) == pytest.approx(0.25, abs=0.02)
    levels = [sum(trial.params.values()) for trial in study.trials]
    (*_, untried) = figure.layout.shapes
    assert (untried.x0, untried.x1) == pytest.approx((max(levels), limits[-1]))
    assert "no trial has" in words(figure) and "&lt;budget&gt;" in words(figure)


@pytest.mark.parametrize("name", ["logic", "unknown"])
def test_what_has_no_price_is_refused(study, name):
    with pytest.raises(ValueError, match=name):
        plot_shadow_price(study, name)


def test_the_bars_are_the_prices(study):
    figure = prices_figure(study, COMPACT)
    (bars,) = traces(figure, "gain")
    prices = shadow_prices(study)[:2]
    assert bars.x == pytest.approx([price.gain for price in prices], rel=1e-4)
    assert np.add(bars.x, bars.error_x.array) == pytest.approx([p.high for p in prices], rel=1e-4)
    assert "budget" in figure.layout.yaxis.ticktext[0] and "1 without a price" in words(figure)


def test_each_objective_has_its_bars():
    study = study_of(20, lambda trial: floats(trial, 2).tolist(), ["maximize", "minimize"])
    assert [bars.xaxis for bars in prices_figure(study, COMPACT).data] == ["x", "x2"]


def test_too_few_trials_give_a_reason_and_no_bars():
    figure = prices_figure(study_of(2), COMPACT)
    assert not figure.data and "trials" in words(figure)
