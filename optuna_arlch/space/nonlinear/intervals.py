"""Shows by interval arithmetic that a formula holds nowhere within the ranges, where it can."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product

import numpy as np

from optuna_arlch.constraints.expression.evaluation import OPERATORS
from optuna_arlch.constraints.expression.function_table import ANYTHING, FUNCTIONS, Interval
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.space.axes import Axis

_ROUNDING = 1e-9  # Two intervals count as apart only if the gap is this share of their ends.


def may_hold(node: Node, axes: Mapping[str, Axis]) -> bool:
    """False only if the condition is false, or has no value, at every point of the ranges."""
    if not all(name in axes for name in node.names):
        return True
    if node.kind == "and":
        return all(may_hold(arg, axes) for arg in node.args)
    if node.kind == "or":
        return any(may_hold(arg, axes) for arg in node.args)
    if node.kind == "if":
        return any(may_hold(branch, axes) for branch in node.args[1:])
    if node.kind != "compare" or node.value == "!=":
        return True
    with np.errstate(all="ignore"):
        left = interval_of(node.args[0], axes)
        right = interval_of(node.args[1], axes)
        is_too_large = node.value in ("<", "<=", "==") and _lies_above(left, right)
        is_too_small = node.value in (">", ">=", "==") and _lies_above(right, left)
    return not (is_too_large or is_too_small)


def interval_of(node: Node, axes: Mapping[str, Axis]) -> Interval:
    """An interval with every value that the node takes. Call it under `np.errstate`."""
    kind = node.kind
    if kind == "compare" and not node.is_equality_test:
        return _truth_of_order(node, axes)
    if node.is_boolean:
        return 0.0, 1.0
    if kind == "name":
        axis = axes[node.value]
        return ANYTHING if axis.is_unordered else _spanning(axis.low, axis.high)
    if kind == "constant":
        return _spanning(float(node.digits)) if node.digits else ANYTHING
    args = [interval_of(arg, axes) for arg in node.args]
    if kind in ("and", "or", "if"):
        outcomes = _branches_taken(*args) if kind == "if" else args
        return _spanning(*(end for outcome in outcomes for end in outcome))
    if kind == "negative":
        low, high = args[0]
        return -high, -low
    if kind == "power":
        return _power(*args)
    if kind == "call":
        return _spanning(*FUNCTIONS[node.value].over(*args))
    result = args[0]
    for symbol, operand in zip(node.value, args[1:], strict=True):
        result = _combined(result, symbol, operand)
    return result


def _branches_taken(condition: Interval, if_true: Interval, if_false: Interval) -> list[Interval]:
    if condition == (0, 0):
        return [if_false]
    return [if_true, if_false] if condition[0] <= 0 <= condition[1] else [if_true]


def _truth_of_order(node: Node, axes: Mapping[str, Axis]) -> Interval:
    sides = [interval_of(arg, axes) for arg in node.args]
    smaller, larger = reversed(sides) if node.value[0] == ">" else sides
    return float(_lies_above(larger, smaller)), float(not _lies_above(smaller, larger))


def _lies_above(one: Interval, other: Interval) -> bool:
    return one[0] - other[1] > _ROUNDING * (abs(one[0]) + abs(other[1]))


def _combined(left: Interval, symbol: str, right: Interval) -> Interval:
    """Sums, products and quotients are monotonic in each operand, so corners bound them."""
    may_divide_by_zero = symbol == "/" and right[0] <= 0 <= right[1]
    if symbol in ("//", "%") or may_divide_by_zero:
        return ANYTHING
    return _spanning(*(OPERATORS[symbol](np.float64(a), b) for a, b in product(left, right)))


def _power(base: Interval, exponent: Interval) -> Interval:
    corners = [np.float64(a) ** b for a, b in product(base, exponent)]
    if base[0] > 0:
        return _spanning(*corners)
    is_natural = exponent[0] == exponent[1] > 0 and exponent[0] % 1 == 0
    if not is_natural:
        return ANYTHING
    # An even power has its least value at 0, which need not be a corner.
    return _spanning(*corners, 0.0) if base[1] >= 0 else _spanning(*corners)


def _spanning(*values: float) -> Interval:
    return ANYTHING if np.isnan(values).any() else (float(min(values)), float(max(values)))
