"""What is left of each range in a region that cannot be counted."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.region.findings import Checker, Deadline
from optuna_arlch.region.search_space import level_count
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.nonlinear.intervals import may_hold
from optuna_arlch.space.nonlinear.rewriting import rewritten
from optuna_arlch.space.region import Region

MAX_LISTED_LEVELS = 10_000
_FEW_LEVELS = 32  # Each of so few is looked for.
_BISECTIONS = 40
_PRECISION = 1e-5  # Of a float's end, as a share of its range.
_NOTICEABLE = 1e-3
_PUSH = 1e-3  # A scale this much smaller makes a projection move the other parameters first.


class Extent:
    """Pushes known feasible points outward, toward the bounds of the linear relaxation.

    An end is exact if it meets that bound, or if an integer program rules out the next level.
    """

    def __init__(self, rows: Rows, region: Region, known: Floats, deadline: Deadline) -> None:
        self._rows = rows
        self._region = region
        self._deadline = deadline
        self._axes = axes = region.axes
        self._known = np.vstack([region.witness, known])
        self._is_linear = (rewritten(rows, axes)[1] == rows.are_rules).all()
        self.is_exact = True
        self._ends = np.array([self._known.min(axis=0), self._known.max(axis=0)])
        self._bounds = np.array([axes.low, axes.high])
        self._tighten_bounds()
        if self._is_linear and not axes.discrete[axes.low < axes.high].any() and self.is_exact:
            self._ends = self._bounds
        else:
            self._push_ends()

    def values(self, j: int) -> tuple[Floats, bool]:
        """An axis's values that occur, and whether these are its levels or only its two ends."""
        axes = self._axes
        low, high = self._ends[:, j]
        count = level_count(axes.each[j])
        if count is None or count > MAX_LISTED_LEVELS:
            return np.array([low, high]), False
        levels = axes.levels(j, np.arange(count, dtype=float))
        if not axes.unordered[j]:
            levels = levels[(low <= levels) & (levels <= high)]
        levels = self._sieved(j, levels)
        if len(levels) <= _FEW_LEVELS or axes.unordered[j]:
            levels = levels[[self._reaches(j, level) for level in levels.tolist()]]
        return levels, True

    def _tighten_bounds(self) -> None:
        """To the least and the largest value in the polytope, by linear programs."""
        axes = self._axes
        relaxation = self._region.relaxation
        rows = relaxation.rows
        # The solver's tolerances are absolute, so it gets unit ranges and unit rows.
        low = relaxation.low
        widths = relaxation.high - low
        lengths = np.linalg.norm(rows.A * widths, axis=1)
        varies = lengths > 0
        A = (rows.A * widths)[varies] / lengths[varies, None]
        b = (rows.b - rows.A @ low)[varies] / lengths[varies]
        equal = rows.equal[varies]
        self._bounds = np.array([low, relaxation.high])
        # Interval propagation has found the bounds under one row.
        is_open = (self._ends != self._bounds) & A.any(axis=0) & (len(A) > 1)
        for side, j in np.argwhere(is_open).tolist():
            if not is_open[side, j]:
                continue
            cost = np.zeros(len(axes))
            cost[j] = -1 if side else 1
            result = None
            if not self._deadline.has_passed:
                result = linprog(cost, A[~equal], b[~equal], A[equal], b[equal], (0, 1))
            if result is None or not result.success:
                self.is_exact = False
                continue
            is_open &= result.x != np.array([[0], [1]])  # A corner shows other ends too.
            if result.x[j] != side:
                self._bounds[side, j] = self._inward(j, low[j] + widths[j] * result.x[j], side)

    def _inward(self, j: int, value: float, side: int) -> float:
        """The next level toward the middle, unless the value is one up to rounding."""
        axis = self._axes.each[j]
        if not self._axes.discrete[j]:
            return value
        alone = Axes({"": axis})
        level = alone.nearest(np.array([value]))
        beyond = (level.item() - value) * (1 if side else -1)
        is_outside = beyond > 1e-7 * (axis.high - axis.low)
        return float((alone.neighbours(level)[1 - side] if is_outside else level).item())

    def _push_ends(self) -> None:
        """In rounds over all ends, so that a deadline leaves each about as precise."""
        axes = self._axes
        pending = np.argwhere((self._ends != self._bounds) & ~axes.unordered).tolist()
        for side, j in pending:
            if self._ends[side, j] != self._bounds[side, j] and not self._deadline.has_passed:
                self._project(j, self._bounds[side, j], is_held=False)
        missed = self._bounds.copy()
        for side, j in pending:
            missed[side, j] = self._out_of_reach(j, side)
        for _ in range(_BISECTIONS):
            middles = [(side, j, self._between(j, side, missed[side, j])) for side, j in pending]
            pending = [[side, j] for side, j, middle in middles if middle is not None]
            for side, j, middle in middles:
                if middle is not None and not self._reaches(j, middle):
                    missed[side, j] = middle
        is_open = (self._ends != self._bounds) & ~axes.unordered
        # A failure to reach one level says nothing of those beyond it.
        gaps = np.abs(axes.index(self._bounds) - axes.index(self._ends))
        is_doubtful = is_open & (~axes.discrete | (gaps > 2) | self._deadline.has_passed)
        self.is_exact &= not is_doubtful.any()

    def _out_of_reach(self, j: int, side: int) -> float:
        """A value beyond an end, up to which to bisect. The end itself, if that is final."""
        axis = self._axes.each[j]
        end = self._ends[side, j]
        bound = self._bounds[side, j]
        if not self._axes.discrete[j]:
            # A search that fails is costly, and the push has mostly left a float at its true end.
            width = end * np.log(axis.high / axis.low) if axis.log else axis.high - axis.low
            beyond = end + (1 if side else -1) * _NOTICEABLE * width
            if abs(beyond - end) < abs(bound - end):
                if self._is_ruled_out(j, *sorted([beyond, bound])):
                    return float(beyond)
                if not self._reaches(j, beyond):
                    return float(end)
        self._reaches(j, bound)
        return float(bound)

    def _is_ruled_out(self, j: int, low: float, high: float) -> bool:
        """Whether interval arithmetic shows that no feasible point has a value in between."""
        axes = self._axes
        if axes.unordered[j]:
            return False
        narrowed = axes.by_name | {axes.names[j]: Axis(low, high)}
        formulas = [rule for rule in self._rows.rules if isinstance(rule, Formula)]
        own = [rule for rule in formulas if axes.names[j] in rule.params]
        return not all(may_hold(rule.tree, narrowed) for rule in own)

    def _between(self, j: int, side: int, missed: float) -> float | None:
        """The next value to try, between an end and one beyond it. None if they are adjacent."""
        axis = self._axes.each[j]
        end = self._ends[side, j]
        if self._deadline.has_passed:
            return None
        scale = np.log if axis.log else float
        gap = abs(scale(missed) - scale(end)) / (scale(axis.high) - scale(axis.low))
        if gap <= _PRECISION and not self._axes.discrete[j]:
            return None
        middle = np.sqrt(end * missed) if axis.log and not axis.step else (end + missed) / 2
        middle = axis.internal(axis.at(middle))
        return middle if (end < middle < missed if side else missed < middle < end) else None

    def _sieved(self, j: int, levels: Floats) -> Floats:
        """Without the levels that a rule on this parameter alone forbids."""
        axes = self._axes
        others = (axes.low < axes.high) & (np.arange(len(axes)) != j)
        own = self._rows[self._rows.are_rules & ~self._rows.uses[:, others].any(axis=1)]
        if not len(own):
            return levels
        points = np.tile(self._region.witness, (len(levels), 1))
        points[:, j] = levels
        return np.asarray(levels[~Checker(own, axes).broken(points).any(axis=1)])

    def _reaches(self, j: int, value: float) -> bool:
        """Whether a feasible point with this value is known or can be found."""
        if (self._known[:, j] == value).any():
            return True
        if self._deadline.has_passed:
            self.is_exact = False
            return False
        if self._is_ruled_out(j, value, value):
            return False
        is_found = self._project(j, value, is_held=True)
        self.is_exact &= is_found or self._is_linear
        return is_found

    def _project(self, j: int, value: float, is_held: bool) -> bool:
        """Move the known point that is closest in this parameter to this value, or toward it."""
        target = self._known[np.abs(self._known[:, j] - value).argmin()].copy()
        target[j] = value
        is_own = np.arange(len(target)) == j
        scales = self._region.relaxation.widths * np.where(is_own, _PUSH, 1)
        held = is_own if is_held else None
        thorough = is_held and self._is_linear
        x = self._region.projector.nearest(target, scales, held, thorough=thorough)
        if x is None:
            return False
        self._known = np.vstack([self._known, x])
        self._ends = np.array([np.minimum(self._ends[0], x), np.maximum(self._ends[1], x)])
        return True
