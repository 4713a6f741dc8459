"""Where on two parameters the rules leave a feasible point, as far as trying points shows."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.region.findings import Deadline
from optuna_arlch.region.search_space import level_count
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.region import Region
from optuna_arlch.space.sampling import at_shares, random_points

_MAX_SIDE = 101
_MAX_ROUNDS = 300
_QUIET_ROUNDS = 30  # The search ends after so many that find no new cell.
_SECONDS = 3.0  # Only a slow function takes so long.
_RANDOM_STARTS = 8
_CURVE_WIDTH = 2  # Cells. A region that fills no more than such a strip is a curve.
_ON_A_CURVE = 150
_DENSE = 0.3  # A grid that is fuller than this reads better as an area than as dots.
_SOLID = 0.6  # Cells that are emptier than this would hide the gaps, as those between multiples.
_PIXELS = 600  # Along an axis.


class Shadow(NamedTuple):
    """The feasible cells of a raster, by row and column, or else single feasible points."""

    x: Floats
    y: Floats
    cells: Mask | None = None


def shadow(region: Region, pair: tuple[str, str], known: Floats, most: int) -> Shadow:
    """With up to `most` cells or points. `known` points have values that work for the others."""
    axes = region.axes
    rng = np.random.default_rng(0)
    shown = [axes.names.index(name) for name in pair]
    counts = [level_count(axes.each[j]) or math.inf for j in shown]
    is_whole_grid = math.prod(counts) <= most
    side = min(math.isqrt(most), _MAX_SIDE)
    x, y = (_raster_line(region, j, most if is_whole_grid else side) for j in shown)

    if (points := _enumerated(region, shown)) is not None:
        if len(points) <= min(most, _DENSE * math.prod(counts)):
            return Shadow(*points.T)
        cells = np.zeros((len(y), len(x)), dtype=bool)
        cells[_nearest(y, points[:, 1]), _nearest(x, points[:, 0])] = True
        if len(points) < _SOLID * _capacities(x, y, points)[cells].sum():
            # In their sorted order, the first points of the cells would line up in stripes.
            return Shadow(*_thinned_out(region, shown, rng.permutation(points), most).T)
        return Shadow(x, y, cells)

    cells = _filled(region, shown, x, y, known, rng)
    if is_whole_grid and cells.mean() < _DENSE / 3:
        rows, columns = np.nonzero(cells)
        return Shadow(x[columns], y[rows])
    is_curve = math.inf in counts and min(counts) > side and cells.sum() <= _CURVE_WIDTH * side
    if is_curve or not cells.any():
        return Shadow(*random_points(region, rng, min(2 * side, _ON_A_CURVE))[:, shown].T)
    return Shadow(x, y, cells)


def _raster_line(region: Region, j: int, most: int) -> Floats:
    """Evenly spaced values, over what the linear rows leave of the range."""
    axes = region.axes
    low = region.relaxation.low
    high = region.relaxation.high
    if (count := level_count(axes.each[j])) is not None and count <= most:
        return axes.levels(j, np.arange(count, dtype=float))
    shares = np.linspace(0, 1, most)[:, None] * np.ones(len(axes))
    return np.unique(axes.nearest(Cube(axes, low, high).to_values(shares))[:, j])


def _nearest(line: Floats, values: Floats) -> Indices:
    return np.searchsorted((line[:-1] + line[1:]) / 2, values)


def _capacities(x: Floats, y: Floats, points: Floats) -> Indices:
    """For each cell, how many pairs of the points' values lie in it."""
    widths, heights = (
        np.bincount(_nearest(line, np.unique(values)), minlength=len(line))
        for line, values in zip((x, y), points.T, strict=True)
    )
    return np.outer(heights, widths)


def _thinned_out(region: Region, shown: list[int], points: Floats, most: int) -> Floats:
    """The first point of each cell of the finest raster that leaves no more than `most`."""
    side = _PIXELS
    while True:
        columns, rows = (
            _nearest(_raster_line(region, j, side), values)
            for j, values in zip(shown, points.T, strict=True)
        )
        _, firsts = np.unique(rows * side + columns, return_index=True)
        if len(firsts) <= most:
            return np.asarray(points[firsts])
        side = int(0.8 * side)


def _enumerated(region: Region, shown: list[int]) -> Floats | None:
    """All feasible pairs, if the samplers keep a list that has them."""
    ruled = region.ruled
    if ruled is None or ruled.book.functions:
        return None
    for enumeration in ruled.enumerations.values():
        columns = enumeration.columns.tolist()
        if set(shown) <= set(columns):
            return np.unique(enumeration.points[:, [columns.index(j) for j in shown]], axis=0)
    return None


def _filled(
    region: Region, shown: list[int], x: Floats, y: Floats, known: Floats, rng: np.random.Generator
) -> Mask:
    """Grows the cells that have a feasible point: each open one tries that of a cell near it."""
    axes = region.axes
    raster = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    others = np.setdiff1d(np.flatnonzero(axes.low < axes.high), shown)
    starts = np.vstack([region.witness, axes.low, axes.high, known])
    if len(others):
        starts = np.vstack([starts, random_points(region, rng, _RANDOM_STARTS)])
    witnesses = np.empty((len(raster), len(axes)))
    is_filled = np.zeros(len(raster), dtype=bool)
    deadline = Deadline(_SECONDS)
    quiet = 0
    for attempt in range(_MAX_ROUNDS if len(others) else 1):
        left = np.flatnonzero(~is_filled)
        # The first starts are tried in all cells, since corners often suit a budget.
        picks = np.full(len(left), attempt) if attempt < 3 else rng.choice(len(starts), len(left))
        points = starts[picks]
        if attempt >= 3 and attempt % 3 and is_filled.any():
            is_open = ~is_filled.reshape(len(y), len(x))
            row, column = distance_transform_edt(is_open, None, False, return_indices=True)
            points = witnesses[(row * len(x) + column).ravel()[left]]
        points[:, shown] = raster[left]
        if attempt >= 3 and attempt % 2:
            _vary(region, points, others, rng)
        points = _on_equalities(region, points, rng.permutation(others))
        is_feasible = region.projector.nearly_accepts(points)
        witnesses[left] = points
        is_filled[left] = is_feasible
        quiet = 0 if is_feasible.any() else quiet + 1
        if quiet == _QUIET_ROUNDS or is_filled.all() or deadline.has_passed:
            break
    return is_filled.reshape(len(y), len(x))


def _vary(region: Region, points: Floats, others: Indices, rng: np.random.Generator) -> None:
    """Give one of the other parameters of each point a new value: an end of its range, or any."""
    axes = region.axes
    shares = np.clip(rng.uniform(-1, 2, (64, len(axes))), 0, 1 - 1e-16)
    values = at_shares(axes, shares, region.relaxation.low, region.relaxation.high)
    columns = rng.choice(others, len(points))
    points[np.arange(len(points)), columns] = values[rng.choice(64, len(points)), columns]


def _on_equalities(region: Region, points: Floats, order: Indices) -> Floats:
    """Other parameters make up what the equalities lack, in turn and as far as their ranges go."""
    feasibility = region.feasibility
    A = feasibility.rows.A[feasibility.equal]
    b = feasibility.rows.b[feasibility.equal]
    order = order[A[:, order].any(axis=0)]
    for start in range(0, len(order), max(len(b), 1)):
        columns = order[start : start + len(b)]
        points[:, columns] += (b - points @ A.T) @ np.linalg.pinv(A[:, columns]).T
        points = region.axes.nearest(points)
    return points
