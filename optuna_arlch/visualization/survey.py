"""A study's trials as arrays, measured against its latest constraints."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from optuna.study import Study

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.history.outcome import COMPLETE, INFEASIBLE, outcome_of
from optuna_arlch.history.timeline import Timeline
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.ranges import Knowledge
from optuna_arlch.visualization.slack import binding, slacks, with_distinct_labels

NO_TRIALS = "No trial has finished yet."
NO_ROWS = "The study's stored constraints are missing or damaged."


class Survey:
    """Arrays have one entry for each of `trials`, and `best` is a position in them."""

    def __init__(self, study: Study) -> None:
        self.timeline = timeline = Timeline(study)
        self.trials = timeline.trials
        self.numbers = np.array([trial.number for trial in self.trials], dtype=np.intp)
        self.rows = with_distinct_labels(timeline.rows or Rows.stacked([]))

    @cached_property
    def axes(self) -> Axes:
        """The numeric parameters, with the ranges that the sampler would assume."""
        knowledge, in_rows = Knowledge({}), frozenset(self.rows.mentioned)
        for trial in self.trials:
            knowledge = knowledge.seeing(trial.distributions, in_rows)
        ranges = knowledge.ranges.items()
        return Axes({p: Axis.of(known.assumed, in_rows=p in in_rows) for p, known in ranges})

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
        return slacks(self.rows, self.points(self.rows.params))

    @cached_property
    def _outcomes(self) -> Floats:
        outcomes = [outcome_of(trial, self.timeline.sign, False) for trial in self.trials]
        return np.array(outcomes, dtype=float).reshape(-1, 3)

    @property
    def losses(self) -> Floats:
        """The values, signed so that smaller is better."""
        return self._outcomes[:, 2]

    @cached_property
    def infeasible(self) -> Mask:
        """Marked so in the study, or from a time when the constraints allowed more."""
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
        return binding(
            self.rows, point, self.slack[self.best], self.trials[self.best].distributions
        )
