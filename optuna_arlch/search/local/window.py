"""The latest trials in a domain's coordinates, for local models and to evaluate no point twice."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import TrialState

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.search.incumbent import best_first
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.trials import Observation, Status
from optuna_arlch.settings import WindowSettings as Settings
from optuna_arlch.storage.outcome import COMPLETE, FAILED, INFEASIBLE, Outcome
from optuna_arlch.storage.record import Draws

WINDOW = Settings.TRIALS


@dataclass(slots=True)
class _Entry:
    params: Mapping[str, Any]
    draws: Draws | None
    outcome: Outcome | None = None  # None while the trial runs.
    measured: Observation | None = None  # None unless its measurements are about this domain.


class TrustRegionStep(NamedTuple):
    """The trust region as of one of its steps, which stores it. The next goes on from here."""

    radius: float
    length: float = 0.0
    misses: int = 0  # Recent steps that found no better point.
    earlier: int = 0  # Steps since the last restart.
    improves_geometry: bool = False  # Whether it serves the model rather than the value.


def is_constant(values: Floats) -> bool:
    """Whether there are several, and all are equal."""
    return len(values) > 1 and bool((values == values[0]).all())


def _has_crashed(observation: Observation | None) -> bool:
    """A pruner's verdict is no crash, even where its trials are to be ignored."""
    if observation is None or observation.status is not Status.FAILED:
        return False
    return not (observation.trial.state == TrialState.PRUNED and observation.curve)


class LazyWindow:
    """Collects trials for its window. Most samples never look at that, which saves its upkeep."""

    def __init__(self, domain: Domain, choices: Mapping[str, Any]) -> None:
        self.choices = choices
        self._window = Window(domain)
        self._added: dict[int, _Entry] = {}
        self.has_seen_invalid_trials = False

    def has(self, number: int) -> bool:
        """Whether a trial has been filed with all its values, or is too old to be."""
        if entry := self._added.get(number):
            return not np.isnan(self._window.domain.axes.internal(entry.params)).any()
        return self._window.has(number)

    def file(self, observation: Observation, *, is_old: bool = False) -> None:
        self._add(observation.number, self._entry_of(observation, is_old))

    def _entry_of(self, observation: Observation, is_old: bool) -> _Entry:
        domain = self._window.domain
        draws = observation.draws
        params = observation.params
        if self.choices and not self.is_about(params):
            return _Entry({}, draws)
        if observation.status is Status.RUNNING:
            return _Entry(params, draws)
        # A point drawn for other rows or ranges may break these, and is nothing to build on.
        if (is_old or not draws) and not domain.admits(domain.axes.internal(params)):
            return _Entry(params, draws, Outcome(FAILED))
        return _Entry(params, draws, observation.outcome, observation)

    def is_about(self, params: Mapping[str, Any]) -> bool:
        """With other choices the same numbers make another point, of another objective."""
        return all(params.get(name, choice) == choice for name, choice in self.choices.items())

    def add(self, number: int, params: Mapping[str, Any], draws: Draws) -> None:
        """A trial that has just been given these values."""
        self._add(number, _Entry(params, draws))

    def _add(self, number: int, entry: _Entry) -> None:
        self._added[number] = entry
        if entry.measured and entry.measured.outcome.tier >= INFEASIBLE:
            self.has_seen_invalid_trials = True
        if len(self._added) >= Settings.BATCH:
            self.current()

    def current(self) -> Window:
        if self._added:
            self._window.enter(self._added)
            self._added.clear()
        return self._window


class Window:
    """The last `WINDOW` trials by number, one in each slot. Its size never changes."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        n = len(domain.axes)
        self.numbers = np.full(WINDOW, -WINDOW)
        self.points = np.full((WINDOW, n), np.nan)  # In unit coordinates; NaN where absent.
        self.outcomes: list[Outcome | None] = [None] * WINDOW  # None while the trial runs.
        self.tiers = np.full(WINDOW, np.nan)
        self.values = np.full(WINDOW, np.nan)  # NaN unless the trial is complete and feasible.
        self.objectives = np.full(WINDOW, np.nan)  # Also of complete trials that broke a limit.
        self.excesses: dict[str, Floats] = {}  # Of each measured limit; NaN where it was not.
        self.have_crashed = np.zeros(WINDOW, dtype=bool)
        self.have_survived = np.zeros(WINDOW, dtype=bool)
        self.restarts = np.zeros(WINDOW, dtype=int)
        self.are_global = np.zeros(WINDOW, dtype=bool)
        self.steps: dict[int, TrustRegionStep] = {}
        # Comparing one generic projection first makes a look-up cost O(WINDOW), not O(WINDOW n).
        self._direction = np.sqrt(np.arange(2, n + 2)) % 1 + 0.5
        self._projections = np.full(WINDOW, np.nan)

    def has(self, number: int) -> bool:
        slot = number % WINDOW
        is_whole = self.numbers[slot] == number and not math.isnan(self._projections[slot])
        return bool(is_whole or self.numbers[slot] > number)

    def has_values(self, number: int) -> bool:
        """Whether any value is known in the slot of this trial."""
        return not np.isnan(self.points[number % WINDOW]).all()

    def enter(self, added: Mapping[int, _Entry]) -> None:
        values = self.domain.axes.stacked([entry.params for entry in added.values()])
        points = self.domain.scaling.to_unit(values)
        entries = zip(added.items(), points, (points @ self._direction).tolist(), strict=True)
        for (number, entry), point, projection in entries:
            slot = number % WINDOW
            if self.numbers[slot] > number:
                continue
            draws = entry.draws
            outcome = entry.outcome
            self.numbers[slot] = number
            self.points[slot] = point
            self.outcomes[slot] = outcome
            self._projections[slot] = projection
            self.tiers[slot] = outcome.tier if outcome else np.nan
            self.values[slot] = outcome.value if outcome and outcome.tier == COMPLETE else np.nan
            self._enter_measurements(slot, entry.measured)
            if draws and not draws.is_global:
                self.restarts[slot] = draws.restarts
                self.are_global[slot] = False
            else:  # A point from outside the local search belongs to the run that was under way.
                self.restarts[slot] = self.restarts.max(where=self.numbers < number, initial=0)
                self.are_global[slot] = draws is not None
            self.steps.pop(slot, None)
            if draws and "step" in draws.notes:
                self.steps[slot] = TrustRegionStep(*draws.notes["step"])

    def _enter_measurements(self, slot: int, observation: Observation | None) -> None:
        objectives = observation.objectives if observation else ()
        self.objectives[slot] = objectives[0] if objectives else np.nan
        self.have_survived[slot] = bool(objectives)
        self.have_crashed[slot] = not objectives and _has_crashed(observation)
        for column in self.excesses.values():
            column[slot] = np.nan
        for name, excess in observation.limits.items() if observation else ():
            if name not in self.excesses:
                self.excesses[name] = np.full(WINDOW, np.nan)
            self.excesses[name][slot] = excess

    @property
    def objectives_to_learn(self) -> Floats:
        """`objectives`, unless all trials that broke a limit return one value, as a penalty."""
        is_invalid = (self.tiers == INFEASIBLE) & np.isfinite(self.objectives)
        is_penalty = is_constant(self.objectives[is_invalid])
        return self.values if is_penalty else self.objectives

    @property
    def has_invalid_trials(self) -> bool:
        return bool((self.tiers >= INFEASIBLE).any())

    def look_up(self, values: Floats, tolerance: Floats) -> tuple[bool, Outcome | None]:
        """Whether a trial has these values, within a tolerance in unit coordinates; its outcome."""
        point = self.domain.scaling.to_unit(values)
        near = np.abs(self._projections - point @ self._direction) <= tolerance @ self._direction
        slots = near.nonzero()[0]
        if not len(slots):
            return False, None
        slots = slots[(np.abs(self.points[slots] - point) <= tolerance).all(axis=1)]
        outcomes = [self.outcomes[slot] for slot in slots]
        # A failure can be bad luck, so a point that has failed once gets another chance.
        if outcomes in ([], [Outcome(FAILED)]):
            return False, None
        return True, min((outcome for outcome in outcomes if outcome is not None), default=None)

    def finished(self, restarts: int) -> Indices:
        """The slots of the finished trials after so many restarts, earliest first."""
        slots = np.flatnonzero(~np.isnan(self.tiers) & (self.restarts == restarts))
        return slots[np.argsort(self.numbers[slots])]

    def latest_steps(self, restarts: int, count: int) -> list[int]:
        """The slots of the last trust-region steps after so many restarts, oldest first."""
        latest = sorted(self.steps, key=self.numbers.__getitem__)[-count:]
        return [slot for slot in latest if self.restarts[slot] == restarts]

    def best(self, restarts: int, since: int = 0, *, samples_only: bool = False) -> int | None:
        """The slot of the best trial from number `since` on, among those after so many restarts."""
        slots = (self.numbers >= max(since, 0)).nonzero()[0]
        slots = slots[(self.restarts[slots] == restarts) & ~np.isnan(self.values[slots])]
        if restarts and len(slots):  # The global model knows of no restart, and would undo it.
            slots = slots[~self.are_global[slots] | (self.values[slots] == np.nanmin(self.values))]
        if samples_only:
            slots = slots[~self.are_global[slots]]
        ranked = slots[best_first(self.values[slots], self.numbers[slots])].tolist()
        return next((slot for slot in ranked if not (samples_only and slot in self.steps)), None)

    def best_or_least_invalid(self, restarts: int) -> int | None:
        """`best`, or while this run has no valid trial, the complete one that is least invalid."""
        if (best := self.best(restarts)) is not None:
            return best
        is_invalid = (self.tiers == INFEASIBLE) & np.isfinite(self.objectives)
        slots: list[int] = np.flatnonzero(is_invalid & (self.restarts == restarts)).tolist()
        return min(slots, key=lambda slot: (self.outcomes[slot], self.numbers[slot]), default=None)
