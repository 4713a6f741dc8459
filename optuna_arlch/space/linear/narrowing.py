"""Narrows each range to what the rows leave of it, by interval propagation."""

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.numerics.polytope import relative_rounding
from optuna_arlch.space.axes import Axes

_ROUNDS = 20


def narrowed(rows: Rows, axes: Axes) -> tuple[Floats, Floats]:
    """Bounds on every feasible point, up to rounding. A discrete parameter's are levels."""
    A = np.vstack([rows.A, -rows.A[rows.equal]])
    b = np.append(rows.b, -rows.b[rows.equal])
    row, column = np.nonzero(A)
    a = A[row, column]
    rounding = 64 * relative_rounding(A)
    low = axes.low
    high = axes.high
    for _ in range(_ROUNDS):
        cheapest = np.where(a > 0, low[column], high[column])
        slack = b - np.bincount(row, a * cheapest, len(b))
        noise = rounding * (np.abs(b) + np.bincount(row, np.abs(a * cheapest), len(b)))
        # Rounding must neither cost a grid its last level, nor leave a pinned float a sliver.
        slack = np.where(slack > noise, slack, 0)[row] + noise[row] * axes.discrete[column]
        farthest = cheapest + slack / a
        new_low = low.copy()
        new_high = high.copy()
        np.maximum.at(new_low, column[a < 0], farthest[a < 0])
        np.minimum.at(new_high, column[a > 0], farthest[a > 0])
        up = axes.nearest(new_low)
        down = axes.nearest(new_high)
        new_low = np.where(axes.discrete & (up < new_low), axes.neighbours(up)[1], up)
        new_high = np.where(axes.discrete & (down > new_high), axes.neighbours(down)[0], down)
        if (new_low > new_high).any():  # Empty, or a point: the exact analysis will tell.
            break
        done = (new_high - new_low >= 0.99 * (high - low)).all()
        low = new_low
        high = new_high
        if done:
            break
    return low, high
