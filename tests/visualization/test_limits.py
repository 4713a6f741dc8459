"""Measured limits, fronts and constraints without slack, in the table and the figures."""

import math

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from optuna_arlch import FeasibleRegion, FeasibleSampler
from optuna_arlch.visualization import constraint_table, plot_constraints, plot_feasible_region
from optuna_arlch.visualization.canvas import BLUE, COMPACT, ORANGE
from optuna_arlch.visualization.region import region_figure
from optuna_arlch.visualization.survey import Survey
from tests.helpers import floats, ints
from tests.visualization.studies import points, traces, words

pytest.importorskip("plotly")


def at(rows, objective, *constraints, directions=("maximize",), **options):
    """A study of just these points."""
    sampler = FeasibleSampler(optuna.samplers.RandomSampler(0), *constraints, **options)
    study = optuna.create_study(directions=directions, sampler=sampler)
    for row in rows:
        study.enqueue_trial({f"x{i}": value for i, value in enumerate(row)})
    study.optimize(objective, n_trials=len(rows), catch=[MemoryError])
    return study


def model(trial):
    x0, x1 = floats(trial, 2).tolist()
    trial.set_user_attr("latency", 40 * x0)
    trial.set_user_attr("recall", x1)
    if x0 > 0.9:
        raise MemoryError
    return x0 + x1


@pytest.fixture(scope="module")
def limited():
    rows = [(0.1, 0.3), (0.4, 0.5), (0.7, 0.5), (0.95, 0.5), (0.2, 0.1)]
    limits = {"speed": "latency <= 20", "quality": "recall >= 0.2"}
    return at(rows, model, "x0 + x1 <= 1.8", outcome_constraints=limits)


def cells(figure):
    (trace,) = traces(figure, "feasible")
    x, y = np.meshgrid(trace.x, trace.y)
    return x, y, np.array(trace.z, dtype=float) == 1


def test_the_table_blames_the_measured_limit(limited):
    assert constraint_table(limited) == [
        ("x0 + x1 <= 1.8", pytest.approx(0.9), "<=", 1.8, pytest.approx(0.9), False),
        ("speed", 16, "<=", 20, 4, True),
        ("quality", 0.5, ">=", 0.2, pytest.approx(0.3), False),
    ]


def test_a_limit_that_breaks_only_along_with_another_gets_no_blame():
    limits = ["latency <= 20", "latency <= 30"]
    study = at([(0.3, 0), (0.6, 0), (0.8, 0)], model, outcome_constraints=limits)
    assert [row.binding for row in constraint_table(study)] == [True, False]


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs a newer Optuna")
def test_set_constraint_appears_by_name_even_with_an_infinite_value():
    def objective(trial):
        x = floats(trial, 2)
        trial.set_constraint("memory", x[0] - 0.5 if x[0] < 0.8 else math.inf)
        return x.sum()

    study = at([(0.25, 0), (0.75, 0), (0.9, 0)], objective)
    assert constraint_table(study) == [("memory", -0.25, "<=", 0, 0.25, True)]
    figure = plot_constraints(study)
    assert points(figure, "broken").tolist() == [[1, -0.25]]
    assert np.isfinite(points(figure, "far beyond")).all() and "memory" in words(figure)


def test_the_region_tells_a_broken_limit_from_a_crash(limited):
    figure = plot_feasible_region(limited)
    assert points(figure, "broke a measured limit").tolist() == [[0.7, 0.5], [0.2, 0.1]]
    assert points(figure, "pruned or failed").tolist() == [[0.95, 0.5]]
    assert "broke speed" in traces(figure, "broke a measured limit")[0].text[0]
    assert not traces(figure, "infeasible")


def test_without_declared_constraints_the_axes_are_those_that_sway_the_limit():
    def objective(trial):
        x = floats(trial, 5)
        trial.set_user_attr("size", x[2] + x[4])
        return x.sum()

    rows = np.random.default_rng(0).random((40, 5)).tolist()
    layout = plot_feasible_region(at(rows, objective, outcome_constraints="size <= 1")).layout
    assert (layout.xaxis.title.text, layout.yaxis.title.text) == ("x2", "x4")


def test_a_label_has_the_colour_of_the_best_trial():
    rows = ["3*x0 + 5*x1 <= 18", "x0 + x1 <= 9"]
    figure = plot_constraints(at([(1, 1), (2, 2)], lambda t: ints(t, 2, 0, 9).sum(), rows))
    assert [trace.marker.color for trace in traces(figure, "best")] == [(ORANGE,), (BLUE,)]
    binding, loose = figure.layout.annotations
    assert ORANGE in binding.text and BLUE in loose.text
    assert points(figure, "at the limit").tolist() == [[1, 2]]


def test_equalities_and_logic_get_no_panel_unless_they_were_broken():
    def objective(trial):
        return ints(trial, 3, 1, 9).sum()

    rows = ["x0 + x1 + x2 == 10", "x0 % x1 == 0", "x0 > 5 or x2 > 1", "x0 * x2 <= 30"]
    figure = plot_constraints(at([(4, 2, 4), (6, 3, 1)], objective, rows))
    assert {trace.yaxis for trace in figure.data} == {"y"}
    assert words(figure).count("always held") == 3
    (listed,) = plot_constraints(at([(4, 2, 4)], objective, rows[:3])).data
    assert listed.mode == "text" and len(listed.text) == 3
    with pytest.warns(UserWarning):
        broken = at([(4, 2, 4), (5, 2, 3)], objective, rows[:2])
    assert points(plot_constraints(broken), "broken").tolist() == [[1, -1]]


def test_several_objectives_use_the_front():
    rows = [(0.2, 0.8), (0.3, 0.3), (0.6, 0.1), (0.1, 0.7), (0.5, 0.5)]
    study = at(rows, lambda t: floats(t, 2).tolist(), "x0 + x1 <= 1", directions=["maximize"] * 2)
    front = sorted(list(trial.params.values()) for trial in study.best_trials)
    assert sorted(points(plot_feasible_region(study), "front").tolist()) == front
    slack = plot_constraints(study)
    assert sorted(points(slack, "front")[:, 0]) == [0, 2, 4] and "on 67" in words(slack)


@pytest.mark.parametrize("step", [None, pytest.param(0.01, marks=pytest.mark.slow)])
def test_a_mixture_is_drawn_as_an_area(step):
    names = ["x0", "x1", "x2", "x3"]
    rows = [" + ".join(names) + " == 1", *(f"{p} == 0 or {p} >= 0.2" for p in names)]
    study = at([(0.25,) * 4], lambda trial: floats(trial, 4, step=step)[0], rows)
    x, y, is_shaded = cells(plot_feasible_region(study))
    weights = np.array([x, y, 1 - x - y]).round(9)
    is_feasible = ((weights == 0) | (weights >= 0.2)).all(axis=0)
    assert not (is_shaded & ~is_feasible).any()
    assert is_shaded.sum() >= 0.97 * is_feasible.sum()


def test_a_region_is_drawn_without_a_study():
    square = dict.fromkeys("xyz", FloatDistribution(0, 10))
    figure = plot_feasible_region(FeasibleRegion("x + 2*y + z <= 8", search_space=square))
    assert set(map(tuple, points(figure, "feasible").round(9).tolist())) == {(0, 0), (8, 0), (0, 4)}
    assert "an estimate" in words(figure)
    ball = FeasibleRegion("x**2 + y**2 + (z - 5)**2 <= 25", search_space=square)
    x, y, is_shaded = cells(plot_feasible_region(ball))
    assert (is_shaded == (x**2 + y**2 <= 25)).mean() > 0.99
    with pytest.raises(ValueError, match="no parameter 'w'"):
        plot_feasible_region(ball, ["x", "w"])


@pytest.mark.parametrize(("widest", "log"), [(1024, False), (8192, False), (8192, True)])
def test_too_many_multiples_to_draw_do_not_merge_into_an_area(widest, log):
    def objective(trial):
        return trial.suggest_int("x0", 64, widest, log=log) / trial.suggest_int("x1", 1, 16)

    survey = Survey(at([(64, 4)], objective, "x0 % x1 == 0"))
    width, heads = points(region_figure(survey, COMPACT, None), "feasible").T
    assert len(width) <= COMPACT.raster and not (width % heads).any()
    scale = np.log if log else np.asarray
    for count in range(1, 17):
        multiples = scale(np.arange(count * math.ceil(64 / count), widest + 1, count))
        distances = np.abs(multiples[:, None] - scale(width[heads == count])).min(axis=1)
        assert distances.max() < 0.01 * np.ptp(multiples)


def test_a_budget_on_a_fine_grid_stays_an_area():
    survey = Survey(at([(1, 1)], lambda trial: ints(trial, 2, 1, 200).sum(), "x0 * x1 <= 2000"))
    x, y, is_shaded = cells(region_figure(survey, COMPACT, None))
    assert (is_shaded == (x * y <= 2000)).mean() > 0.95


def test_a_regions_choices_and_branches_are_drawn():
    def space(trial):
        depth = trial.suggest_int("depth", 1, 4)
        if trial.suggest_categorical("kind", ["<plain>", "wide"]) == "wide":
            trial.suggest_int("extra", 2, 5)
        return depth

    region = FeasibleRegion("depth + extra <= 4", search_space=space)
    figure = plot_feasible_region(region, ["depth", "kind"])
    drawn = {(x, y) for t in traces(figure, "feasible") for x, y in zip(t.x, t.y, strict=True)}
    assert drawn == {(1, 0), (2, 0), (3, 0), (4, 0), (1, 1), (2, 1)}
    assert figure.layout.yaxis.ticktext == ("&lt;plain&gt;", "wide")
    grid = {"width": IntDistribution(6, 9), "heads": CategoricalDistribution([2, 3])}
    figure = plot_feasible_region(FeasibleRegion("width % heads == 0", search_space=grid))
    assert sorted(points(figure, "feasible").tolist()) == [[6, 2], [6, 3], [8, 2], [9, 3]]
