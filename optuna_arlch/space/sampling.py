"""Random points of a region: uniform, or log-uniform where a range is log-scaled."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.frame import Scaling
from optuna_arlch.space.region import Region

_DRAWS = (16, 512)  # Of the whole box, before a walk takes over.
_STEPS_PER_DIMENSION = 12
_LEAST_STEPS = 40
_MOST_STEPS = 4_000


def random_point(region: Region, rng: np.random.Generator) -> Floats:
    relaxation = region.relaxation
    axes = region.axes
    if not region.is_flat:
        for count in _DRAWS:
            shares = rng.uniform(size=(count, len(axes)))
            points = at_shares(axes, shares, relaxation.low, relaxation.high)
            for enumeration in region.ruled.enumerations.values() if region.ruled else ():
                points[:, enumeration.columns] = rng.choice(enumeration.points, count)
            if (x := _first_feasible(region, points)) is not None:
                return x
    points = _walk(region, rng)
    x = _first_feasible(region, axes.nearest(points))
    if x is None:
        x = region.projector.nearest(points[0], relaxation.widths)
    return region.witness if x is None else x


def at_shares(axes: Axes, shares: Floats, low: Floats, high: Floats) -> Floats:
    """The values at these shares of the way from low to high. Each level has an equal part."""
    scaling = Scaling.between(low - axes.step / 2, high + axes.step / 2, axes.log)
    points = np.clip(axes.nearest(scaling.to_values(shares)), low, high)
    for j, levels in axes.listed.items():
        left = levels[(low[j] <= levels) & (levels <= high[j])]
        points[..., j] = left[(shares[..., j] * len(left)).astype(int)]
    return np.asarray(points)


def _first_feasible(region: Region, points: Floats) -> Floats | None:
    return next(
        filter(region.projector.accepts, points[region.projector.nearly_accepts(points)]), None
    )


def _walk(region: Region, rng: np.random.Generator) -> Floats:
    """The second half of a hit-and-run walk (Smith 1984), last point first.

    It covers all that rounds to a feasible point, so that levels on the boundary get their due.
    """
    relaxation = region.relaxation
    axes = region.axes
    polytope = relaxation.polytope
    x = relaxation.polytope.interior
    faces = polytope.faces
    basis = polytope.hull.basis[:, ~relaxation.constant[polytope.hull.free]]
    if not (n := basis.shape[1]):
        return x[None]
    gaps = axes.step.copy()
    for j, levels in axes.listed.items():
        gaps[j] = np.diff(levels).min(initial=axes.high[j] - axes.low[j])
    slack = faces.b - faces.A @ x + np.abs(faces.A) @ gaps / 2
    count = min(2 * (_STEPS_PER_DIMENSION * n + _LEAST_STEPS), _MOST_STEPS)
    directions = _directions(faces.A @ basis / slack[:, None], count, rng) @ basis.T
    log = np.flatnonzero(axes.log)
    floor = axes.low[axes.log] / 2

    points = np.empty((count, len(x)))
    for i, (direction, (share, luck)) in enumerate(
        zip(directions, rng.uniform(size=(count, 2)).tolist(), strict=True)
    ):
        rates = faces.A @ direction
        closing = rates / slack
        back = 1 / min(closing.min(), -1e-300)
        ahead = 1 / max(closing.max(), 1e-300)
        length = back + share * (ahead - back)
        moved = x + length * direction
        # Metropolis's rule gives each log-scaled value a density of 1 / x.
        if (
            not len(log)
            or np.log1p(-luck)
            < np.log(np.maximum(x[log], floor) / np.maximum(moved[log], floor)).sum()
        ):
            x = moved
            slack = np.maximum(slack - length * rates, 1e-12 * slack)
        points[i] = x
    return points[: count // 2 : -1]


def _directions(normals: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Axes and trades between two, which suit budgets, and others shaped like the region.

    `normals` are those of the faces, each over its distance from a central point.
    """
    n = normals.shape[1]
    kind = rng.integers(3, size=count)
    (first, second) = rng.integers(n, size=(2, count))
    widths = 1 / np.abs(normals).max(axis=0)
    directions = np.zeros((count, n))
    directions[np.arange(count), second] = np.where(kind == 1, -1, 0)
    directions[np.arange(count), first] = 1
    R = np.linalg.qr(normals * widths, mode="r")
    directions[kind == 2] = np.linalg.lstsq(R, rng.normal(size=(n, (kind == 2).sum())), None)[0].T
    return np.asarray(directions * widths)
