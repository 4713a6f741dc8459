"""How likely a trial is to be valid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from optuna_arlch.arrays import Floats
from optuna_arlch.models.base import Model


@dataclass(frozen=True, eq=False)
class ProbabilityOfFeasibility:
    """That the modelled value is at most `threshold`. A `power` above 1 is averse to the risk."""

    model: Model
    threshold: float
    power: float = 1.0

    def __call__(self, X: Floats) -> Floats:
        mean, deviation = self.model.posterior(X)
        return np.asarray(self.power * log_ndtr((self.threshold - mean) / deviation))
