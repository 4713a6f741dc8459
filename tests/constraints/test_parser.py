import contextlib
import keyword
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optuna_arlch.constraints.expression.grammar import MAX_NESTING
from optuna_arlch.constraints.expression.parser import MAX_CHARACTERS, formula_of, parse
from optuna_arlch.constraints.expression.syntax_error import ConstraintSyntaxError
from optuna_arlch.constraints.rules import Formula


def rows(text):
    return [(row.coefficients, row.relation, row.limit) for _, row in parse(text)]


@pytest.mark.parametrize(
    ("text", "coefficients", "relation", "limit"),
    [
        ("2*a + b <= 10", {"a": 2, "b": 1}, "<=", 10),
        ("a+1>=b*3-2", {"a": -1, "b": 3}, "<=", 3),
        ("\t2 * (a - (b - 1) / 4)\n<\xa03 ", {"a": 2, "b": -0.5}, "<", 2.5),
        ("a > -b", {"a": -1, "b": -1}, "<", 0),
        ("a = 0.1 + 0.2", {"a": 1}, "==", 0.3),
        ("a == --.5", {"a": 1}, "==", 0.5),
        ("2×a − b ≤ 1e−3", {"a": 2, "b": -1}, "<=", 0.001),
        ("a·2 ≥ 1_000.", {"a": -2}, "<=", -1000),
        ("net.0.lr + größe <= 1", {"net.0.lr": 1, "größe": 1}, "<=", 1),
        ("学習率 + दर <= 1", {"学習率": 1, "दर": 1}, "<=", 1),
        ("lambda + in + e <= 1E2", {"lambda": 1, "in": 1, "e": 1}, "<=", 100),
        ("`x[0] - rate` + `a``b` <= 1", {"x[0] - rate": 1, "a`b": 1}, "<=", 1),
        ("-2**2 * a <= 2^10 * 10**-1", {"a": -4}, "<=", 102.4),
    ],
)  # fmt: skip
def test_reads_what_people_type(text, coefficients, relation, limit):
    assert rows(text) == [(coefficients, relation, limit)]


@pytest.mark.parametrize("name", [*keyword.kwlist, "max", "sum", "log", "abs"])
def test_any_word_can_name_a_parameter_in_a_linear_constraint(name):
    text = f"{name} + 2*x <= 1\n{name} - x <= 2\nx <= {name}\ny + {name} <= 3\n{name} <= 4"
    assert [coefficients for coefficients, _, _ in rows(text)] == [
        {name: 1, "x": 2},
        {name: 1, "x": -1},
        {"x": 1, name: -1},
        {"y": 1, name: 1},
        {name: 1},
    ]


def test_words_are_names_and_operators_in_one_formula():
    ((_, formula),) = parse("lambda * in <= max(max, 2) or if in [1, 2] and not or")
    assert formula.params == ("lambda", "in", "max", "if", "or")


def test_not_before_a_negative_number_is_the_operator():
    ((_, formula),) = parse("not -5 <= x <= 5")
    assert [formula.holds({"x": x}) for x in (-6, 0, 6)] == [True, False, True]


def test_the_linear_parts_of_a_conjunction_are_rows():
    parts = [part for _, part in parse("1 <= a < a*b and sum([a, b]) <= sqrt(4)")]
    assert [type(part).__name__ for part in parts] == ["ParsedRow", "Formula", "ParsedRow"]
    assert (parts[1].source, parts[2].limit) == ("a < a*b", 2)


def test_a_formula_goes_on_over_lines():
    text = "a*b < 1 or\n c > 2\n and d != 0\nnot (a == 1)\nx < 1\n if y in [1,\n2] else x > 2"
    assert [part.params for _, part in parse(text)] == [tuple("abcd"), ("a",), ("y", "x")]


def test_a_chain_gives_a_row_for_each_link():
    assert rows("1 <= a < b") == [({"a": -1}, "<=", -1), ({"a": 1, "b": -1}, "<", 0)]


@pytest.mark.parametrize(
    ("text", "problem", "marked"),
    [
        ("x / (1 - 1) <= 2", "division by zero", "x / (1 - 1)"),
        ("2x <= 1", "operator is missing", "2x"),
        ("x§ <= 1", "not allowed", "§"),
        ("x[0] <= 1", "backticks", "["),
        ("x <= 1,000", "comma", ","),
        ("x =< 1", "write '<='", "=<"),
        ("x <= 1 & y <= 1", "write 'and'", "&"),
        ("x <= 5%", "as a share", "%"),
        ("x * y <= 1 // 0", "undefined", "1 // 0"),
        ("x <= 1 if y", "no 'else'", "if"),
        ("x in y", "needs a list", "y"),
        ("sum(w) <= 1", "write out", "sum("),
        ("sum([w for w in ws]) <= 1", "write out", "for"),
        ("sqrt(x, y) <= 1", "one number", "sqrt(x, y)"),
        ("kind == 'a", "not closed", "'a"),
        ("f(x) <= 1", "function", "f("),
        ("(x + 1 <= 2", "not closed", "("),
        ("x + 1) <= 2", "closes nothing", ")"),
        ("x + <= 2", "missing", "<="),
        ("`x <= 2", "backtick", "`"),
        ("1 <= 2", "no parameter", "1 <= 2"),
        ("x <= nan", "not a finite number", "nan"),
        ("x <= 1e400", "out of range", "x <= 1e400"),
        ("x <= 1e99999999999999999999", "out of range", "1e99999999999999999999"),
        ("x <= 9**9**9**9", "out of range", "9**9**9"),
        ("x * y <= 9**9**9", "out of range", "9**9**9"),
        ("__import__('os') <= 1", "function", "__import__("),
        ("x + y", "no condition", ""),
    ],
)
def test_errors_point_at_the_place(text, problem, marked):
    with pytest.raises(ConstraintSyntaxError, match=problem) as caught:
        parse(text)
    _, line, pointer = str(pickle.loads(pickle.dumps(caught.value))).split("\n")
    assert "".join(c for c, mark in zip(line, pointer, strict=False) if mark == "^") == marked


@pytest.mark.slow
def test_limits():
    assert (
        len(parse(" + ".join(f"1.5*parameter_{i}" for i in range(2000)) + " <= 1")[0][1].sizes)
        == 2000
    )
    assert rows("(" * MAX_NESTING + "x" + ")" * MAX_NESTING + "<=1") == [({"x": 1}, "<=", 1)]
    assert rows("-" * 100_000 + "x <= 1") == [({"x": 1}, "<=", 1)]
    for text, problem in [
        ("(" * 10_000, "nested"),
        ("2**" * 10_000, "nested"),
        ("not " * 10_000 + "x", "nested"),
        ("(" * 60 + "x" + " in [1, 2, 3])" * 60, "limit"),
        (" " * MAX_CHARACTERS + "x", "limit"),
    ]:
        with pytest.raises(ConstraintSyntaxError, match=problem) as caught:
            parse(text)
        assert len(str(caught.value)) < 400


numbers = st.floats(-1e30, 1e30).filter(lambda v: v == 0 or abs(v) > 1e-30)


@given(
    st.dictionaries(st.text(min_size=1, max_size=6), st.tuples(numbers, st.booleans()), min_size=1),
    st.sampled_from(["<=", "<", "=="]),
    numbers,
    st.sampled_from(["", " ", "\n "]),
)
@pytest.mark.slow
def test_round_trip(terms, relation, limit, space):
    left, right = ["0"], [repr(limit)]
    for name, (value, moved) in terms.items():
        quoted = "`" + name.replace("`", "``") + "`"
        (right if moved else left).append(f"{-value if moved else value!r}{space}*{quoted}")
    text = f"{space}{relation}".join(f"{space}+".join(side) for side in (left, right))
    assert rows(text) == [({name: value for name, (value, _) in terms.items()}, relation, limit)]


WORDS = (
    "x y 2 .5 'a' None ( ) [ ] , + - * // % ** < == != in not is and or if else max( sum( log( ;"
)
WORDS = [*WORDS.split(), "\n", "x < 2", "y in [1, 2]"]


@settings(max_examples=500)
@given(
    st.text()
    | st.lists(st.sampled_from([*"xy019e._+-*/^()<=>` ", "**", "<=", "1e308"])).map("".join)
    | st.lists(st.sampled_from(WORDS)).map(" ".join)
)
@pytest.mark.slow
def test_any_text_gives_rows_or_our_own_error(text):
    with contextlib.suppress(ConstraintSyntaxError):
        for _, part in parse(text):
            if isinstance(part, Formula):
                assert formula_of(part.source).params == part.params != ()
                part.excess(dict.fromkeys(part.params, 2))
            else:
                assert part.coefficients and abs(part.limit) < float("inf")
