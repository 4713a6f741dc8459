"""Keeps one study feasible: learns from its trials, and gives each running one a guard."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.constraints.declaration import with_choices_compared
from optuna_arlch.constraints.outcomes import OutcomeConstraints
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.absences import Absences
from optuna_arlch.guard.guard import Guard, Proposal
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.inference.knowledge import Knowledge
from optuna_arlch.guard.problem import Problem, unordered_in
from optuna_arlch.guard.reporting import Reporter
from optuna_arlch.guard.unseen_names import UnseenNames
from optuna_arlch.storage.internals.store import Store, enqueued
from optuna_arlch.storage.internals.watch import carried
from optuna_arlch.storage.limits import is_unmeasured, limits_of
from optuna_arlch.storage.reader import Cursor, Reader
from optuna_arlch.storage.record import Record


class StudyGuard:
    """Everything in it can be dropped and read back from the storage."""

    def __init__(
        self,
        sampler_name: str,
        problem: Problem,
        config: str,
        fixed: Mapping[str, Any],
        study: Study,
        make_rng: Callable[[int, Mapping[str, Any]], np.random.Generator],
        outcomes: OutcomeConstraints,
    ) -> None:
        self.problem = problem
        self.outcomes = outcomes
        self.config = config
        self.fixed = fixed
        self.reader = Reader(Store(study))
        self.lock = threading.RLock()
        self._knowledge = Knowledge(problem, config, fixed)
        self._reporter = Reporter(sampler_name, self.reader, config, outcomes)
        self._absences = Absences(self.reader.store, config)
        self._unseen_names = UnseenNames(sampler_name, problem.spelling)
        self.make_rng = make_rng
        self._cursor = Cursor()
        self._guards: dict[int, Guard] = {}
        self._unchecked: list[FrozenTrial] = []  # Complete, under other constraints or none.

    @property
    def inferred(self) -> InferredSpace:
        """As of the last trial that began."""
        return self._knowledge.inferred

    @property
    def rows(self) -> Rows | None:
        """None while the columns of a bare matrix have no names."""
        return self.inferred.rows if self.inferred.is_bound else None

    def limits_of(self, trial: FrozenTrial) -> dict[str, float]:
        """The excess of each limit that a finished trial measured, by name. At most 0 holds."""
        return limits_of(trial, self.outcomes)

    def is_unmeasured(self, trial: FrozenTrial) -> bool:
        """Whether a complete trial lacks a measurement, and so cannot count as feasible."""
        return is_unmeasured(trial, self.outcomes)

    def guard(self, trial: FrozenTrial) -> Guard:
        """The trial's guard, which is made when it is first needed."""
        return self._guards.get(trial.number) or self._open(trial)

    def catch_up(self, number: int) -> InferredSpace:
        """Learn from what has happened before the running trial with this number."""
        with self.lock:
            knowledge = self._knowledge
            reader = self.reader
            news = reader.news(self._cursor, number)
            records = [reader.record_of(trial) for trial in news.finished]
            self._cursor = news.cursor
            for trial, record in zip(news.finished, records, strict=True):
                self._guards.pop(trial.number, None)  # Another process may have told it.
                knowledge.learn(trial, record)
                if trial.state == TrialState.COMPLETE and not self._is_ours(record):
                    self._unchecked.append(trial)
            if not news.running:
                return knowledge.review()
            knowledge.follow_ranges(news.running)
            inferred = knowledge.review()
            if not (inferred.is_ready and inferred.ranges):
                for trial in news.running:
                    knowledge.glimpse(trial, reader.record_of(trial))
            return knowledge.review()

    def learn_early(self, trial: FrozenTrial, state: TrialState) -> InferredSpace:
        """Learn from a trial that is about to end in this state."""
        with self.lock:
            self.catch_up(trial.number)
            ended = copy.copy(trial)
            ended.state = state
            self._knowledge.learn(ended, self.reader.record_of(trial))
            position, unfinished = self._cursor
            self._cursor = Cursor(position, tuple(n for n in unfinished if n != trial.number))
            return self._knowledge.review()

    def finish(
        self, study: Study, trial: FrozenTrial, state: TrialState, inner: list[float]
    ) -> None:
        """Report on a trial. `inner` are the constraint values of a sampler inside ours."""
        with self.lock:
            was_guarded_here = self._guards.pop(trial.number, None) is not None
        if not trial.params:
            return
        inferred = self.inferred if was_guarded_here else self.catch_up(trial.number)
        record = self.reader.record_of(trial)
        if record is None or not self._is_ours(record):
            self.reader.write_record(trial, record := Record(self.config))
        if (rows := self._bound_rows(inferred, record, state)) is None:
            return
        names = trial.params.keys()
        if not names <= inferred.ranges.keys():
            rows = with_choices_compared(rows, unordered_in(trial.distributions))
        reporter = self._reporter
        fixed = {**self.fixed, **enqueued(trial)}
        rows = self._absences.review(trial, state, rows, inferred)
        reporter.write_verdict(trial, state, rows, fixed, inner, bool(record.dead_end))
        if self.outcomes.limits and state == TrialState.COMPLETE:
            reporter.warn_of_unmeasured(trial)
        x0 = self.problem.x0
        if not (names >= inferred.in_rows and names >= x0.keys()) and state == TrialState.COMPLETE:
            self._unseen_names.warn(
                trial, (*rows.mentioned, *x0), {*inferred.ranges, *rows.optional}
            )
        with self.lock:
            unchecked = self._unchecked
            self._unchecked = []
        if unchecked:
            reporter.warn_if_best_is_infeasible(study, rows, unchecked)

    def _open(self, trial: FrozenTrial) -> Guard:
        proposed = carried(trial)
        with self.lock:
            self.catch_up(trial.number)
            record = self._record_so_far(trial, is_continued=proposed is not None)
            guard = Guard(
                trial, record, self.problem, self._knowledge, self._reporter, self.make_rng
            )
            self._guards[trial.number] = guard
        if proposed is not None:  # The trial was pickled after its draw.
            guard.adopt(trial, Proposal(proposed))
        return guard

    def _record_so_far(self, trial: FrozenTrial, is_continued: bool) -> Record:
        if not (is_continued or trial.params):
            return Record(self.config)
        record = self.reader.current_record_of(trial)
        if record is None or not self._is_ours(record):
            return Record(self.config)
        return record if is_continued else Record(self.config, columns=record.columns)

    def _is_ours(self, record: Record | None) -> bool:
        return record is not None and record.config == self.config

    def _bound_rows(
        self, inferred: InferredSpace, record: Record, state: TrialState
    ) -> Rows | None:
        """The rows with their columns named, or None if the trial ended before naming all."""
        declaration = self.problem.declaration
        columns = record.columns or inferred.columns
        if not record.columns and inferred.is_bound:
            return inferred.rows
        if inferred.columns[: len(columns)] == columns and not inferred.columns_are_guessed:
            columns = inferred.columns  # Another trial has named the rest.
        if len(columns) == declaration.n_unnamed:
            return inferred.rows if columns == inferred.columns else declaration.bound(columns)
        if state == TrialState.COMPLETE:
            raise declaration.count_error(columns)
        return None
