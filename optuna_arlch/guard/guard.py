"""The promise for one running trial: each value it gets can be completed to a feasible point."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from optuna import TrialPruned
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial

from optuna_arlch.guard.inference.fixed_values import all_as_suggested, as_suggested, if_integers
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.inference.knowledge import Knowledge
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.guard.planning.arrivals import Arrivals
from optuna_arlch.guard.planning.completion import completed
from optuna_arlch.guard.planning.discovery import Discovery, revealing_choice
from optuna_arlch.guard.planning.last_resort import DeadEndError, last_resort
from optuna_arlch.guard.planning.lookahead import Lookahead
from optuna_arlch.guard.planning.situation import Situation
from optuna_arlch.guard.problem import Problem, numbers_in
from optuna_arlch.guard.reporting import Reporter, dead_end_message
from optuna_arlch.space.axes import Axis, contains, is_numeric, is_same
from optuna_arlch.storage.internals.store import enqueued
from optuna_arlch.storage.internals.watch import carry, restate
from optuna_arlch.storage.record import Draws, Record


@dataclass(slots=True, eq=False)
class Proposal:
    """What a search would like to try. It may lack values, or be infeasible."""

    values: dict[str, Any]
    draws: Draws | None = None  # How they were drawn, for the search to read back.
    feasible_in: Scenario | None = None  # The scenario in which they have passed the check, if any.
    asks_for_moves: bool = False  # Whether to record the values that the guard moves.
    # What a source that has moved the point itself had in place of these values. It is recorded.
    replaced: Mapping[str, Any] | None = None


class Guard:
    """Keeps a feasible plan for the values to come, and plans again at each surprise.

    Where none is left, a suggest call raises `TrialPruned`, so the objective stops short of an
    infeasible point.
    """

    def __init__(
        self,
        trial: FrozenTrial,
        record: Record,
        problem: Problem,
        knowledge: Knowledge,
        reporter: Reporter,
        make_rng: Callable[[int, Mapping[str, Any]], np.random.Generator],
    ) -> None:
        # The user's own values, as the suggest calls will return them.
        self.own = all_as_suggested(enqueued(trial), knowledge.inferred.ranges)
        self.fixed = {**knowledge.inferred.fixed, **self.own}
        self._dead_ends_in_a_row = knowledge.dead_ends_in_a_row
        self.proposal: Proposal | None = None
        self._number = trial.number
        self._problem = problem
        self._examples = knowledge.activation.examples
        self._reporter = reporter
        self._make_rng = make_rng
        self._arrivals = Arrivals(
            trial, knowledge.inferred, self.fixed, record.columns, self._examples, self.is_stuck
        )
        self.inferred = self._arrivals.inferred
        self._inherited = frozenset(self._arrivals.given)
        self._record = record
        self._written: Record | None = None
        self.proposed: dict[str, Any] = {}  # The proposal, and values proposed one by one.
        self._plan: dict[str, Any] = {}
        self._handed_out: str | None = None
        self._planned_in: InferredSpace | None = None  # None if the plan is out of date.
        self._hoped_for: frozenset[str] = frozenset()  # The plan needs them, but none is sure.
        self._lookahead: Lookahead | None = None
        self._lock = threading.RLock()  # An objective may suggest from several threads.

    @property
    def is_naming_columns(self) -> bool:
        """Whether a parameter that is in no row yet may turn out to be."""
        return self._arrivals.columns is not None

    @property
    def is_stuck(self) -> bool:
        """Whether the last trial met a dead end that taught little. Random values may avoid it."""
        return self._dead_ends_in_a_row > 0

    @cached_property
    def rng(self) -> np.random.Generator:
        return self._make_rng(self._number, self.proposed)  # Most trials never need it.

    def adopt(self, trial: FrozenTrial, proposal: Proposal) -> None:
        """Plan for a proposal. Values that it lacks may follow, through `propose_value`."""
        with self._lock:
            if self.proposal is None:  # Else another thread of this trial was first.
                self._adopt(trial, proposal)

    def _adopt(self, trial: FrozenTrial, proposal: Proposal) -> None:
        self.proposal = proposal
        self.proposed = dict(proposal.values)
        self._plan = dict(proposal.values)
        carry(trial, self.proposed)
        # With values of the user's own, or of an earlier trial, the point is not the one drawn.
        if proposal.draws and not (self.own or self._inherited):
            self._record = self._record.with_draws(proposal.draws)
        if proposal.replaced:
            self._record = self._record._replace(proposed=numbers_in(proposal.replaced))
        scenario = proposal.feasible_in
        self._planned_in = None
        is_untouched = not (self._arrivals.asked or self.own)
        if is_untouched and scenario == self.inferred.scenarios(proposal.values)[0]:
            self._planned_in = self.inferred
            for name in scenario.lacking:
                self._plan.pop(name, None)
        self._write(trial)

    def has_proposal(self, name: str, within: BaseDistribution | None = None) -> bool:
        return name in self.proposed and (within is None or contains(within, self.proposed[name]))

    def propose_value(self, name: str, value: Any) -> None:
        with self._lock:
            self.proposed[name] = value
            self._plan.pop(name, None)

    def settled(self, names: Iterable[str]) -> dict[str, Any]:
        """Proposed values that no surprise can change. Optuna cannot take a relative one back."""
        proposed = {} if self.is_naming_columns else self.proposed
        return {
            name: proposed[name] for name in names if name in proposed and not self._matters(name)
        }

    def hand_out(self, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> Any:
        """The value for a suggest call. A value must have been proposed for it."""
        with self._lock:
            given = self._arrivals.given
            if len(trial.params) > len(given):
                self._follow(trial, [p for p in list(trial.params) if p not in given])
            if not self._arrives_as_planned(trial, name, distribution):
                given.pop(name, None)  # A wrapper may ask twice.
                with self._recording(trial, name):
                    self._choose(name, distribution)
            given[name] = value = self._plan[name]
            self._handed_out = name
        if type(distribution) is CategoricalDistribution:  # As 1 == 1.0, look up the very choice.
            return distribution.to_external_repr(distribution.to_internal_repr(value))
        return value

    def see(self, trial: FrozenTrial, name: str, value: Any) -> None:
        """A value is on its way to the objective, and may have bypassed the sampler."""
        is_ours = name is self._handed_out and value is self._arrivals.given.get(name, ...)
        if self.fixed or not is_ours:
            with self._lock:
                self._see(trial, name)

    def _see(self, trial: FrozenTrial, name: str) -> None:
        params = trial.params
        given = self._arrivals.given
        if len(params) > len(given) + (name not in given):
            self._follow(trial, [*(p for p in list(params) if p not in given and p != name), name])
        elif name not in self._arrivals.met or params.get(name) != given.get(name):
            self._follow(trial, [name])
        if self.fixed and params.keys() >= self.inferred.in_rows:
            self._reporter.warn_if_fixed_values_break(trial, self.inferred.rows, self.fixed)

    def _follow(self, trial: FrozenTrial, names: list[str]) -> None:
        """Take in values that the guard did not hand out."""
        arrivals = self._arrivals
        surprises = []
        for name in names:
            distribution = trial.distributions[name]
            value = as_suggested(trial.params.get(name), distribution)
            restate(trial, name, value)
            arrivals.given[name] = value
            if name in self.fixed:
                self._read_again(name, value)
            if not self._arrives_as_planned(trial, name, distribution) or value != self._plan[name]:
                surprises.append(name)
                is_free = name not in self.fixed and not distribution.single()
                arrivals.are_imposed |= is_free and name not in self.proposed
        if surprises:
            with self._recording(trial, surprises[-1]):
                if any(map(self._matters, surprises)) or self._counts_on_skipped():
                    is_alone = len(surprises) == 1 and not self._inherited
                    self._revise(surprises[-1], is_alone)

    def _read_again(self, name: str, value: Any) -> None:
        """A fixed value has come, and only now is it certain what its suggest call makes of it."""
        if value != self.fixed[name] or type(value) is not type(self.fixed[name]):
            self.own = {**self.own, name: value}
            self.fixed = {**self.fixed, name: value}
            self._planned_in = None

    def _check_spelling(
        self, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> None:
        """A refusal is a dead end, so that the trial is not blamed for the values that it lacks."""
        try:
            self._problem.spelling.check(name, distribution)
        except ValueError:
            self._record = self._record._replace(dead_end={name: distribution})
            self._write(trial)
            raise

    def _arrives_as_planned(
        self, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> bool:
        if name not in self._problem.spelling.passed:
            self._check_spelling(trial, name, distribution)
        if name in self._hoped_for and len(self._hoped_for) > 1:
            self._planned_in = None  # Now that it has come, a plan may do without the others.
        if self._arrivals.meet(name, distribution):
            return self._is_planned(name, distribution)
        self.inferred = self._arrivals.inferred
        if self._counts_on_skipped():
            self._planned_in = None
        return False

    def _is_planned(self, name: str, distribution: BaseDistribution) -> bool:
        inferred = self.inferred
        return (
            self._planned_in is inferred
            and name in self._plan
            and is_same(distribution, inferred.ranges.get(name))
        )

    def _counts_on_skipped(self) -> bool:
        """Whether the plan has a parameter whose turn has passed."""
        arrivals = self._arrivals
        return not (arrivals.skipped - arrivals.asked.keys()).isdisjoint(self._plan)

    def _matters(self, name: str) -> bool:
        return name in self.inferred.in_rows or name in self.inferred.all_switches

    def _choose(self, name: str, distribution: BaseDistribution) -> None:
        """Put a value for this parameter into the plan."""
        inferred = self.inferred
        arrivals = self._arrivals
        value = self.proposed[name]
        is_late = self.proposal is None or name not in self.proposal.values
        x0 = self._problem.x0 if is_late and self._number == 0 and not self.fixed else {}
        if x0:
            self._problem.refuse_infeasible_x0(inferred.rows, arrivals.asked)
        if name in inferred.in_rows:
            if self._is_planned(name, distribution):
                return
            arrivals.axis(name)  # It raises if the rows cannot use such values.
            if is_late and not self.is_stuck:
                self.proposed[name] = self._discovered(name, x0)
            if is_late and inferred.rows.rules and not (x0 or inferred.is_explored):
                self.proposed[name] = self._with_room_in_rules(name)
            if is_late and self.fixed:
                self.proposed[name] = self._with_room_for_truncation(name)
            self._revise(name, is_alone=is_late)
            return

        if name in x0 and (is_numeric(distribution) or contains(distribution, x0[name])):
            value = x0[name]
        elif is_late:
            value = self._revealing(name, value)
        if is_numeric(distribution) and (name in x0 or not contains(distribution, value)):
            value = Axis.of(distribution, in_rows=False).nearest(value)
            self._note_moves({name: value})
        self.proposed[name] = self._plan[name] = value
        if name in inferred.all_switches or self._counts_on_skipped():
            self._revise(name, is_alone=False)

    def _discovered(self, name: str, x0: Mapping[str, float]) -> Any:
        """A value that suits a parameter in rows, when the search has none for the others."""
        situation = Situation(self._arrivals, self.own)
        axis = self._arrivals.axis(name)
        if name in x0 and not axis.is_unordered:
            return axis.nearest(x0[name])
        inferred = self.inferred
        if name not in inferred.in_linear_rows:
            return self._revealing(name, self.proposed[name])
        absent = situation.scenarios(self.proposed)[0].absent
        rows = inferred.rows.linear.without(absent | (inferred.in_rows - inferred.in_linear_rows))
        given = numbers_in({**self.fixed, **situation.given})
        proposed = axis.internal(self.proposed[name])
        return axis.nearest(self._discovery.value(rows, name, situation.axes, given, proposed))

    def _with_room_in_rules(self, name: str) -> Any:
        self._lookahead = self._lookahead or Lookahead(self.rng)
        situation = Situation(self._arrivals, self.own, firm=name)
        proposal = {**self.proposed, **self.fixed, **situation.given}
        return self._lookahead.value(situation, name, proposal)

    def _with_room_for_truncation(self, name: str) -> Any:
        """A value that suits a fixed 3.7 also if that is asked for as an integer, and so is 3."""
        arrivals = self._arrivals
        value = self.proposed[name]
        truncated = if_integers(self.fixed, known={*self.inferred.ranges, *arrivals.asked})
        if self.inferred.in_rows.isdisjoint(truncated):
            return value
        situation = Situation(arrivals, self.own | truncated, firm=name)
        proposal = {**self.proposed, **situation.fixed, **situation.given}
        plan = situation.plan_in(situation.scenarios(proposal)[0], proposal)
        return value if plan is None else plan.get(name, value)

    def _revealing(self, name: str, proposed: Any) -> Any:
        inferred = self.inferred
        arrivals = self._arrivals
        if inferred.have_come:
            return proposed
        return revealing_choice(inferred, name, arrivals.asked[name], arrivals.given, proposed)

    @cached_property
    def _discovery(self) -> Discovery:
        return Discovery(self.rng)

    def _revise(self, name: str, is_alone: bool) -> None:
        """Plan again. `is_alone` says that only this parameter's value is new."""
        situation = Situation(self._arrivals, self.own, firm=name if is_alone else None)
        foreseen = self._lookahead.point if self._lookahead else {}
        foreseen = {p: value for p, value in foreseen.items() if p in situation.axes}
        proposal = {**foreseen, **self.proposed, **self.fixed, **situation.given}
        self._planned_in = None
        if is_alone and situation.is_plainly_safe(name, proposal[name]):
            self._plan[name] = proposal[name]
            return
        plan = completed(situation, proposal, self._examples, lambda: self.rng)
        if plan is None:
            plan = last_resort(situation, proposal, self._dead_ends_in_a_row)
        self._note_moves(plan)
        self._hoped_for = situation.scenarios(proposal | plan)[0].lacking.intersection(plan)
        plan = {p: v for p, v in self.proposed.items() if not self._matters(p)} | plan
        self._plan = {p: v for p, v in plan.items() if self._may_stand(p, v)}
        self._planned_in = self.inferred

    def _may_stand(self, name: str, value: Any) -> bool:
        """No check has seen a value outside the rows, and its range may have changed since."""
        inferred = self.inferred
        if name in inferred.in_rows or name in self._arrivals.asked or name not in inferred.ranges:
            return True
        return contains(inferred.ranges[name], value)

    def _note_moves(self, plan: Mapping[str, Any]) -> None:
        """Record the drawn values that were moved. The search counts that as repair distance."""
        record = self._record
        drawn = self.proposal.values if self.proposal else {}
        if record.draws or (self.proposal and self.proposal.asks_for_moves):
            moved = {p: drawn[p] for p, value in plan.items() if drawn.get(p, value) != value}
            if (proposed := {**numbers_in(moved), **record.proposed}) != record.proposed:
                self._record = record._replace(proposed=proposed)

    @contextmanager
    def _recording(self, trial: FrozenTrial, name: str) -> Iterator[None]:
        """Store what a surprise has taught at once: the trial may be told in another process."""
        distribution = self._arrivals.asked[name]
        try:
            yield
        except (DeadEndError, ValueError) as error:
            self._record = self._record._replace(dead_end={name: distribution})
            if isinstance(error, ValueError):
                raise
            raise TrialPruned(
                dead_end_message(name, distribution, name in self._inherited)
            ) from None
        finally:
            self._write(trial)

    def _write(self, trial: FrozenTrial) -> None:
        arrivals = self._arrivals
        record = self._record
        if arrivals.new_order or arrivals.columns:
            columns = arrivals.columns.bound if arrivals.columns else record.columns
            if (arrivals.new_order, columns) != (record.order, record.columns):
                self._record = record = record._replace(order=arrivals.new_order, columns=columns)
        if record is not self._written:
            self._reporter.write_record(trial, record, self.inferred)
            self._written = record
