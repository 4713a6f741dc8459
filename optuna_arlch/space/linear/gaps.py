"""Keeps strict rows strict after their floats are cast to single precision."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.linear.projection import project

# A gap is this share of the size of the row's terms. A cast moves each by 2**-24 of its own.
_RELATIVE = 2.0**-23
# A gap lies between these shares of what the row's terms can vary by.
_LEAST = 1e-9
_MOST = 1e-3
_AIMS = (1.25, 2.5)  # In gaps, which grow a little as the point moves.


@dataclass(frozen=True, eq=False)
class Gaps:
    feasibility: FeasibilityCheck
    axes: Axes
    least: Floats
    most: Floats  # Zero for rows that need no gap.

    @classmethod
    def of(cls, feasibility: FeasibilityCheck, axes: Axes) -> Gaps | None:
        """None if no strict row has a float."""
        rows = feasibility.rows
        needed = rows.strict & ~feasibility.on_grid
        if not needed.any():
            return None
        widths = np.where(axes.discrete, 0, axes.high - axes.low)
        # A log scale never comes near zero, and its small values count as much as its large ones.
        least = _LEAST * rows.A_size @ np.where(axes.log, 0, widths)
        return cls(feasibility, axes, least * needed, _MOST * rows.A_size @ widths * needed)

    def are_open(self, points: Floats) -> Mask:
        rows = self.feasibility.rows
        slack = rows.b - points @ rows.A.T
        return np.asarray(((slack >= self._at(points)) | (self.most == 0)).all(axis=-1))

    def opened(self, x: Floats, scales: Floats, movable: Mask) -> Floats:
        """A feasible point near the feasible x, with its gaps if the region has room for them."""
        feasibility = self.feasibility
        floats = movable & ~self.axes.discrete
        for aim in _AIMS:
            if self.are_open(x):
                break
            # Rows whose floats are all held keep what gap they have.
            gaps = aim * self._at(x) * (feasibility.rows.uses @ floats)
            rows = replace(feasibility.rows, b=feasibility.rows.b - gaps)
            moved = project(
                FeasibilityCheck(rows, ~self.axes.discrete, feasibility.equal),
                self.axes,
                x,
                scales,
                floats,
            )
            if moved is None or not feasibility.holds(moved):
                break
            x = moved
        return x

    def _at(self, points: Floats) -> Floats:
        return np.minimum(_RELATIVE * self.feasibility.rows.size(points) + self.least, self.most)
