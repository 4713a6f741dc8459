"""Moves hundreds of points onto linear rows at once, and roughly."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.numerics.shortest_steps import shortest_steps
from optuna_arlch.space.cube import Cube

CLOSE_ENOUGH = 1e-3  # As a share of the ranges.

_REPAIR_STEPS = 6
_MAX_ROWS_AT_ONCE = 8
_RIDGE = 1e-6
_STRAGGLERS = 0.05  # So small a share of the points is not worth another step.
_TINY = 1e-200


def projected(
    unit: Floats, rows: Rows, cube: Cube, present: Mask, movable: Mask
) -> tuple[Floats, Floats]:
    """Newton steps onto the rows that each point breaks, and how far each still is from them.

    A point stays on a row, or at an end of a range, once a step has put it there. For one row that
    is Michelot's (1986) projection, which leaves the small weights of a mixture at exactly 0.
    """
    applying = rows.applying(~present)
    squares = rows.A.T**2
    has_equalities = rows.equal.any()
    free = present & movable
    reached = applying & rows.equal
    for steps_left in range(_REPAIR_STEPS * bool(movable.any()), -1, -1):
        x = cube.to_values(unit) * present
        slopes = cube.scaling.slopes(x) * present
        weights = applying / np.sqrt(slopes**2 @ squares + _TINY)
        beyond = (x @ rows.A.T - rows.b) * weights
        distances = np.where(rows.equal, np.abs(beyond), beyond) if has_equalities else beyond
        misses = distances.max(axis=1)
        if not steps_left or np.count_nonzero(misses > CLOSE_ENOUGH) <= _STRAGGLERS * len(unit):
            break
        reached |= distances > 0
        A = rows.A
        weights = weights * reached
        if len(rows) > _MAX_ROWS_AT_ONCE:
            order = np.argpartition(np.where(reached, -distances, np.inf), _MAX_ROWS_AT_ONCE)
            worst = np.arange(len(unit))[:, None], order[:, :_MAX_ROWS_AT_ONCE]
            A = A[worst[1]]
            weights = weights[worst]
            beyond = beyond[worst]
        normals = A * (slopes * free)[:, None] * weights[..., None]
        moved = unit - shortest_steps(normals, beyond, _RIDGE)
        unit = np.minimum(np.maximum(moved, 0), 1)
        free &= unit == moved
    return unit, misses
