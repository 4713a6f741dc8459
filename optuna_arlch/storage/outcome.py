"""How good a finished trial was, as a key that sorts the better trial first."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.arrays import Floats

COMPLETE, PRUNED, INFEASIBLE, FAILED = range(4)


class Outcome(NamedTuple):
    tier: float
    within_tier: float = 0.0  # Minus the last step if pruned; the violation if infeasible.
    value: float = 0.0  # Smaller is better, whatever the study's direction.


def signs_of(study: Study) -> list[int]:
    """For each objective, the factor that makes smaller values better."""
    return [-1 if each == StudyDirection.MAXIMIZE else 1 for each in study.directions]


def sign_of(study: Study) -> int:
    """That of the first objective."""
    return signs_of(study)[0]


def outcome_of(trial: FrozenTrial, sign: int, consider_pruned: bool, violation: float) -> Outcome:
    """`violation` is the sum of what the trial broke, of declared and of measured constraints."""
    if trial.state == TrialState.COMPLETE and trial.values is not None:
        outcome = Outcome(COMPLETE, 0, sign * trial.values[0])
    elif trial.state == TrialState.PRUNED and consider_pruned and trial.intermediate_values:
        step = max(trial.intermediate_values)
        outcome = Outcome(PRUNED, -step, sign * trial.intermediate_values[step])
    else:
        return Outcome(FAILED)
    if not outcome.value < math.inf:
        return Outcome(FAILED)
    return Outcome(INFEASIBLE, violation, outcome.value) if violation else outcome


def as_values(outcomes: Sequence[Outcome]) -> Floats:
    """Numbers in the same order, with the same ties."""
    position = {outcome: i for i, outcome in enumerate(sorted(set(outcomes)))}
    return np.array([position[outcome] for outcome in outcomes], dtype=float)
