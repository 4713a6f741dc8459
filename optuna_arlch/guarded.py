"""What both samplers share: a guard for each trial, and Optuna's hooks that serve it."""

from __future__ import annotations

import abc
import threading
from collections.abc import Mapping
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch import pickles
from optuna_arlch.constraints.outcomes import OutcomeConstraints
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.guard import Guard
from optuna_arlch.guard.problem import Problem
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.storage.internals.store import whole_study
from optuna_arlch.storage.internals.watch import Watched, watch
from optuna_arlch.storage.internals.wrapped import partially_fixed
from optuna_arlch.storage.verdict import inner_values

Source = TypeVar("Source")


class GuardedSampler(BaseSampler, Generic[Source]):
    """A guard, and a source of proposals, for each study that the sampler is used on."""

    _problem: Problem

    def __init__(self, problem: Problem, outcome_constraints: Any) -> None:
        self._problem = problem
        self._outcomes = OutcomeConstraints.declare(outcome_constraints)
        self._detach()

    def __getstate__(self) -> dict[str, Any]:
        # A copy reads all that it knows of a study back from the storage.
        state = {k: v for k, v in vars(self).items() if k not in ("_attachments", "_lock")}
        return pickles.flattened(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(pickles.restored(state))
        self._detach()

    @abc.abstractmethod
    def _attachment_for(self, study: Study, fixed: Mapping[str, Any]) -> tuple[StudyGuard, Source]:
        """A new one. `fixed` are the values of any `PartialFixedSampler`."""

    def _config(self, options: tuple[Any, ...], fixed: Mapping[str, Any]) -> str:
        """Names all that a search depends on. Another name begins a new one, warm-started."""
        return self._problem.checksum((*options, *self._outcomes.entries), fixed)

    def _latest_rows(self, study: Study) -> Rows | None:
        """The sampler's rows, if it has any and their columns can be named."""
        declaration = self._problem.declaration
        if not len(declaration.rows):
            return None
        if not declaration.n_unnamed:
            return declaration.rows
        guards, _ = self._attachment_for(study, self._fixed(study))
        guards.catch_up(len(study.get_trials(deepcopy=False)))
        return guards.rows

    def _fixed(self, study: Study) -> dict[str, Any]:
        return partially_fixed(study.sampler)

    def _attach(self, study: Study) -> tuple[StudyGuard, Source]:
        """The study's attachment, renewed if a `PartialFixedSampler` has changed the problem."""
        study = whole_study(study)
        fixed = self._fixed(study)
        with self._lock:
            attachment = self._attachments.get(study)
            if attachment is None or attachment[0].fixed != fixed:
                self._attachments[study] = attachment = self._attachment_for(study, fixed)
        return attachment

    def _attached(self, study: Study) -> tuple[StudyGuard, Source]:
        return self._attachments.get(study) or self._attach(study)

    def _detach(self) -> None:
        self._attachments: WeakKeyDictionary[Study, tuple[StudyGuard, Source]] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def _watch(self, study: Study, trial: FrozenTrial) -> None:
        self._attach(study)
        watch(whole_study(study), trial, self)

    def _observer(self, study: Study, trial: FrozenTrial) -> Guard:
        return self._attached(study)[0].guard(trial)

    def _guard_of(self, study: Study, trial: FrozenTrial) -> Guard:
        params = trial.params
        if type(params) is Watched and params.owner is self:  # Every suggest call comes by here.
            guard: Guard = params.observer or params.find_observer()
            return guard
        return self._observer(study, trial)

    def _state_for_inner(self, study: Study, trial: FrozenTrial, state: TrialState) -> TrialState:
        """A dead end is a failure: the objective never ran, and has left nothing to be read."""
        if state != TrialState.PRUNED:
            return state
        record = self._attached(study)[0].reader.record_of(trial)
        return TrialState.FAIL if record and record.dead_end else state

    def _finish(
        self, study: Study, trial: FrozenTrial, state: TrialState, *, has_inner: bool
    ) -> None:
        """Call it after an inner sampler's `after_trial`, which may have stored constraints."""
        guards, _ = self._attached(study)
        inner = []
        if has_inner and state != TrialState.FAIL:
            inner = inner_values(trial.system_attrs, guards.reader.store.attrs_of(trial))
        guards.finish(whole_study(study), trial, state, inner)


def as_inner_sampler(sampler: Any, name: str) -> BaseSampler:
    if not isinstance(sampler, BaseSampler):
        raise TypeError(f"`{name}` must be a sampler, such as TPESampler(), not {sampler!r}.")
    return sampler
