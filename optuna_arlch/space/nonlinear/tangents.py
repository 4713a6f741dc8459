"""Comparisons as functions of the movable parameters, to first order at one point."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.expression.batch import FINE
from optuna_arlch.constraints.expression.function_table import FUNCTIONS
from optuna_arlch.constraints.expression.linear import CONSTANT, coefficients_of
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.functions import Bounded
from optuna_arlch.space.nonlinear.rulebook import Rulebook

_STEP = 1e-7  # Of a finite difference, as a share of the value.
_LEAST_VALUE = 1e-3  # A smaller value counts as this share of its linear range.
# Newton's method shrinks a polynomial of so high a degree by a factor of just e in a step. So while
# the sides are so many times apart, it goes by their roots of that degree, which are nearly linear.
_STEEP_DEGREE = 5
_FAR_RATIO = 2.0


class Tangent(NamedTuple):
    value: float
    gradient: Floats  # Zero for the parameters that cannot move.
    size: float  # Of its terms, which is what it rounds by.
    offset: float | None = None  # If it is linear: the value when the movable ones are all 0.

    def times(self, sign: int) -> Tangent:
        offset = None if self.offset is None else sign * self.offset
        return Tangent(sign * self.value, sign * self.gradient, self.size, offset)


class Tangents:
    """Grids count as intervals. With `by_ratio`, products of log-scaled values come out linear."""

    def __init__(self, book: Rulebook, x: Floats, movable: Mask, *, by_ratio: bool = False) -> None:
        axes = book.axes
        self._book = book
        self._x = x
        self._by_ratio = by_ratio
        self._movable = movable & ~axes.unordered
        self._movable_grids = movable & axes.discrete
        least = np.where(axes.log, 0, _LEAST_VALUE * (axes.high - axes.low))
        steps = _STEP * np.maximum(np.abs(x), least)
        self._steps = np.where(x + steps <= axes.high, steps, -steps)
        self._known: dict[tuple[Any, ...], Tangent | None] = {}

    def of(self, node: Node, assumed: Mapping[Node, bool]) -> Tangent | None:
        """Of the difference of a comparison's sides. None if that has no value."""
        key = node, *assumed.values()
        if key not in self._known:
            self._known[key] = self._of_linear(node) or self._by_differences(node, assumed)
        return self._known[key]

    def of_bounded(self, rule: Bounded) -> Iterator[tuple[Tangent, str]]:
        columns = self._book.columns[rule]
        if len(columns) < len(rule.params):
            return
        x = self._x[columns]
        moving = np.flatnonzero(self._movable[columns])
        values, sizes, equal = rule.margins(x)
        gradients = np.zeros((len(values), len(self._x)))
        for k in moving.tolist():
            step = self._steps[columns[k]]
            with np.errstate(invalid="ignore"):
                changes = rule.margins(x + step * (np.arange(len(x)) == k))[0] - values
            gradients[:, columns[k]] = changes / step
        for i in np.flatnonzero(np.isfinite(values) & np.isfinite(gradients).all(axis=1)).tolist():
            yield Tangent(values[i], gradients[i], sizes[i]), "==" if equal[i] else "<="

    def with_each_flipped(self, node: Node, assumed: Mapping[Node, bool]) -> Floats:
        """The difference of the sides as assumed, and then with one condition flipped at a time."""
        flips = np.eye(len(assumed) + 1, dtype=bool)[1:]
        truths = {
            each: flip != truth for (each, truth), flip in zip(assumed.items(), flips, strict=True)
        }
        columns = {j: self._x[j] for j in self._book.columns_of(node.names)}
        batch = self._book.batch(columns, len(assumed) + 1, truths)
        with np.errstate(all="ignore"):
            gap = batch.value(node.args[0]) - batch.value(node.args[1])
        return np.asarray(
            np.nan_to_num(gap + np.zeros(len(assumed) + 1), posinf=1e300, neginf=-1e300)
        )

    def fixed_truth(self, node: Node) -> bool | None:
        """Of a value that stands as a condition, if no parameter can change it."""
        columns = self._book.columns_of(node.names)
        if len(columns) < len(node.names) or (self._movable | self._movable_grids)[columns].any():
            return None
        with np.errstate(all="ignore"):
            return bool(self._book.batch({j: self._x[j] for j in columns}, 1).truth(node).all())

    def has_no_useful_slope(self, node: Node) -> bool:
        """Whether it lacks a parameter, or turns on grid values in a way that no slope shows."""
        columns = self._book.columns_of(node.names)
        if len(columns) < len(node.names):
            return True
        if not self._movable_grids[columns].any():
            return False
        return bool(self._book.axes.unordered[columns].any()) or any(map(_is_stepped, node.walk()))

    def is_out_of_reach(self, tangent: Tangent, relation: str) -> bool:
        """Whether no values in the ranges meet it, which only a linear tangent can show."""
        if tangent.offset is None:
            return False
        axes = self._book.axes
        ends = tangent.gradient * axes.low, tangent.gradient * axes.high
        least, most = (tangent.offset + pick(*ends).sum() for pick in (np.minimum, np.maximum))
        return bool(
            least > 0 or (relation == "<" and least == 0) or (relation == "==" and most < 0)
        )

    def _of_linear(self, node: Node) -> Tangent | None:
        coefficients = coefficients_of(node)
        columns = self._book.columns_of(node.names)
        if coefficients is None or self._book.axes.unordered[columns].any():
            return None
        a = np.zeros(len(self._x))
        constant = coefficients[CONSTANT]
        a[columns] = [coefficients[name] for name in node.names]
        terms = a * self._x
        offset = constant + float(terms @ ~self._movable)
        size = float(np.abs(terms).sum()) + abs(constant)
        return Tangent(constant + float(terms.sum()), a * self._movable, size, offset)

    def _by_differences(self, node: Node, assumed: Mapping[Node, bool]) -> Tangent | None:
        book = self._book
        columns = self._book.columns_of(node.names)
        moving = [j for j in columns if self._movable[j]]
        stencil = np.eye(len(moving) + 1)[1:] * self._steps[moving, None]
        points = {j: self._x[j] for j in columns}
        points |= zip(moving, self._x[moving, None] + stencil, strict=True)
        batch = book.batch(points, len(moving) + 1, assumed)
        with np.errstate(all="ignore"):
            left, right = (batch.value(side) + np.zeros(len(moving) + 1) for side in node.args)
            values = left - right
            size = np.max(batch.size(node.args[0]) + batch.size(node.args[1]))
            are_positive = min(*left, *right) > 0
            if self._by_ratio and book.axes.log[moving].all() and are_positive:
                values = np.log(left / right)
                size = size / max(left[0], right[0])
            elif are_positive and _are_far(left[0], right[0]) and _degree(node) >= _STEEP_DEGREE:
                root = 1 / _degree(node)
                values = left**root - right**root
                size = size**root
            gradient = np.zeros(len(self._x))
            gradient[moving] = (values[1:] - values[0]) / self._steps[moving]
        if (batch.status != FINE).any() or not np.isfinite([size, *values, *gradient]).all():
            return None
        return Tangent(float(values[0]), gradient, float(size))


def _degree(node: Node) -> float:
    """As of a polynomial. A division counts like a product, and a function like its arguments."""
    if node.kind == "name":
        return 1
    degrees = [_degree(arg) for arg in node.args]
    if node.kind == "power" and node.args[1].digits:
        return float(degrees[0] * node.args[1].value)
    return sum(degrees) if node.kind == "product" else max(degrees, default=0)


def _are_far(one: float, other: float) -> bool:
    return bool(max(one, other) > _FAR_RATIO * min(one, other))


def _is_stepped(node: Node) -> bool:
    if node.kind == "product":
        return "%" in node.value or "//" in node.value
    return node.kind == "call" and FUNCTIONS[node.value].is_stepped
