"""Finds where constraints and a parameter's choices do not go together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

from optuna_arlch.constraints.expression.tokens import as_typed
from optuna_arlch.constraints.expression.tree import ARITHMETIC, Node
from optuna_arlch.constraints.functions import Bounded
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.constraints.wording import in_words
from optuna_arlch.errors import near_match


def refuse_misuse(rows: Rows, name: str, choices: Sequence[Any], *, is_numeric: bool) -> None:
    """`choices` are those of a categorical, and empty for any other parameter."""
    has_numbers = is_numeric or any(isinstance(choice, Real) for choice in choices)
    listed = f"{name!r} has the choices {list(choices)}" if choices else f"{name!r} is a number"
    for i in rows.using([name]).nonzero()[0].tolist():
        rule = rows.rule_at(i)
        label = rows.labels[i]
        needs_numbers = rule is None or isinstance(rule, Bounded)
        if isinstance(rule, Formula):
            needs_numbers = not has_numbers and _is_calculated_with(name, rule.tree)
            for other in _compared_with(name, rule.tree):
                if problem := _mismatch(other, choices, has_numbers):
                    raise ValueError(f"The constraint {label} {problem}, but {listed}.")
        if needs_numbers and not is_numeric:
            raise ValueError(
                f"The constraint {label} needs a number, but {listed}, which are not all numbers. "
                f"{_way_around(rows, i, name, choices)}"
            )


def _way_around(rows: Rows, i: int, name: str, choices: Sequence[Any]) -> str:
    typed = as_typed(name)
    others = [choice for choice in choices if not isinstance(choice, Real)]
    if rows.rule_at(i) or len(others) in (0, len(choices)):
        return f"Compare it with one of them, as in {typed} == {choices[0]!r}."
    row = in_words(rows, i)
    allowing = f"{typed} in {others} or {row}"
    forbidding = f"{typed} not in {others} and {row}"
    return f"Write {allowing!r} to allow the others, or {forbidding!r} to forbid them."


def _mismatch(other: Node, choices: Sequence[Any], has_numbers: bool) -> str | None:
    """What is wrong if the parameter can never equal this, and something else was surely meant."""
    words = [choice for choice in choices if isinstance(choice, str)]
    if other.kind == "name" and other.value in words:
        return f"takes {other.value} for a parameter, as it has no quotes like {other.value!r}"
    if other.kind != "constant" or other.value in choices:
        return None
    by_spelling = {str(choice).casefold(): choice for choice in choices}
    spelling = str(other.value).casefold()
    compares = f"compares with {other.value!r}"
    if spelling in by_spelling:  # As '1' for 1, or None for 'none'.
        return f"{compares} (did you mean {by_spelling[spelling]!r}?)"
    if isinstance(other.value, str):
        match = near_match(other.value, words)
        return compares if match is None else f"{compares} (did you mean {match!r}?)"
    if isinstance(other.value, tuple) and not any(isinstance(c, tuple) for c in choices):
        return f"{compares} as one value (for one of several, write 'in' or 'not in')"
    # Among numbers, one that is no choice does no harm, as in a list of all powers of two.
    return compares if isinstance(other.value, Real) and not has_numbers else None


def _compared_with(name: str, tree: Node) -> Iterator[Node]:
    for node in tree.walk():
        if node.is_equality_test:
            for one, other in (node.args, node.args[::-1]):
                if one.kind == "name" and one.value == name:
                    yield other


def _is_calculated_with(name: str, tree: Node) -> bool:
    return any(
        arg.kind == "name" and arg.value == name
        for node in tree.walk()
        if node.kind in ARITHMETIC or (node.kind == "compare" and not node.is_equality_test)
        for arg in node.args
    )
