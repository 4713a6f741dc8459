"""The rows and ranges as a polytope, with every grid taken for an interval."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.expression.evaluation import EQUALITY_TOLERANCE
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.numerics.polytope import EmptyPolytopeError, HalfSpaces, Polytope
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.linear.narrowing import narrowed

_PINNED = 1e-9  # A float with less room than this share of its size has none.
_STRICT_ROOM = 1e-12  # As a share of a row's size.


class Relaxation:
    """`low` and `high` are what the rows leave of each range. Raises `EmptyPolytopeError`."""

    def __init__(self, rows: Rows, axes: Axes) -> None:
        self.rows = rows.over(axes.names)
        self.axes = axes
        low, high = narrowed(self.rows, axes)
        # Narrowing a grid is exact. For a float it only tells the scale, unless it pins it.
        self.bounds = np.where(axes.discrete, [low, high], [axes.low, axes.high])
        self.constant: Mask = self.bounds[0] == self.bounds[1]
        has_room = high - low > _PINNED * np.abs(high)
        self.low: Floats = np.where(has_room, low, self.bounds[0])
        self.high: Floats = np.where(has_room, high, self.bounds[1])
        self.widths: Floats = np.where(self.constant, 1.0, self.high - self.low)

        self.substituted = _substitute(self.rows, np.where(self.constant, self.low, np.nan))
        system = with_bounds(
            tightened(self.substituted, self.rows, self.low, self.high), *self.bounds
        )
        equal = np.append(self.rows.equal, np.zeros(len(system.b) - len(rows), dtype=bool))
        middle = (self.low + self.high) / 2
        try:
            polytope = Polytope.of(system, equal, middle, self.widths)
        except EmptyPolytopeError:
            if not equal.any():
                raise
            # Nearly parallel equalities can miss the ranges, yet meet them within tolerance.
            slabs = _as_slabs(system, equal, np.abs(middle) + self.widths)
            polytope = Polytope.of(slabs, np.zeros(len(slabs.b), dtype=bool), middle, self.widths)
        self.polytope = polytope
        self.centre: Floats = np.clip(polytope.interior, *self.bounds)
        self.implied: Mask = polytope.tight[: len(rows)] & ~rows.strict


def tightened(system: HalfSpaces, rows: Rows, low: Floats, high: Floats) -> HalfSpaces:
    """Strict rows moved inward by more than rounding, so that `x < y, y < x` is seen as empty."""
    size = rows.size(np.maximum(np.abs(low), np.abs(high)))
    room = np.where(rows.strict, _STRICT_ROOM * size + 1e-300, 0)
    return HalfSpaces(system.A, system.b - room, system.bulk)


def with_bounds(system: HalfSpaces, low: Floats, high: Floats) -> HalfSpaces:
    """The rows, then the upper and the lower bounds of the coordinates that can vary."""
    varying = low < high
    identity = np.eye(len(low))[varying]
    zeros = np.zeros(varying.sum())
    upper = HalfSpaces(identity, high[varying], zeros)
    lower = HalfSpaces(-identity, -low[varying], zeros)
    return HalfSpaces.stacked(system, upper, lower)


def _as_slabs(system: HalfSpaces, equal: Mask, magnitudes: Floats) -> HalfSpaces:
    b = system.b + equal * EQUALITY_TOLERANCE * (np.abs(system.A) @ magnitudes + system.bulk)
    lower = HalfSpaces(-system.A, b - 2 * system.b, system.bulk)[equal]
    return HalfSpaces.stacked(HalfSpaces(system.A, b, system.bulk), lower)


def _substitute(rows: Rows, values: Floats) -> HalfSpaces:
    """The rows with the terms of known values (those that are not NaN) moved into the limit."""
    known = np.nan_to_num(values)
    return HalfSpaces(rows.A * np.isnan(values), rows.b - rows.A @ known, rows.size(known))
