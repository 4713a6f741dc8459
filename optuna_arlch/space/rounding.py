"""Rounds discrete values without breaking rows, by greedy moves of one level."""

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.check import Check
from optuna_arlch.space.axes import Axes

_MAX_PAIR_ENTRIES = 1_000_000


def round_within_rows(
    check: Check, axes: Axes, target: Floats, scales: Floats, movable: Mask, yielding: Mask
) -> Floats | None:
    """Put the `movable` values on their grids, near `target`, with every row within reach.

    A row is within reach if it holds for some values of the `yielding` continuous parameters.
    """
    rows = check.rows
    x = np.where(movable, axes.nearest(target), target)
    give = rows.A[:, yielding] * np.stack([axes.low - x, axes.high - x])[:, None, yielding]
    slack = np.where(check.on_grid, check.allowance, check.rounding) * rows.size(x)
    slack -= rows.strict * 1e-300
    most = slack - give.min(axis=0).sum(axis=1)
    least = np.where(check.equal, -slack - give.max(axis=0).sum(axis=1), -np.inf)
    unit = np.linalg.norm(rows.A * (scales * movable), axis=1)
    matters = unit > 0
    A, b, most, least, unit = (v[matters] for v in (rows.A, rows.b, most, least, unit))

    def violation(excess: Floats) -> Floats:
        miss = np.maximum(excess - most, least - excess)
        # Any miss counts for something, or the last ulp of a strict row would be lost in the sum.
        return np.asarray(np.where(miss > 0, miss / unit + 1e-6, 0).sum(axis=-1))

    columns = np.tile(np.flatnonzero(movable), 2)
    for _ in range(2 * len(columns) + 10):
        excess = A @ x - b
        now = violation(excess)
        if now == 0:
            return x
        levels = np.concatenate([side[movable] for side in axes.neighbours(x)])
        effects = (A[:, columns] * (levels - x[columns])).T
        before, after = x[columns] - target[columns], levels - target[columns]
        costs = np.maximum((after**2 - before**2) / scales[columns] ** 2, 0) + 1e-9
        gains = now - violation(excess + effects)
        if gains.max() <= 1e-9 and effects.size * len(columns) <= _MAX_PAIR_ENTRIES:
            gains = now - violation(excess + effects + effects[:, None])
            gains[columns == columns[:, None]] = 0
            costs = costs + costs[:, None]
        if gains.max() <= 1e-9:
            return None
        merit = np.where(gains > 1e-9, gains / costs, 0)
        moves = np.array(np.unravel_index(merit.argmax(), merit.shape))
        x[columns[moves]] = levels[moves]
    return None
