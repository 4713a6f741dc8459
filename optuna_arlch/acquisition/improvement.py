"""What a trial at a point is worth, given a normal belief about its score."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from optuna_arlch.arrays import Floats
from optuna_arlch.models.base import Model

_FAR = 30.0  # In standard deviations. Beyond it the formula's limits take over.


@dataclass(frozen=True, eq=False)
class ExpectedImprovement:
    model: Model
    incumbent: float  # The score to fall below.
    # What a hopeless point is still worth, as a share of its standard deviation. Without that, a
    # product with a probability would come down to which of two far tails is thinner.
    floor: float = 0.0
    distrust: float = 1.0  # Multiplies the model's standard deviation.

    def __call__(self, X: Floats) -> Floats:
        mean, deviation = self.model.posterior(X)
        deviation = self.distrust * deviation
        worth = log_expected_improvement(mean, deviation, self.incumbent)
        return np.logaddexp(worth, np.log(self.floor * deviation)) if self.floor else worth


def log_expected_improvement(mean: Floats, deviation: Floats, incumbent: float) -> Floats:
    """Of a smaller score. Its logarithm still tells hopeless points apart."""
    z = (incumbent - mean) / deviation
    near = np.clip(z, -_FAR, _FAR)
    # z Phi(z) + phi(z) = phi(z) (1 + z Phi(z) / phi(z)), and erfcx gives that ratio.
    factor = 1 + near * math.sqrt(math.pi / 2) * erfcx(-near / math.sqrt(2))
    beyond = np.log(np.maximum(np.abs(z) / _FAR, 1)) * np.where(z > 0, 1, -2)
    log_density = -(np.minimum(z, near) ** 2 + math.log(2 * math.pi)) / 2
    return np.asarray(np.log(deviation * factor) + log_density + beyond)
