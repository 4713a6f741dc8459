import doctest
import math
import pickle
from collections import Counter

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy.optimize import LinearConstraint
from scipy.stats import chisquare

from optuna_arlch import FeasibleRegion, InfeasibleConstraintsError
from optuna_arlch.region import feasible_region

SQUARE = {"x": FloatDistribution(0, 10), "y": FloatDistribution(0, 10)}


def box(n, distribution):
    return {f"x{i}": distribution for i in range(n)}


def total(n):
    return " + ".join(f"x{i}" for i in range(n))


def layers(trial):
    for i in range(trial.suggest_int("layers", 1, 3)):
        trial.suggest_int(f"units_{i}", 2, 9)


def channels(trial):
    for i in range(12):
        if trial.suggest_categorical(f"on{i}", [False, True]):
            trial.suggest_float(f"x{i}", 5, 40)


def test_the_docstrings_example():
    failed, attempted = doctest.testmod(feasible_region)
    assert attempted and not failed


def test_violations_name_each_constraint_once_and_then_the_ranges():
    constraints = {"band": "1 <= x - y <= 2", "own": lambda x: x < 5, "disc": "x*x + y*y <= 50"}
    region = FeasibleRegion([[1, 1]], [8], constraints=constraints, search_space=SQUARE)
    assert region.violations({"x": 3, "y": 1.5}) == []
    assert region.violations({"x": 11, "y": 1}) == ["A[0]", "band", "own", "disc", "x in [0, 10]"]


def test_a_list_keeps_its_order_too():
    def small(x):
        return x < 5

    region = FeasibleRegion([small, "y <= 1", LinearConstraint([1, 1], ub=3)], search_space=SQUARE)
    assert region.violations({"x": 9, "y": 9}) == ["small(x)", "y <= 1", "A[2].A[0]"]


def test_a_value_beyond_its_range_pulls_with_its_whole_distance():
    region = FeasibleRegion("x + y <= 8", search_space=SQUARE)
    assert region.nearest({"x": 12, "y": 5}) == pytest.approx({"x": 7.5, "y": 0.5})


def test_violations_need_no_search_space_but_the_rest_does():
    region = FeasibleRegion([[1, 2]], [8], constraints="kind != 'a' or q > 3")
    assert region.violations({"p": 3, "kind": "a", "q": 3}) == ["A[0]", "kind != 'a' or q > 3"]
    with pytest.raises(ValueError, match="Pass `search_space`"):
        region.summary()


@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"X": 9, "y": 1}, ValueError, "did you mean 'x'"),
        ({"x": "9", "y": 1}, ValueError, "finite number"),
        ({"x": math.nan, "y": 1}, ValueError, "finite number"),
        ([9, 1], TypeError, "map names"),
    ],
)
def test_a_value_that_would_be_overlooked_is_refused(params, error, message):
    region = FeasibleRegion("x + y <= 8", search_space=SQUARE)
    for method in (region.violations, region.nearest):
        with pytest.raises(error, match=message):
            method(params)


def test_a_polygon_has_exact_ranges_and_an_estimated_share():
    rows = ["x + 2*y <= 8", "x - y >= 2", "x + y <= 9", "x + y <= 20"]
    region = FeasibleRegion(rows, search_space=SQUARE)
    summary = region.summary()
    assert summary.ranges == {"x": pytest.approx((2, 8)), "y": pytest.approx((0, 2))}
    assert (summary.count, summary.redundant, summary.estimated) == (None, rows[2:], {"share"})
    assert summary.share == pytest.approx(0.06, rel=0.06)
    assert "(an estimate)" in str(summary)
    assert region.nearest({"x": 7, "y": 3, "seed": 1}) == pytest.approx({"x": 6, "y": 1, "seed": 1})


@pytest.mark.slow
def test_a_disc():
    rows = ["(x - 4)**2 + (y - 5)**2 <= 4", "x * y <= 101"]
    summary = FeasibleRegion(rows, search_space=SQUARE).summary()
    assert summary.ranges["x"] == pytest.approx((2, 6), abs=2e-3)
    assert summary.share == pytest.approx(math.pi * 0.04, rel=0.05)
    assert summary.redundant == rows[1:] and "ranges" in summary.estimated


def test_a_share_that_no_random_point_would_hit():
    space = box(12, FloatDistribution(0, 1))
    share = FeasibleRegion(f"{total(12)} <= 1", search_space=space).summary().share
    assert 0.4 < share * math.factorial(12) < 2.5


@pytest.mark.slow
def test_a_mixture_is_a_surface_and_is_sampled_evenly():
    rows = [f"{total(3)} == 1", "x0 + x1 <= 1"]
    region = FeasibleRegion(rows, search_space=box(3, FloatDistribution(0, 2)))
    summary = region.summary()
    assert (summary.share, summary.redundant) == (0, rows[1:]) and "surface" in str(summary)
    assert summary.ranges["x2"] == pytest.approx((0, 1))
    points = np.array([list(point.values()) for point in region.sample(150, seed=0)])
    assert points.sum(axis=1) == pytest.approx(1)
    assert (points > 0.5).mean() == pytest.approx(0.25, abs=0.04)


def test_a_curved_equality_is_a_surface_too():
    summary = FeasibleRegion("x0 * x1 == 4", search_space=box(2, FloatDistribution(1, 8))).summary()
    assert summary.share == 0 and summary.ranges["x0"] == pytest.approx((1, 4), abs=0.01)


@pytest.mark.slow
def test_large_grids_are_counted():
    flags = FeasibleRegion(f"{total(30)} <= 3", search_space=box(30, IntDistribution(0, 1)))
    assert flags.summary().count == 4526
    shares = FeasibleRegion(
        f"{total(20)} == 1", search_space=box(20, FloatDistribution(0, 1, step=0.01))
    )
    assert shares.summary().count == math.comb(119, 19)
    product = FeasibleRegion("x0 * x1 * x2 == 1024", search_space=box(3, IntDistribution(1, 1024)))
    assert product.summary().count == math.comb(12, 2)


def test_the_summary_prints_as_a_table_and_names_stay_text():
    space = {
        "width": IntDistribution(8, 64, step=8),
        "heads": IntDistribution(3, 9),
        "<b>": CategoricalDistribution(["a", "b"]),
    }
    rows = ["width % heads == 0", "width <= 40", "heads + width <= 99", "`<b>` != 'a'"]
    summary = FeasibleRegion(rows, search_space=space).summary()
    assert str(summary).splitlines() == [
        "Feasible: 13 of 112 points (11.6%)",
        "",
        "parameter  range     feasible  never occurs",
        "width      8 to 64   8 to 40",
        "heads      3 to 9    3 to 8    7",
        "<b>        'a', 'b'  'b'       'a'",
        "",
        "Cuts off nothing that the others allow: heads + width <= 99",
    ]
    assert "&lt;b&gt;" in summary._repr_html_() and "<b>" not in summary._repr_html_()


def test_samples_are_uniform_repeatable_and_fit_for_a_study():
    region = FeasibleRegion("x0 + x1 + x2 <= 3", search_space=box(3, IntDistribution(0, 9)))
    points = region.sample(1000, seed=1)
    counts = Counter(tuple(point.values()) for point in points)
    assert len(counts) == 20 and chisquare(list(counts.values())).pvalue > 1e-3
    assert pickle.loads(pickle.dumps(region)).sample(1000, seed=1) == points
    assert type(points[0]["x0"]) is int and region.sample(0) == []


def test_branches_are_counted_one_by_one():
    region = FeasibleRegion("units_0 + units_1 + units_2 <= 5", search_space=layers)
    summary = region.summary()
    assert (summary.count, summary.size, summary.impossible["layers"]) == (4 + 3, 8 + 64 + 512, [3])
    assert (summary.ranges["units_1"], summary.ranges["units_2"]) == ((2, 3), ())
    nearest = region.nearest({"layers": 3, "units_0": 4, "units_1": 2, "units_2": 2})
    assert nearest == {"layers": 2, "units_0": 3, "units_1": 2}
    assert region.violations({"layers": 1, "units_0": 5, "units_1": 9}) == []
    with pytest.raises(ValueError, match="lacks"):
        region.violations({"layers": 2, "units_0": 5})
    two = np.mean([point["layers"] == 2 for point in region.sample(600, seed=0)])
    assert two == pytest.approx((3 / 64) / (3 / 64 + 4 / 8), abs=0.035)


def test_a_range_that_depends_on_another_value():
    def integers(trial):
        trial.suggest_int("small", 1, trial.suggest_int("big", 1, 20))

    def floats(trial):
        trial.suggest_float("small", 0, trial.suggest_float("big", 0, 10))

    count = sum(big + small <= 12 for big in range(1, 21) for small in range(1, big + 1))
    assert FeasibleRegion("big + small <= 12", search_space=integers).summary().count == count
    region = FeasibleRegion("big + small <= 4", search_space=floats)
    for point in [*region.sample(20, seed=0), region.nearest({"big": 9, "small": 9})]:
        assert point["small"] <= point["big"] and point["big"] + point["small"] <= 4


@pytest.mark.slow
def test_thousands_of_branches_under_an_equality():
    region = FeasibleRegion(f"{total(12)} == 120", search_space=channels)
    all_off = {f"on{i}": False for i in range(12)}
    assert region.violations(all_off) == [f"{total(12)} == 120"]
    for point in [*region.sample(5, seed=0), region.nearest(all_off)]:
        assert sum(point.get(f"x{i}", 0) for i in range(12)) == pytest.approx(120)
        assert all((f"x{i}" in point) == point[f"on{i}"] for i in range(12))
    assert sum(point[f"on{i}"] for i in range(12)) == 3


def test_a_sum_within_one_branch_leaves_the_other_alone():
    def ensemble(trial):
        if trial.suggest_categorical("ensemble", [False, True]):
            trial.suggest_float("x0", 0, 1)
            trial.suggest_float("x1", 0, 1)

    region = FeasibleRegion("x0 + x1 == 1", search_space=ensemble)
    assert region.violations({"ensemble": False}) == []
    assert {point["ensemble"] for point in region.sample(20, seed=0)} == {False, True}


def test_what_is_wrong_with_a_search_space_is_said():
    def pruning(trial):
        raise optuna.TrialPruned

    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="did you mean 'units_0'"):
        FeasibleRegion("Units_0 <= 5", search_space=layers)
    with pytest.raises(ValueError, match="as a constraint"):
        FeasibleRegion("x <= 5", search_space=pruning)
    with pytest.raises(ValueError, match="same values"):
        FeasibleRegion("x <= 5", search_space=lambda t: t.suggest_float("x", 0, rng.random()))
    with pytest.raises(TypeError, match="function of a trial"):
        FeasibleRegion("x <= 5", search_space=["x"])
    with pytest.raises(InfeasibleConstraintsError, match="units_0 <= 1"):
        FeasibleRegion("units_0 <= 1", search_space=layers).sample(1)
