"""`FeasibleRegion` against Python's own evaluation of every point of a small random grid."""

import itertools
import math

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from optuna_arlch import FeasibleRegion, InfeasibleConstraintsError
from optuna_arlch.region import counting

LINEAR = [
    "{k}*a + b + {j}*c <= {n}",
    "a + b - c >= {k}",
    "a - {k}*b < {j}",
    "a + b + c == {n}",
    "a + 2*d <= {n}",
    "{j} <= b + d <= {n}",
    "a + b <= 40",
]
RULES = [
    "a * b <= {n}",
    "(a + {j}) % c == 0",
    "kind != 'x' or b >= {k}",
    "kind != 'y' or a * a > 100",
    "abs(a - b) >= {k}",
    "a != {k}",
    "b * c <= 100",
]


def seeds(quick, total):
    slow = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, total)]
    return [*range(quick), *slow]


def random_problem(seed, templates):
    rng = np.random.default_rng(seed)
    levels = {
        "a": list(range(-1, rng.integers(3, 8))),
        "b": list(range(0, 2 * rng.integers(2, 5) + 1, 2)),
        "c": [1, 2, 3, 5][: rng.integers(2, 5)],
        "d": [0.0, 0.5, 1.0],
        "kind": ["x", "y"],
    }
    space = {
        "a": IntDistribution(-1, levels["a"][-1]),
        "b": IntDistribution(0, levels["b"][-1], step=2),
        "c": CategoricalDistribution(levels["c"]),
        "d": FloatDistribution(0, 1, step=0.5),
        "kind": CategoricalDistribution(levels["kind"]),
    }
    texts = [
        text.format(k=rng.integers(1, 4), j=rng.integers(1, 4), n=rng.integers(4, 13))
        for text in rng.choice(templates, rng.integers(1, 5), replace=False)
    ]
    points = [dict(zip(levels, each, strict=True)) for each in itertools.product(*levels.values())]
    compiled = {text: compile(text, "", "eval") for text in texts}
    broken = [[t for t, code in compiled.items() if not eval(code, {}, p)] for p in points]
    return texts, space, levels, points, broken


def check_summary(seed, templates):
    texts, space, levels, points, broken = random_problem(seed, templates)
    feasible = [point for point, names in zip(points, broken, strict=True) if not names]
    if not feasible:
        with pytest.raises(InfeasibleConstraintsError):
            FeasibleRegion(texts, search_space=space).summary()
        return None, 0
    summary = FeasibleRegion(texts, search_space=space).summary()
    for name, offered in levels.items():
        left = [value for value in offered if any(point[name] == value for point in feasible)]
        is_choice = isinstance(space[name], CategoricalDistribution)
        assert summary.ranges[name] == (tuple(left) if is_choice else (left[0], left[-1]))
        assert summary.impossible.get(name, []) == [v for v in offered if v not in left]
    assert summary.redundant == [text for text in texts if [text] not in broken]
    assert summary.size == len(points)
    return summary, len(feasible)


@pytest.mark.parametrize("seed", seeds(15, 40))
def test_the_summary_is_exact(seed):
    summary, count = check_summary(seed, LINEAR + RULES)
    if summary:
        assert (summary.count, summary.share) == (count, count / summary.size)
        assert not summary.estimated


@pytest.mark.parametrize("seed", seeds(8, 25))
def test_partial_sums_count_as_well(seed, monkeypatch):
    monkeypatch.setattr(counting, "by_trying_all", lambda *arguments: None)
    summary, count = check_summary(seed, LINEAR)
    assert summary is None or (summary.count == count and not summary.estimated)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_the_search_for_large_regions_finds_the_same(seed, monkeypatch):
    for method in ("by_trying_all", "by_partial_sums", "by_enumeration"):
        monkeypatch.setattr(counting, method, lambda *arguments: None)
    summary, count = check_summary(seed, LINEAR + RULES)
    assert summary is None or summary.share == pytest.approx(count / summary.size, abs=0.01)


@pytest.mark.parametrize("seed", seeds(4, 15))
def test_violations_nearest_and_sample(seed):
    texts, space, levels, points, broken = random_problem(seed, LINEAR + RULES)
    feasible = [point for point, names in zip(points, broken, strict=True) if not names]
    if not feasible:
        assert FeasibleRegion(texts).violations(points[0]) == broken[0]
        return
    region = FeasibleRegion(texts, search_space=space)
    assert all(point in feasible for point in region.sample(10, seed))

    def distance(one, other):
        shares = [(one[p] - other[p]) / np.ptp(levels[p]) for p in "abd"]
        scale = math.log if levels["c"][-1] == 5 else float  # 1, 2, 3, 5 is spaced like a log.
        shares.append((scale(one["c"]) - scale(other["c"])) / (scale(levels["c"][-1]) - scale(1)))
        return math.hypot(*shares, one["kind"] != other["kind"])

    for i in np.random.default_rng(seed).choice(len(points), 12):
        assert region.violations(points[i]) == broken[i]
        nearest = region.nearest(points[i])
        assert nearest in feasible
        least = min(distance(points[i], other) for other in feasible)
        assert distance(points[i], nearest) == pytest.approx(least)
