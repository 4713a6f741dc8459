"""Finds where constraints and a parameter's choices do not go together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.functions import Bounded
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.errors import near_match

_ARITHMETIC = ("negative", "sum", "product", "power", "call")


def refuse_misuse(rows: Rows, name: str, choices: Sequence[Any], *, is_numeric: bool) -> None:
    """`choices` are those of a categorical, and empty for any other parameter."""
    words = [choice for choice in choices if isinstance(choice, str)]
    has_numbers = is_numeric or any(isinstance(choice, int | float) for choice in choices)
    listed = f"{name!r} has the choices {list(choices)}" if choices else f"{name!r} is a number"
    for i in rows.using([name]).nonzero()[0].tolist():
        rule = rows.rule_at(i)
        label = rows.labels[i]
        needs_numbers = rule is None or isinstance(rule, Bounded)
        if isinstance(rule, Formula):
            needs_numbers = not has_numbers and _is_calculated_with(name, rule.tree)
            for other in _compared_with(name, rule.tree):
                if problem := _mismatch(other, words):
                    raise ValueError(f"The constraint {label} {problem}, but {listed}.")
        if needs_numbers and not is_numeric:
            raise ValueError(
                f"The constraint {label} needs a number, but {listed}, which are not all numbers. "
                f"Compare it with one of them, as in {name} == {choices[0]!r}."
            )


def _mismatch(other: Node, words: Sequence[str]) -> str | None:
    if other.kind == "name" and other.value in words:
        return f"takes {other.value} for a parameter, as it has no quotes like {other.value!r}"
    if other.kind != "constant" or not isinstance(other.value, str) or other.value in words:
        return None
    match = near_match(other.value, words)
    return f"compares with {other.value!r}" + (f" (did you mean {match!r}?)" if match else "")


def _compared_with(name: str, tree: Node) -> Iterator[Node]:
    for node in tree.walk():
        if node.kind == "compare" and node.value in ("==", "!="):
            for one, other in (node.args, node.args[::-1]):
                if one.kind == "name" and one.value == name:
                    yield other


def _is_calculated_with(name: str, tree: Node) -> bool:
    return any(
        arg.kind == "name" and arg.value == name
        for node in tree.walk()
        if node.kind in _ARITHMETIC or (node.kind == "compare" and node.value not in ("==", "!="))
        for arg in node.args
    )
