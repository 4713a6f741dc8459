"""The trials to which a local model is fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.search.local.window import Window
from optuna_arlch.settings import TrustRegionSettings as Settings

_SAME_POINT = 1e-14


@dataclass(frozen=True, eq=False)
class InterpolationSet:
    """The trials nearest to the one at the centre, nearest first."""

    centre: Floats  # In unit coordinates.
    centre_slot: int
    slots: Indices
    steps: Floats  # From the centre to each of them, in reduced coordinates.
    distances: Floats  # Of all the usable trials, be they in the set or not.

    @classmethod
    def around(
        cls, window: Window, slot: int, is_usable: Mask, size: int | None = None
    ) -> InterpolationSet:
        """By default it has somewhat more trials than a quadratic has coefficients."""
        polytope = window.domain.polytope
        n = window.domain.dimension
        centre = np.where(np.isnan(window.points[slot]), polytope.interior, window.points[slot])
        usable = np.flatnonzero(is_usable)
        steps = np.nan_to_num(window.points[usable] - centre)[:, polytope.hull.free]
        distances = np.linalg.norm(steps, axis=1)
        coefficients = (n + 1) * (n + 2) // 2
        size = size or min(int(Settings.POINTS_PER_COEFFICIENT * coefficients), Settings.MAX_POINTS)
        nearest = np.lexsort((window.numbers[usable], distances))
        nearest = nearest[distances[nearest] > _SAME_POINT][:size]
        return cls(centre, slot, usable[nearest], steps[nearest], distances)

    def changes(self, column: Floats) -> Floats:
        """Of one of the window's columns. They are halved, so that huge values cannot overflow."""
        return np.asarray(column[self.slots] / 2 - column[self.centre_slot] / 2)
