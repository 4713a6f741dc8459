"""A study's trials as arrays, measured against its latest constraints and limits."""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import TrialState

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import HOLDS, Formula, Rule
from optuna_arlch.guard.inference.ranges import covering
from optuna_arlch.space.axes import Axes, Axis, is_numeric
from optuna_arlch.storage.outcome import signs_of
from optuna_arlch.storage.timeline import Timeline
from optuna_arlch.storage.verdict import stored_excesses
from optuna_arlch.visualization import canvas
from optuna_arlch.visualization.slack import binding, binding_limits, slacks, with_distinct_labels

NO_TRIALS = "No trial has finished yet."
_LATEST = 50  # The trials whose ranges count.
_MAX_LEADERS = 100


class Survey:
    """Arrays have an entry for each of `trials`, and a column for each of `labels`.

    Those are the declared `rows`, and after them the measured `limits`. A trial is known by its
    position in `trials`.
    """

    def __init__(self, study: Study) -> None:
        self.timeline = timeline = Timeline(study)
        self.trials = timeline.trials
        self.numbers = np.array([trial.number for trial in self.trials], dtype=np.intp)
        self.rows = with_distinct_labels(timeline.rows or Rows.stacked([]))
        self.limits = list(timeline.limits.values())
        self.labels = self.rows.labels + tuple(
            f"{limit.name} (measured)" if limit.name in self.rows.labels else limit.name
            for limit in self.limits
        )
        self.signs = signs_of(study)
        self.objective_names = objective_names(study)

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

    def points(self, names: tuple[str, ...]) -> Floats:
        """These parameters' values in each trial, with NaN where absent."""
        column = {name: j for j, name in enumerate(self.axes.names)}
        padded = np.column_stack([self._points, np.full(len(self.trials), np.nan)])
        return padded[:, [column.get(name, -1) for name in names]]

    @cached_property
    def slack(self) -> Floats:
        """Negative where broken. NaN where a row does not apply, or a limit was not measured."""
        return np.hstack([self.declared_slack, self.measured_slack])

    @cached_property
    def declared_slack(self) -> Floats:
        excess = stored_excesses(self.rows, self.trials)
        return slacks(self.rows, self.points(self.rows.params), excess)

    @cached_property
    def measured_slack(self) -> Floats:
        measured = map(self.timeline.limits_of, self.trials) if self.limits else ()
        excess = [[each.get(limit.name, np.nan) for limit in self.limits] for each in measured]
        shape = len(self.trials), len(self.limits)
        return np.asarray(0.0 - np.array(excess, dtype=float).reshape(shape))

    def rule_at(self, column: int) -> Rule | None:
        """None for a linear row, and for a limit that has no text."""
        if column < len(self.rows):
            return self.rows.rule_at(column)
        formulas = self.timeline.outcomes.formulas
        position = column - len(self.rows)
        return formulas[position] if position < len(formulas) else None

    def is_logic(self, column: int) -> bool:
        """Whether it just holds or not, with no slack to speak of."""
        rule = self.rule_at(column)
        if isinstance(rule, Formula):
            return rule.tree.kind != "compare" or rule.tree.value == "!="
        slack = self.slack[:, column]
        return rule is not None and bool((np.abs(slack[~np.isnan(slack)]) == -HOLDS).all())

    def is_equality(self, column: int) -> bool:
        rule = self.rule_at(column)
        if isinstance(rule, Formula):
            return rule.tree.kind == "compare" and rule.tree.value == "=="
        if rule:  # Of a function, a study has only the values.
            return not (self.slack[:, column] > 0).any()
        return column < len(self.rows) and bool(self.rows.equal[column])

    @cached_property
    def losses(self) -> Floats:
        """For each objective, signed so that smaller is better. NaN unless a trial is complete."""
        losses = np.full((len(self.trials), len(self.signs)), np.nan)
        for i, trial in enumerate(self.trials):
            if trial.state == TrialState.COMPLETE:
                losses[i] = trial.values
        return np.asarray(losses * self.signs)

    @cached_property
    def complete(self) -> Mask:
        """The worse infinity counts as a failure."""
        return np.asarray((self.losses < np.inf).all(axis=1))

    @cached_property
    def infeasible(self) -> Mask:
        """By the latest declared constraints."""
        if self.timeline.rows is None and not self.limits:
            # The verdicts that the trials stored are all that is left of the rows.
            stored = (trial.system_attrs.get("constraints") or [0] for trial in self.trials)
            return np.array([max(each) > 0 for each in stored], dtype=bool)
        return np.asarray((self.declared_slack < 0).any(axis=1))

    @cached_property
    def over_limit(self) -> Mask:
        """Feasible, but beyond a measured limit."""
        return np.asarray((self.measured_slack < 0).any(axis=1) & ~self.infeasible)

    @cached_property
    def valid(self) -> Mask:
        """Complete, feasible, and measured to be within all limits."""
        needed = self.measured_slack[:, : len(self.timeline.outcomes)]
        is_measured = ~np.isnan(needed).any(axis=1)
        return np.asarray(self.complete & is_measured & ~self.infeasible & ~self.over_limit)

    @cached_property
    def best(self) -> int | None:
        """By the first objective."""
        return int(self.front[0]) if len(self.front) else None

    @cached_property
    def front(self) -> Indices:
        """The valid trials that no other dominates, in order. Of equal ones, the first."""
        left = np.flatnonzero(self.valid)
        left = left[np.lexsort(self.losses[left].T[::-1])]
        front = []
        while len(left):
            front.append(left[0])
            left = left[(self.losses[left] < self.losses[left[0]]).any(axis=1)]
        return np.array(front, dtype=np.intp)

    @cached_property
    def leaders(self) -> Indices:
        """The best trial or, with several objectives, the front: of a long one, an even part."""
        return self.front[canvas.spread(len(self.front), _MAX_LEADERS)]

    @cached_property
    def binding(self) -> Mask:
        """For each of `leaders`, what binds there."""
        points = self.points(self.rows.params)
        rivals = self.complete & self.over_limit
        binds = np.zeros((len(self.leaders), len(self.labels)), dtype=bool)
        for k, i in enumerate(self.leaders):
            gains = self.losses[i] - self.losses
            is_better = rivals & (gains >= 0).all(axis=1) & (gains > 0).any(axis=1)
            declared = binding(self.rows, points[i], self.declared_slack[i], self.trials[i])
            binds[k] = np.append(declared, binding_limits(self.measured_slack, i, is_better))
        return binds

    def thinned(self, among: Mask, most: int) -> Indices:
        """Evenly spaced trials, without losing the leaders or a few broken ones among many."""
        every = np.flatnonzero(among)
        broken = np.flatnonzero(among & (self.infeasible | self.over_limit))
        kept = [
            every[canvas.spread(len(every), most)],
            broken[canvas.spread(len(broken), most // 4)],
            self.leaders[among[self.leaders]],
        ]
        return np.unique(np.concatenate(kept))

    @cached_property
    def _points(self) -> Floats:
        points = [self.axes.internal(trial.params) for trial in self.trials]
        return np.array(points).reshape(len(self.trials), len(self.axes))


def objective_names(study: Study) -> list[str]:
    """As Optuna's own plots call them."""
    count = len(study.directions)
    unnamed = ["Objective value"] if count == 1 else [f"Objective {k}" for k in range(count)]
    return [canvas.as_text(name, 40) for name in study.metric_names or unnamed]
