"""Ways to a feasible point that ask the rules for nothing but their verdict, as functions need."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.numerics.bisection import last_shares_inside
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.nonlinear.rulebook import Group, Rulebook

_ROUNDS = 12
# The draws in each round of a quick search and of a thorough one.
_DRAWS = (32, 2_000)
_DRAWS_ONTO_ROWS = (4, 40)
_OFFERS = (2, 800)  # Of those that pass the formulas. A function is asked about each.
_MAX_ENTRIES = 2_000_000
_NEAREST = 0.05  # No first round is wider than this share of a range.
_BISECTIONS = 14


def scattered(
    cube: Cube, x: Floats, scales: Floats, movable: Mask, count: int, rng: np.random.Generator
) -> Floats:
    """Points on the grids that stray ever further from x, until they are anywhere in the ranges."""
    axes = cube.axes
    slopes = cube.scaling.slopes(np.clip(x, axes.low, axes.high))
    least = np.maximum(np.clip(scales / slopes, 1e-15, _NEAREST), cube.gaps / 3)
    progress = (np.arange(count)[:, None] * _ROUNDS // count + 1) / _ROUNDS
    spreads = least ** np.maximum(1 - 1.25 * progress, 0) / 2
    unit = cube.to_unit(x) + spreads * rng.standard_normal((count, len(x)))
    is_anywhere = (progress > 0.9) | (axes.unordered & (rng.random(unit.shape) < progress))
    unit = np.where(is_anywhere, cube.random(rng, count), unit)
    return np.where(movable, axes.nearest(cube.to_values(np.clip(unit, 0, 1))), x)


def draws_near(
    book: Rulebook,
    cube: Cube,
    group: Group,
    x: Floats,
    scales: Floats,
    movable: Mask,
    onto_rows: Callable[[Floats], Floats | None],
    thorough: bool,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Scattered points that pass the rows and formulas, round by round."""
    rows = book.rows.linear
    has_equalities = rows.uses[rows.equal][:, movable].any()
    draws = (_DRAWS_ONTO_ROWS if has_equalities else _DRAWS)[thorough]
    draws = min(draws, _MAX_ENTRIES // (_ROUNDS * len(x)))
    for batch in np.split(scattered(cube, x, scales, movable, _ROUNDS * draws, rng), _ROUNDS):
        if has_equalities:
            moved = [each for each in map(onto_rows, batch) if each is not None]
            batch = np.array(moved).reshape(-1, len(x))
        else:
            batch = batch[(batch @ rows.A.T <= rows.b)[:, rows.uses @ movable].all(axis=1)]
        batch = batch[(batch != x).any(axis=1)]
        yield from batch[book.passes(batch, group.formulas)][: _OFFERS[thorough]]


def stepped_back(
    axes: Axes, inside: Floats, outside: Floats, is_feasible: Callable[[Floats], bool]
) -> Floats:
    """A feasible point as far on the way from `inside` to `outside` as bisection finds."""
    way = np.where(axes.unordered, 0, outside - inside)
    verdicts = {inside.tobytes(): True}  # On a grid, many shares give the same point.

    def at(share: float) -> Floats:
        return np.where(way == 0, inside, axes.nearest(inside + share * way)) if share else inside

    def are_inside(shares: Floats) -> Mask:
        point = at(shares.item())
        if (key := point.tobytes()) not in verdicts:
            verdicts[key] = is_feasible(point)
        return np.array([verdicts[key]])

    # Most points are on the boundary already, which the shortest step shows.
    if not are_inside(np.array([2.0**-_BISECTIONS])).all():
        return inside
    return at(last_shares_inside(are_inside, 1, _BISECTIONS).item())
