"""Divides the work on a large front, so that a trial's cost does not grow with it.

A sector is the part of the objective space below a corner. The trials outside it dominate nothing
within, so its improvement can be computed exactly from the few inside.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from optuna_arlch.arrays import Floats
from optuna_arlch.search.incumbent import ParetoFront
from optuna_arlch.search.trials import Observation
from optuna_arlch.settings import FrontSettings as Settings

_LARGEST = 1e150


class Sector(NamedTuple):
    members: list[Observation]  # The one at its centre first.
    corner: Floats | None  # None if the sector is the whole front.


def choose_sector(front: ParetoFront, rng: np.random.Generator) -> Sector:
    """Around a random member of the front. One with a wide gap beside it is likelier."""
    values = np.clip(front.values, -_LARGEST, _LARGEST)
    sizes = Settings.SECTOR_SIZES
    size = sizes[min(values.shape[1], len(sizes) - 1)]
    if len(values) <= size:
        return Sector(list(front.members), None)
    ranges = np.ptp(values, axis=0)
    unit = values / np.where(ranges > 0, ranges, 1)
    drawn = rng.choice(len(values), Settings.TOURNAMENT)
    gaps, _ = KDTree(unit).query(unit[drawn], k=3)
    centre = drawn[gaps[:, -1].argmax()]

    # A member is inside once the corner has moved so far from the centre, along the diagonal.
    distances = (unit - unit[centre]).max(axis=1)
    order = np.argsort(distances, kind="stable")
    corner = values[centre] + distances[order[size]] * np.where(ranges > 0, ranges, np.inf)
    corner = _widened(corner, outside=values[order[size:]])
    return Sector([front.members[i] for i in order[:size].tolist()], corner)


def _widened(corner: Floats, outside: Floats) -> Floats:
    """Move each side out until it meets a member. At an end of the front there is none."""
    corner = corner.copy()
    for j in range(len(corner)):
        is_ahead = np.delete(outside < corner, j, axis=1).all(axis=1)
        corner[j] = outside[is_ahead, j].min(initial=np.inf)
    return corner
