"""What one trial has asked for so far, and what is new in the order of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial

from optuna_arlch.guard.inference.conditions import Example
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.planning.columns import Columns
from optuna_arlch.space.axes import Axis, is_numeric, row_axis
from optuna_arlch.storage.internals.watch import inherited

_FLAG = CategoricalDistribution([False, True])


class Arrivals:
    """`inferred` is the study's, but with the columns of a bare matrix as this trial binds them."""

    def __init__(
        self,
        trial: FrozenTrial,
        inferred: InferredSpace,
        fixed: Mapping[str, Any],
        noted: tuple[str, ...],
        examples: Sequence[Example],
        is_stuck: bool,
    ) -> None:
        # An enqueued boolean counts as a flag from the start, since it may come after the terms
        # that have to make up for it.
        flags = {name: _FLAG for name, value in fixed.items() if isinstance(value, bool)}
        self.inferred = inferred.meeting(flags) if flags else inferred
        self.given = inherited(trial)  # The values that the objective has had.
        self.asked = {name: trial.distributions[name] for name in self.given} if self.given else {}
        self.met: dict[str, None] = {}  # In the order of suggestion.
        self.skipped: set[str] = set()  # Parameters in rows whose usual turn has passed.
        self.are_imposed = False  # Some value was a grid's or an earlier trial's to choose.
        self.new_order: tuple[str, ...] = ()
        self._examples = examples
        self._rank = -1
        # A dead end may have come of an order that has changed, and hide the change.
        self._trusts_order = not (inferred.order_varies or is_stuck)
        self._axes: dict[str, Axis] = {}
        self.columns: Columns | None = None
        if not inferred.is_bound or inferred.columns_are_guessed:
            self.columns = Columns(inferred, fixed, noted)
            self._rebind(self.columns)

    def meet(self, name: str, distribution: BaseDistribution) -> bool:
        """Note that a parameter has come. Returns whether that is all as `inferred` has it."""
        self.asked[name] = distribution
        self.met[name] = None
        inferred = self.inferred
        if self.columns is None and inferred.routine_rank.get(name) == self._rank + 1:
            self._rank += 1
            return True
        is_usual = True
        if name not in inferred.ranges:
            is_usual = self._meet_unknown(name, distribution)
            inferred = self.inferred
        if inferred.guesses and (refuted := self._patterns_refuted_by(name)):
            self.inferred = inferred = replace(inferred, refuted=inferred.refuted | refuted)
            is_usual = False
        if inferred.rank.get(name) == self._rank + 1:
            self._rank += 1
        elif inferred.in_rows:
            is_usual &= self._meet_out_of_turn(name)
        may_be_column = self.columns is not None or name not in inferred.axes
        if may_be_column and inferred.declaration.n_unnamed and is_numeric(distribution):
            self.columns = self.columns or Columns(inferred, {}, ())
            self.columns.meet(name)
            self._rebind(self.columns)
            return False
        return is_usual

    def axis(self, name: str) -> Axis:
        """Of a parameter in rows that has come."""
        if name not in self._axes:
            self._axes[name] = row_axis(name, self.asked[name], self.inferred.rows)
        return self._axes[name]

    def has_stayed_away(self, name: str, values: Mapping[str, Any]) -> bool:
        """Whether a trial has done without this parameter, and made only choices as in `values`."""
        choices = self.inferred.tried.keys() - self.inferred.in_linear_rows
        return any(
            all(values.get(p, ...) == each.params[p] for p in choices & each.params.keys())
            for each in list(self._examples)
            if each.is_reliable and each.lacks(name)
        )

    def seems_dependent(self, name: str) -> bool:
        """Whether an end of this range is an earlier value, and one that was freely chosen."""
        axis = self.axis(name)
        return not axis.is_unordered and any(
            value in (axis.low, axis.high) and value not in (each.low, each.high)
            for p, value in self.given.items()
            if isinstance(each := self.asked[p], IntDistribution | FloatDistribution)
        )

    def _meet_unknown(self, name: str, distribution: BaseDistribution) -> bool:
        inferred = self.inferred
        is_number = is_numeric(distribution, count_booleans=True)
        # As in `a == b`, which so turns into a rule.
        if not is_number and name in inferred.in_linear_rows:
            inferred = replace(inferred, unordered=inferred.unordered | {name})
        self.inferred = inferred.meeting({name: distribution})
        return is_number and self.inferred is inferred

    def _patterns_refuted_by(self, name: str) -> set[str]:
        """Those of the likely switches that should have kept this parameter away."""
        guesses = self.inferred.guesses
        return {each.pattern for each in guesses if each.term == name and each.is_off(self.given)}

    def _meet_out_of_turn(self, name: str) -> bool:
        inferred = self.inferred
        last = self._rank
        rank = inferred.rank.get(name)
        if rank is None or (rank < last and not inferred.order_varies):
            self.new_order = tuple(self.met)
            return False
        self._rank = max(rank, last)
        # Only a value that came earlier can have switched something off.
        if not self._trusts_order or len(self.met) == 1:
            return True
        skipped = inferred.in_rows.intersection(inferred.order[last + 1 : rank]) - self.asked.keys()
        self.skipped |= skipped
        return not skipped

    def _rebind(self, columns: Columns) -> None:
        if columns.names != self.inferred.columns:
            self.inferred = replace(self.inferred, columns=columns.names)
