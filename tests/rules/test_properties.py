"""Random expressions, each built as a text and as a Python closure side by side."""

import contextlib
import itertools
import math
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optuna.distributions import CategoricalDistribution as Choice
from optuna.distributions import FloatDistribution as Float
from optuna.distributions import IntDistribution as Int

from optuna_arlch.constraints.declaration import declare
from optuna_arlch.constraints.expression.parser import formula_of
from optuna_arlch.constraints.expression.syntax_error import ConstraintSyntaxError
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.conflicts import is_shown_empty
from optuna_arlch.space.nonlinear.branch_and_bound import is_out_of_reach
from optuna_arlch.space.nonlinear.intervals import interval_of, may_hold
from optuna_arlch.space.nonlinear.rewriting import rewritten
from optuna_arlch.space.nonlinear.rulebook import Rulebook
from optuna_arlch.space.region import region_of

SPACE = {"a": Int(-2, 4), "b": Int(0, 5), "c": Choice([0, 2, 8]), "kind": Choice(["p", "q", None])}
AXES = Axes({name: Axis.of(distribution) for name, distribution in SPACE.items()})
LEVELS = [range(-2, 5), range(6), (0, 2, 8), ("p", "q", None)]
GRID = [dict(zip(SPACE, each, strict=True)) for each in itertools.product(*LEVELS)]
TABLE = np.array([AXES.internal(point) for point in GRID])

BINARY = {
    "+": (5, operator.add), "-": (5, operator.sub), "*": (6, operator.mul),
    "/": (6, operator.truediv), "//": (6, operator.floordiv), "%": (6, operator.mod),
}  # fmt: skip
RELATIONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
FUNCTIONS = {"abs": abs, "int": int, "round": round} | {
    name: getattr(math, name) for name in ("sqrt", "exp", "log", "log2", "log10", "floor", "ceil")
}


def wrapped(expression, least):
    """Parentheses only where Python's precedence needs them."""
    level, text, _ = expression
    return text if level >= least else f"({text})"


def number(rng, depth, names="abc"):
    """Its level of precedence, its text, and the function that gives its value."""
    kind = rng.randint(0, 1) if depth <= 0 else rng.randint(0, 11)
    if kind == 0:
        value = rng.choice([0, 1, 2, 3, 7, 0.5, 2.5])
        return 9, repr(value), lambda p: value
    if kind == 1:
        name = rng.choice(names)
        return 9, name, lambda p: p[name]
    x, y = (number(rng, depth - 1, names) for _ in range(2))
    if kind == 2:
        return 7, f"-{wrapped(x, 7)}", lambda p: -x[2](p)
    if kind == 3:
        power = rng.choice([2, 3, -1, 0.5])
        return (
            8,
            f"{wrapped(x, 9)} ** {power}",
            lambda p: math.pow(x[2](p), power) if power == 0.5 else x[2](p) ** power,
        )
    if kind == 4:
        name = rng.choice(list(FUNCTIONS))
        return 9, f"{name}({x[1]})", lambda p: FUNCTIONS[name](x[2](p))
    if kind == 5:
        pick = rng.choice([min, max, sum, math.prod])
        return 9, f"{pick.__name__}([{x[1]}, {y[1]}])", lambda p: pick([x[2](p), y[2](p)])
    if kind == 6:
        c = condition(rng, depth - 1, names)
        return (
            0,
            f"{wrapped(x, 1)} if {wrapped(c, 1)} else {y[1]}",
            lambda p: x[2](p) if c[2](p) else y[2](p),
        )
    if kind == 7:
        return condition(rng, depth - 1, names)
    symbol = rng.choice(list(BINARY))
    level, apply = BINARY[symbol]
    return (
        level,
        f"{wrapped(x, level)} {symbol} {wrapped(y, level + 1)}",
        lambda p: apply(x[2](p), y[2](p)),
    )


def condition(rng, depth, names="abc"):
    kind = rng.randint(0, 4) if depth <= 0 else rng.randint(0, 7)
    if kind == 0 and names == "abc":
        choice, is_in = rng.choice(["p", "q", None]), rng.randint(0, 1)
        text = f"kind {rng.choice(['==', 'is'] if is_in else ['!=', 'is not'])} {choice!r}"
        return 4, text, lambda p: (p["kind"] == choice) == is_in
    if kind <= 4:
        x, y, z = (number(rng, depth - 1, names) for _ in range(3))
        (first, f), (second, g) = (rng.choice(list(RELATIONS.items())) for _ in range(2))
        start = f"{wrapped(x, 5)} {first} {wrapped(y, 5)}"
        if kind == 1:
            return (
                4,
                f"{wrapped(x, 5)} not in [1, {y[1]}]",
                lambda p: x[2](p) != 1 and x[2](p) != y[2](p),
            )
        if kind == 2:
            return (
                4,
                f"{start} {second} {wrapped(z, 5)}",
                lambda p: f(x[2](p), y[2](p)) and g(y[2](p), z[2](p)),
            )
        return 4, start, lambda p: f(x[2](p), y[2](p))
    x, y = (condition(rng, depth - 1, names) for _ in range(2))
    if kind == 5:
        return 3, f"not {wrapped(x, 3)}", lambda p: not x[2](p)
    if kind == 6:
        return 2, f"{wrapped(x, 2)} and {wrapped(y, 3)}", lambda p: x[2](p) and y[2](p)
    return 1, f"{wrapped(x, 1)} or {wrapped(y, 2)}", lambda p: x[2](p) or y[2](p)


def by_python(function, point):
    try:
        return bool(function(point))
    except KeyError:
        return None
    except (ArithmeticError, ValueError):
        return False


seeds = given(st.randoms(use_true_random=True))


@settings(max_examples=200)
@seeds
def test_an_expression_is_evaluated_as_in_python(rng):
    _, text, function = condition(rng, 3)
    formula = formula_of(text)
    points = [
        {p: v for p, v in each.items() if rng.random() < 0.9} for each in rng.sample(GRID, 40)
    ]
    # Python has no counterpart of a sum whose absent terms count as 0, so sums get whole points.
    may_have_sums = any(mark in text for mark in (" + ", " - ", "sum("))
    for point in rng.sample(GRID, 40) if may_have_sums else points:
        excess = formula.excess(point)
        assert (None if math.isnan(excess) else excess <= 0) == by_python(function, point), text
    book = Rulebook(Rows.of_rule(formula, text), AXES)
    passes = book.passes(np.array([AXES.internal(point) for point in points]))
    assert passes.tolist() == [formula.holds(point) for point in points], text


@settings(max_examples=150)
@seeds
def test_an_interval_has_every_value_of_its_expression(rng):
    _, text, function = number(rng, 3)
    with np.errstate(all="ignore"):
        low, high = interval_of(formula_of(text).tree, AXES.by_name)
    for point in rng.sample(GRID, 60):
        with contextlib.suppress(ArithmeticError, ValueError):
            value = function(point)
            assert low <= value + 1e-9 * abs(value) and value - 1e-9 * abs(value) <= high, text


@pytest.mark.parametrize(
    ("text", "expected"),
    [("b if a < 5 else 9", (0, 5)), ("b if a > 5 else 9", (9, 9)), ("b if a > 0 else 9", (0, 9))],
)
def test_an_interval_leaves_out_a_branch_that_is_never_taken(text, expected):
    assert interval_of(formula_of(text).tree, AXES.by_name) == pytest.approx(expected)


@pytest.mark.parametrize("choices", [(0, 1, 2), (-2, -1, 0.5), (False, True), (1, 4)])
@pytest.mark.parametrize("power", ["c**2", "c**3", "c**-1", "c**b", "b**c", "(c - b)**2", "c**c"])
def test_powers_of_a_categorical_are_empty_only_where_brute_force_agrees(choices, power):
    axes = Axes({"c": Axis.of(Choice(choices)), "b": Axis.of(Int(0, 3))})
    for limit in (-9, 0, 1, 70):
        for relation in ("<=", ">="):
            text = f"{power} {relation} {limit}"
            points = [{"c": c, "b": b} for c in choices for b in range(4)]
            holds = any(by_python(lambda p, text=text: eval(text, {}, p), p) for p in points)
            assert is_shown_empty(declare(text).rows, axes) != holds, text


@pytest.mark.filterwarnings("ignore:In the constraint")
@settings(max_examples=150)
@seeds
@pytest.mark.slow
def test_the_feasible_set_of_a_small_grid_is_that_of_brute_force(rng):
    conditions = [condition(rng, 2) for _ in range(rng.randint(1, 3))]
    try:
        rows = declare(constraints=[text for _, text, _ in conditions]).rows
    except ConstraintSyntaxError as error:
        assert any(words in str(error) for words in ("no parameter", "out of range", "by zero"))
        return
    expected = [all(by_python(function, point) for *_, function in conditions) for point in GRID]
    region = region_of(rows, AXES)
    assert (region is not None) == any(expected) != is_shown_empty(rows, AXES)
    if region:
        assert [region.projector.accepts(x) for x in TABLE] == expected
        for target in TABLE[rng.sample(range(len(GRID)), 5)]:
            x = region.projector.nearest(target, np.ones(4))
            assert expected[GRID.index(AXES.external(x))]


@settings(max_examples=80)
@seeds
def test_branch_and_bound_gives_up_no_point_that_brute_force_finds(rng):
    _, text, function = condition(rng, 2)
    row = np.array([rng.randint(-2, 2) for _ in range(3)] + [0])
    limit = rng.randint(-3, 8)
    linear = Rows.plain(AXES.names, ["row"], row[None] * 1.0, np.array([limit], dtype=float))
    x = TABLE[rng.randrange(len(GRID))]
    movable = np.array([rng.random() < 0.7 for _ in x])
    are_in_reach = (TABLE @ row <= limit) & (movable | (x == TABLE)).all(axis=1)
    if any(by_python(function, GRID[i]) for i in np.flatnonzero(are_in_reach)):
        assert not is_out_of_reach([formula_of(text)], linear, AXES, x, movable), text


@pytest.mark.parametrize(
    ("texts", "is_empty"),
    [
        (["x * y + y * n >= 27", "x + y + n <= 10"], True),  # The most is 25.
        (["x * y + y * n >= 24.9", "x + y + n <= 10"], False),
        (["(x > 5) + (y > 5) + (n * x > 3) >= 3", "x + y <= 9"], True),
        (["x * x + y * y <= 4", "x * y >= 3"], True),
    ],
)
def test_branch_and_bound_shows_what_the_whole_ranges_do_not(texts, is_empty):
    axes = Axes({"x": Axis(0, 8), "y": Axis(0, 8), "n": Axis.of(Int(0, 3))})
    rows = declare(texts).rows.over(axes.names)
    formulas = Rulebook(rows, axes).formulas
    assert all(may_hold(formula.tree, axes.by_name) for formula in formulas)
    assert is_out_of_reach(formulas, rows.linear, axes, axes.low, np.ones(3, bool)) == is_empty


@settings(max_examples=60)
@seeds
def test_floats_get_a_feasible_point_wherever_random_ones_find_some(rng):
    _, text, function = condition(rng, 2, "xy")
    axes = Axes({"x": Axis.of(Float(-2, 5)), "y": Axis.of(Float(0.01, 10, log=True))})
    points = np.random.default_rng(0).uniform(axes.low, axes.high, (200, 2))
    formula = formula_of(text)
    if not (formula.params and any(by_python(function, axes.external(x)) for x in points)):
        return
    assert may_hold(formula.tree, axes.by_name), text
    region = region_of(Rows.of_rule(formula, text), axes)
    for target in points[:3]:
        found = axes.external(region.projector.nearest(target, np.ones(2)))
        assert formula.holds(found) and ("==" in text or by_python(function, found)), text


@pytest.mark.parametrize(
    "text",
    [
        "x / y <= 2",
        "3 > (x + 1) / -y",
        "2*abs(x - y) + max(x, 2*y, 1) / 2 <= 9",
        "min(x, y) - abs(x + 1) / 4 >= 0.2",
        "abs(x - 1) / (y + 1) < 0.5",
    ],
)
def test_a_rewritten_formula_holds_where_its_rows_do(text):
    axes = Axes({"x": Axis.of(Float(-5, 5)), "y": Axis.of(Float(0.5, 6))})
    formula = formula_of(text)
    linear, is_replaced = rewritten(Rows.of_rule(formula, text), axes)
    points = np.random.default_rng(0).uniform(axes.low, axes.high, (300, 2))
    holds = [formula.holds(axes.external(x)) for x in points]
    assert is_replaced.all() and (points @ linear.A.T <= linear.b).all(axis=1).tolist() == holds
    assert 0 < sum(holds) < 300


@pytest.mark.parametrize("text", ["y / x <= 2", "abs(x) >= 1", "max(x, y) == 3", "x * y <= 1"])
def test_what_is_not_convex_is_not_rewritten(text):
    axes = Axes({"x": Axis.of(Float(-5, 5)), "y": Axis.of(Float(0.5, 6))})
    assert not rewritten(Rows.of_rule(formula_of(text), text), axes)[1].any()


def test_integer_arithmetic_is_exact_beyond_what_floats_hold():
    formula = formula_of("(a**20 + 1) % 3 == 2 and a**30 != a**30 + 1")
    axes = Axes({"a": Axis.of(Int(1, 60))})
    passes = Rulebook(Rows.of_rule(formula, ""), axes).passes(np.arange(1.0, 61)[:, None])
    assert passes.tolist() == [a % 3 != 0 for a in range(1, 61)]
    assert not formula_of("a**a**a > 0").holds({"a": 99})
