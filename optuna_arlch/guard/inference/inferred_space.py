"""What the next trial is expected to ask for."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from optuna.distributions import BaseDistribution

from optuna_arlch.constraints.declaration import Declaration, with_choices_compared
from optuna_arlch.constraints.empty_sums import OffValues, are_separate
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.errors import family
from optuna_arlch.guard.inference.activation import Pair
from optuna_arlch.guard.inference.conditions import Condition, Forecast
from optuna_arlch.guard.inference.forecaster import Forecaster
from optuna_arlch.guard.inference.gates import gated_terms, gates_in, has_equalities, with_gates_set
from optuna_arlch.guard.inference.likely_switches import LikelySwitch, Ranges, likely_switches
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.guard.problem import numbers_in
from optuna_arlch.space.axes import Axis, has_few_levels, is_numeric, levels_of
from optuna_arlch.space.region import Region, region_of

ALL_COME = Scenario()
_MAX_REGIONS = 64


def guessed_switches(rows: Rows, ranges: Ranges, order: Sequence[str]) -> list[LikelySwitch]:
    """For the terms whose absence can break a row."""
    sums = list(dict.fromkeys(needed.names for needed in rows.needed_sums))
    return [*likely_switches(sums, ranges, order), *gated_terms(rows, ranges)]


@dataclass(frozen=True, eq=False)
class InferredSpace:
    """One moment's knowledge. Trials that run at the same time share it, so it never changes."""

    declaration: Declaration
    fixed: Mapping[str, Any]  # By a `PartialFixedSampler`.
    ranges: Mapping[str, BaseDistribution]  # Those to plan for.
    widest: Mapping[str, BaseDistribution]  # They cover all that was asked for of late.
    columns: tuple[str, ...]  # The parameters that the columns of a bare matrix stand for.
    columns_are_guessed: bool  # They come from other arguments, and a trial has yet to agree.
    order: tuple[str, ...]  # Of suggestion.
    order_varies: bool
    conditions: Mapping[str, Condition]
    tried: Mapping[str, frozenset[float]]  # The values so far, of parameters with few levels.
    have_come: frozenset[str]
    have_stayed_away: frozenset[str]  # Among the parameters with few levels.
    company: Mapping[str, Mapping[str, Any]]  # For each of those, values that have brought it.
    paired: frozenset[str]  # The switches whose levels `tried_pairs` covers.
    tried_pairs: frozenset[Pair]
    confirmed: frozenset[str]  # The patterns of likely switches that a trial has borne out.
    refuted: frozenset[str]
    is_explored: bool  # A trial has run to its end, so what is still unseen is conditional.
    is_early: bool  # There have been so few trials that an unseen parameter may well come.
    # A trial has had a result under today's constraints. Until then, what is unseen may only have
    # been cut off by a crash, so a plan may rely on it.
    has_reliable_trial: bool
    hints: tuple[Mapping[str, Any], ...]  # Points that may be feasible.
    unordered: frozenset[str]  # The parameters with choices that are not numbers.
    # Possible switches that only one trial has met.
    newcomers: Ranges = field(default_factory=dict)
    _regions: dict[Scenario, Region | None] = field(default_factory=dict, init=False)

    @cached_property
    def rows(self) -> Rows:
        rows = self._declared_rows
        return replace(rows, off_values=self.off_values) if self.off_values else rows

    @cached_property
    def _declared_rows(self) -> Rows:
        rows = with_choices_compared(self.declaration.bound(self.columns), self.unordered)
        if not (rows.rules and self.hints):
            return rows
        return rows.with_rules([rule and replace(rule, hints=self.hints) for rule in rows.rules])

    @cached_property
    def in_rows(self) -> frozenset[str]:
        return frozenset(self._declared_rows.mentioned)

    @cached_property
    def in_linear_rows(self) -> frozenset[str]:
        """These are seldom switches, whereas a rule often names one."""
        return frozenset(self._declared_rows.linear.mentioned)

    @cached_property
    def rank(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.order)}

    @cached_property
    def routine_rank(self) -> dict[str, int]:
        """The `rank` of each known number, unless its coming could refute a guess."""
        if self.guesses:
            return {}
        known = self.axes.keys() & self.ranges.keys()
        return {name: rank for name, rank in self.rank.items() if name in known}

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
        return {name: axes[name] for name in self._declared_rows.mentioned if name in axes}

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
        """Whether enough is known to propose a whole point. Until then, trials discover."""
        return self.is_bound and (self.is_explored or self.in_rows <= self.row_axes.keys())

    @cached_property
    def is_conditional(self) -> bool:
        return bool(self.conditions or self.unseen or self.all_switches)

    @cached_property
    def known_switches(self) -> frozenset[str]:
        """The gates, and the switches that trials have shown to be such."""
        shown = (name for condition in self.conditions.values() for name in condition.switches)
        return frozenset([*shown, *self.gates])

    @cached_property
    def gates(self) -> tuple[str, ...]:
        return gates_in(self._declared_rows, {**self.ranges, **self.newcomers})

    @cached_property
    def all_open(self) -> Scenario:
        """The scenario in which all parameters come, and each gate lets its terms count."""
        gated = gated_terms(self._declared_rows, self.ranges)
        shut = {each.switch: each.off for each in gated}
        gates = []
        for name in (name for name in self.gates if name in self.ranges):
            levels = levels_of(self.ranges[name]) or ()
            gates.append((name, max(level for level in levels if level not in shut.get(name, ()))))
        return Scenario(gates=tuple(gates))

    def with_open_gates(self, rows: Rows) -> Rows:
        """The rows with each gated equality as a linear one. They can guide, but not check."""
        gates = dict(self.all_open.gates)
        return with_gates_set(rows, gates, self.row_axes) if gates and rows.rules else rows

    @cached_property
    def guesses(self) -> list[LikelySwitch]:
        """The likely switches that no trial has refuted, and that one could put to the test."""
        order = () if self.order_varies else self.order
        patterns: dict[str, list[LikelySwitch]] = {}
        for guess in guessed_switches(
            self._declared_rows, {**self.ranges, **self.newcomers}, order
        ):
            if guess.pattern not in self.refuted:
                patterns.setdefault(guess.pattern, []).append(guess)
        return [guess for each in patterns.values() if self._is_credible(each) for guess in each]

    @cached_property
    def off_values(self) -> OffValues:
        """What keeps each term of a needed sum away, as trials have shown or as is likely."""
        terms = {name for needed in self._declared_rows.needed_sums for name in needed.names}
        found: dict[str, dict[str, tuple[Any, ...]]] = {p: {} for p in terms & self.have_come}
        for name in terms & self.conditions.keys():
            found[name] = self.conditions[name].off_values()
        for guess in self.guesses if terms else ():
            found.setdefault(guess.term, {}).setdefault(guess.switch, guess.off)
        return found if any(found.values()) else {}

    @cached_property
    def switches(self) -> tuple[str, ...]:
        """The parameters in `ranges` whose values decide, or may decide, which others come."""
        return tuple(name for name in self.all_switches if name not in self.newcomers)

    @cached_property
    def all_switches(self) -> tuple[str, ...]:
        """With the newcomers among them."""
        suspects = self._forecaster.followers.keys() | self._forecaster.suspects
        guessed = {guess.switch for guess in self.guesses}
        return tuple(self.in_order(self.known_switches | suspects | guessed))

    def meeting(self, asked: Ranges) -> InferredSpace:
        """As one trial sees it that has asked for these, since a new one may be a switch."""
        rows = self._declared_rows
        if not (rows.needed_sums or has_equalities(rows)):
            return self
        new = {
            name: distribution
            for name, distribution in asked.items()
            if name not in self.ranges and name not in self.in_linear_rows
            if name not in self.newcomers and self._may_switch(name, distribution)
        }
        return replace(self, newcomers={**self.newcomers, **new}) if new else self

    def in_order(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: (self.rank.get(name, len(self.order)), name))

    def scenarios(
        self,
        values: Mapping[str, Any],
        arrived: Collection[str] = (),
        skipped: Collection[str] = (),
        enqueued: Mapping[str, Any] | None = None,
    ) -> list[Scenario]:
        """What to plan for, given these values of the switches. The safest comes first.

        `skipped` are the parameters whose usual turn has passed in this trial.
        """
        if not (self.is_conditional or skipped):
            return [ALL_COME]
        fixed = {**self.fixed, **(enqueued or {})}
        values = {**values, **fixed}
        forecast = self._forecaster.forecast(values, arrived)
        for name in skipped:
            if forecast.get(name, Forecast.COMES) is Forecast.COMES:
                forecast[name] = Forecast.UNTRIED  # The order may have changed.
            elif name in self.conditions and forecast[name] is Forecast.UNTRIED:
                forecast[name] = Forecast.ERRATIC  # With both doubts, no plan relies on it.
        absent, untried, erratic = (
            frozenset(p for p, each in forecast.items() if each is kind and p not in arrived)
            for kind in (Forecast.STAYS_AWAY, Forecast.UNTRIED, Forecast.ERRATIC)
        )
        unsure = untried | erratic
        reserved = unsure if self.is_early else unsure - self.unseen
        gates = tuple((name, values[name]) for name in self.gates if name in values)
        unmet = self._unmet(values, absent | unsure, fixed)
        ladder = [
            Scenario((absent | unsure) - reserved, reserved, unmet, gates),
            Scenario(absent | unsure, frozenset(), unmet, gates),
        ]
        # A row cannot be checked while it awaits an unseen parameter, so those are relied on last.
        doubted = absent | erratic
        for lacking in dict.fromkeys([doubted | (untried & self.unseen), doubted]):
            unmet = self._unmet(values, lacking, fixed)
            ladder.append(Scenario(lacking, frozenset(), unmet, gates))
        return list(dict.fromkeys(ladder))

    def untried_levels(self) -> dict[str, Any]:
        """Values of the known switches that may bring a parameter which no trial has had yet."""
        found = {}
        switches = self.known_switches & self._forecaster.suspects
        for name in switches - self.in_linear_rows - self.fixed.keys():
            distribution = self.ranges[name]
            levels = levels_of(distribution) or ()
            left = [v for v in levels if distribution.to_internal_repr(v) not in self.tried[name]]
            if left and self.is_early:
                found[name] = left[0]
        return found

    def inherit_regions(self, earlier: InferredSpace) -> None:
        """Keep them if the rows and ranges are the same, since enumerating one is slow."""
        basis = ("columns", "unordered", "hints", "ranges", "fixed")
        if all(getattr(self, name) == getattr(earlier, name) for name in basis):
            self._regions.update(earlier._regions)

    def region(self, scenario: Scenario) -> Region | None:
        """Over the parameters in rows. None if it is empty."""
        try:
            return self._regions[scenario]
        except KeyError:
            region = region_of(*scenario.system(self._declared_rows, self.row_axes))
            if len(self._regions) >= _MAX_REGIONS:
                self._regions.clear()
            self._regions[scenario] = region
            return region

    @cached_property
    def _forecaster(self) -> Forecaster:
        return Forecaster(self)

    def _may_switch(self, name: str, distribution: BaseDistribution) -> bool:
        is_count = name not in self.in_rows and levels_of(distribution) is not None
        return is_count or has_few_levels(distribution)

    def _is_credible(self, guesses: Sequence[LikelySwitch]) -> bool:
        """If no feasible point could do without any of its terms, a pattern is most likely chance.

        Believing it would keep the switches on for good, and no trial would ever show the error.
        """
        first = guesses[0]
        is_open = not self.in_rows <= self.row_axes.keys()
        if first.is_explicit or first.pattern in self.confirmed or is_open:
            return True
        return any(self.region(Scenario(frozenset([each.term]))) for each in reversed(guesses))

    def _unmet(
        self, values: Mapping[str, Any], lacking: frozenset[str], fixed: Mapping[str, Any]
    ) -> tuple[int, ...]:
        """The rows of the sums that these values would leave empty, by a switch for each term."""
        unmet = []
        for needed in self._declared_rows.needed_sums if self.off_values else ():
            switches_off = needed.switches_off(self.off_values, values, lacking)
            # A term that lacks for no known reason may have a switch of its own too.
            if not are_separate([each for each in switches_off if each]):
                continue
            # The user's own values stand, even if they leave nothing.
            if not are_separate(needed.switches_off(self.off_values, fixed, lacking)):
                unmet.append(needed.row)
        return tuple(unmet)
