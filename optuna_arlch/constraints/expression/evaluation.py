"""The value of an expression at one point, as Python would find it. It has the last word."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from optuna_arlch.constraints.expression.function_table import FUNCTIONS, MAX_BITS
from optuna_arlch.constraints.expression.tree import Node

# A tenth of what is promised, since "the size of the terms" can be measured in several ways.
EQUALITY_TOLERANCE = 1e-10

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "//": operator.floordiv, "%": operator.mod,
    "<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip

Values = Mapping[str, Any]


class AbsentError(Exception):
    """The expression needs a parameter that the point lacks."""


class NoValueError(Exception):
    """As for log(0), an overflow, or arithmetic on a choice that is no number."""


def value_of(node: Node, values: Values, *, is_lenient: bool = False) -> Any:
    """If `is_lenient`, an equality of floats that the result rests on may hold within tolerance."""
    kind = node.kind
    args = node.args
    if kind == "constant":
        return node.value
    if kind == "name":
        if node.value not in values:
            raise AbsentError
        value = values[node.value]
        return value.item() if isinstance(value, np.generic) else value
    if kind == "compare":
        return _compared(node, values, is_lenient)
    if kind in ("and", "or"):
        for arg in args:
            value = value_of(arg, values, is_lenient=is_lenient)
            if bool(value) == (kind == "or"):
                break
        return value
    if kind == "not":
        return not value_of(args[0], values)
    if kind == "if":
        condition, then, otherwise = args
        branch = then if value_of(condition, values) else otherwise
        return value_of(branch, values, is_lenient=is_lenient)
    try:
        return _finite(_calculated(node, values))
    except (ArithmeticError, ValueError):
        raise NoValueError from None


def number_of(node: Node, values: Values) -> Any:
    return _finite(value_of(node, values))


def size_of(node: Node, values: Values) -> float:
    """The summed size of the terms on one side of a comparison."""
    return float(sum(abs(number_of(term, values)) for term in terms_in(node)))


def terms_in(node: Node) -> tuple[Node, ...]:
    return node.args if node.kind == "sum" else (node,)


def _compared(node: Node, values: Values, is_lenient: bool) -> bool:
    read = value_of if node.is_equality_test else number_of
    left = read(node.args[0], values)
    right = read(node.args[1], values)
    if OPERATORS[node.value](left, right):
        return True
    if not (is_lenient and node.value == "=="):
        return False
    if not any(isinstance(values.get(name), float) for name in node.names):
        return False
    try:
        size = size_of(node.args[0], values) + size_of(node.args[1], values)
        return bool(abs(left - right) <= EQUALITY_TOLERANCE * size)
    except (NoValueError, OverflowError):
        return False


def _calculated(node: Node, values: Values) -> Any:
    result = number_of(node.args[0], values)
    if node.kind == "negative":
        return -result
    if node.kind == "call":
        others = [number_of(arg, values) for arg in node.args[1:]]
        return FUNCTIONS[node.value].exact(result, *others)
    if node.kind == "power":
        return _power(result, number_of(node.args[1], values))
    for symbol, arg in zip(node.value, node.args[1:], strict=True):
        result = _finite(OPERATORS[symbol](result, number_of(arg, values)))
    return result


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, int) and isinstance(exponent, int) and exponent > 0:
        least_bits = (abs(base).bit_length() - 1) * exponent
        if least_bits > MAX_BITS:
            raise NoValueError
    return base**exponent


def _finite(value: Any) -> Any:
    if isinstance(value, float):
        if math.isfinite(value):
            return value
    elif isinstance(value, int) and value.bit_length() <= MAX_BITS:
        return value
    raise NoValueError
