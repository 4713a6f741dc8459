"""What the trials of a study have shown of its objective. It is read from them, never stored."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.guard.conditions import Condition, Example, Presence, condition_of, encoded
from optuna_arlch.guard.outlook import Outlook
from optuna_arlch.guard.problem import Problem
from optuna_arlch.guard.ranges import Range
from optuna_arlch.history.record import Record
from optuna_arlch.history.verdict import ran_its_course
from optuna_arlch.space.axes import Axis, has_few_levels, is_numeric

# Until this many trials have ended, parameters that no trial has had are still expected.
EARLY_TRIALS = 50
_MAX_EXAMPLES = 300
_REVIEW = 25  # Conditions are learnt again after a surprise, and else after this many trials.


class Knowledge:
    """`outlook` is brought up to date by `review`."""

    def __init__(self, problem: Problem, config: str, fixed: Mapping[str, Any]) -> None:
        self._declaration, self._config, self._fixed = problem.declaration, config, fixed
        self._ranges = {p: Range(d, is_declared=True) for p, d in problem.search_space.items()}
        self._steady: tuple[list[str], list[Any]] | None = None
        self._columns: tuple[str, ...] = ()
        self._guessed_columns: tuple[str, ...] = ()
        self._order: list[str] = []
        self._order_varies = self._is_explored = False
        self._conditions: dict[str, Condition] = {}
        self._tried: dict[str, frozenset[float]] = {}
        self._have_come: frozenset[str] = frozenset()
        self._have_stayed_away: set[str] = set()  # Of those with few levels.
        self._bind()
        self._n_trials, self._is_stale, self._is_hopeful = 0, True, True
        self.examples: list[Example] = []
        self.dead_ends_in_a_row = 0  # That have shown no new parameter.
        self.outlook = self._outlook()

    def learn(self, trial: FrozenTrial, record: Record | None) -> None:
        """From a finished trial."""
        self._n_trials += 1
        self._is_stale |= self._n_trials == EARLY_TRIALS
        dead_end = record.dead_end if record else {}
        if not (trial.params or dead_end):
            return
        is_fruitless = bool(dead_end) and dead_end.keys() <= self._ranges.keys()
        self.dead_ends_in_a_row = self.dead_ends_in_a_row + 1 if is_fruitless else 0
        if record:
            self._learn_order(trial, record)
        self._learn_ranges({**trial.distributions, **dead_end}, record)
        if not (self._is_explored or dead_end):
            self._is_explored = self._is_stale = True
        is_reliable = bool(record and record.config == self._config)
        is_reliable &= ran_its_course(trial, trial.state)
        # After an error of ours the user may have mended the objective, which must get to show it.
        has_raised = bool(dead_end) and trial.state == TrialState.FAIL
        if has_raised != self._is_hopeful and (has_raised or is_reliable):
            self._is_hopeful, self._is_stale = has_raised, True
        passed = self._before(*dead_end) if len(dead_end) == 1 else ()
        self._learn_presence(Example(trial.number, trial.params, dead_end, is_reliable, passed))

    def glimpse(self, trial: FrozenTrial, record: Record | None) -> None:
        """From a running trial, which may take long. It only adds what is missing."""
        if record:
            self._learn_order(trial, record)
        for name, distribution in (
            {**trial.distributions, **(record.dead_end if record else {})}
        ).items():
            if name not in self._ranges:
                self._meet(name, distribution, record)

    def review(self) -> Outlook:
        if self._is_stale:
            self.outlook = self._outlook()
        return self.outlook

    def _outlook(self) -> Outlook:
        self._is_stale = False
        return Outlook(
            declaration=self._declaration,
            fixed=self._fixed,
            ranges={name: known.assumed for name, known in self._ranges.items()},
            widest={name: known.widest for name, known in self._ranges.items()},
            columns=self._likely_columns,
            columns_are_guessed=self._likely_columns != self._columns,
            order=tuple(self._order),
            order_varies=self._order_varies,
            conditions=dict(self._conditions),
            tried=dict(self._tried),
            have_come=self._have_come,
            always_come=frozenset(self._tried.keys() - self._have_stayed_away),
            is_explored=self._is_explored,
            is_early=self._n_trials < EARLY_TRIALS,
            is_hopeful=self._is_hopeful,
        )

    @property
    def _likely_columns(self) -> tuple[str, ...]:
        guess, columns = self._guessed_columns, self._columns
        return guess if guess[: len(columns)] == columns else columns

    def _bind(self) -> None:
        self._rows = self._declaration.bound(self._likely_columns)
        self._in_rows, self._is_stale = frozenset(self._rows.mentioned), True

    def _learn_order(self, trial: FrozenTrial, record: Record) -> None:
        n = self._declaration.n_unnamed
        if len(self._columns) < n:
            before = self._likely_columns, self._columns
            if record.config == self._config and len(self._columns) < len(record.columns) <= n:
                self._columns = record.columns
            elif len(record.columns) == n:
                self._guessed_columns = record.columns
            elif not self._guessed_columns and trial.state.is_finished():
                # Format 1 has no columns, and a storage's order is good for a guess only.
                numeric = tuple(p for p, d in trial.distributions.items() if is_numeric(d))
                self._guessed_columns = numeric if len(numeric) == n else ()
            if (self._likely_columns, self._columns) != before:
                self._bind()

        if record.order:
            self._merge(record.order)

    def _merge(self, order: tuple[str, ...]) -> None:
        position = 0  # A new name goes after the one that it followed.
        known = set(self._order)
        for name in order:
            if name not in known:
                self._order.insert(position, name)
                position, self._is_stale = position + 1, True
            elif (found := self._order.index(name)) >= position:
                position = found + 1
            elif not self._order_varies:
                self._order_varies = self._is_stale = True

    def _learn_ranges(self, asked: Mapping[str, BaseDistribution], record: Record | None) -> None:
        # Most trials ask for what the last one did, and this comparison is the quickest.
        signature = list(asked), list(map(vars, asked.values()))
        if signature == self._steady:
            return
        for name, distribution in asked.items():
            if (known := self._ranges.get(name)) is None:
                self._meet(name, distribution, record)
            elif known.learn(distribution, is_dead_end=bool(record and name in record.dead_end)):
                self._is_stale = True
        self._steady = signature if all(self._ranges[p].is_settled for p in asked) else None

    def _meet(self, name: str, distribution: BaseDistribution, record: Record | None) -> None:
        self._ranges[name], self._is_stale = Range(distribution), True
        if not (record and name in self._in_rows and distribution.single()) or record.dead_end:
            return
        # A single value that closes such a row, and happens to fit, may be worked out to fit.
        rows, before = self._rows, record.order[: (*record.order, name).index(name)]
        closed = rows.within((*before, name))
        closed = closed[closed.using([name]) & (closed.equal | ~closed.are_sums)]
        mates = [self._ranges[p].assumed for p in closed.mentioned if p in self._ranges]
        axes = [Axis.of(mate) for mate in mates if is_numeric(mate)]
        if reach := float(np.max([axis.high - axis.low for axis in axes], initial=0)):
            self._ranges[name].suspect(reach / 2)

    def _learn_presence(self, example: Example) -> None:
        if not self._in_rows:
            return
        params, examples = example.params, self.examples
        if self._is_stale or not examples:
            few = [p for p, known in self._ranges.items() if has_few_levels(known.assumed)]
            self._tried = {p: self._tried.get(p, frozenset()) for p in few}
        for name, tried in self._tried.items():
            if (
                name in params
                and (x := encoded(params, name, self._ranges[name].assumed)) not in tried
            ):
                self._tried[name], self._is_stale = tried | {x}, True

        if example.is_reliable and self._tried:
            earlier = islice((each.params for each in examples if each.is_reliable), 1)
            away = {p for each in (params, *earlier) for p in self._tried if p not in each}
            self._is_stale |= not away <= self._have_stayed_away
            self._have_stayed_away |= away

        examples.append(example)
        if len(examples) > _MAX_EXAMPLES:
            del examples[next((i for i, e in enumerate(examples) if not e.was_surprising), 0)]
        if not self._conditions and params.keys() >= self._in_rows <= self._have_come:
            return
        surprises = {name for name in self._in_rows if self._is_surprise(name, example)}
        if newcomers := {*params, *example.dead_end} - self._have_come:
            self._have_come, self._is_stale = self._have_come | newcomers, True
        example.was_surprising = bool(surprises)
        if self._n_trials % _REVIEW == 0:
            surprises.update(self._conditions)
        tentative = {p for p, each in self._conditions.items() if each.is_tentative}
        for name in sorted(surprises | set(filter(example.lacks, tentative))):
            condition = condition_of(name, examples, self._earlier_than(name), self._in_rows)
            self._is_stale |= bool(self._conditions.pop(name, None) or condition)
            if condition:
                self._conditions[name] = condition

    def _is_surprise(self, name: str, example: Example) -> bool:
        if not (example.has(name) or example.lacks(name)):
            return False
        if (condition := self._conditions.get(name)) is None:
            return example.has(name) != (name in self._have_come)
        expected = Presence.COMES if example.has(name) else Presence.STAYS_AWAY
        is_hopeless = not condition.switches
        return not is_hopeless and condition.presence(example.params) is not expected

    def _before(self, name: str) -> frozenset[str]:
        """The parameters that are sure to come before this one, if they come."""
        is_ordered = name in self._order and not self._order_varies
        return frozenset(self._order[: self._order.index(name)] if is_ordered else ())

    def _earlier_than(self, name: str) -> dict[str, BaseDistribution]:
        is_ordered = name in self._order and not self._order_varies
        later = set(self._order[self._order.index(name) :]) if is_ordered else {name}
        return {p: self._ranges[p].assumed for p in sorted(self._ranges) if p not in later}
