"""The feasible points in the user's units, and the way to the nearest one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.check import EQUALITY_TOLERANCE, Check
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.core.polytope import EmptyPolytopeError, HalfSpaces, Polytope
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.narrowing import narrowed
from optuna_arlch.space.program import UndecidedError, solve_program
from optuna_arlch.space.projection import project, relaxed_step
from optuna_arlch.space.rounding import round_within_rows

_SECONDS_TO_ROUND = 2.0
_SECONDS_TO_DECIDE = 20.0


class Region:
    """The points of the axes that satisfy the rows.

    Raises `EmptyPolytopeError` if there are none even without the grids. `find_point` settles
    whether the grids leave any.
    """

    def __init__(self, rows: Rows, axes: Axes) -> None:
        self.rows, self.axes = rows.over(axes.names), axes
        low, high = narrowed(self.rows, axes)
        # Narrowing a grid is exact. For a float it only tells the scale, unless it pins it.
        self.bounds = np.where(axes.discrete, [low, high], [axes.low, axes.high])
        self.constant: Mask = self.bounds[0] == self.bounds[1]
        self.low, self.high = np.where(high - low > 1e-9 * np.abs(high), [low, high], self.bounds)
        self.widths = np.where(self.constant, 1.0, self.high - self.low)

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
        self.centre = np.clip(polytope.interior, *self.bounds)
        self.check = Check(self.rows, ~axes.discrete, polytope.tight[: len(rows)] & ~rows.strict)

    def nearest(
        self, target: Floats, scales: Floats, held: Mask | None = None, *, thorough: bool = True
    ) -> Floats | None:
        """A feasible point close to `target`, in units of `scales`, that keeps its `held` values.

        Returns None if none is found. Only a `thorough` search may solve an integer program.
        """
        x = self.axes.nearest(target)
        if held is not None:
            x = np.where(held, target, x)
        if self.check.holds(x):
            return x
        movable = self.axes.low < self.axes.high
        if held is not None:
            movable &= ~held
        target = np.where(movable, np.clip(target, self.axes.low, self.axes.high), x)
        for x in self._roundings(target, scales, movable, thorough):
            if (settled := self._settle(x, scales, movable)) is not None:
                return settled
        return None

    def find_point(self) -> Floats:
        """Some feasible point. Raises `EmptyPolytopeError` or `UndecidedError`."""
        axes = self.axes
        if (x := self.nearest(self.centre, self.widths, thorough=False)) is not None:
            return x
        movable = axes.low < axes.high
        found = list(self._programs(self.centre, self.widths, movable, near=False))
        for x in found:
            if (settled := self._settle(x, self.widths, movable)) is not None:
                return settled
        if not found or not (axes.discrete & movable).any():
            raise EmptyPolytopeError
        # The grid points that are left may pin the floats, and then imply further equalities.
        on_levels = {
            name: Axis(level, level, step=1) if discrete else axes.by_name[name]
            for name, level, discrete in zip(axes.names, found[0], axes.discrete, strict=True)
        }
        pinned = Region(self.rows, Axes(on_levels))
        x = pinned.find_point()
        implied = self.check.equal | (pinned.check.equal & ~self.check.on_grid)
        self.check = Check(self.rows, ~axes.discrete, implied)
        return x

    def _roundings(
        self, target: Floats, scales: Floats, movable: Mask, thorough: bool
    ) -> Iterator[Floats]:
        """Points with their discrete values on the grids, the cheapest to find first."""
        axes, check = self.axes, self.check
        discrete, continuous = movable & axes.discrete, movable & ~axes.discrete
        if discrete.any():
            relaxed = relaxed_step(check, axes, target, scales, movable, margin=0)
            near = target if relaxed is None else relaxed
            for yielding in [continuous] + [np.zeros_like(movable)] * bool(continuous.any()):
                x = round_within_rows(check, axes, near, scales, discrete, yielding)
                if x is not None:
                    yield x
        else:
            yield target
        if thorough:
            with suppress(UndecidedError):
                yield from self._programs(target, scales, movable, near=True)

    def _programs(
        self, target: Floats, scales: Floats, movable: Mask, near: bool
    ) -> Iterator[Floats]:
        if not self.rows.uses[:, movable].any():
            return
        seconds = _SECONDS_TO_ROUND if near else _SECONDS_TO_DECIDE
        # The solver's tolerance can accept what the check refuses; a margin steers clear of that.
        for margin in (0.0, 1e-4):
            x = solve_program(
                self.check,
                self.axes,
                target,
                scales,
                movable,
                seconds=seconds,
                margin=margin,
                near=near,
            )
            if x is None:
                return
            yield x

    def _settle(self, x: Floats, scales: Floats, movable: Mask) -> Floats | None:
        """Make x feasible by moving its floats, those at an end of their range last."""
        floats = movable & ~self.axes.discrete
        if not floats.any():
            return x if self.check.holds(x) else None
        inside = floats & (self.axes.low < x) & (x < self.axes.high)
        attempts = [(scales, inside)] * bool((inside != floats).any())
        for metric, moving in [*attempts, (scales, floats), (self.widths, floats)]:
            if (settled := project(self.check, self.axes, x, metric, moving)) is not None:
                return settled
        return None


def region_with_point(rows: Rows, axes: Axes) -> tuple[Region, Floats] | None:
    """The region and one of its points, or None if it is empty."""
    try:
        region = Region(rows, axes)
        return region, region.find_point()
    except EmptyPolytopeError:
        return None
    except UndecidedError:
        raise ValueError(
            "Could not find in time a point of the grid that satisfies the constraints, nor rule "
            "one out. Narrow the ranges, or loosen an equality."
        ) from None


def _as_slabs(system: HalfSpaces, equal: Mask, magnitudes: Floats) -> HalfSpaces:
    b = system.b + equal * EQUALITY_TOLERANCE * (np.abs(system.A) @ magnitudes + system.bulk)
    lower = HalfSpaces(-system.A, b - 2 * system.b, system.bulk)[equal]
    return HalfSpaces.stacked(HalfSpaces(system.A, b, system.bulk), lower)


def _substitute(rows: Rows, values: Floats) -> HalfSpaces:
    """The rows with the terms of known values (those that are not NaN) moved into the limit."""
    known = np.nan_to_num(values)
    return HalfSpaces(rows.A * np.isnan(values), rows.b - rows.A @ known, rows.size(known))


def tightened(system: HalfSpaces, rows: Rows, low: Floats, high: Floats) -> HalfSpaces:
    """Strict rows moved inward by more than rounding, so that `x < y, y < x` is seen as empty."""
    size = rows.size(np.maximum(np.abs(low), np.abs(high)))
    room = np.where(rows.strict, 1e-12 * size + 1e-300, 0)
    return HalfSpaces(system.A, system.b - room, system.bulk)


def with_bounds(system: HalfSpaces, low: Floats, high: Floats) -> HalfSpaces:
    """The rows, then the upper and the lower bounds of the coordinates that can vary."""
    varying = low < high
    identity, zeros = np.eye(len(low))[varying], np.zeros(varying.sum())
    upper, lower = (
        HalfSpaces(identity, high[varying], zeros),
        HalfSpaces(-identity, -low[varying], zeros),
    )
    return HalfSpaces.stacked(system, upper, lower)
