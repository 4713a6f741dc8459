"""Tuples, sets, ranges and built-in functions, with Python's own `eval` as the oracle."""

import itertools
import math
import random

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution as Choice
from optuna.distributions import FloatDistribution as Float
from optuna.distributions import IntDistribution as Int

from optuna_arlch import ARLCHSampler, InfeasibleConstraintsError
from optuna_arlch.constraints.declaration import declare
from optuna_arlch.constraints.expression.batch import FINE, UNSURE, Batch
from optuna_arlch.constraints.expression.parser import formula_of, parse
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.nonlinear.intervals import may_hold
from optuna_arlch.space.nonlinear.rulebook import Rulebook
from tests.constraints.advice import arlch, evaluated, samplers

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Choices for a categorical")

SPACE = {"a": Int(-3, 4), "b": Int(0, 6), "c": Choice([0, 2, 5])}
AXES = Axes({name: Axis.of(distribution) for name, distribution in SPACE.items()})
LEVELS = itertools.product(range(-3, 5), range(7), (0, 2, 5))
GRID = [dict(zip(SPACE, each, strict=True)) for each in LEVELS]
TABLE = np.array([AXES.internal(point) for point in GRID])
NAMESPACE = {"math": math, "gcd": math.gcd, "lcm": math.lcm, "prod": math.prod}

TEXTS = [
    "(a, b) not in [(1, 2), (0, 0), (b, c)]",
    "(a, b) in {(1, 2), (3, 4), (c, c)}",
    "(a, (b, c)) == (1, (2, 5))",
    "(a, b) != (c, c)",
    "(a, b, c) < (c, 3, 2)",
    "[a, b] >= [1, 3]",
    "all([a > 0, b, c != 2])",
    "any((a > 3, c, not b))",
    "any([a, b]) + all([b, c]) == 1",
    "int(a / 2) == -1",
    "int(a > 0) + int(b > 2) + bool(c) <= 1",
    "round(a / 2) == 0",
    "round(b / 8, 2) == 0.12",
    "round(a * 25, -1) == 20",
    "pow(a, 2) + math.pow(2, b) <= 12",
    "float(a) / 2 >= 1",
    "gcd(a, b) == 2",
    "math.gcd(a, b, c) == 1",
    "lcm(a, b) == 12",
    "prod([a, b, c + 1]) == 12",
    "sum((a, b)) + min((a, c)) <= 1",
    "a in range(3)",
    "a not in range(4, -3, -2)",
    "a / 2 in range(-1, 2)",
    "a in range(b)",
    "b in range(a, 6, c)",
    "c in range(b, 0, a)",
    "a * b * 50 in range(-100, 900, 12)",
    "a * b * 25.5 not in range(510, -500, -3)",
    "b in list(range(2, 5))",
    "len({a, b, c}) == 3",
    "3 <= len(set([a, b, 2]))",
    "len({a, b, c}) < 3",
    "len({a, b, c}) == 1",
    "len({a, b, c}) > 1",
    "len({a, b, c, 2}) == 2",
    "len({a, b, c}) + a <= len([a, b])",
    "2 <= len({a, b, c, 0}) <= 3",
    "len({a, b, c}) in [1, 3]",
    "len({(a, b), (b, c), (2, 2)}) == 3",
    "len({a > 0, b if c else 0, 1, 2}) == 4",
]


def by_python(text, point):
    try:
        return bool(eval(text, dict(NAMESPACE), point))
    except (ArithmeticError, ValueError):
        return False


def by_rows(rows, point):
    """As a stored study is checked: each rule is read again from its own text."""
    x = np.array([point[name] for name in rows.params], dtype=float)
    linear = rows.linear
    excess = linear.A @ x - linear.b
    holds = np.where(linear.equal, excess == 0, np.where(linear.strict, excess < 0, excess <= 0))
    return holds.all() and all(rule.holds(point) for rule in rows.rules if rule)


@pytest.mark.parametrize("text", TEXTS)
def test_every_evaluator_agrees_with_python(text):
    expected = [by_python(text, point) for point in GRID]
    assert any(expected) and not all(expected)
    formula = formula_of(text)
    assert [formula.holds(point) for point in GRID] == expected
    assert Rulebook(Rows.of_rule(formula, text), AXES).passes(TABLE).tolist() == expected
    for point in itertools.compress(GRID, expected):
        assert may_hold(formula.tree, {name: Axis.constant(v) for name, v in point.items()})
    rows = declare(text).rows
    stored = rows.with_rules([rule and formula_of(rule.source) for rule in rows.rules])
    assert [by_rows(rows, point) for point in GRID] == expected
    assert [by_rows(stored, point) for point in GRID] == expected


@samplers
@pytest.mark.parametrize("text", TEXTS[::5])
def test_the_objective_gets_only_what_python_accepts(make_sampler, text):
    def meant(*values):
        return by_python(text, dict(zip(SPACE, values, strict=True)))

    evaluated(text, SPACE, meant, 6, make_sampler)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    ["round(x, 1) == 2.5 and int(y) == 7", "(x, y) >= (9, 0) and pow(x, 2) + prod([x, y]) <= 90"],
)
def test_floats_are_searched_through_the_new_functions(text):
    space = dict.fromkeys("xy", Float(0, 10))
    evaluated(text, space, lambda x, y: by_python(text, {"x": x, "y": y}), 30, arlch)


def test_arrays_round_ties_as_python_does():
    rng = random.Random(0)
    x = [2.675, 0.285, 1.005, *(rng.randrange(10_000) / 1000 + 0.005 for _ in range(300))]
    rounded = Batch({"x": np.array(x)}, len(x)).value(formula_of("round(x, 2)").tree)
    assert rounded.tolist() == [round(each, 2) for each in x] != np.round(x, 2).tolist()


def test_arrays_leave_huge_integers_to_the_exact_evaluation():
    batch = Batch({"a": np.array([2.0, 3.0])}, 2)
    batch.truth(formula_of("gcd(a**40, 9) == 9").tree)
    assert batch.status.tolist() == [FINE, UNSURE]


def test_all_different_reaches_the_search_as_pairs():
    names = [f"p{i}" for i in range(6)]
    text = f"len({{{', '.join(names)}}}) == 6"
    assert [(label, part.source) for label, part in parse(text)] == [
        (text, f"{one} != {other}") for one, other in itertools.combinations(names, 2)
    ]
    evaluated(text, dict.fromkeys(names, Int(0, 5)), lambda *p: sorted(p) == [*range(6)], 8, arlch)


def test_logic_and_products_reach_the_search_as_such():
    trees = [part.tree for _, part in parse("all([a != b, any([a > 1, b > 1]), prod([a, b]) < 9])")]
    assert [tree.kind for tree in trees] == ["compare", "or", "compare"]
    assert not any(node.kind == "call" for tree in trees for node in tree.walk())


def test_sets_ranges_and_tuples_take_choices_that_are_no_numbers():
    words = dict.fromkeys("abc", Choice(["p", "q", None]))
    evaluated("len({a, b, c}) == 3", words, lambda *x: len(set(x)) == 3)
    space = {"depth": Choice([None, 2, 9]), "kernel": Choice([(3, 3), (1, 5), (5, 5)])}
    text = "depth not in range(5) and kernel in [(3, 3), (5, 5)]"
    points = evaluated(text, space, lambda depth, kernel: depth != 2 and kernel != (1, 5))
    assert {point["depth"] for point in points} == {None, 9}


@pytest.mark.parametrize("text", ["int(x) >= 11", "round(x, 1) <= -0.1", "gcd(int(x), 4) > 11"])
def test_intervals_show_a_region_with_the_new_functions_to_be_empty(text):
    with pytest.raises(InfeasibleConstraintsError, match="No point"):
        ARLCHSampler(text, search_space={"x": Float(0, 10)})


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("(a, b) == (1, 2, 3)", "different lengths"),
        ("(a, b) == c", "must be compared with a tuple"),
        ("{a, b} == {1, 2}", "a set cannot stand here"),
        ("a in range(0.5, 3)", "whole numbers"),
        ("a in range(5, 2)", "empty"),
        ("sum(range(a)) <= 3", "only follow 'in'"),
        ("pow(a, 2, 5) == 1", "two numbers"),
        ("prod({a, b}) <= 3", "drops equal factors"),
        ("a * math.inf <= 3", "out of range"),
        ("a != math.nan", "undefined"),
        ("a + b >= math.inf", "never hold"),
        ("len({" + ", ".join(f"p{i}" for i in range(500)) + "}) == 500", "limit"),
        ("(" + "a, " * 50 + ") < (" + "b, " * 50 + ")", "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_what_has_no_sound_reading_is_refused(text, problem):
    with pytest.raises(ValueError, match=problem):
        parse(text)
