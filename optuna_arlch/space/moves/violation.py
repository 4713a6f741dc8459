"""A graded violation: how badly points break each row and formula. It only guides the search."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.nonlinear.rulebook import Rulebook
from optuna_arlch.space.nonlinear.stacks import Selection

LEAST_VIOLATION = 0.25  # Of a broken constraint, so that mending one beats nearly mending it.
_FLOAT_UNIT = 0.01  # The share of its range that counts for a float as one level does for a grid.
# With fewer entries to evaluate, finding the rules that moves touch costs more than it saves.
_WORTH_SELECTING = 40_000
_SPARSE = 0.1  # A matrix with a smaller share of coefficients is multiplied as a sparse one.


class Violation:
    """The constraints are the linear rows, and then the formulas.

    A constraint that holds has a violation of 0. That of a broken one grows with the logarithm of
    its gap, so a product of hundreds of factors and a count of conflicts can be added up.
    """

    def __init__(
        self, book: Rulebook, feasibility: FeasibilityCheck, formulas: Sequence[Formula] = ()
    ) -> None:
        axes = book.axes
        self.rows = rows = feasibility.rows
        self.equal = feasibility.equal
        self.formulas = tuple(formulas)
        self._book = book
        self._stacks = book.stacks(self.formulas)
        in_formulas = np.zeros((len(formulas), len(axes)), dtype=bool)
        for i, formula in enumerate(formulas):
            in_formulas[i, book.columns[formula]] = True
        self.uses: Mask = np.vstack([rows.uses, in_formulas])
        self._users = [csr_array(in_formulas[stack.positions].T * 1.0) for stack in self._stacks]

        is_sparse = rows.A.size * _SPARSE > np.count_nonzero(rows.A)
        self._A = csr_array(rows.A) if is_sparse else rows.A
        size = rows.size(np.maximum(-axes.low, axes.high))
        noise = np.maximum(feasibility.allowance, feasibility.rounding) * size
        self._tolerance = np.where(rows.strict, -noise, noise)
        units = _units(axes)
        steps = np.vstack([np.abs(rows.A), in_formulas]) * units
        least = steps.min(axis=1, where=steps > 0, initial=np.inf)
        self._units = np.where(np.isinf(least), 1, least)

    def __len__(self) -> int:
        return len(self.uses)

    def each(self, x: Floats) -> Floats:
        """Of every constraint at one point."""
        gaps = np.zeros(len(self))
        gaps[: len(self.rows)] = self._gaps_of_rows(x[None])[0]
        for stack in self._stacks:
            own = len(self.rows) + stack.positions
            gaps[own] = self._book.all_gaps(stack, self.formulas, x[None])[0]
        return _graded(gaps, self._units)

    def are_none(self, points: Floats, changed: Mask | None = None) -> Mask:
        """Whether each point seems feasible. Each has `changed` from a point that was."""
        return self.totals(points, np.ones(len(self)), changed) < LEAST_VIOLATION / 2

    def totals(
        self,
        points: Floats,
        weights: Floats,
        changed: Mask | None = None,
        before: Floats | None = None,
    ) -> Floats:
        """The weighted sum for each point.

        If the points have `changed` from one whose violations were `before`, only the formulas that
        they touch are evaluated.
        """
        count = len(self.rows)
        totals = np.zeros(len(points))
        if count:
            totals += _graded(self._gaps_of_rows(points), self._units[:count]) @ weights[:count]
        for stack, users in zip(self._stacks, self._users, strict=True):
            own = count + stack.positions
            entries = len(points) * len(own) * stack.size
            if changed is not None and entries > _WORTH_SELECTING and _touch_few(changed, users):
                rows, formulas = (csr_array(changed) @ users).nonzero()
                touched = own[formulas]
                gaps = self._book.gaps(stack, self.formulas, Selection(points, rows, formulas))
                after = _graded(gaps, self._units[touched])
                if before is not None:
                    after -= before[touched]
                    totals += before[own] @ weights[own]
                totals += np.bincount(rows, after * weights[touched], len(points))
                continue
            gaps = self._book.all_gaps(stack, self.formulas, points)
            totals += _graded(gaps, self._units[own]) @ weights[own]
        return totals

    def _gaps_of_rows(self, points: Floats) -> Floats:
        excess = (self._A @ points.T).T - self.rows.b
        if self.equal.any():
            excess = np.where(self.equal, np.abs(excess), excess)
        return np.asarray(np.maximum(excess - self._tolerance, 0))


def _touch_few(changed: Mask, users: csr_array) -> bool:
    touches = np.count_nonzero(changed, axis=0) @ np.diff(users.indptr)
    return bool(touches < len(changed) * users.shape[1] / 4)


def _graded(gaps: Floats, units: Floats) -> Floats:
    broken = np.nonzero(gaps > 0)
    graded = np.zeros(gaps.shape)
    sizes = np.log1p(np.minimum(gaps[broken], 1e280) / units[broken[-1]])
    graded[broken] = LEAST_VIOLATION + sizes
    return graded


def _units(axes: Axes) -> Floats:
    """For each parameter, the size of a small change."""
    of_floats = np.where(axes.log, axes.low, _FLOAT_UNIT * (axes.high - axes.low))
    units = np.where(axes.step > 0, axes.step, of_floats)
    for j, levels in axes.listed.items():
        units[j] = np.diff(levels).min(initial=axes.high[j] - axes.low[j])
    return np.asarray(np.maximum(units, 1e-20) * (axes.low < axes.high))
