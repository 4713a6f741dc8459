"""Where on two parameters the rules leave a feasible point, as far as trying points shows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.region import Region
from optuna_arlch.space.sampling import at_shares, random_point

_TRIES = 40  # For each cell, of the other parameters' values.
_FEW_CELLS = 20
_ON_A_THIN_REGION = 120


class Shadow(NamedTuple):
    """The feasible cells of a raster, by row and column, or else single feasible points."""

    x: Floats
    y: Floats
    cells: Floats | None = None


def shadow(region: Region, pair: tuple[str, str], trials: Floats, cells: int) -> Shadow:
    """`trials` are feasible points, which know values of the other parameters that work."""
    axes = region.axes
    rng = np.random.default_rng(0)
    shown = [axes.names.index(name) for name in pair]
    cube = Cube(axes, axes.low, axes.high)
    assert region.ruled is not None
    for enumeration in region.ruled.enumerations.values():
        if set(shown) <= set(columns := enumeration.columns.tolist()):
            points = np.unique(enumeration.points[:, [columns.index(j) for j in shown]], axis=0)
            if len(points) <= cells**2:
                return Shadow(*points.T)

    shares = np.linspace(0, 1, cells)[:, None] * np.ones(len(axes))
    x, y = (np.unique(axes.nearest(cube.to_values(shares))[:, j]) for j in shown)
    raster = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    anywhere = at_shares(axes, rng.random((_TRIES, len(axes))), axes.low, axes.high)
    others = np.vstack(
        [region.witness, axes.low, axes.high, rng.permutation(trials)[:_TRIES], anywhere]
    )
    is_feasible = np.zeros(len(raster), dtype=bool)
    for other in others if len(axes) > 2 else others[:1]:
        left = np.flatnonzero(~is_feasible)
        points = np.tile(other, (len(left), 1))
        points[:, shown] = raster[left]
        is_feasible[left] = region.projector.nearly_accepts(points)
    if is_feasible.sum() >= min(_FEW_CELLS, len(raster)) and not region.is_flat:
        return Shadow(x, y, np.where(is_feasible, 1, np.nan).reshape(len(y), len(x)))
    points = np.array([random_point(region, rng) for _ in range(min(2 * cells, _ON_A_THIN_REGION))])
    return Shadow(*points[:, shown].T)
