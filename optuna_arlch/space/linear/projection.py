"""Moves continuous values onto the rows, in the user's units, until they pass the exact check."""

import numpy as np

from optuna_arlch.arrays import EPS, Floats, Mask
from optuna_arlch.constraints.expression.evaluation import EQUALITY_TOLERANCE
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.numerics.least_distance import least_distance
from optuna_arlch.space.axes import Axes

# Margins, in rounding errors. Repeats refine a long step. Without a margin a row can still hold
# where its sum is exact, as when it forces its terms to zero.
_MARGINS = (2, 2, 2, 64, 0, 0)


def project(
    feasibility: FeasibilityCheck, axes: Axes, x: Floats, scales: Floats, movable: Mask
) -> Floats | None:
    """A feasible point that differs from x only where it is `movable`, as little as it can."""
    if feasibility.holds(x):
        return x
    solved = True
    for margin in _MARGINS:
        # Where a margin leaves no solution, only doing without one can help.
        if margin and not solved:
            continue
        moved = relaxed_step(feasibility, axes, x, scales, movable, margin)
        solved = moved is not None
        if moved is None:
            if not margin:
                break
            continue
        tolerance = 1e-11 * scales * (np.abs(moved - x) / scales).max()
        snapped = np.where(movable, snap_to_ends(moved, axes, tolerance), x)
        candidates = [snapped, moved]
        if margin == 0:
            candidates.append(np.where(movable, axes.nearest(_tidy(snapped)), x))
        for candidate in candidates:
            if feasibility.holds(candidate):
                return candidate
        x = moved
    if not feasibility.equal.any():
        return None
    # Nearly parallel equalities can miss the ranges exactly, yet meet them within tolerance.
    moved = relaxed_step(feasibility, axes, x, scales, movable, margin=2, loosely=True)
    if moved is None:
        return None
    snapped = np.where(movable, snap_to_ends(moved, axes, 1e-9 * (axes.high - axes.low)), x)
    return next((candidate for candidate in (snapped, moved) if feasibility.holds(candidate)), None)


def relaxed_step(
    feasibility: FeasibilityCheck,
    axes: Axes,
    x: Floats,
    scales: Floats,
    movable: Mask,
    margin: float,
    loosely: bool = False,
) -> Floats | None:
    """The nearest point within the rows and ranges, in units of `scales`, ignoring grids.

    With `loosely`, equalities may use half their tolerance.
    """
    rows = feasibility.rows
    scales = scales[movable]
    G = rows.A[:, movable] * scales
    length = np.linalg.norm(G, axis=1)
    used = length > 0
    if not used.any():
        return None
    # A strict row needs room even where all its terms are zero.
    size = (rows.size(x) + rows.strict * length)[used] / length[used]
    G = G[used] / length[used, None]
    slack = (rows.b - rows.A @ x)[used] / length[used]
    equal = feasibility.equal[used]
    rounding = feasibility.rounding[used] * size
    room = np.where(equal, -loosely * EQUALITY_TOLERANCE / 2 * size, margin * rounding)

    # Each block: normals, limits, tolerances, and which rows are equalities.
    identity = np.eye(len(scales))
    none = np.zeros(len(scales), dtype=bool)
    blocks = [
        (G, slack - room, np.where(equal, 64, 0.5) * rounding, equal & (not loosely)),
        (identity, (axes.high - x)[movable] / scales, 0 * scales, none),
        (-identity, (x - axes.low)[movable] / scales, 0 * scales, none),
    ]
    if loosely:
        blocks.append((-G[equal], (-slack - room)[equal], rounding[equal], ~equal[equal]))
    G, h, tolerance, equal = map(np.concatenate, zip(*blocks, strict=True))
    u = least_distance(G, h, tolerance + 64 * EPS * max(0, -h.min()), equal)
    if u is None:
        return None
    moved = x.copy()
    moved[movable] = np.clip(x[movable] + scales * u, axes.low[movable], axes.high[movable])
    return moved


def snap_to_ends(x: Floats, axes: Axes, tolerance: Floats) -> Floats:
    """Values within rounding of an end of their range, or beyond it, become that end."""
    tolerance = tolerance + 4 * EPS * np.abs(x)
    x = np.where(x - axes.low <= tolerance, axes.low, x)
    return np.where(axes.high - x <= tolerance, axes.high, x)


def _tidy(x: Floats) -> Floats:
    """Two rows can pin a value to a round number that the solver misses by an ulp."""
    return np.array([float(f"{value:.13g}") for value in x])
