"""The interface between the global step and what it is after: a better value, or a better front."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from optuna_arlch.acquisition.base import Acquisition
from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.search.bayesian.candidates import Candidates
from optuna_arlch.search.bayesian.fitting import FitModel
from optuna_arlch.search.bayesian.training_data import TrainingData
from optuna_arlch.search.bayesian.validity import Validity
from optuna_arlch.settings import MaximiserSettings


@dataclass(frozen=True, eq=False)
class Evidence:
    """What an acquisition is built from."""

    number: int  # Of the trial that is to get a point.
    data: TrainingData
    fit_model: FitModel
    validity: Validity
    are_valid: Mask  # Whether each trial is complete, and keeps all of today's constraints.
    candidates: Candidates
    has_given_values: bool  # The user has fixed some values for this trial, which candidates hold.


@dataclass(frozen=True, eq=False)
class Goal:
    acquisition: Acquisition  # The global step multiplies it by the probability of a valid trial.
    parents: Floats  # The points from which the maximiser starts.
    reach: float = 1.0  # Scales the maximiser's mutations.
    notes: dict[str, Any] = field(default_factory=dict)
    rounds: int = MaximiserSettings.ROUNDS
    hopeless: float = -math.inf  # If the first candidates are worth less, they are not refined.
    spacing: float = 0.0  # A new point differs from each trial by more than this, in some feature.


# It returns None if the trials give it nothing to go by. While no trial has kept the limits, the
# global step then seeks any that does.
MakeGoal = Callable[[Evidence], Goal | None]
