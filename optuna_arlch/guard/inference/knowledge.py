"""What the trials of a study have shown of its objective. It is read from them, never stored."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from optuna_arlch.errors import family
from optuna_arlch.guard.inference.activation import ActivationStatistics
from optuna_arlch.guard.inference.conditions import Example
from optuna_arlch.guard.inference.fixed_values import all_as_suggested
from optuna_arlch.guard.inference.inferred_space import InferredSpace, guessed_switches
from optuna_arlch.guard.inference.likely_switches import LikelySwitch
from optuna_arlch.guard.inference.order import Order
from optuna_arlch.guard.inference.ranges import Range
from optuna_arlch.guard.problem import Problem, unordered_in
from optuna_arlch.space.axes import Axis, is_numeric
from optuna_arlch.storage.record import Record
from optuna_arlch.storage.verdict import ran_its_course

# Until this many trials have ended, parameters that no trial has had are still expected.
EARLY_TRIALS = 50

_FOREIGN = Record(config="")


class Knowledge:
    """`inferred` is brought up to date by `review`."""

    inferred: InferredSpace
    _is_stale: bool

    def __init__(self, problem: Problem, config: str, fixed: Mapping[str, Any]) -> None:
        self._declaration = problem.declaration
        self._config = config
        self._fixed = fixed
        self._ranges = {p: Range(d, is_declared=True) for p, d in problem.search_space.items()}
        self._declared = frozenset(problem.search_space)
        self._latest = -1  # The highest number among the trials whose ranges have been read.
        self._steady: tuple[list[str], list[Any]] | None = None
        self._order = Order(problem.declaration.n_unnamed, config)
        self.activation = ActivationStatistics(self._order)
        self._n_trials = 0
        self._is_explored = False
        self._has_reliable_trial = False
        self._hints: tuple[Mapping[str, Any], ...] = (problem.x0,) * bool(problem.x0)
        self._has_feasible_trial = False
        self._guesses: list[LikelySwitch] = []
        self.dead_ends_in_a_row = 0  # Only those count that have shown no new parameter.
        self._bind()
        self._adopt_ranges()
        self.review()

    def learn(self, trial: FrozenTrial, record: Record | None) -> None:
        """From a finished trial."""
        self._n_trials += 1
        self._is_stale |= self._n_trials == EARLY_TRIALS
        noted = record or _FOREIGN
        dead_end = noted.dead_end
        if not (trial.params or dead_end):
            return
        is_fruitless = bool(dead_end) and dead_end.keys() <= self._ranges.keys()
        self.dead_ends_in_a_row = self.dead_ends_in_a_row + 1 if is_fruitless else 0
        if record and self._order.learn(trial, record):
            self._bind()
        self._latest = max(self._latest, trial.number)
        self._learn_ranges(self._asked_by(trial, noted), noted)

        is_reliable = noted.config == self._config and ran_its_course(trial, trial.state)
        if not (dead_end or self._is_explored):
            self._is_explored = True
            self._is_stale = True
        if is_reliable and not self._has_reliable_trial:
            self._has_reliable_trial = True
            self._is_stale = True
        if self._rows.rules and not self._has_feasible_trial and ran_its_course(trial, trial.state):
            self._take_as_hint(trial.params)
        if self._in_rows:
            passed = self._order.before(*dead_end) if len(dead_end) == 1 else ()
            example = Example(trial.number, trial.params, dead_end, is_reliable, passed)
            if self._is_stale:
                self._guesses = guessed_switches(self._rows, self._assumed, self._order.certain)
            self._is_stale |= self.activation.learn(
                example, self._in_rows, self._in_linear_rows, self._guesses
            )

    def glimpse(self, trial: FrozenTrial, record: Record | None) -> None:
        """From a running trial, which may take long. It only adds what is missing."""
        if record and self._order.learn(trial, record):
            self._bind()
        noted = record or _FOREIGN
        asked = self._asked_by(trial, noted)
        if new := {name: d for name, d in asked.items() if name not in self._ranges}:
            self._learn_ranges(new, noted)

    def follow_ranges(self, running: Sequence[FrozenTrial]) -> None:
        """Adopt a range that the newest running trial shows to have changed.

        Else a whole batch would be planned for the old range, and be moved to one end of the new.
        """
        newest = max((t for t in running if t.params), key=lambda t: t.number, default=None)
        if newest is None or newest.number < self._latest:
            return
        changed = {
            name: distribution
            for name, distribution in dict(newest.distributions).items()
            if name in self._ranges and self._ranges[name].has_moved_to(distribution)
        }
        if changed:
            self._latest = newest.number
            self._learn_ranges(changed, _FOREIGN)

    def review(self) -> InferredSpace:
        if self._is_stale:
            order = self._order
            activation = self.activation
            self._is_stale = False
            borrowed = self._borrowed_ranges()
            inferred = InferredSpace(
                declaration=self._declaration,
                fixed=all_as_suggested(self._fixed, self._assumed),
                ranges={**self._assumed, **borrowed} if borrowed else self._assumed,
                widest={name: known.widest for name, known in self._ranges.items()},
                columns=order.columns,
                columns_are_guessed=order.columns_are_guessed,
                order=order.names,
                order_varies=order.varies,
                conditions=activation.conditions,
                tried=activation.tried,
                have_come=activation.have_come.union(borrowed),
                have_stayed_away=activation.have_stayed_away,
                company=activation.company,
                paired=activation.paired,
                tried_pairs=activation.tried_pairs,
                confirmed=activation.confirmed,
                refuted=activation.refuted,
                is_explored=self._is_explored,
                is_early=self._n_trials < EARLY_TRIALS,
                has_reliable_trial=self._has_reliable_trial,
                hints=self._hints,
                unordered=unordered_in(self._assumed),
            )
            if self._n_trials:
                inferred.inherit_regions(self.inferred)
            self.inferred = inferred
        return self.inferred

    def _asked_by(self, trial: FrozenTrial, record: Record) -> dict[str, BaseDistribution]:
        """Today's `search_space` outranks the ranges of trials that were added or ran before it."""
        asked = {**trial.distributions, **record.dead_end}
        if record.config == self._config or not self._declared:
            return asked
        return {name: each for name, each in asked.items() if name not in self._declared}

    def _take_as_hint(self, params: Mapping[str, Any]) -> None:
        if self._rows.broken_rule(params) is None:
            self._has_feasible_trial = True
            self._hints += (params,)
            self._is_stale = True

    def _borrowed_ranges(self) -> dict[str, BaseDistribution]:
        """For an unseen `x7`, the range of `x0`, once trials have shown that `on0` switches that.

        An equality cannot keep room for a term, so each that came unplanned would be a dead end.
        """
        activation = self.activation
        # A term that never comes confirms any guess, so a pattern also needs a telling name, or a
        # term that has come.
        backed = {
            guess.pattern
            for guess in self._guesses
            if guess.is_explicit or guess.term in activation.have_come
        }
        trusted = (activation.confirmed & backed) - activation.refuted
        guesses = [guess for guess in self._guesses if guess.pattern in trusted]
        terms = {guess.term for guess in guesses}
        switches = {guess.switch for guess in guesses}
        conditions = [activation.conditions[p] for p in terms if p in activation.conditions]
        are_explained = all(c.parents and switches.issuperset(c.switches) for c in conditions)
        if not are_explained or (terms & activation.awaited_in_vain) - activation.have_come:
            return {}  # Something else has a say in whether such terms come.
        # A switch that is conditional itself may stay away, and its term with it.
        terms -= {guess.term for guess in guesses if guess.switch in activation.have_stayed_away}
        relatives = {family(p): self._assumed[p] for p in self._rows.mentioned if p in self._ranges}
        return {
            name: self._assumed.get(name) or relatives[family(name)]
            for name in sorted(terms - activation.have_come)
            if family(name) in relatives
        }

    def _bind(self) -> None:
        self._rows = self._declaration.bound(self._order.columns)
        self._in_rows = frozenset(self._rows.mentioned)
        self._is_stale = True
        self._in_linear_rows = frozenset(self._rows.linear.mentioned)

    def _adopt_ranges(self) -> None:
        self._assumed = {name: known.assumed for name, known in self._ranges.items()}
        self.activation.adopt(self._assumed)
        self._is_stale = True

    def _learn_ranges(self, asked: Mapping[str, BaseDistribution], record: Record) -> None:
        # Most trials ask for what the last one did, and this comparison is the quickest.
        signature = (list(asked), list(map(vars, asked.values())))
        has_changed = False
        if signature == self._steady:
            return
        new = [name for name in asked if name not in self._ranges]
        for name in asked.keys() - new:
            has_changed |= self._ranges[name].learn(asked[name], name in record.dead_end)
        self._ranges |= {name: Range(asked[name]) for name in new}
        for name in new:
            if name in self._in_linear_rows and asked[name].single() and not record.dead_end:
                self._suspect_if_it_fits(name, record.order)
        if new or has_changed:
            self._adopt_ranges()
        self._steady = signature if all(self._ranges[p].is_settled for p in asked) else None

    def _suspect_if_it_fits(self, name: str, order: tuple[str, ...]) -> None:
        """A single value that closes a row may be computed, as in `suggest_float("c", r, r)`."""
        closed = self._rows.linear.within(order[: order.index(name) + 1] if name in order else ())
        closed = closed[closed.using([name]) & (closed.equal | ~closed.are_sums)]
        mates = [self._ranges[p].assumed for p in closed.mentioned if p in self._ranges]
        axes = [Axis.of(mate) for mate in mates if is_numeric(mate)]
        if widest := max((axis.high - axis.low for axis in axes), default=0):
            self._ranges[name].suspect(reach=widest / 2)
