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
    distrust: float = 1.0  # Multiplies the model's standard deviation.

    def __call__(self, X: Floats) -> Floats:
        mean, deviation = self.model.posterior(X)
        z = (self.threshold - mean) / (self.distrust * deviation)
        return np.asarray(self.power * log_ndtr(z))


@dataclass(frozen=True, eq=False)
class CompletionPerCost:
    """The probability that a pruner lets a trial finish, divided by the trial's expected cost.

    A pruned trial is cheap, so this tells only against points that are all but sure to be pruned.
    """

    completion: ProbabilityOfFeasibility
    pruned_cost: float  # As a share of the cost of a whole trial.

    def __call__(self, X: Floats) -> Floats:
        log_probability = self.completion(X)
        cost = self.pruned_cost + (1 - self.pruned_cost) * np.exp(log_probability)
        return np.asarray(log_probability - np.log(cost))
