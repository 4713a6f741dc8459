"""A point is found where one was planted, and a region is called empty only where it is."""

import itertools
import math

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution as Choice
from optuna.distributions import FloatDistribution as Float
from optuna.distributions import IntDistribution as Int

from optuna_arlch.space.conflicts import is_shown_empty
from optuna_arlch.space.nonlinear.logic import solve_logic
from optuna_arlch.space.nonlinear.rule_projector import RuleProjector
from optuna_arlch.space.region import region_of
from tests.space.regions import all_different, names, nonzero, region_for, system

# Each of these plants a point that is no corner, and returns the ranges, the text and a check.


def permutation_with_precedences(n, rng):
    order = rng.permutation(n)
    pairs = [sorted(rng.choice(n, 2, replace=False), key=order.__getitem__) for _ in range(n // 3)]
    texts = all_different(n) + [f"x{i} < x{j}" for i, j in pairs]
    return (
        [Int(0, n - 1)] * n,
        texts,
        lambda x: len(set(x)) == n and all(x[i] < x[j] for i, j in pairs),
    )


def sparse_with_a_demand(n, rng):
    weights = rng.integers(1, 20, n)
    total = int(weights[rng.choice(n, 4, replace=False)] @ rng.integers(1, 10, 4))
    terms = " + ".join(f"{w}*{name}" for w, name in zip(weights, names(n), strict=True))
    texts = [f"{nonzero(n)} <= 4", f"{terms} == {total}"]
    return [Int(0, 9)] * n, texts, lambda x: np.count_nonzero(x) <= 4 and weights @ x == total


def least_shares(n, rng):
    least = rng.uniform(0.05, 0.2, n).round(2)
    needed = rng.integers(n)
    texts = [f"{name} == 0 or {name} >= {v}" for name, v in zip(names(n), least, strict=True)]
    texts += [" + ".join(names(n)) + " == 1", f"x{needed} >= 0.01"]

    def holds(x):
        return abs(sum(x) - 1) < 1e-9 and ((x == 0) | (x >= least)).all() and x[needed] >= 0.01

    return [Float(0, 1)] * n, texts, holds


def clauses(n, rng):
    planted = rng.random(n) < 0.5
    members = np.array([rng.choice(n, 3, replace=False) for _ in range(4 * n)])
    signs = rng.random(members.shape) < 0.5
    kept = (planted[members] == signs).any(axis=1)
    members, signs = members[kept], signs[kept]
    texts = [
        " or ".join(f"{'' if sign else 'not '}x{j}" for j, sign in zip(*clause, strict=True))
        for clause in zip(members, signs, strict=True)
    ]
    return [Choice([False, True])] * n, texts, lambda x: (x[members] == signs).any(axis=1).all()


def colouring(n, rng):
    planted = rng.integers(4, size=n)
    edges = [e for e in rng.integers(n, size=(4 * n, 2)) if planted[e[0]] != planted[e[1]]]
    texts = [f"x{i} != x{j}" for i, j in edges]
    return [Choice(list("rgby"))] * n, texts, lambda x: all(x[i] != x[j] for i, j in edges)


def product_in_a_band(n, rng):
    product = math.prod(rng.integers(1, 4, n).tolist())
    text = f"{product} <= {' * '.join(names(n))} <= {product + product // 10}"
    return (
        [Int(1, 8)] * n,
        text,
        lambda x: product <= math.prod(map(int, x)) <= product + product // 10,
    )


def exact_product(n, rng):
    product = math.prod(rng.integers(1, 31, n).tolist())
    text = f"{' * '.join(names(n))} == {product}"
    return [Int(1, 30)] * n, text, lambda x: math.prod(map(int, x)) == product


def divisor_above_a_floor(n, rng):
    product = math.prod(rng.integers(2, 17, n).tolist())
    factors = " * ".join(names(n))
    texts = [f"{product} % ({factors}) == 0", f"{factors} >= {product // 3}"]
    return [Int(2, 16)] * n, texts, lambda x: product / math.prod(map(int, x)) in (1, 2, 3)


def exact_product_of_floats(n, rng):
    product = math.prod(rng.uniform(0.5, 1.5, n).tolist())
    text = f"{' * '.join(names(n))} == {product}"
    return [Float(0.5, 20)] * n, text, lambda x: math.isclose(x.prod(), product, rel_tol=1e-8)


def small_ball(n, rng):
    centre = rng.integers(-40, 40, n)
    text = " + ".join(f"(x{i} - {c})**2" for i, c in enumerate(centre)) + " <= 3"
    return [Int(-50, 50)] * n, text, lambda x: ((x - centre) ** 2).sum() <= 3


def spaced_jobs(n, rng):
    lengths = rng.integers(1, 5, n)
    pairs = [(i, j) for i, j in itertools.combinations(range(n), 2) if j - i <= 5]
    texts = [f"x{i} + {lengths[i]} <= x{j} or x{j} + {lengths[j]} <= x{i}" for i, j in pairs]

    def holds(x):  # Starting job i at 4 * (i % 6) does it.
        return all(x[i] + lengths[i] <= x[j] or x[j] + lengths[j] <= x[i] for i, j in pairs)

    return [Float(0, 21)] * n, texts, holds


KINDS = [
    permutation_with_precedences, sparse_with_a_demand, least_shares, clauses, colouring,
    product_in_a_band, exact_product, divisor_above_a_floor, exact_product_of_floats, small_ball,
    spaced_jobs,
]  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "n", [9, 20, *(pytest.param(n, marks=pytest.mark.slow) for n in (50, 100))]
)
def test_a_planted_point_is_found(kind, n):
    ranges, constraints, holds = kind(n, np.random.default_rng(n))
    assert holds(region_for(ranges, constraints).witness)


@pytest.mark.parametrize(
    ("ranges", "text", "holds"),
    [
        ([Int(1, 16)] * 30, "{product} - 720720 == 0", lambda x: x.prod() == 720720),
        ([Int(-30, 30)] * 12, "{product} == -14158258920", lambda x: x.prod() == -14158258920),
        ([Float(0, 100)] * 10, "{powers} == 1", lambda x: abs((x**12).sum() - 1) < 1e-8),
    ],
    ids=["a difference", "negative factors", "high powers"],
)
def test_other_forms_of_a_steep_equality_are_solved(ranges, text, holds):
    own = names(len(ranges))
    text = text.format(product=" * ".join(own), powers=" + ".join(f"{x}**12" for x in own))
    assert holds(region_for(ranges, text).witness)


def test_three_congruences_are_solved():
    (x,) = region_for([Int(1, 10**7)], "x0 % 97 == 5; x0 % 101 == 7; x0 % 103 == 11").witness
    assert (x % 97, x % 101, x % 103) == (5, 7, 11)


def condition(rng, depth):
    """Logic over parts that an integer program can state, as text that is Python too."""
    a, b, c = rng.choice(names(4), 3, replace=False)
    k = rng.integers(1, 4)
    if depth:
        one, other, third = (condition(rng, depth - 1) for _ in range(3))
        return rng.choice(
            [
                f"({one}) or ({other})",
                f"not (({one}) or ({other}))",
                f"({one}) if ({other}) else ({third})",
                f"({one}) + ({other}) + ({third}) == {k}",
            ]
        )
    sides = [
        f"{a} + {k}*{b} - {c}", f"abs({a} - {b}) + {c}", f"max({a}, {b}) - min({c}, {k})",
        f"({a} + {b} + 4) % {k + 1}", f"({a} - {c}) // 2", f"{a} * {b} - {c}",
        f"{a}**2 - {b} + {c}", f"({a} if {b} > 0 else {c})",
    ]  # fmt: skip
    return f"{rng.choice(sides)} {rng.choice(['<', '<=', '==', '!=', '>'])} {rng.integers(-1, 5)}"


def test_a_small_grid_is_called_empty_exactly_when_brute_force_agrees():
    ranges = [Int(-1, 2), Int(0, 3), Choice([0, 1, 4]), Int(0, 1)]
    levels = [range(-1, 3), range(4), [0, 1, 4], range(2)]
    grid = [dict(zip(names(4), x, strict=True)) for x in itertools.product(*levels)]
    verdicts = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        texts = [str(condition(rng, rng.integers(2))) for _ in range(4)]
        in_python = compile(" and ".join(f"({text})" for text in texts), "", "eval")
        feasible = [list(point.values()) for point in grid if eval(in_python, {}, point)]
        rows, axes = system(ranges, texts)
        assert is_shown_empty(rows, axes) == (region_of(rows, axes) is None) == (not feasible), (
            texts
        )
        # Such a grid is listed, so the integer program is put to the same test by itself.
        projector = RuleProjector(rows, axes)
        book = projector.book
        x = solve_logic(book, projector.feasibility, book.formulas, axes.low, axes.low < axes.high)
        assert (not feasible) if x is None else x.tolist() in feasible, texts
        verdicts.append(bool(feasible))
    assert 5 < sum(verdicts) < 25


@pytest.mark.parametrize(
    ("ranges", "constraints"),
    [
        ([Int(0, 10)] * 12, all_different(12)),
        ([Int(0, 9)] * 40, [f"{nonzero(40)} <= 3", " + ".join(names(40)) + " >= 28"]),
        (
            [Float(0, 1)] * 3,
            ["x0 + x1 + x2 == 1", *(f"{x} == 0 or 0.6 <= {x} <= 0.9" for x in names(3))],
        ),
    ],
    ids=["more pigeons than holes", "too few terms", "no share fits"],
)
def test_logic_over_linear_parts_is_shown_empty_where_no_list_can_be_made(ranges, constraints):
    assert is_shown_empty(*system(ranges, constraints))


def test_the_graded_violation_is_zero_exactly_where_python_says_true():
    ranges = [Int(-1, 2), Int(0, 3), Choice([0, 1, 4]), Int(0, 1)]
    points = np.array([*itertools.product(range(-1, 3), range(4), [0, 1, 4], range(2))], float)
    rng = np.random.default_rng(0)
    texts = [str(condition(rng, rng.integers(3))) for _ in range(25)]
    texts = [f"x3 == 2 or {text}" for text in texts] + ["x1 == 0 or x0 / x1 < 1", "x0 / x1 < 1"]
    violation = RuleProjector(*system(ranges, texts)).violation
    for x in points[::2]:
        values = dict(zip(names(4), map(int, x), strict=True))
        expected = [formula.holds(values) for formula in violation.formulas]
        assert (violation.each(x)[-len(expected) :] == 0).tolist() == expected
    assert len(expected) == len(texts)


@pytest.mark.parametrize(
    "texts",
    [
        ["x0 * x1 * x2 == 12", "x0 * x1 * x3 == 8"],
        ["x0 * x1 * x2 != 6", "not x0 * (x1 * x2) * 2 == 3 * 4"],
        ["x0 * x1 * x2 == x3 * (x1 + 1)", "x0 * x1 * (x2 / 2) == 3", "x0 * x1 * x2 == -6"],
        ["x0 * x1 * x2 - 6 == 0", "0 == x0 * x1 * x2 - x3", "x0 * x1 * x2 + 6 == 0"],
        ["12 % (x0 * x1 * x2) == 0", "12 % (x0 * x1 * x2) == 2", "0 == x0 * x1 * x2 % (x3 + 1)"],
        ["x0 * x1 * x2 * 3**40 == 2 * 3**41", "x0 * x1 * x2 * 3**40 == 2 * 3**41 + 3**21"],
        ["x0 * x1 * x2 == 6 or x0 * x1 * x2 == 1 / 3", "x0 * x1 * x2 == 2**89 - 1"],
    ],
)
def test_cancelled_products_have_no_gap_exactly_where_python_says_true(texts):
    levels = [range(-1, 5), range(4), range(-2, 7), range(3)]
    ranges = [Int(each[0], each[-1]) for each in levels]
    violation = RuleProjector(*system(ranges, texts)).violation
    for x in itertools.product(*levels):
        expected = [each.holds(dict(zip(names(4), x, strict=True))) for each in violation.formulas]
        assert (violation.each(np.array(x, dtype=float)) == 0).tolist() == expected, x
    assert len(expected) == len(texts)


@pytest.mark.parametrize("count", [" + ".join(names(30)), nonzero(30)], ids=["row", "rule"])
def test_a_repair_keeps_as_many_flags_as_it_may(count):
    region = region_for([Int(0, 1)] * 30, f"{count} <= 3")
    targets = 1.0 * (np.random.default_rng(0).random((12, 30)) < 0.5)
    points = np.array([region.projector.nearest(target, np.ones(30)) for target in targets])
    assert (points.sum(axis=1) == 3).all() and (points <= targets).all()
    assert np.count_nonzero(points.sum(axis=0)) > 15  # Ties do not always go to the same flags.


def test_a_repair_keeps_the_largest_of_too_many_values():
    region = region_for([Int(0, 99)] * 40, f"{nonzero(40)} <= 5")
    target = 2.0 * np.random.default_rng(0).permutation(40)
    assert (
        region.projector.nearest(target, np.ones(40)) == np.where(target >= 70, target, 0)
    ).all()
