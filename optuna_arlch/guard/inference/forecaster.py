"""Which parameters will come, given the values of the switches."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optuna_arlch.arrays import Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.inference.activation import pairs_in
from optuna_arlch.guard.inference.conditions import Forecast, encoded
from optuna_arlch.guard.inference.likely_switches import LikelySwitch, is_flag
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.space.axes import Axis, levels_of

if TYPE_CHECKING:
    from optuna_arlch.guard.inference.inferred_space import InferredSpace


class Followers(NamedTuple):
    """The terms that a choice may switch off, where their absence can break a sum.

    Planning without a term that then comes costs an inequality some freedom, but an equality the
    trial. So the terms of an equality are doubted only where they follow the choice directly.
    """

    in_equalities: tuple[str, ...]
    relieving: tuple[str, ...]  # All later terms that relieve an inequality.


class Forecaster:
    """Joins the conditions that trials have shown, the likely switches, and what is untried."""

    def __init__(self, inferred: InferredSpace) -> None:
        self._inferred = inferred

    def forecast(self, values: Mapping[str, Any], arrived: Collection[str]) -> dict[str, Forecast]:
        """A parameter without an entry always comes."""
        inferred = self._inferred
        untried = {
            name
            for name, tried in inferred.tried.items()
            if name in values and encoded(values, name, inferred.ranges[name]) not in tried
        }
        is_open = not inferred.has_reliable_trial
        may_come = is_open or self._may_bring_unseen(values, untried, arrived)
        of_unseen = Forecast.UNTRIED if may_come else Forecast.ERRATIC
        forecast = dict.fromkeys(inferred.unseen, of_unseen)
        for switch, (group, relieving) in self.followers.items():
            if switch in untried:
                unsure = relieving + (() if group and group[0] in arrived else group)
                forecast |= dict.fromkeys(unsure, Forecast.UNTRIED)
        forecast |= {name: each.forecast(values) for name, each in inferred.conditions.items()}
        for guess in inferred.guesses:
            if guess.is_off(values):
                forecast[guess.term] = Forecast.STAYS_AWAY
            elif forecast.get(guess.term) is Forecast.UNTRIED and self._is_sole_switch(guess):
                forecast[guess.term] = Forecast.COMES
        return forecast

    @cached_property
    def suspects(self) -> frozenset[str]:
        """The parameters with a value that may yet bring an unseen one."""
        inferred = self._inferred
        if not inferred.unseen:
            return frozenset()
        return frozenset(inferred.tried.keys() - inferred.in_linear_rows or inferred.tried)

    @cached_property
    def followers(self) -> dict[str, Followers]:
        """For each on-off choice that has had one value only, what its other may switch off."""
        inferred = self._inferred
        if not (switches := self._half_tried_choices()):
            return {}
        rows = inferred.rows
        axes = inferred.row_axes
        in_equality, relieves = _terms_that_sums_need(rows, axes)
        followers = {}
        for switch in switches:
            later = inferred.order[inferred.rank[switch] + 1 :]
            end = next((i for i, p in enumerate(later) if p in inferred.tried), len(later))
            group = tuple(p for p in later[:end] if p in axes and in_equality[rows.column[p]])
            relieving = tuple(p for p in later if p in axes and relieves[rows.column[p]])
            if group or relieving:
                followers[switch] = Followers(group, relieving)
        return followers

    def _half_tried_choices(self) -> list[str]:
        """Those that have had one of their two values, unless their own terms are known."""
        inferred = self._inferred
        explained = {
            guess.switch
            for guess in inferred.guesses
            if guess.is_explicit or guess.pattern in inferred.confirmed
        }
        free = inferred.rank.keys() - inferred.in_linear_rows - explained
        return [
            name
            for name in inferred.tried.keys() & free
            if len(inferred.tried[name]) == 1 and len(levels_of(inferred.ranges[name]) or ()) == 2
        ]

    def _may_bring_unseen(
        self, values: Mapping[str, Any], untried: Collection[str], arrived: Collection[str]
    ) -> bool:
        """Whether these values are new enough to count on a parameter that no trial has had.

        A new level of a plain number seldom brings one, nor does a new pair of known levels. These
        are worth the risk only if the study would else give up.
        """
        inferred = self._inferred
        sure = {p for p in self.suspects if p in arrived or self._will_come(p, values)}
        new_levels = sure.intersection(untried)
        if new_levels & self._likely_suspects:
            return True
        pairs = pairs_in(values, sure & inferred.paired, inferred.ranges)
        is_new = bool(new_levels) or not inferred.tried_pairs.issuperset(pairs)
        return is_new and inferred.region(Scenario(inferred.unseen)) is None

    def _is_sole_switch(self, guess: LikelySwitch) -> bool:
        """If so, the guess fills in the untried levels, as `n = 3` between 2 and 4."""
        condition = self._inferred.conditions.get(guess.term)
        is_sole = condition is not None and condition.switches == (guess.switch,)
        return is_sole and guess.pattern in self._inferred.confirmed

    def _will_come(self, switch: str, values: Mapping[str, Any]) -> bool:
        if company := self._inferred.company.get(switch):
            return company.items() <= values.items()
        return switch not in self._inferred.have_stayed_away

    @cached_property
    def _likely_suspects(self) -> frozenset[str]:
        """The choices among names, the flags, and the numbers that seem to be switches."""
        inferred = self._inferred
        flags = {name for name in self.suspects if is_flag(name, inferred.ranges[name])}
        guessed = {guess.switch for guess in inferred.guesses}
        return self.suspects & (inferred.unordered | inferred.known_switches | flags | guessed)


def _terms_that_sums_need(rows: Rows, axes: Mapping[str, Axis]) -> tuple[Mask, Mask]:
    """Whether each parameter is a term of an equality, and whether it relieves an inequality."""
    ends = [(axes[p].low, axes[p].high) if p in axes else (0, 0) for p in rows.params]
    low, high = np.array(ends).reshape(-1, 2).T
    sums = rows.are_sums & (rows.uses.sum(axis=1) > 1)
    in_equality = rows.uses[sums & rows.equal].any(axis=0)
    relieves = (np.minimum(rows.A * low, rows.A * high) < 0)[sums & ~rows.equal].any(axis=0)
    for i, rule in enumerate(rows.rules):
        if rule and rule.summands:  # Whether such a term can be negative is not worked out.
            doubted = in_equality if rule.equates(rule.params) else relieves
            doubted |= rows.uses[i]
    return np.asarray(in_equality), np.asarray(relieves)
