"""The way from any point to a near one that satisfies the linear rows."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.numerics.subspace import Subspace
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.linear.gaps import Gaps
from optuna_arlch.space.linear.lattice import Lattice
from optuna_arlch.space.linear.program import UndecidedError, solve_program
from optuna_arlch.space.linear.projection import project, relaxed_step
from optuna_arlch.space.linear.rounding import Rounding
from optuna_arlch.space.moves.local_search import LocalSearch
from optuna_arlch.space.moves.moves import Moves
from optuna_arlch.space.moves.violation import Violation
from optuna_arlch.space.nonlinear.rulebook import Rulebook

_SECONDS_TO_ROUND = 2.0
_SECONDS_TO_DECIDE = 20.0
# The solver's tolerance can accept what the exact check refuses; a margin steers clear of that.
_PROGRAM_MARGINS = (0.0, 1e-4)
_PULLS = (0.0, 0.15, 0.4, 1.0)  # Toward the middle of the ranges, where a lattice has more room.
_MAX_REMEMBERED = 16  # Lattices, and sets of moves.
_REWEIGHTINGS = 3


class Projector:
    """For linear rows."""

    def __init__(self, rows: Rows, axes: Axes, implied: Mask | None = None) -> None:
        self.feasibility = FeasibilityCheck(rows, ~axes.discrete, implied)
        self.axes = axes
        self.gaps = Gaps.of(self.feasibility, axes)
        self._widths = np.where(axes.low < axes.high, axes.high - axes.low, 1.0)
        self._lattices: dict[bytes, Lattice | None] = {}
        self._moves: dict[tuple[bytes, Violation], Moves] = {}

    @cached_property
    def cube(self) -> Cube:
        return Cube(self.axes, self.axes.low, self.axes.high)

    @cached_property
    def violation(self) -> Violation:
        """Of all rows and formulas."""
        return self._violation_of_rows

    def moves(self, movable: Mask, violation: Violation) -> Moves:
        """For a local search, which takes no steps along equalities."""
        key = movable.tobytes(), violation
        known = self._moves
        if key not in known:
            self._moves = known = dict(known) if len(known) < _MAX_REMEMBERED else {}
            known[key] = Moves(self.cube, violation, movable, np.zeros((0, len(movable))))
        return known[key]

    def directions(self, movable: Mask) -> Floats:
        """Steps that keep the equalities, one in each row, where a transfer between two cannot."""
        lattice = self._lattice(movable)
        steps = np.zeros((0, len(self.axes))) if lattice is None else lattice.moves[1:]
        floats = movable & ~self.axes.discrete
        A = self.feasibility.rows.A[self.feasibility.equal] * floats
        if np.count_nonzero(A, axis=0).max(initial=0) < 2:
            return steps
        hull = Subspace.solving(A, np.zeros(len(A)), np.zeros(len(floats)), self._widths)
        return np.vstack([steps, hull.basis.T[A[:, hull.free].any(axis=0)]])

    def accepts(self, x: Floats) -> bool:
        """Whether a point on the grids needs no move."""
        return self.feasibility.holds(x) and (not self.gaps or bool(self.gaps.are_open(x)))

    def nearly_accepts(self, points: Floats) -> Mask:
        """Whether each point is worth a closer look."""
        return self.feasibility.nearly_holds(points)

    def nearest(
        self, target: Floats, scales: Floats, held: Mask | None = None, *, thorough: bool = True
    ) -> Floats | None:
        """A feasible point close to `target`, in units of `scales`, that keeps its `held` values.

        Returns None if none is found. Only a `thorough` search may solve an integer program.
        """
        return self.onto_rows(target, scales, held, thorough=thorough)

    def onto_rows(
        self, target: Floats, scales: Floats, held: Mask | None, *, thorough: bool
    ) -> Floats | None:
        """`nearest`, for the linear rows alone."""
        axes = self.axes
        x = axes.nearest(target)
        movable = axes.low < axes.high
        if held is not None:
            x = np.where(held, target, x)
            movable = movable & ~held
        if not self.feasibility.holds(x):
            target = np.where(movable, np.clip(target, axes.low, axes.high), x)
            roundings = self._roundings(target, scales, movable, thorough)
            settled = (self.settled(each, scales, movable) for each in roundings)
            if (found := next((each for each in settled if each is not None), None)) is None:
                return None
            x = self._approached(found, target, scales, movable)
        return self.gaps.opened(x, scales, movable) if self.gaps else x

    def unit_scales(self, target: Floats, held: Mask) -> Floats:
        """Scales in which `nearest` measures shares of the ranges, on their own scales."""
        axes = self.axes
        log = axes.log & (axes.low < axes.high) & ~held
        if not log.any():
            return self._widths
        target = np.where(held, target, np.clip(target, axes.low, axes.high))
        scales = self._widths.copy()
        decades = np.log(axes.high[log] / axes.low[log])
        scales[log] = decades * target[log]
        for _ in range(_REWEIGHTINGS):
            x = relaxed_step(
                self.feasibility, axes, target, scales, (axes.low < axes.high) & ~held, 0
            )
            if x is None:
                break
            # At the nearest point in logarithms, the slope is about that of this mean. Damped.
            slope = decades * x[log] ** 0.75 * target[log] ** 0.25
            scales[log] = np.sqrt(scales[log] * slope)
        return scales

    def settled(self, x: Floats, scales: Floats, movable: Mask) -> Floats | None:
        """A feasible point in which only floats have moved, those at an end of their range last."""
        floats = movable & ~self.axes.discrete
        if not floats.any():
            return x if self.feasibility.holds(x) else None
        inside = floats & (self.axes.low < x) & (x < self.axes.high)
        attempts = [(scales, inside)] * bool((inside != floats).any())
        for metric, moving in [*attempts, (scales, floats), (self._widths, floats)]:
            if (settled := project(self.feasibility, self.axes, x, metric, moving)) is not None:
                return settled
        return None

    def programs(
        self, target: Floats, scales: Floats, movable: Mask, near: bool
    ) -> Iterator[Floats]:
        """Solutions of integer programs: `near` the target, or else any that there is."""
        feasibility = self.feasibility
        if not feasibility.rows.uses[:, movable].any():
            return
        seconds = _SECONDS_TO_ROUND if near else _SECONDS_TO_DECIDE
        for margin in _PROGRAM_MARGINS:
            x = solve_program(
                feasibility,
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

    def _approached(self, x: Floats, target: Floats, scales: Floats, movable: Mask) -> Floats:
        """Rounding can lose far more than it has to: fifteen flags at 0.2 all become 0."""
        axes = self.axes
        discrete = movable & axes.discrete
        if np.count_nonzero(discrete & (x != axes.nearest(target))) < 2 or axes.are_huge:
            return x
        # A target within the rows has only been rounded, which took care of the distance.
        if self.feasibility.nearly_holds(target):
            return x
        rng = np.random.default_rng(zlib.crc32(target.tobytes()))
        search = LocalSearch(self.moves(discrete, self._violation_of_rows), target, scales, rng)
        nearer = search.approached(x)
        return nearer if self.feasibility.holds(nearer) else x

    @cached_property
    def _violation_of_rows(self) -> Violation:
        return Violation(Rulebook(self.feasibility.rows, self.axes), self.feasibility)

    def _roundings(
        self, target: Floats, scales: Floats, movable: Mask, thorough: bool
    ) -> Iterator[Floats]:
        """Points with their discrete values on the grids, the cheapest to find first."""
        axes = self.axes
        discrete = movable & axes.discrete
        continuous = movable & ~axes.discrete
        if discrete.any():
            near = self._relaxed(target, scales, movable)
            if lattice := self._lattice(movable):
                yield from self._on_lattice(lattice, near, scales, movable)
            for yielding in [continuous] + [np.zeros_like(movable)] * bool(continuous.any()):
                x = Rounding(self.feasibility, axes, near, scales, discrete, yielding).by_levels()
                if x is not None:
                    yield x
        else:
            yield target
        if thorough:
            with suppress(UndecidedError):
                yield from self.programs(target, scales, movable, near=True)

    def _relaxed(self, target: Floats, scales: Floats, movable: Mask) -> Floats:
        # Where floats are too coarse to count levels, rounding cannot mend a near miss.
        margin = 4 * self.axes.are_huge
        relaxed = relaxed_step(self.feasibility, self.axes, target, scales, movable, margin)
        return target if relaxed is None else relaxed

    def _on_lattice(
        self, lattice: Lattice, near: Floats, scales: Floats, movable: Mask
    ) -> Iterator[Floats]:
        axes = self.axes
        discrete = movable & axes.discrete
        continuous = movable & ~axes.discrete
        rounding = Rounding(self.feasibility, axes, near, scales, discrete, continuous)
        inward = np.where(lattice.columns, (axes.low + axes.high) / 2 - near, 0)
        for pull in _PULLS:
            start = self._relaxed(near + pull * inward, scales, movable) if pull else near
            start = np.where(lattice.columns, start, np.where(discrete, axes.nearest(near), near))
            if (point := lattice.nearest(start)) is None:
                return
            if (x := rounding.by_moves(point, lattice.moves)) is not None:
                yield x

    def _lattice(self, movable: Mask) -> Lattice | None:
        key = movable.tobytes()
        lattices = self._lattices
        if key not in lattices:
            self._lattices = lattices = dict(lattices) if len(lattices) < _MAX_REMEMBERED else {}
            lattices[key] = Lattice.of(self.feasibility, self.axes, movable)
        return lattices[key]
