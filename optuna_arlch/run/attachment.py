"""What one sampler holds for one study: the run, and the trials that are under way."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.constraints.rows import Rows
from optuna_arlch.history.outcome import CONSTRAINTS_KEY, sign_of
from optuna_arlch.history.store import Store
from optuna_arlch.history.stored_rows import rows_attrs, rows_key
from optuna_arlch.run.layout import Layout
from optuna_arlch.run.live_trial import LiveTrial
from optuna_arlch.run.report import SpellingWarner, constraint_values, row_excess
from optuna_arlch.run.run import EARLY_TRIALS, Run
from optuna_arlch.run.settings import Settings
from optuna_arlch.space.ranges import with_numeric


class Attachment:
    """Everything in it can be dropped and read back from the storage."""

    def __init__(self, settings: Settings, study: Study, fixed: Mapping[str, float]) -> None:
        self.run = Run(settings, Store(study), sign_of(study), fixed)
        self._live: dict[int, LiveTrial] = {}
        self._spelling = SpellingWarner()
        self._rows_are_stored = False

    def live(self, trial: FrozenTrial) -> LiveTrial:
        live = self._live.get(trial.number)
        if live is None:
            live = LiveTrial(self.run, trial)
            with self.run.lock:
                if self._live:
                    self._forget_finished()
                self._live[trial.number] = live
        return live

    def on_value(self, trial: FrozenTrial, name: str) -> None:
        """Called as each value goes to the objective."""
        live = self._live.get(trial.number) or self.live(trial)
        if name != live.handed_out:
            live.follow(trial)
        if live.fixed and trial.params.keys() >= live.completion.in_rows:
            self._warn_if_broken(live, trial)

    def finish(self, trial: FrozenTrial, state: TrialState) -> None:
        run = self.run
        with run.lock:
            live = self._live.pop(trial.number, None)
        if not trial.params:
            return
        live = live or LiveTrial(run, trial, sample=False)
        live.close(trial)
        if (rows := self._bound_rows(live.layout, trial, state)) is None:
            return
        if state != TrialState.FAIL:
            excess = row_excess(rows, trial)
            if values := constraint_values(excess, trial):
                run.store.write(trial, [(CONSTRAINTS_KEY, values)])
            if live.fixed:
                self._warn_if_broken(live, trial)
        if state == TrialState.COMPLETE:
            names = rows.mentioned + tuple(run.settings.x0)
            if not all(map(trial.params.__contains__, names)):
                seen = trial.params.keys() | live.layout.ranges
                self._spelling.warn_of_unseen(names, seen, early=trial.number < EARLY_TRIALS)
        if not self._rows_are_stored:
            self._rows_are_stored = True
            if rows_key(run.config) not in run.store.study_attrs():
                run.store.write_to_study(rows_attrs(run.config, rows))

    def _forget_finished(self) -> None:
        """Another process may have told a trial that was asked for here."""
        ledger = self.run.ledger
        for number in self._live.keys() - ledger.unfinished:
            if number < ledger.cursor:
                del self._live[number]

    def _bound_rows(self, layout: Layout, trial: FrozenTrial, state: TrialState) -> Rows | None:
        """The rows with their columns named, or None if the trial ended before naming all."""
        declaration, columns = self.run.settings.declaration, layout.columns
        if declaration.n_unnamed and tuple(trial.params) != columns:
            columns = with_numeric(columns, trial.distributions)
        if len(columns) == declaration.n_unnamed:
            return layout.rows if columns == layout.columns else declaration.bound(columns)
        if state == TrialState.COMPLETE:
            raise declaration.count_error(columns)
        return None

    def _warn_if_broken(self, live: LiveTrial, trial: FrozenTrial) -> None:
        if live.has_warned:
            return
        rows = live.completion.rows
        broken = np.flatnonzero((row_excess(rows, trial) > 0) & rows.using([*live.fixed]))
        if len(broken):
            live.has_warned = True
            warnings.warn(
                f"The fixed values of trial {trial.number} break the constraint "
                f"{rows.labels[broken[0]]}. They stand, and the trial is marked infeasible.",
                stacklevel=2,
            )
