"""The one definition of the best trial, on which every proposer builds.

A valid trial is better than one that is not. Among valid trials the smaller value is better, and
of equal values the earlier trial. Where a model is at hand, its estimate stands in for the value.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.storage.outcome import COMPLETE, FAILED

if TYPE_CHECKING:
    from optuna_arlch.search.trials import Observation

_NO_PARAMS: Mapping[str, Any] = {}


def best_first(values: Floats, numbers: Indices, are_valid: Mask | None = None) -> Indices:
    """The positions of some trials, in that order."""
    keys = (numbers, values) if are_valid is None else (numbers, values, ~are_valid)
    return np.lexsort(keys)


class Incumbent:
    """The best of the trials that it has been shown. Until one is valid, that is the least bad."""

    def __init__(self) -> None:
        self.best_looking: Observation | None = None
        self.best_estimated: Observation | None = None

    @property
    def observation(self) -> Observation | None:
        return self.best_estimated or self.best_looking

    @property
    def params(self) -> Mapping[str, Any]:
        """Empty until a trial is valid."""
        best = self.observation
        return best.params if best and best.outcome.tier == COMPLETE else _NO_PARAMS

    def observe(self, observation: Observation) -> bool:
        """Returns whether this trial looks better than all before."""
        best = self.best_looking
        if observation.outcome.tier == FAILED or (best and best.outcome <= observation.outcome):
            return False
        self.best_looking = observation
        return True

    def follow_model(self, best_estimated: Observation | None) -> None:
        """Under noise the best-looking trial was likely lucky, so a model's best stands in."""
        self.best_estimated = best_estimated


class ParetoFront:
    """With several objectives, the valid trials that no other one dominates are all incumbents."""

    def __init__(self, n_objectives: int) -> None:
        self.members: list[Observation] = []
        self.values: Floats = np.zeros((0, n_objectives))

    def observe(self, observation: Observation) -> None:
        if observation.outcome.tier != COMPLETE or not observation.objectives:
            return
        values = np.array(observation.objectives)
        if (self.values <= values).all(axis=1).any():
            return
        stay = np.flatnonzero((self.values < values).any(axis=1))
        self.members = [*(self.members[i] for i in stay.tolist()), observation]
        self.values = np.vstack([self.values[stay], values])
