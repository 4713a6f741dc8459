"""A study's trials as arrays, measured against its latest constraints."""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.inference.ranges import covering
from optuna_arlch.space.axes import Axes, Axis, is_numeric
from optuna_arlch.storage.outcome import COMPLETE, INFEASIBLE, outcome_of
from optuna_arlch.storage.timeline import Timeline
from optuna_arlch.storage.verdict import own_violation, stored_excesses
from optuna_arlch.visualization.slack import binding, slacks, with_distinct_labels

NO_TRIALS = "No trial has finished yet."
_LATEST = 50  # The trials whose ranges count.


class Survey:
    """Arrays have one entry for each of `trials`, and `best` is a position in them."""

    def __init__(self, study: Study) -> None:
        self.timeline = timeline = Timeline(study)
        self.trials = timeline.trials
        self.numbers = np.array([trial.number for trial in self.trials], dtype=np.intp)
        self.rows = with_distinct_labels(timeline.rows or Rows.stacked([]))

    @cached_property
    def all_axes(self) -> dict[str, Axis]:
        """Each parameter, with all the ranges that it has had of late."""
        in_rows = frozenset(self.rows.mentioned)
        seen = dict[str, list[BaseDistribution]]()
        for trial in self.trials:
            for name, distribution in trial.distributions.items():
                seen.setdefault(name, []).append(distribution)
        return {
            name: Axis.of(reduce(covering, each[-_LATEST:]), in_rows=name in in_rows)
            for name, each in seen.items()
            if name in in_rows or is_numeric(each[-1])
        }

    @cached_property
    def axes(self) -> Axes:
        """Of the numeric parameters."""
        return Axes({name: axis for name, axis in self.all_axes.items() if not axis.is_unordered})

    @cached_property
    def _points(self) -> Floats:
        points = [self.axes.internal(trial.params) for trial in self.trials]
        return np.array(points).reshape(len(self.trials), len(self.axes))

    def points(self, names: tuple[str, ...]) -> Floats:
        """These parameters' values in each trial, with NaN where absent."""
        column = {name: j for j, name in enumerate(self.axes.names)}
        padded = np.column_stack([self._points, np.full(len(self.trials), np.nan)])
        return padded[:, [column.get(name, -1) for name in names]]

    @cached_property
    def slack(self) -> Floats:
        return slacks(self.rows, self.points(self.rows.params), self._excess)

    @cached_property
    def _excess(self) -> Floats:
        return stored_excesses(self.rows, self.trials)

    @cached_property
    def _outcomes(self) -> Floats:
        # Without the rows, the verdicts that the trials stored are all there is.
        sign = self.timeline.sign
        is_checked = self.timeline.rows is not None
        outcomes = [
            outcome_of(trial, sign, False, own_violation(trial) if is_checked else None)
            for trial in self.trials
        ]
        return np.array(outcomes, dtype=float).reshape(-1, 3)

    @property
    def losses(self) -> Floats:
        """The values, signed so that smaller is better."""
        return self._outcomes[:, 2]

    @cached_property
    def infeasible(self) -> Mask:
        """By the latest rows, or by constraints that were known only after the evaluation."""
        return np.asarray((self._outcomes[:, 0] == INFEASIBLE) | (self.slack < 0).any(axis=1))

    @cached_property
    def valued(self) -> Mask:
        """Complete and feasible."""
        return np.asarray((self._outcomes[:, 0] == COMPLETE) & ~self.infeasible)

    @cached_property
    def best(self) -> int | None:
        if not self.valued.any():
            return None
        return int(np.where(self.valued, self.losses, np.inf).argmin())

    @cached_property
    def binding(self) -> Mask:
        """The rows that bind at the best trial."""
        if self.best is None:
            return np.zeros(len(self.rows), dtype=bool)
        point = self.points(self.rows.params)[self.best]
        return binding(self.rows, point, self.slack[self.best], self.trials[self.best])
