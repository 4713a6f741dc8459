"""Rounds discrete values without breaking rows, by greedy moves."""

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.space.axes import Axes

_MAX_PAIR_ENTRIES = 1_000_000
# Any miss counts for this much, or the last ulp of a strict row would be lost in the sum.
_LEAST_MISS = 1e-6
_NO_GAIN = 1e-9
_SPARE_MOVES = 10


class Rounding:
    """Puts the `movable` values on their grids, near `target`, with every row within reach.

    A row is within reach if it holds for some values of the `yielding` continuous parameters.
    """

    def __init__(
        self,
        feasibility: FeasibilityCheck,
        axes: Axes,
        target: Floats,
        scales: Floats,
        movable: Mask,
        yielding: Mask,
    ) -> None:
        self._axes = axes
        self._target = target
        self._scales = scales
        self._movable = movable
        rows = feasibility.rows
        self._rounded = x = np.where(movable, axes.nearest(target), target)
        give = rows.A[:, yielding] * np.stack([axes.low - x, axes.high - x])[:, None, yielding]
        slack = np.where(
            feasibility.on_grid, feasibility.allowance, feasibility.rounding
        ) * rows.size(x)
        slack -= rows.strict * 1e-300
        most = slack - give.min(axis=0).sum(axis=1)
        least = np.where(feasibility.equal, -slack - give.max(axis=0).sum(axis=1), -np.inf)
        unit = np.linalg.norm(rows.A * (scales * movable), axis=1)
        self._A, self._b, self._most, self._least, self._unit = (
            each[unit > 0] for each in (rows.A, rows.b, most, least, unit)
        )

    def by_levels(self) -> Floats | None:
        """From the nearest levels, move one or two parameters at a time to the next."""
        A = self._A
        target = self._target
        x = self._rounded.copy()
        columns = np.tile(np.flatnonzero(self._movable), 2)
        for _ in range(2 * len(columns) + _SPARE_MOVES):
            excess = A @ x - self._b
            now = self._violation(excess)
            if now == 0:
                return x
            levels = np.concatenate([side[self._movable] for side in self._axes.neighbours(x)])
            effects = (A[:, columns] * (levels - x[columns])).T
            before = x[columns] - target[columns]
            after = levels - target[columns]
            costs = np.maximum((after**2 - before**2) / self._scales[columns] ** 2, 0) + _NO_GAIN
            gains = now - self._violation(excess + effects)
            if gains.max() <= _NO_GAIN and effects.size * len(columns) <= _MAX_PAIR_ENTRIES:
                gains = now - self._violation(excess + effects + effects[:, None])
                gains[columns == columns[:, None]] = 0
                costs = costs + costs[:, None]
            if gains.max() <= _NO_GAIN:
                return None
            merit = np.where(gains > _NO_GAIN, gains / costs, 0)
            moves = np.array(np.unravel_index(merit.argmax(), merit.shape))
            x[columns[moves]] = levels[moves]
        return None

    def by_moves(self, x: Floats, moves: Floats) -> Floats | None:
        """From x, which may lie beyond the ranges, take `moves`: into the region, then nearer.

        The first move is to stay.
        """
        axes = self._axes
        half_step = self._axes.step / 2
        for _ in range(2 * len(x) + _SPARE_MOVES):
            points = x + moves
            beyond = np.maximum(axes.low - points, points - axes.high)
            outside = (np.where(beyond > half_step, beyond, 0) / self._scales) @ self._movable
            inside = np.where(self._movable & (beyond <= half_step), 1, 0)
            points = np.where(inside, np.clip(points, axes.low, axes.high), points)
            misses = outside + self._violation(points @ self._A.T - self._b)
            distances = (((points - self._target) / self._scales) ** 2).sum(axis=1)
            best = np.lexsort((distances, misses))[0]
            # Sums of decimal steps drift, so the values are read off the grid again.
            x = np.where(inside[best], axes.nearest(points[best]), points[best])
            if best == 0:
                break
        return x if misses[best] == 0 else None

    def _violation(self, excess: Floats) -> Floats:
        miss = np.maximum(excess - self._most, self._least - excess)
        return np.asarray(np.where(miss > 0, miss / self._unit + _LEAST_MISS, 0).sum(axis=-1))
