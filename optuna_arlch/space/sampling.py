"""Random points of a region: uniform, or log-uniform where a range is log-scaled."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.moves.chain import walked
from optuna_arlch.space.region import Region

# Draws from the whole box for each point that is wanted, before a walk takes over.
_DRAWS = (2, 16, 256)
_MAX_ENTRIES = 2_000_000
_MAX_ASKED = 200  # For each point that is wanted, where a function has to pass them.
# The moves of a chain: so many for each parameter that is not at rest, and one for each other.
_MOVES_PER_ACTIVE = 10
_LEAST_MOVES = 100
# The steps of a walk in a polytope.
_STEPS_PER_DIMENSION = 12
_LEAST_STEPS = 40
_MOST_STEPS = 4_000


def random_point(region: Region, rng: np.random.Generator) -> Floats:
    return np.asarray(random_points(region, rng, 1)[0])


def random_points(region: Region, rng: np.random.Generator, count: int) -> Floats:
    """Feasible points, one in each row.

    They are exactly uniform where draws from the box or from a list succeed. In a thinner region
    each is the end of a Markov chain of its own.
    """
    points = _by_rejection(region, rng, count)
    if lacking := count - len(points):
        points += [_repaired(region, x) for x in _in_a_thin_region(region, rng, lacking)]
    return np.array(points).reshape(count, len(region.axes))


def walked_points(region: Region, rng: np.random.Generator, count: int) -> Floats:
    """The ends of Markov chains. They pass the rows and formulas, up to rounding."""
    moves = region.moves
    active = moves.are_active(region.pool).sum(axis=1).mean()
    steps = int(_MOVES_PER_ACTIVE * active) + len(moves.columns) + _LEAST_MOVES
    return walked(moves, rng.choice(region.pool, count), steps, rng)


def at_shares(axes: Axes, shares: Floats, low: Floats, high: Floats) -> Floats:
    """The values at these shares of the way from low to high. Each level has an equal part."""
    columns = np.broadcast_to(np.arange(len(axes)), shares.shape)
    return Cube(axes, low, high).at_shares(columns, shares)


def _by_rejection(region: Region, rng: np.random.Generator, count: int) -> list[Floats]:
    found: list[Floats] = []
    asked = 0
    for draws in _DRAWS if count and not region.is_flat else ():
        size = min(draws * (count - len(found)), _MAX_ENTRIES // (len(region.axes) + 1))
        points = _with_listed_drawn(region, _in_the_box(region, rng, size), rng)
        for x in points[region.projector.violation.are_none(points)]:
            asked += 1
            if region.projector.accepts(x):
                found.append(x)
            if len(found) == count or asked > _MAX_ASKED * count:
                return found
    return found


def _in_a_thin_region(region: Region, rng: np.random.Generator, count: int) -> Floats:
    """Points that may still need a repair: for rounding, a function or a curved equality."""
    if (listed := region.all_points) is not None and len(listed.points):
        points = np.tile(region.witness, (count, 1))
        points[:, listed.columns] = listed.drawn(rng, count)
        return points
    if region.suits_moves:
        return _with_listed_drawn(region, walked_points(region, rng, count), rng)
    return np.array([_by_hit_and_run(region, rng) for _ in range(count)])


def _in_the_box(region: Region, rng: np.random.Generator, count: int) -> Floats:
    shares = rng.uniform(size=(count, len(region.axes)))
    columns = np.broadcast_to(np.arange(len(region.axes)), shares.shape)
    return region.cube.at_shares(columns, shares)


def _with_listed_drawn(region: Region, points: Floats, rng: np.random.Generator) -> Floats:
    for enumeration in region.ruled.enumerations.values() if region.ruled else ():
        points[:, enumeration.columns] = enumeration.drawn(rng, len(points))
    return points


def _by_hit_and_run(region: Region, rng: np.random.Generator) -> Floats:
    """Grids are in no linear row here, or there is a curved equality that a repair must meet."""
    points = region.axes.nearest(_walk(region, rng))
    # Rounding would give the levels at the ends of a grid only half their chance.
    is_free = region.axes.discrete & ~region.feasibility.rows.uses.any(axis=0)
    points[:, is_free] = _in_the_box(region, rng, 1)[0, is_free]
    likely = points[region.feasibility.nearly_holds(points)]
    return np.asarray(next(filter(region.feasibility.holds, likely), points[0]))


def _repaired(region: Region, x: Floats) -> Floats:
    repaired = region.projector.nearest(x, region.relaxation.widths)
    return region.witness if repaired is None else repaired


def _walk(region: Region, rng: np.random.Generator) -> Floats:
    """The second half of a hit-and-run walk (Smith 1984) in a polytope, last point first."""
    relaxation = region.relaxation
    axes = region.axes
    polytope = relaxation.polytope
    x = polytope.interior
    faces = polytope.faces
    basis = polytope.hull.basis[:, ~relaxation.constant[polytope.hull.free]]
    if not (n := basis.shape[1]):
        return x[None]
    slack = faces.b - faces.A @ x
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
    first, second = rng.integers(n, size=(2, count))
    widths = 1 / np.abs(normals).max(axis=0)
    directions = np.zeros((count, n))
    directions[np.arange(count), second] = np.where(kind == 1, -1, 0)
    directions[np.arange(count), first] = 1
    R = np.linalg.qr(normals * widths, mode="r")
    directions[kind == 2] = np.linalg.lstsq(R, rng.normal(size=(n, (kind == 2).sum())), None)[0].T
    return np.asarray(directions * widths)
