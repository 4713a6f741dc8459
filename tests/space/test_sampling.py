"""Random points against independent answers: brute force, combinatorics and geometry."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution as Choice
from optuna.distributions import FloatDistribution as Float
from optuna.distributions import IntDistribution as Int
from scipy import stats

from optuna_arlch.space.sampling import random_points, walked_points
from tests.space.regions import all_different, names, nonzero, region_for

LEVEL = 1e-3  # Of each test. The seeds are fixed, so none fails by chance from run to run.

# The ranges, the constraints, and the same in Python.
SMALL = {
    "permutation": ([Int(0, 3)] * 4, all_different(4), lambda x: len(set(x)) == 4),
    "sparse": ([Int(0, 2)] * 5, f"{nonzero(5)} <= 2", lambda x: np.count_nonzero(x) <= 2),
    "knapsack": (
        [Int(0, 1)] * 7,
        "x0 + 2*x1 + 3*x2 + 4*x3 + 5*x4 + 6*x5 + 7*x6 <= 10",
        lambda x: np.dot(x, range(1, 8)) <= 10,
    ),
    "change": ([Int(0, 12)] * 3, "3*x0 + 5*x1 + 7*x2 == 71", lambda x: np.dot(x, [3, 5, 7]) == 71),
    "product": ([Int(1, 12)] * 3, "x0 * x1 * x2 == 72", lambda x: math.prod(x) == 72),
    "uneven choices": (
        [Choice([1, 2, 4, 16]), Choice([1, 3, 4]), Int(1, 5)],
        "x0 * x1 + x2 <= 9 or x2 == 5",
        lambda x: x[0] * x[1] + x[2] <= 9 or x[2] == 5,
    ),
    "log scale": ([Int(1, 12, log=True), Int(1, 6)], "x0 * x1 <= 12", lambda x: x[0] * x[1] <= 12),
}


def chances(ranges, holds):
    """Of each feasible point, if Optuna's random draws were repeated until one is."""

    def of_levels(d):
        levels = d.choices if isinstance(d, Choice) else range(d.low, d.high + 1)
        is_log = getattr(d, "log", False)
        return {v: math.log((v + 0.5) / (v - 0.5)) if is_log else 1 for v in levels}

    tables = list(map(of_levels, ranges))
    weights = {
        x: math.prod(table[v] for table, v in zip(tables, x, strict=True))
        for x in itertools.product(*tables)
        if holds(x)
    }
    return {x: weight / sum(weights.values()) for x, weight in weights.items()}


@pytest.mark.parametrize("draw", [random_points, walked_points])
@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_a_small_region_is_drawn_uniformly(name, draw):
    ranges, constraints, holds = SMALL[name]
    expected = chances(ranges, holds)
    count = 800
    points = draw(region_for(ranges, constraints), np.random.default_rng(0), count)
    seen = Counter(map(tuple, points.tolist()))
    assert seen.keys() <= expected.keys()
    observed = [seen[x] for x in expected]
    assert stats.chisquare(observed, count * np.array([*expected.values()])).pvalue > LEVEL


def test_three_of_thirty_flags_are_drawn_as_often_as_there_are_such_points():
    region = region_for([Int(0, 1)] * 30, " + ".join(names(30)) + " <= 3")
    points = random_points(region, np.random.default_rng(0), 2000)
    counts = np.bincount(np.maximum(points.sum(axis=1), 1).astype(int))[1:]
    assert stats.chisquare(counts, 2000 * np.array([31, 435, 4060]) / 4526).pvalue > LEVEL
    assert stats.chisquare(points.sum(axis=0)).pvalue > LEVEL


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "high", "most", "count"),
    [(300, 1, 10, " + ".join(names(300))), (200, 9, 5, nonzero(200))],
    ids=["flags", "integers"],
)
def test_a_large_sparse_region_has_the_right_marginals(n, high, most, count):
    region = region_for([Int(0, high)] * n, f"{count} <= {most}")
    points = random_points(region, np.random.default_rng(0), 250)
    sizes = np.count_nonzero(points, axis=1)
    ways = [math.comb(n, k) * high**k for k in range(most + 1)]
    assert sizes.max() == most
    assert stats.binomtest(int((sizes == most).sum()), 250, ways[-1] / sum(ways)).pvalue > LEVEL
    assert stats.chisquare(np.count_nonzero(points, axis=0)).pvalue > LEVEL
    if high > 1:
        assert stats.chisquare(np.bincount(points[points > 0].astype(int))[1:]).pvalue > LEVEL


def test_a_thin_shell_of_floats_is_drawn_by_volume():
    region = region_for([Float(-9, 9)] * 6, " + ".join(f"{x}**2" for x in names(6)) + " <= 1")
    points = random_points(region, np.random.default_rng(0), 300)
    assert stats.kstest((points**2).sum(axis=1) ** 3, "uniform").pvalue > LEVEL


def test_a_product_of_log_scaled_floats_is_drawn_uniformly_in_the_logarithms():
    region = region_for([Float(1, 1e4, log=True)] * 5, " * ".join(names(5)) + " <= 10")
    logs = np.log10(random_points(region, np.random.default_rng(0), 300))
    assert stats.kstest(logs.sum(axis=1) ** 5, "uniform").pvalue > LEVEL
    assert stats.kstest(logs[:, 0], stats.beta(1, 5).cdf).pvalue > LEVEL


def test_draws_do_not_depend_on_those_that_came_before():
    used, fresh = (region_for([Int(0, 11)] * 12, all_different(12)) for _ in range(2))
    random_points(used, np.random.default_rng(1), 1)
    one, other = (random_points(each, np.random.default_rng(0), 2) for each in (used, fresh))
    assert (one == other).all() and (one[0] != one[1]).any()
