"""Linear rows that say the same as a formula does, within some ranges."""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.expression.linear import CONSTANT, coefficients_of
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.space.axes import Axes

_MAX_PIECES = 64
_MAX_HEIGHT = 8  # Of an `abs`, since each nested one doubles the work.


def rewritten(rows: Rows, axes: Axes) -> tuple[Rows, Mask]:
    """The linear rows with those that formulas come to, and which of the rules they replace.

    That is so for `abs` and `max` on the smaller side, `min` on the larger, and a ratio whose
    denominator keeps its sign. The formula still has the last word on each point.
    """
    blocks = [rows.linear]
    is_replaced = np.zeros(len(rows), dtype=bool)
    for i, rule in enumerate(rows.rules):
        if isinstance(rule, Formula) and (pieces := _Pieces(axes).of_comparison(rule.tree)):
            table = np.array(pieces)
            relation = rule.tree.value
            labels = [rows.labels[i]] * len(table)
            is_equality = relation == "=="
            block = Rows.plain(axes.names, labels, table[:, :-1], -table[:, -1], is_equality)
            block.strict[:] = relation in ("<", ">")
            is_replaced[i] = True
            blocks.append(block)
    return Rows.stacked(blocks).over(axes.names), is_replaced


class _Pieces:
    """A piece is a linear function, as a coefficient for each axis and then a constant."""

    def __init__(self, axes: Axes) -> None:
        self._axes = axes
        self._names = [*axes.names, CONSTANT]

    def of_comparison(self, node: Node) -> list[Floats]:
        """Pieces that are all at most 0 exactly where the comparison holds, if there are such."""
        axes = self._axes.by_name
        if node.kind != "compare" or node.value == "!=":
            return []
        if not all(name in axes and not axes[name].is_unordered for name in node.names):
            return []
        smaller, larger = reversed(node.args) if node.value[0] == ">" else node.args
        with np.errstate(all="ignore"):
            pieces = (
                _sums([self._of(smaller, 1), self._of(larger, -1)])
                or self._of_ratio(smaller, larger, 1)
                or self._of_ratio(larger, smaller, -1)
            )
        is_sound = all(np.isfinite(piece).all() and piece[:-1].any() for piece in pieces)
        # A maximum of several pieces that equals 0 is no convex set.
        is_convex = node.value != "==" or len(pieces) == 1
        return pieces if is_sound and is_convex else []

    def _of(self, node: Node, factor: float) -> list[Floats]:
        """Pieces whose maximum is `factor` times the node. Empty unless that is convex."""
        if (linear := self._linear(node)) is not None:
            return [factor * linear]
        kind = node.kind
        args = node.args
        if kind == "negative":
            return self._of(args[0], -factor)
        if kind == "sum":
            signs = [factor if symbol == "+" else -factor for symbol in ("+", *node.value)]
            return _sums([self._of(arg, sign) for arg, sign in zip(args, signs, strict=True)])
        if kind == "product" and (scaled := _scaled(node)):
            varying, multiplier = scaled
            return self._of(varying, factor * multiplier)
        if kind == "call" and node.value == "abs" and factor > 0 and node.height <= _MAX_HEIGHT:
            options = [self._of(args[0], factor), self._of(args[0], -factor)]
        elif kind == "call" and node.value == ("max" if factor > 0 else "min"):
            options = [self._of(arg, factor) for arg in args]
        else:
            return []
        return [piece for option in options for piece in option] if all(options) else []

    def _of_ratio(self, ratio: Node, limit: Node, factor: float) -> list[Floats]:
        """Pieces for `factor` * (ratio - limit), multiplied out by the absolute denominator."""
        if ratio.kind != "product" or ratio.value[-1] != "/" or limit.names:
            return []
        *above, below = ratio.args
        numerator = Node("product", ratio.value[:-1], tuple(above), ratio.start, ratio.end)
        denominator = self._linear(below)
        constant = self._linear(limit)
        if denominator is None or constant is None:
            return []
        ends = denominator[:-1] * np.array([self._axes.low, self._axes.high])
        least = denominator[-1] + ends.min(axis=0).sum()
        most = denominator[-1] + ends.max(axis=0).sum()
        if least <= 0 <= most:
            return []
        factor *= np.sign(least)
        limit_times_denominator = constant[-1] * denominator
        return _sums([self._of(numerator, factor), [-factor * limit_times_denominator]])

    def _linear(self, node: Node) -> Floats | None:
        if node.kind == "compare" or (coefficients := coefficients_of(node)) is None:
            return None
        return np.array([coefficients.get(name, 0.0) for name in self._names])


def _sums(terms: list[list[Floats]]) -> list[Floats]:
    """The maximum of a sum of maxima is that over all ways to pick one piece of each."""
    if math.prod(map(len, terms)) > _MAX_PIECES:
        return []
    return [np.sum(picked, axis=0) for picked in product(*terms)]


def _scaled(node: Node) -> tuple[Node, float] | None:
    """A product as its one factor with parameters, and the number that multiplies that."""
    varying = []
    number = 1.0
    for symbol, arg in zip(("*", *node.value), node.args, strict=True):
        if arg.names and symbol == "*":
            varying.append(arg)
            continue
        constant = None if arg.names or arg.kind == "compare" else coefficients_of(arg)
        if symbol not in ("*", "/") or not constant or not constant[CONSTANT]:
            return None
        number *= constant[CONSTANT] if symbol == "*" else 1 / constant[CONSTANT]
    return (varying[0], number) if len(varying) == 1 else None
