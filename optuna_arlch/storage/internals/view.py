"""A study as a sampler inside ours should see it."""

from __future__ import annotations

import copy
import weakref
from collections.abc import Container
from typing import Any

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.constraints.outcomes import OutcomeConstraints
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.storage.internals.store import whole_study
from optuna_arlch.storage.limits import LIST_KEY, NAMED_PREFIX, VERDICT_KEY, listed_limits
from optuna_arlch.storage.reader import Reader
from optuna_arlch.storage.verdict import outcome_verdict, stored_excesses

# Optuna 4 knows only the list of constraints.
HAS_NAMED_CONSTRAINTS = hasattr(FrozenTrial, "set_constraint")


class Views:
    """Shows each finished trial with its parameters and values as they are, but otherwise so:

    - The list of constraints is the inner sampler's own. Ours are one more, named constraint, by
      today's rows and for every trial, since some samplers refuse trials that differ in this.
    - A trial that was pruned only to discover a range counts as failed. Its few parameters would
      else be all that relative sampling ever covers.

    `with_wishes` shows a trial a second time if its point was moved: where it was wished for.
    """

    def __init__(
        self, reader: Reader, outcomes: OutcomeConstraints, *, with_proposals: bool = False
    ) -> None:
        self._outcomes = outcomes
        self._reader = reader
        self._with_proposals = with_proposals
        self._rows: Rows | None = None
        self._shown: dict[int, list[FrozenTrial]] = {}
        self._view: Study | None = None

    def of(self, study: Study, rows: Rows | None) -> Study:
        """`rows` is None while their columns have no names."""
        if rows is not None and not len(rows) and not self._outcomes:
            return study
        if rows is not self._rows:
            self._rows = rows
            self._shown = {}
        if study is not whole_study(study):
            return _View(study, self)
        if self._view is None:  # It must not keep the study alive, nor change between calls.
            self._view = _View(weakref.proxy(study), self)
        return self._view

    def shown(self, trials: list[FrozenTrial]) -> list[FrozenTrial]:
        rows = self._rows
        shown = self._shown
        if new := [t for t in trials if t.number not in shown and t.state.is_finished()]:
            if self._with_proposals:
                new += [proposed for trial in new if (proposed := self._as_proposed(trial))]
            for trial, worst in zip(new, _worst_excesses(rows, new), strict=True):
                shown.setdefault(trial.number, []).append(self._edited(trial, worst))
        return [each for trial in trials for each in shown.get(trial.number, [trial])]

    def _as_proposed(self, trial: FrozenTrial) -> FrozenTrial | None:
        record = self._reader.record_of(trial)
        if not (record and record.proposed and trial.state == TrialState.COMPLETE):
            return None
        proposed = copy.copy(trial)
        proposed.params = {name: record.proposed.get(name, v) for name, v in trial.params.items()}
        return proposed

    def _edited(self, trial: FrozenTrial, worst: float) -> FrozenTrial:
        record = self._reader.record_of(trial)
        edited = copy.copy(trial)
        edited.system_attrs = attrs = {**trial.system_attrs, VERDICT_KEY: worst}
        listed = list(listed_limits(attrs))
        outcomes = outcome_verdict(self._outcomes, trial, trial.state)
        if HAS_NAMED_CONSTRAINTS:
            for limit, excess in zip(self._outcomes.limits, outcomes, strict=True):
                attrs[f"{NAMED_PREFIX}arlch:{limit.name}"] = excess
        else:
            listed += outcomes
        attrs.pop(LIST_KEY, None)
        if listed:
            attrs[LIST_KEY] = listed
        if record and record.dead_end and record.order and trial.state == TrialState.PRUNED:
            edited.state = TrialState.FAIL
        return edited


def _worst_excesses(rows: Rows | None, trials: list[FrozenTrial]) -> list[float]:
    """An equality that holds has nothing to tell, so it counts only where it is broken."""
    if rows is None or not len(rows):
        return [-1.0] * len(trials)
    excess = stored_excesses(rows, trials)
    tells = (excess > 0) | (~rows.equal & (excess <= 0))
    worst = excess.max(axis=1, where=tells, initial=-np.inf)
    return [float(value) for value in np.where(np.isinf(worst), -1, worst)]


class _View(Study):
    def __init__(self, study: Study, views: Views) -> None:
        self._viewed = study
        self._views = views

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_viewed"), name)

    def __reduce__(self) -> tuple[Any, ...]:
        # A sampler that keeps its study is pickled with the real one.
        return getattr, (self._viewed.stop, "__self__")

    def stop(self) -> None:
        self._viewed.stop()

    def get_trials(
        self, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        return self._filtered(
            self._viewed.get_trials(False, _with_pruned(states)), deepcopy, states
        )

    def _get_trials(
        self,
        deepcopy: bool = True,
        states: Container[TrialState] | None = None,
        use_cache: bool = False,
    ) -> list[FrozenTrial]:
        trials = self._viewed._get_trials(False, _with_pruned(states), use_cache)
        return self._filtered(trials, deepcopy, states)

    def _filtered(
        self, trials: list[FrozenTrial], deepcopy: bool, states: Container[TrialState] | None
    ) -> list[FrozenTrial]:
        shown = [t for t in self._views.shown(trials) if states is None or t.state in states]
        return copy.deepcopy(shown) if deepcopy else shown


def _with_pruned(states: Container[TrialState] | None) -> list[TrialState] | None:
    """Some pruned trials are shown as failed."""
    if states is None:
        return None
    wants_failed = TrialState.FAIL in states
    return [s for s in TrialState if s in states or (s == TrialState.PRUNED and wants_failed)]
