"""What a trial is worth to a Pareto front."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from optuna_arlch.arrays import Floats
from optuna_arlch.models.base import Model, Normal
from optuna_arlch.numerics.pareto import Boxes

_NO_CHANCE = -40.0  # So many standard deviations below the mean, the density underflows to 0.


@dataclass(frozen=True, eq=False)
class ExpectedHypervolumeImprovement:
    """Exact, for independent models: within a box, the expected volume is a product of lengths."""

    models: Sequence[Model]  # One for each objective.
    boxes: Boxes  # The region that the front does not dominate.
    distrust: float = 1.0  # Multiplies the models' standard deviations.
    floor: float = 1e-300  # What a hopeless point is still worth.
    ideal: Floats | float = -np.inf  # Values below this point gain no more than it does.

    def __call__(self, X: Floats) -> Floats:
        levels, lower, upper = self.boxes
        levels = np.maximum(levels, self.ideal)
        volumes = np.ones((len(lower), len(X)))
        for j, model in enumerate(self.models):
            mean, deviation = model.posterior(X)
            shortfalls = _expected_shortfalls(Normal(mean, self.distrust * deviation), levels[:, j])
            volumes *= np.maximum(shortfalls[upper[:, j]] - shortfalls[lower[:, j]], 0)
        return np.asarray(np.log(volumes.sum(axis=0) + self.floor))


def _expected_shortfalls(belief: Normal, levels: Floats) -> Floats:
    """E[max(level - y, 0)], with a row for each level."""
    z = np.maximum((levels[:, None] - belief.mean) / belief.deviation, _NO_CHANCE)
    density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return np.asarray(belief.deviation * (z * ndtr(z) + density))
