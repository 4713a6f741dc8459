"""Shows by interval arithmetic that a formula holds nowhere within the ranges, where it can."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import reduce
from itertools import product

import numpy as np

from optuna_arlch.constraints.expression.evaluation import OPERATORS
from optuna_arlch.constraints.expression.tree import CONDITIONS, Node
from optuna_arlch.space.axes import Axis

Interval = tuple[float, float]

_ANYTHING = -math.inf, math.inf
_RISING = {
    "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log2": np.log2, "log10": np.log10,
    "floor": np.floor, "ceil": np.ceil,
}  # fmt: skip
_ROUNDING = 1e-9


def may_hold(node: Node, axes: Mapping[str, Axis]) -> bool:
    if not all(name in axes for name in node.names):
        return True
    if node.kind in ("and", "or"):
        return (all if node.kind == "and" else any)(may_hold(arg, axes) for arg in node.args)
    if node.kind == "if":
        return any(may_hold(arg, axes) for arg in node.args[1:])
    if node.kind != "compare" or node.value == "!=":
        return True
    with np.errstate(all="ignore"):
        left, right = (_interval(arg, axes) for arg in node.args)
    is_above = _lies_above(left, right)
    is_below = _lies_above(right, left)
    return not {"<": is_above, ">": is_below, "=": is_above or is_below}[node.value[0]]


def _lies_above(one: Interval, other: Interval) -> bool:
    return one[0] - other[1] > _ROUNDING * (abs(one[0]) + abs(other[1]))


def _interval(node: Node, axes: Mapping[str, Axis]) -> Interval:
    """It has every value that the node takes."""
    kind = node.kind
    if kind == "name":
        axis = axes[node.value]
        return _ANYTHING if axis.is_unordered else (axis.low, axis.high)
    if kind == "constant":
        return _spanning(float(node.digits)) if node.digits else _ANYTHING
    if kind in CONDITIONS:
        return (0, 1) if kind in ("compare", "not") else _ANYTHING
    args = [_interval(arg, axes) for arg in node.args]
    low, high = args[0]
    if kind == "negative":
        return -high, -low
    if kind == "if":
        return _spanning(*args[1], *args[2])
    if kind == "power":
        return _power(args[0], args[1])
    if kind != "call":
        return reduce(_combined, zip(node.value, args[1:], strict=True), args[0])
    if node.value in ("min", "max"):
        return _spanning(*map(min if node.value == "min" else max, zip(*args, strict=True)))
    if node.value == "abs":
        return _spanning(abs(low), abs(high), max(low, -high, 0))
    return _spanning(*_RISING[node.value](np.array(args[0]))) if len(args) == 1 else _ANYTHING


def _combined(left: Interval, step: tuple[str, Interval]) -> Interval:
    symbol, right = step
    if symbol in ("//", "%") or (symbol == "/" and right[0] <= 0 <= right[1]):
        return _ANYTHING
    return _spanning(*(OPERATORS[symbol](np.float64(a), b) for a, b in product(left, right)))


def _power(base: Interval, exponent: Interval) -> Interval:
    corners = [np.float64(a) ** b for a, b in product(base, exponent)]
    if base[0] > 0:
        return _spanning(*corners)
    is_whole = exponent[0] == exponent[1] > 0 and exponent[0] % 1 == 0
    return _spanning(*corners, *[0.0] * (base[1] >= 0)) if is_whole else _ANYTHING


def _spanning(*values: float) -> Interval:
    return _ANYTHING if np.isnan(values).any() else (float(min(values)), float(max(values)))
