"""Finds the linear form of an expression, if it has one."""

from __future__ import annotations

import decimal
from decimal import Decimal
from functools import lru_cache

from optuna_arlch.constraints.expression.evaluation import NoValueError, number_of
from optuna_arlch.constraints.expression.tree import Node

CONSTANT = ""  # No parameter has this name.
# Decimals keep 0.1 + 0.2 equal to 0.3, and take bounded time whatever the input.
_ARITHMETIC = decimal.Context(prec=50, Emin=-9999, Emax=9999)
_ARITHMETIC.traps[decimal.Underflow] = True

# For each name, its coefficient and the summed size of the terms that were merged into it.
Terms = dict[str, tuple[Decimal, Decimal]]


class ConstantError(Exception):
    """Its arguments are what is wrong with some numbers, and their node."""


def difference(left: Node, right: Node) -> Terms | None:
    """None unless both sides are linear. Raises `ConstantError`."""
    start = min(left.start, right.start)
    end = max(left.end, right.end)
    return terms_of(Node("sum", ("-",), (left, right), start, end))


def terms_of(node: Node) -> Terms | None:
    with decimal.localcontext(_ARITHMETIC):
        return _terms(node)


@lru_cache(maxsize=4096)
def coefficients_of(node: Node) -> dict[str, float] | None:
    """By name, with the constant under `CONSTANT`. For a comparison, of its sides' difference."""
    try:
        terms = difference(*node.args) if node.kind == "compare" else terms_of(node)
    except ConstantError:
        return None
    if terms is None:
        return None
    return {CONSTANT: 0.0} | {name: float(value) for name, (value, _) in terms.items()}


def is_constant(terms: Terms) -> bool:
    return len(terms) == 1 and CONSTANT in terms


def _terms(node: Node) -> Terms | None:
    try:
        if node.kind == "name":
            return {node.value: (Decimal(1), Decimal(1))}
        if node.digits:
            return _number(+Decimal(node.digits))
        if node.kind == "sum":
            return _sum(node)
        if node.kind == "negative":
            terms = _terms(node.args[0])
            return terms and {name: (-value, size) for name, (value, size) in terms.items()}
        if node.kind == "product" and {"*", "/"}.issuperset(node.value):
            return _product(node)
        if node.names:
            return None
        if node.kind == "power":
            base, exponent = map(_terms, node.args)
            return base and exponent and _number(base[CONSTANT][0] ** exponent[CONSTANT][0])
        return _number(+Decimal(number_of(node, {})))
    except NoValueError:  # A choice, or an error that a formula's own check reports.
        return None
    except decimal.DecimalException:
        raise ConstantError("the number is undefined or out of range", node) from None


def _sum(node: Node) -> Terms | None:
    total: Terms = {}
    for operator, arg in zip(("+", *node.value), node.args, strict=True):
        if (terms := _terms(arg)) is None:
            return None
        for name, (value, size) in terms.items():
            old_value, old_size = total.get(name, (Decimal(0), Decimal(0)))
            signed = value if operator == "+" else -value
            total[name] = (old_value + signed, old_size + size)
    return total


def _product(node: Node) -> Terms | None:
    # Numbers are gathered and applied once, so that a long product stays linear in time.
    terms = _terms(node.args[0])
    factor = Decimal(1)
    gain = Decimal(1)  # What the sizes are multiplied by. It exceeds |factor| after cancellation.
    for operator, arg in zip(node.value, node.args[1:], strict=True):
        if terms is None or (other := _terms(arg)) is None:
            return None
        if operator == "*" and is_constant(terms):
            terms, other = other, terms
        if not is_constant(other):
            return None
        value, size = other[CONSTANT]
        if operator == "*":
            factor = factor * value
            gain = gain * size
        elif value:
            factor = factor / value
            gain = gain * size / value**2
        else:
            raise ConstantError("this is a division by zero", node)
    return terms and {name: (value * factor, size * gain) for name, (value, size) in terms.items()}


def _number(value: Decimal) -> Terms:
    return {CONSTANT: (value, abs(value))}
