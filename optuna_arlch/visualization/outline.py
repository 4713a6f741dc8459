"""The shadow that the feasible region casts on two parameters."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.optimize import linprog

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.expression.evaluation import EQUALITY_TOLERANCE
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.numerics.polytope import EmptyPolytopeError
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.linear.narrowing import narrowed

_MAX_CORNERS = 100
_SOLVER_TOLERANCE = 1e-10
_VISIBLE = 1e-3  # As a share of a linear axis.
_POINTS_PER_CURVE = 24


def outline(rows: Rows, axes: Axes, pair: tuple[str, str]) -> Floats:
    """A closed path around the projection, with grids taken as intervals. Empty if the region is.

    The path has enough points to bend where a straight edge is drawn on a log axis.
    """
    rows = rows.over(axes.names)
    shown = [axes.names.index(name) for name in pair]
    low, high = narrowed(rows, axes)
    # The solver's tolerances are absolute, so it gets unit ranges and unit rows.
    A = rows.A * (high - low)
    b = rows.b - rows.A @ low
    length = np.linalg.norm(A, axis=1)
    varies = length > 0
    if (b < -EQUALITY_TOLERANCE * rows.size(low))[~varies].any():
        return np.zeros((0, 2))
    A = A[varies] / length[varies, None]
    b = b[varies] / length[varies]
    equal = rows.equal[varies]
    options = {f"{side}_feasibility_tolerance": _SOLVER_TOLERANCE for side in ("primal", "dual")}

    def farthest(direction: Floats) -> Floats:
        cost = np.zeros(len(axes))
        cost[shown] = -direction
        result = linprog(cost, A[~equal], b[~equal], A[equal], b[equal], (0, 1), options=options)
        if not result.success:
            raise EmptyPolytopeError
        return np.asarray(np.clip(result.x[shown], 0, 1))

    log = axes.log[shown]
    try:
        # A log axis magnifies its low end, where the smallest corner can show.
        corners = _corners(farthest, _SOLVER_TOLERANCE if log.any() else _VISIBLE)
    except EmptyPolytopeError:
        return np.zeros((0, 2))
    path = low[shown] + (high - low)[shown] * np.array([*corners, corners[0]])
    edges = [_edge(start, end, log) for start, end in pairwise(path)]
    return np.vstack([*edges, path[-1]])


def _corners(farthest: Callable[[Floats], Floats], tolerance: float) -> list[Floats]:
    """A convex polygon's corners, anticlockwise: push each edge outward until none gives way."""
    # Each corner comes with whether the edge that starts at it is final.
    corners = [(farthest(direction), False) for direction in np.vstack([np.eye(2), -np.eye(2)])]
    while len(corners) < _MAX_CORNERS and not all(final for _, final in corners):
        refined = []
        for (start, final), (end, _) in zip(corners, corners[1:] + corners[:1], strict=True):
            length = np.linalg.norm(end - start)
            if not final and length > tolerance:
                normal = np.array([end[1] - start[1], start[0] - end[0]]) / length
                corner = farthest(normal)
                if normal @ (corner - start) > tolerance:
                    refined += [(start, False), (corner, False)]
                    continue
            refined.append((start, True))
        corners = refined
    return [corner for corner, _ in corners]


def _edge(start: Floats, end: Floats, log: Mask) -> Floats:
    """Points from `start` up to, but without, `end`."""
    shares = [np.zeros(1)]
    if (start != end).all():
        for a, b in zip(start[log], end[log], strict=True):
            count = min(int(8 * abs(np.log10(b / a))) + 2, _POINTS_PER_CURVE)
            shares.append((np.geomspace(a, b, count, endpoint=False) - a) / (b - a))
    return np.asarray(start + np.unique(np.concatenate(shares))[:, None] * (end - start))
