"""What the next trial is expected to ask for."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_arlch.constraints.declaration import Declaration, with_choices_compared
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.errors import family
from optuna_arlch.guard.inference.conditions import Condition, Presence, encoded
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.guard.problem import numbers_in
from optuna_arlch.space.axes import Axis, is_numeric, levels_of
from optuna_arlch.space.region import Region, region_of

ALL_COME = Scenario()
_MAX_REGIONS = 64


@dataclass(frozen=True, eq=False)
class InferredSpace:
    """One moment's knowledge. Trials that run at the same time share it, so it never changes."""

    declaration: Declaration
    fixed: Mapping[str, Any]  # By a `PartialFixedSampler`.
    ranges: Mapping[str, BaseDistribution]  # As assumed.
    widest: Mapping[str, BaseDistribution]
    columns: tuple[str, ...]  # The parameters that the columns of a bare matrix stand for.
    columns_are_guessed: bool  # They come from other arguments, and a trial has yet to agree.
    order: tuple[str, ...]  # Of suggestion.
    order_varies: bool
    conditions: Mapping[str, Condition]
    tried: Mapping[str, frozenset[float]]  # The values so far, of parameters with few levels.
    have_come: frozenset[str]
    have_stayed_away: frozenset[str]  # Of those with few levels.
    company: Mapping[str, Mapping[str, Any]]  # Values that bring one of those.
    is_explored: bool  # A trial has run to its end, so what is still unseen is conditional.
    is_early: bool  # What is still unseen may well come.
    is_hopeful: bool  # A plan may count on that, if it has to.
    hints: tuple[Mapping[str, Any], ...]  # Points that may be feasible.
    unordered: frozenset[str]  # The parameters with choices that are not numbers.
    _regions: dict[Scenario, Region | None] = field(default_factory=dict, init=False)

    @cached_property
    def rows(self) -> Rows:
        rows = with_choices_compared(self.declaration.bound(self.columns), self.unordered)
        if not (rows.rules and self.hints):
            return rows
        return rows.with_rules([rule and replace(rule, hints=self.hints) for rule in rows.rules])

    @cached_property
    def in_rows(self) -> frozenset[str]:
        return frozenset(self.rows.mentioned)

    @cached_property
    def in_linear_rows(self) -> frozenset[str]:
        """These are seldom switches, whereas a rule often names one."""
        return frozenset(self.rows.linear.mentioned)

    @cached_property
    def rank(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.order)}

    @cached_property
    def axes(self) -> dict[str, Axis]:
        """For the numeric parameters, in the order of their names. Fixed ones are constants."""
        axes = {}
        is_bare = self.declaration.n_unnamed > 0
        for name, distribution in sorted(self.ranges.items()):
            # Ranges of earlier trials that a bare matrix has no column for are not in use.
            is_unused = is_bare and name not in self.columns and is_numeric(distribution)
            if is_numeric(distribution, count_booleans=name in self.in_rows) and not is_unused:
                axes[name] = Axis.of(distribution, in_rows=name in self.in_rows)
        for name, value in sorted(numbers_in(self.fixed).items()):
            if name in axes or name in self.in_rows:
                axes[name] = Axis.constant(value, axes.get(name))
        return axes

    @cached_property
    def free_intervals(self) -> dict[str, BaseDistribution]:
        """The ranges of the floats and integers that no row mentions."""
        free = (p for p in self.axes if p not in self.in_rows and p in self.ranges)
        return {p: self.ranges[p] for p in free if not self.axes[p].choices}

    @cached_property
    def row_axes(self) -> dict[str, Axis]:
        axes = dict(self.axes)
        in_rules = self.in_rows - self.in_linear_rows
        axes |= {p: Axis.of(self.ranges[p]) for p in in_rules & self.unordered if p in self.ranges}
        axes |= {
            p: Axis.constant(v) for p, v in self.fixed.items() if p in in_rules - self.axes.keys()
        }
        return {name: axes[name] for name in self.rows.mentioned if name in axes}

    @cached_property
    def unseen(self) -> frozenset[str]:
        """The parameters in rows that are conditional, since no trial has had them."""
        if not (self.is_explored and self.is_bound):
            return frozenset()
        # An argument with a default is most likely a constant, unless it is one of a family.
        families = set(map(family, self.have_come)) if self.rows.optional else ()
        constants = {name for name in self.rows.optional if family(name) not in families}
        return self.in_rows - self.have_come - constants

    @property
    def is_bound(self) -> bool:
        return len(self.columns) == self.declaration.n_unnamed

    @cached_property
    def is_ready(self) -> bool:
        """Whether enough is known to wish for a whole point. Until then, trials discover."""
        return self.is_bound and (self.is_explored or self.in_rows <= self.row_axes.keys())

    @cached_property
    def is_conditional(self) -> bool:
        return bool(self.conditions or self.unseen or self._followers)

    @cached_property
    def known_switches(self) -> frozenset[str]:
        """The switches that trials have shown to be such."""
        return frozenset(p for condition in self.conditions.values() for p in condition.switches)

    @cached_property
    def switches(self) -> tuple[str, ...]:
        """The parameters whose values decide, or may decide, which others come."""
        suspects = self._followers.keys() | self._suspects
        return tuple(self.in_order(self.known_switches | suspects))

    def in_order(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: (self.rank.get(name, len(self.order)), name))

    def scenarios(
        self,
        values: Mapping[str, Any],
        arrived: Collection[str] = (),
        skipped: Collection[str] = (),
    ) -> list[Scenario]:
        """What to plan for, given these values of the switches. The safest comes first."""
        if not (self.is_conditional or skipped):
            return [ALL_COME]
        forecast = self._forecast({**values, **self.fixed}, arrived)
        for name in skipped:
            if forecast.get(name, Presence.COMES) is Presence.COMES:
                forecast[name] = Presence.UNTRIED
        absent, untried, erratic = (
            frozenset(p for p, each in forecast.items() if each is kind and p not in arrived)
            for kind in (Presence.STAYS_AWAY, Presence.UNTRIED, Presence.ERRATIC)
        )
        unsure = untried | erratic
        reserved = unsure if self.is_early else unsure - self.unseen
        ladder = [
            Scenario((absent | unsure) - reserved, reserved),
            Scenario(absent | unsure),
            Scenario(absent | erratic),
        ]
        return list(dict.fromkeys(ladder))

    def untried_levels(self) -> dict[str, Any]:
        """Values of the known switches that may bring a parameter which no trial has had yet."""
        found = {}
        for name in (
            (self.known_switches & self._suspects) - self.in_linear_rows - self.fixed.keys()
        ):
            distribution = self.ranges[name]
            levels = levels_of(distribution) or ()
            left = [v for v in levels if distribution.to_internal_repr(v) not in self.tried[name]]
            if left and self.is_early:
                found[name] = left[0]
        return found

    def inherit_regions(self, earlier: InferredSpace) -> None:
        """Those of an outlook that has the same rows and ranges. Listing one can take a second."""
        mine, its = ((o.columns, o.unordered, o.hints, o.ranges) for o in (self, earlier))
        if mine == its:
            self._regions.update(earlier._regions)

    def region(self, scenario: Scenario) -> Region | None:
        """Over the parameters in rows. None if it is empty."""
        try:
            return self._regions[scenario]
        except KeyError:
            region = region_of(*scenario.system(self.rows, self.row_axes))
            if len(self._regions) >= _MAX_REGIONS:
                self._regions.clear()
            self._regions[scenario] = region
            return region

    def _forecast(self, values: Mapping[str, Any], arrived: Collection[str]) -> dict[str, Presence]:
        untried = {
            name
            for name, tried in self.tried.items()
            if name in values and encoded(values, name, self.ranges[name]) not in tried
        }
        is_new = any(p in arrived or self._will_come(p, values) for p in untried & self._suspects)
        hope = Presence.UNTRIED if is_new or self.is_hopeful else Presence.ERRATIC
        forecast = dict.fromkeys(self.unseen, hope)
        for switch, (group, others) in self._followers.items():
            if switch in untried:
                unsure = others + (() if group and group[0] in arrived else group)
                forecast |= dict.fromkeys(unsure, Presence.UNTRIED)
        return forecast | {p: each.presence(values) for p, each in self.conditions.items()}

    def _will_come(self, switch: str, values: Mapping[str, Any]) -> bool:
        if company := self.company.get(switch):
            return company.items() <= values.items()
        return switch not in self.have_stayed_away

    @cached_property
    def _suspects(self) -> frozenset[str]:
        """The parameters with a value that may yet bring an unseen one."""
        if not self.unseen:
            return frozenset()
        return frozenset(self.tried.keys() - self.in_linear_rows or self.tried)

    @cached_property
    def _followers(self) -> dict[str, tuple[tuple[str, ...], tuple[str, ...]]]:
        """For each on-off choice that has had one value only, what its other may switch off.

        That matters where a term's absence can break a sum. Doubt costs an inequality some
        freedom, but an equality a trial, so there it covers only the group that follows directly.
        """
        switches = [
            name
            for name in self.tried.keys() & self.rank.keys() - self.in_linear_rows
            if (len(self.tried[name]), len(levels_of(self.ranges[name]) or ())) == (1, 2)
        ]
        if not switches:
            return {}
        rows = self.rows
        axes = self.row_axes
        ends = [(axes[p].low, axes[p].high) if p in axes else (0, 0) for p in rows.params]
        low, high = np.array(ends).reshape(-1, 2).T
        sums = rows.are_sums & (rows.uses.sum(axis=1) > 1)
        in_equality = rows.uses[sums & rows.equal].any(axis=0)
        relieves = (np.minimum(rows.A * low, rows.A * high) < 0)[sums & ~rows.equal].any(axis=0)
        followers = {}
        for switch in switches:
            later = self.order[self.rank[switch] + 1 :]
            end = next((i for i, p in enumerate(later) if p in self.tried), len(later))
            group = tuple(p for p in later[:end] if p in axes and in_equality[rows.column[p]])
            others = tuple(p for p in later if p in axes and relieves[rows.column[p]])
            if group or others:
                followers[switch] = group, others
        return followers
