"""Reads text as linear rows where it can, and as formulas where it cannot."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from optuna_arlch.constraints.expression.evaluation import NoValueError, value_of
from optuna_arlch.constraints.expression.grammar import MAX_NESTING, Grammar
from optuna_arlch.constraints.expression.linear import CONSTANT, ConstantError, difference
from optuna_arlch.constraints.expression.statements import statements
from optuna_arlch.constraints.expression.tokens import ConstraintSyntaxError, tokenise
from optuna_arlch.constraints.expression.tree import CONDITIONS, Node
from optuna_arlch.constraints.rules import Formula

MAX_CHARACTERS = 200_000
MAX_NODES = 100_000  # Of a formula, with its chains and lists written out.
_NO_CONDITION = "it is no condition; it needs a relation, such as <=, >= or =="


@dataclass(frozen=True)
class ParsedRow:
    """sum(coefficients[name] * name) <= limit, or <, or ==. Sizes are as typed, before merging."""

    coefficients: dict[str, float]
    limit: float
    relation: str
    sizes: dict[str, float]
    constant_size: float


def parse(text: str) -> list[tuple[str, ParsedRow | Formula]]:
    """A row or a formula for each part that must hold, after the text that names it."""
    if len(text) > MAX_CHARACTERS:
        problem = f"it has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}"
        raise ConstraintSyntaxError(problem, text, MAX_CHARACTERS, MAX_CHARACTERS)
    found: list[tuple[str, ParsedRow | Formula]] = []
    for tokens in statements(text):
        tree = Grammar(text, tokens).tree()
        if not _is_condition(tree):
            raise ConstraintSyntaxError(_NO_CONDITION, text, tree.end, tree.end)
        try:
            parts = _parts(tree, text[tokens[0].start : tokens[-1].end], text)
            found += [(label, _row(part) or _formula(part, text)) for label, part in parts]
        except ConstantError as error:
            problem, node = error.args
            raise ConstraintSyntaxError(problem, text, node.start, node.end) from None
    if not found:
        raise ConstraintSyntaxError("the text holds no constraint", text, 0, len(text))
    return found


def formula_of(source: str) -> Formula:
    """The formula with this `Rule.source`."""
    text = f"({source}\n)"
    tree = Grammar(text, tokenise(text)).tree()
    return Formula(tree.names, source, tree)


def _is_condition(node: Node) -> bool:
    if node.kind != "if":
        return node.kind in CONDITIONS
    return all(_is_condition(each) or each.kind in ("name", "constant") for each in node.args[1:])


def _parts(node: Node, label: str, text: str) -> Iterator[tuple[str, Node]]:
    """The sides of a typed `and` go by their own text, and the links of a chain by the chain's."""
    if node.kind != "and" or node.value == "in":
        yield label, node
        return
    for arg in node.args:
        yield from _parts(arg, text[arg.start : arg.end] if node.value else label, text)


def _row(node: Node) -> ParsedRow | None:
    if node.kind != "compare" or node.value == "!=" or _has_literal(node):
        return None
    if node.size > 2 * MAX_CHARACTERS:  # More nodes than the text could spell out.
        return None
    if (terms := difference(*node.args[:: -1 if node.value[0] == ">" else 1])) is None:
        return None
    numbers = [number for pair in terms.values() for number in pair if number]
    if not all(1e-300 < abs(float(number)) < math.inf for number in numbers):
        raise ConstantError("a number is out of range", node)
    constant, constant_size = terms.pop(CONSTANT, (Decimal(0), Decimal(0)))
    if not terms:
        return None
    return ParsedRow(
        coefficients={name: float(value) for name, (value, _) in terms.items()},
        limit=float(-constant),
        relation=node.value.replace(">", "<"),
        sizes={name: float(size) for name, (_, size) in terms.items()},
        constant_size=float(constant_size),
    )


def _has_literal(node: Node) -> bool:
    """`x == True` may be about a parameter whose other choices are no numbers."""
    return any(side.kind == "constant" and not side.digits for side in node.args)


def _formula(node: Node, text: str) -> Formula:
    if node.size > MAX_NODES:
        raise ConstantError(f"written out it has more than the limit of {MAX_NODES:,} terms", node)
    if node.height > MAX_NESTING:
        raise ConstantError(f"it is nested more than {MAX_NESTING} levels deep", node)
    _check_constants(node)
    if not node.names:
        raise ConstantError("the condition mentions no parameter", node)
    return Formula(node.names, text[node.start : node.end], node)


def _check_constants(node: Node) -> None:
    if node.names:
        for arg in node.args:
            _check_constants(arg)
        return
    try:
        is_finite = value_of(node, {}) != math.inf
    except NoValueError:
        is_finite = False
    if not is_finite:
        raise ConstantError("the number is undefined or out of range", node)
