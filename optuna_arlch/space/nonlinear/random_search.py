"""Ways to a feasible point that ask the rules for nothing but their verdict."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.nonlinear.rulebook import Group, Rulebook

_ROUNDS = 12
# The draws in each round of a quick search and of a thorough one.
_DRAWS = (32, 8_000)
_DRAWS_FOR_FUNCTIONS = (12, 800)
_DRAWS_ONTO_ROWS = (4, 40)
_MAX_OFFERS = 4
_NEAREST = 0.05  # No first round is wider than this share of a range.
_BISECTIONS = 14


def scattered(
    axes: Axes, x: Floats, scales: Floats, movable: Mask, count: int, rng: np.random.Generator
) -> Floats:
    """Points on the grids that stray ever further from x, until they are anywhere in the ranges."""
    cube = Cube(axes, axes.low, axes.high)
    slopes = cube.scaling.slopes(np.clip(x, axes.low, axes.high))
    least = np.maximum(np.clip(scales / slopes, 1e-15, _NEAREST), cube.gaps / 3)
    progress = (np.arange(count)[:, None] * _ROUNDS // count + 1) / _ROUNDS
    spreads = least ** np.maximum(1 - 1.25 * progress, 0) / 2
    unit = cube.to_unit(x) + spreads * rng.standard_normal((count, len(x)))
    is_anywhere = (progress > 0.9) | (axes.unordered & (rng.random(unit.shape) < progress))
    unit = np.where(is_anywhere, cube.random(rng, count), unit)
    return np.where(movable, axes.nearest(cube.to_values(np.clip(unit, 0, 1))), x)


def feasible_near(
    book: Rulebook,
    group: Group,
    x: Floats,
    scales: Floats,
    movable: Mask,
    onto_rows: Callable[[Floats], Floats | None],
    effort: int,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Scattered points that pass the rules, round by round and the nearest of each first."""
    rows = book.rows.linear
    is_bound = rows.uses[:, movable].any()
    has_equalities = rows.uses[rows.equal][:, movable].any()
    draws = _DRAWS_FOR_FUNCTIONS if group.has_functions else _DRAWS
    if has_equalities:
        draws = _DRAWS_ONTO_ROWS
    points = scattered(book.axes, x, scales, movable, _ROUNDS * draws[effort], rng)
    for batch in np.split(points, _ROUNDS):
        if has_equalities:
            moved = [each for each in map(onto_rows, batch) if each is not None]
            batch = np.array(moved).reshape(-1, len(x))
        elif is_bound:
            batch = batch[(batch @ rows.A.T <= rows.b).all(axis=1)]
        batch = batch[book.passes(batch, group.rules)]
        yield from batch[np.argsort((((batch - x) / scales) ** 2).sum(axis=1))[:_MAX_OFFERS]]


def stepped_back(
    axes: Axes, inside: Floats, outside: Floats, is_feasible: Callable[[Floats], bool]
) -> Floats:
    """A feasible point as far on the way from `inside` to `outside` as bisection finds."""
    best = inside
    near = 0.0
    far = 1.0
    way = np.where(axes.unordered, 0, outside - inside)
    for step in range(_BISECTIONS + 1):
        # The shortest way is tried first, since most points are on the boundary already.
        share = (near + far) / 2 if step else 2.0**-_BISECTIONS
        point = np.where(way == 0, inside, axes.nearest(inside + share * way))
        if (point == best).all() or is_feasible(point):
            best = point
            near = share
        elif step:
            far = share
        else:
            break
    return best
