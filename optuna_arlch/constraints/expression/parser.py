"""Reads text as linear rows where it can, and as formulas where it cannot."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from optuna_arlch.constraints.expression.advice import with_advice
from optuna_arlch.constraints.expression.cleaning import cleaned
from optuna_arlch.constraints.expression.evaluation import NoValueError, value_of
from optuna_arlch.constraints.expression.grammar import MAX_NESTING, Grammar
from optuna_arlch.constraints.expression.linear import CONSTANT, ConstantError, difference
from optuna_arlch.constraints.expression.slips import Statement, doubts_about, refuse_slips
from optuna_arlch.constraints.expression.statements import statements
from optuna_arlch.constraints.expression.syntax_error import ConstraintSyntaxError
from optuna_arlch.constraints.expression.tokens import tokenise
from optuna_arlch.constraints.expression.tree import CHAIN, CONDITIONS, MEMBERSHIP, PAIRWISE, Node
from optuna_arlch.constraints.rules import Formula

MAX_CHARACTERS = 200_000
MAX_NODES = 100_000  # Of a formula, with its chains and lists written out.
_NO_CONDITION = "it is no condition; it needs a relation, such as <=, >= or =="
_NO_PARAMETER = "the condition mentions no parameter; a name such as `1` or `a b` needs backticks"


@dataclass(frozen=True)
class ParsedRow:
    """sum(coefficients[name] * name) <= limit, or <, or ==. Sizes are as typed, before merging."""

    coefficients: dict[str, float]
    limit: float
    relation: str
    sizes: dict[str, float]
    constant_size: float


# A row or a formula for each part that must hold, after the text that names it.
Parts = list[tuple[str, ParsedRow | Formula]]


def parse(text: str) -> Parts:
    """Read what a user has typed. It raises or warns where that most likely says something else."""
    if len(text) > MAX_CHARACTERS:
        problem = f"it has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}"
        raise ConstraintSyntaxError(problem, text, MAX_CHARACTERS, MAX_CHARACTERS)
    try:
        parts, read = _read(cleaned(text))
    except ConstraintSyntaxError as error:
        raise with_advice(error, _read) from None
    for doubt in doubts_about(read):
        warnings.warn(doubt, stacklevel=2)
    return parts


def formula_of(source: str) -> Formula:
    """The formula with this `Rule.source`.

    It looks for no slips, so that a study can be opened although its text is refused today.
    """
    text = f"({source}\n)"
    tree = Grammar(text).tree(tokenise(text))
    return Formula(tree.names, source, tree)


def _read(text: str) -> tuple[Parts, list[Statement]]:
    grammar = Grammar(text)
    parts: Parts = []
    read = []
    for tokens in statements(text):
        statement = Statement(text, tokens, grammar.tree(tokens))
        try:
            parts += _parts_of(statement)
        except ConstantError as error:
            problem, node = error.args
            raise ConstraintSyntaxError(problem, text, node.start, node.end) from None
        read.append(statement)
    if not read:
        raise ConstraintSyntaxError("the text holds no constraint", text, 0, len(text))
    return parts, read


def _parts_of(statement: Statement) -> Parts:
    text = statement.text
    tree = statement.tree
    conjuncts = list(_conjuncts(tree, statement.source, text))
    _check_size(tree, [node for _, node in conjuncts])
    refuse_slips(statement)
    if not _is_condition(tree):
        raise ConstraintSyntaxError(_NO_CONDITION, text, tree.end, tree.end)
    needed = [(label, node) for label, node in conjuncts if not _goes_without_saying(node)]
    return [(label, _row(node) or _formula(node, text)) for label, node in needed]


def _is_condition(node: Node) -> bool:
    if node.kind != "if":
        return node.kind in CONDITIONS or node.is_boolean
    return all(_is_condition(each) or each.kind in ("name", "constant") for each in node.args[1:])


def _conjuncts(node: Node, label: str, text: str) -> Iterator[tuple[str, Node]]:
    """Each goes by its own text if it was typed as a condition, and else by that of the whole."""
    if node.kind != "and" or node.value == MEMBERSHIP:
        yield label, node
        return
    for arg in node.args:
        own_label = label if node.value in (CHAIN, PAIRWISE) else text[arg.start : arg.end]
        yield from _conjuncts(arg, own_label, text)


def _goes_without_saying(node: Node) -> bool:
    """As `x <= math.inf` does, or the pair `1 != 2` of `len({x, 1, 2}) == 3`."""
    if node.names or not node.source:
        return False
    _check_constants(node)
    return bool(value_of(node, {}))


def _check_size(tree: Node, conjuncts: list[Node]) -> None:
    """Lists and chains repeat their operands, so a short text can stand for a huge tree."""
    largest = max(conjuncts, key=lambda node: node.size)
    if largest.size > 2 * MAX_CHARACTERS:  # More nodes than the text could spell out.
        raise _too_large(largest)
    if tree.size > 10 * MAX_CHARACTERS:
        raise _too_large(tree)


def _too_large(node: Node) -> ConstantError:
    return ConstantError(f"written out it has more than the limit of {MAX_NODES:,} terms", node)


def _row(node: Node) -> ParsedRow | None:
    if node.kind != "compare" or node.value == "!=" or _has_literal(node):
        return None
    smaller, larger = reversed(node.args) if node.value[0] == ">" else node.args
    if (terms := difference(smaller, larger)) is None:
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
        raise _too_large(node)
    if node.height > MAX_NESTING:
        raise ConstantError(f"it is nested more than {MAX_NESTING} levels deep", node)
    _check_constants(node)
    if not node.names:
        raise ConstantError("this can never hold" if node.source else _NO_PARAMETER, node)
    return Formula(node.names, node.source or text[node.start : node.end], node)


def _check_constants(node: Node) -> None:
    if node.names:
        for arg in node.args:
            is_choice = node.is_equality_test and arg.kind == "constant" and not arg.digits
            if not is_choice or arg.value != arg.value:  # Infinity can be a choice, and NaN not.
                _check_constants(arg)
        return
    try:
        value = value_of(node, {})
    except NoValueError:
        value = math.nan
    if isinstance(value, float) and not math.isfinite(value):
        raise ConstantError("the number is undefined or out of range", node)
