"""The table of trials: all that each one measured, in the one form that every proposer reads."""

from __future__ import annotations

import enum
import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.search.incumbent import Incumbent, ParetoFront
from optuna_arlch.storage.limits import stored_violation
from optuna_arlch.storage.outcome import FAILED, Outcome, outcome_of
from optuna_arlch.storage.record import Draws, Record

REPEATS = "repeats"  # The note that names the trial which a proposal repeats on purpose.
_UNMEASURED = 1e-300  # The violation of a trial that lacks a measurement which a limit needs.
_NO_CURVE: Mapping[int, float] = {}


class Status(enum.Enum):
    RUNNING = enum.auto()
    COMPLETE = enum.auto()  # It has a value for each objective, though it may break a limit.
    PRUNED = enum.auto()  # It has the beginning of a learning curve.
    FAILED = enum.auto()  # It crashed, or ended without a usable value.
    DEAD_END = enum.auto()  # It ended while the ranges were being discovered, and tells nothing.


@dataclass(slots=True, eq=False)
class Observation:
    """One trial. Smaller values are better, whatever the study's directions."""

    trial: FrozenTrial
    status: Status
    objectives: tuple[float, ...]  # Empty unless the trial is complete.
    limits: Mapping[str, float]  # The excess over each measured limit, which holds up to 0.
    curve: Mapping[int, float]  # The intermediate values, by step.
    outcome: Outcome  # All of that as a sort key, for the methods that need only an order.
    record: Record | None
    is_own: bool  # Whether it ran under this search's constraints and options.
    number: int = field(init=False)
    params: Mapping[str, Any] = field(init=False)
    draws: Draws | None = field(init=False)  # None unless one of our proposers chose the point.

    def __post_init__(self) -> None:
        self.number = self.trial.number
        self.params = self.trial.params
        self.draws = self.record.draws if self.record and self.is_own else None


class TrialTable:
    """Everything in it follows from the stored trials, so a resumed study has the same."""

    def __init__(self, guards: StudyGuard, signs: Sequence[int], *, consider_pruned: bool) -> None:
        self._guards = guards
        self._signs = tuple(signs)
        self.n_objectives = len(signs)
        self._consider_pruned = consider_pruned
        self.finished: dict[int, Observation] = {}  # By number.
        self.pending: dict[int, Mapping[str, Any]] = {}  # The values of running trials, by number.
        self.incumbent = Incumbent()  # By the first objective.
        self.front = ParetoFront(len(signs))  # Empty unless there are several.
        # Whether a repeated point has given another value. None until there has been a repeat.
        self.is_noisy: bool | None = None

    def add(self, observation: Observation) -> None:
        """Enter a finished trial."""
        self.finished[observation.number] = observation
        self.incumbent.observe(observation)
        draws = observation.draws
        if draws and REPEATS in draws.notes and observation.status is Status.COMPLETE:
            self._compare(observation, self.finished.get(draws.notes[REPEATS]))
        if self.n_objectives > 1:
            self.front.observe(observation)

    def update_pending(self, running: Sequence[FrozenTrial]) -> None:
        pending: dict[int, Mapping[str, Any]] = {}
        for trial in running:
            if params := {**self.pending.get(trial.number, {}), **trial.params}:
                pending[trial.number] = params
        self.pending = pending

    def observation_of(self, trial: FrozenTrial) -> Observation:
        if known := self.finished.get(trial.number):
            return known
        record = self._guards.reader.record_of(trial)
        is_own = record is not None and record.config == self._guards.config
        limits = self._guards.limits_of(trial) if trial.state.is_finished() else {}
        sign = self._signs[0]
        reports = trial.intermediate_values
        curve = {step: sign * value for step, value in reports.items()} if reports else _NO_CURVE
        objectives = self._objectives_of(trial)
        status = Status.COMPLETE if objectives else self._status_without_value(trial, curve, record)
        if status is Status.FAILED:
            outcome = Outcome(FAILED)
        else:
            violation = self._violation_of(trial, limits, is_own)
            outcome = outcome_of(trial, sign, self._consider_pruned, violation)
        return Observation(trial, status, objectives, limits, curve, outcome, record, is_own)

    def _compare(self, repeat: Observation, original: Observation | None) -> None:
        if original and original.params == repeat.params:
            self.is_noisy = self.is_noisy or original.objectives != repeat.objectives

    def _objectives_of(self, trial: FrozenTrial) -> tuple[float, ...]:
        if trial.state != TrialState.COMPLETE or (values := trial.values) is None:
            return ()
        objectives = tuple(map(operator.mul, self._signs, values))
        return objectives if max(objectives) < math.inf else ()

    def _status_without_value(
        self, trial: FrozenTrial, curve: Mapping[int, float], record: Record | None
    ) -> Status:
        if not trial.state.is_finished():
            return Status.RUNNING
        if record and record.dead_end and not record.draws:
            return Status.DEAD_END
        has_curve = bool(curve) and curve[max(curve)] < math.inf
        if trial.state == TrialState.PRUNED and self._consider_pruned and has_curve:
            return Status.PRUNED
        return Status.FAILED

    def _violation_of(self, trial: FrozenTrial, limits: Mapping[str, float], is_own: bool) -> float:
        violation = 0.0
        for excess in limits.values():
            if excess > 0:
                violation += excess
        if self._guards.outcomes.limits:
            if self._guards.is_unmeasured(trial):
                return violation or _UNMEASURED
            if not is_own:  # Its stored verdict may be on other limits.
                return violation
        return max(violation, stored_violation(trial.system_attrs))
