"""Shows that a few small formulas leave no point, by halving the ranges until intervals tell.

A search for a point that does not exist takes seconds. This takes milliseconds, and where a point
does exist it gives up after one descent.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.linear.narrowing import narrowed
from optuna_arlch.space.nonlinear.intervals import may_hold

_WORK = 4_000  # Boxes times the nodes of the formulas.
_LEAST_BOXES = 30
_SMALLEST = 1 / 20  # A float's range is not halved below this share.
_ROUNDING = 1e-8  # Of a row's terms.

Box = tuple[Floats, Floats]


def is_out_of_reach(
    formulas: Sequence[Formula], linear: Rows, axes: Axes, x: Floats, movable: Mask
) -> bool:
    """True only if no change of the `movable` values of x satisfies the rows and the formulas."""
    budget = _WORK // (1 + sum(formula.tree.size for formula in formulas))
    if budget < _LEAST_BOXES:
        return False
    linear = linear[linear.uses @ movable]
    named = {name for formula in formulas for name in formula.params}
    in_formulas = np.array([name in named for name in axes.names], dtype=bool)
    boxes = [(np.where(movable, axes.low, x), np.where(movable, axes.high, x))]
    for _ in range(budget):
        box = _narrowed(linear, axes, boxes.pop(), movable)
        if _may_keep(linear, box) and _may_pass(formulas, axes, box, in_formulas):
            if not (halves := list(_halves(axes, box, movable & in_formulas & ~axes.unordered))):
                return False
            boxes += halves
        if not boxes:
            return True
    return False


def _narrowed(linear: Rows, axes: Axes, box: Box, movable: Mask) -> Box:
    if not len(linear):
        return box
    low, high = narrowed(linear, axes.between(*box))
    return np.where(movable, low, box[0]), np.where(movable, high, box[1])


def _may_keep(linear: Rows, box: Box) -> bool:
    terms = linear.A * np.array(box)[:, None]
    slack = _ROUNDING * (np.abs(terms).max(axis=0).sum(axis=1) + np.abs(linear.b))
    is_above = terms.min(axis=0).sum(axis=1) > linear.b + slack
    is_below = terms.max(axis=0).sum(axis=1) < linear.b - slack
    return not (is_above | (is_below & linear.equal)).any()


def _may_pass(formulas: Sequence[Formula], axes: Axes, box: Box, in_formulas: Mask) -> bool:
    low, high = box
    ranges = {
        axes.names[j]: axes.each[j] if axes.unordered[j] else Axis(low[j], high[j])
        for j in np.flatnonzero(in_formulas).tolist()
    }
    return all(may_hold(formula.tree, ranges) for formula in formulas)


def _halves(axes: Axes, box: Box, divisible: Mask) -> Iterator[Box]:
    """Across the widest side, as a share of its range. There are none if the box is small."""
    low, high = box
    shares = np.divide(high - low, axes.high - axes.low, out=np.zeros(len(low)), where=divisible)
    shares[~axes.discrete & (shares < _SMALLEST)] = 0
    if not shares.any():
        return
    j = int(shares.argmax())
    below = above = (low[j] + high[j]) / 2
    if axes.discrete[j]:
        middle = (axes.index(low)[j] + axes.index(high)[j]) // 2
        below, above = axes.levels(j, np.array([middle, middle + 1]))
    is_divided = np.arange(len(low)) == j
    yield low, np.where(is_divided, below, high)
    yield np.where(is_divided, above, low), high
