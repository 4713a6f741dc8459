"""Completes the values that a trial has had to a feasible point, near a wish."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, product
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_arlch.constraints.judge import Judge
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.arrivals import Arrivals
from optuna_arlch.guard.conditions import Example
from optuna_arlch.guard.outlook import Outlook
from optuna_arlch.guard.problem import numbers_in
from optuna_arlch.guard.ranges import covering
from optuna_arlch.guard.scenario import Scenario
from optuna_arlch.space.axes import Axes, Axis, has_few_levels, is_same, levels_of, row_axis
from optuna_arlch.space.conflicts import explain, fits_in_part
from optuna_arlch.space.frame import Scaling
from optuna_arlch.space.loosening import loosened
from optuna_arlch.space.projector import Projector
from optuna_arlch.space.region import Region, region_of

_FIRM = 1e-4  # A scale that makes a value the last to give way.
_MAX_COMBINATIONS = 64
_POSTPONED = (1, 2, 3)  # How many of the last parameters to do without, before all of them.
_FEW_TRIES, _MANY_TRIES = 3, 20

Values = dict[str, Any]


class DeadEndError(Exception):
    """The values that the trial has had cannot be completed."""


@dataclass(frozen=True, eq=False)
class Completion:
    """One moment of one trial."""

    arrivals: Arrivals
    own: Mapping[str, Any]  # Enqueued. They stand even if they break a row.
    examples: Sequence[Example]
    dead_ends_in_a_row: int
    make_rng: Callable[[], np.random.Generator]

    @property
    def outlook(self) -> Outlook:
        return self.arrivals.outlook

    def is_plainly_safe(self, name: str, value: Any) -> bool:
        """Whether the rows that this value closes hold, and no others can bind it yet."""
        outlook, arrivals = self.outlook, self.arrivals
        if outlook.is_conditional or arrivals.skipped or name not in outlook.in_rows:
            return False
        rows, values = outlook.rows, {**self._fixed, **arrivals.given, name: value}
        unknown = np.array([p not in self.axes for p in rows.params], dtype=bool)
        closed = rows[rows.uses[:, rows.column[name]] & ~(rows.uses @ unknown)]
        if not len(closed):
            return True
        if closed.strict.any() or not all(p in values for p in closed.mentioned):
            return False
        axes = Axes({p: self.axes[p] for p in closed.mentioned})
        return Judge(closed.over(axes.names), ~axes.discrete).holds(axes.internal(values))

    def plan(self, wish: Mapping[str, Any], firm: str | None = None) -> Values:
        """Values for the switches, and for the parameters in rows that are sure to come.

        The others give way before `firm`. Raises `DeadEndError` or `InfeasibleConstraintsError`.
        """
        wish = {**wish, **self._fixed, **self.arrivals.given}
        tried = set()
        for values in self._with_other_switches(wish):
            scenarios = self.scenarios(values)
            unsure = scenarios[0].lacking
            for scenario in scenarios:
                # Counting on what may stay away is a risk. A dead end is not, and teaches as much.
                if scenario.lacking != unsure and self._region(Scenario(unsure)):
                    continue
                key = scenario, *(values.get(p) for p in self._switches_in_rows)
                if key not in tried and (plan := self._near(values, scenario, firm)) is not None:
                    return plan
                tried.add(key)
        return self._last_resort(wish, firm)

    def scenarios(self, values: Mapping[str, Any]) -> list[Scenario]:
        known = {**values, **self.own, **self.arrivals.given}
        scenarios = self.outlook.scenarios(known, self.arrivals.asked, self.arrivals.skipped)
        # Whoever enqueues a value most likely knows that it will be asked for.
        expected = scenarios[0].reserved & self.own.keys()
        return [Scenario(s.absent - expected, s.reserved - expected) for s in scenarios]

    @cached_property
    def axes(self) -> dict[str, Axis]:
        """For each parameter in rows whose range is known."""
        axes = dict(self.outlook.row_axes)
        axes |= {name: self.arrivals.axis(name) for name in self._moved}
        for name, value in numbers_in(self._fixed).items():
            if name in self.outlook.in_rows:
                axes[name] = Axis.constant(value, axes.get(name))
        return {name: axes[name] for name in self.outlook.rows.mentioned if name in axes}

    @cached_property
    def _fixed(self) -> Values:
        return {**self.outlook.fixed, **self.own}

    @cached_property
    def _moved(self) -> dict[str, BaseDistribution]:
        """The ranges in rows that are not as the outlook has them."""
        outlook = self.outlook
        return {
            name: distribution
            for name, distribution in self.arrivals.asked.items()
            if name in outlook.in_rows
            and not (name in outlook.row_axes and is_same(distribution, outlook.ranges.get(name)))
        }

    @cached_property
    def _switches_in_rows(self) -> list[str]:
        return [name for name in self.outlook.switches if name in self.axes]

    def _with_other_switches(self, wish: Values) -> Iterator[Values]:
        """The wish, then with other values for the switches that are still ours to choose."""
        yield wish
        outlook = self.outlook
        ranges = {**outlook.ranges, **self.arrivals.asked}
        free = [
            p for p in outlook.switches if p not in self.arrivals.given and p not in self._fixed
        ]
        if not free:
            return
        region = self._region(self.scenarios(wish)[0]) if self._switches_in_rows else None
        if region and (moved := self._projected(region.projector, wish, None, self.arrivals.given)):
            yield wish | moved
        levels = {p: levels_of(ranges[p]) or () for p in free if has_few_levels(ranges[p])}
        worked = [each.params for each in reversed(list(self.examples)) if not each.dead_end]
        others = chain(_combinations(levels, wish, self.make_rng()), worked)
        for other in others:
            yield wish | {p: other[p] for p in free if p in other}

    def _near(self, values: Values, scenario: Scenario, firm: str | None) -> Values | None:
        held = {*self.arrivals.given, *(p for p in self._switches_in_rows if p in values)}
        moved = None
        if self._moved or self.own:
            # This region is the trial's alone, and most plans do without its costly analysis.
            axes = self._axes_of(scenario)
            judge = Judge(scenario.binding(self.outlook.rows, axes.by_name), ~axes.discrete)
            moved = self._projected(Projector(judge, axes), values, firm, held, thorough=False)
        if moved is None and (region := self._region(scenario)):
            moved = self._in(region, values, firm, held)
        return None if moved is None else self._as_plan(values, moved, scenario)

    def _as_plan(self, values: Values, moved: Values, scenario: Scenario) -> Values:
        plan = {p: values[p] for p in self.outlook.switches if p in values} | moved
        return {p: v for p, v in plan.items() if p not in scenario.lacking}

    def _in(
        self, region: Region, values: Values, firm: str | None, held: Collection[str]
    ) -> Values | None:
        moved = self._projected(region.projector, values, firm, held)
        if moved is None and not any(p in held for p in region.axes.names):
            return region.axes.external(region.witness)
        return moved

    def _projected(
        self,
        projector: Projector,
        values: Values,
        firm: str | None,
        held: Collection[str],
        thorough: bool = True,
    ) -> Values | None:
        axes = projector.axes
        target = axes.internal(values)
        if np.isnan(target).any():
            middle = Scaling.between(axes.low, axes.high, axes.log).to_values(
                np.full(len(axes), 0.5)
            )
            target = np.where(np.isnan(target), middle, target)
        # A switch that is not yet given keeps its value only if its range has it.
        stays = axes.nearest(target) == target
        stays = np.array([p in held for p in axes.names], dtype=bool) & stays
        stays |= np.array([p in self.arrivals.given for p in axes.names], dtype=bool)
        scales = projector.unit_scales(target, stays) * [
            _FIRM if p == firm else 1 for p in axes.names
        ]
        x = projector.nearest(target, scales, stays, thorough=thorough)
        if x is None:
            return None
        return {
            p: self.arrivals.given[p] if p in self.arrivals.given else axis.external(value)
            for (p, axis), value in zip(axes.by_name.items(), x.tolist(), strict=True)
        }

    def _axes_of(self, scenario: Scenario, axes: Mapping[str, Axis] | None = None) -> Axes:
        axes = self.axes if axes is None else axes
        return Axes({name: axis for name, axis in axes.items() if name not in scenario.absent})

    def _region(self, scenario: Scenario, axes: Mapping[str, Axis] | None = None) -> Region | None:
        if axes is None and not (self._moved or self.own):
            return self.outlook.region(scenario)
        kept = self._axes_of(scenario, axes)
        return region_of(scenario.binding(self.outlook.rows, kept.by_name), kept)

    def _last_resort(self, wish: Values, firm: str | None) -> Values:
        """No scenario leaves a plan. What happens then depends on the cause."""
        scenario = Scenario(self.scenarios(wish)[0].lacking)
        is_empty = self._region(scenario) is None
        ranges_are_to_blame = is_empty and self._region(scenario, self._widest_axes()) is not None
        if is_empty and self._fixed and not ranges_are_to_blame:
            axes = self._axes_of(scenario)
            if region := loosened(
                scenario.binding(self.outlook.rows, axes.by_name), axes, self._fixed
            ):
                return self._only_plan(region, wish, firm, scenario)

        # What is expected may yet stay away, or bring another range. Values that hold without it
        # are safe either way, and let the trial show which.
        coming = self.outlook.in_order(
            self.axes.keys() - self.arrivals.asked.keys() - scenario.absent
        )
        for count in sorted({min(k, len(coming)) for k in (*_POSTPONED, len(coming))} - {0}):
            without = Scenario(scenario.absent | frozenset(coming[-count:]))
            if (plan := self._near(wish, without, firm)) is not None:
                return plan
        if not (is_empty or self.arrivals.are_imposed):
            raise DeadEndError

        # The ranges of what always comes may be out of date.
        outdated = set(coming) - self.outlook.conditions.keys()
        axes = self._axes_of(Scenario(scenario.absent | outdated))
        if region := self._region(scenario, axes.by_name):
            return self._only_plan(region, wish, firm, scenario)
        rows = scenario.binding(self.outlook.rows, axes.by_name)
        if self.dead_ends_in_a_row < self._patience(rows, axes, scenario, ranges_are_to_blame):
            raise DeadEndError
        raise explain(rows, axes)

    def _only_plan(
        self, region: Region, wish: Values, firm: str | None, scenario: Scenario
    ) -> Values:
        if (moved := self._in(region, wish, firm, self.arrivals.given)) is None:
            raise DeadEndError
        return self._as_plan(wish, moved, scenario)

    def _patience(
        self, rows: Rows, axes: Axes, scenario: Scenario, ranges_are_to_blame: bool
    ) -> float:
        """How many dead ends in a row it takes to call an empty region an error.

        Another trial might have other ranges, or other parameters.
        """
        outlook, arrivals = self.outlook, self.arrivals
        if self.arrivals.are_imposed or (ranges_are_to_blame and self._moved):
            return math.inf
        ranges = {**outlook.ranges, **arrivals.asked}
        free = ranges.keys() - outlook.in_rows - self._fixed.keys()
        may_branch = any(has_few_levels(ranges[name]) for name in free)
        if may_branch and (scenario.absent or fits_in_part(rows, axes)):
            return _MANY_TRIES
        met = outlook.in_rows & arrivals.asked.keys()
        if outlook.ranges.keys() & self._moved or any(map(arrivals.seems_dependent, met)):
            return _MANY_TRIES
        return _FEW_TRIES if ranges_are_to_blame else 0

    def _widest_axes(self) -> dict[str, Axis]:
        widest = self.outlook.widest
        return {
            name: row_axis(
                name, covering(widest[name], self.arrivals.asked.get(name, widest[name]))
            )
            if name in widest and name not in self._fixed
            else axis
            for name, axis in self.axes.items()
        }


def _combinations(
    levels: Mapping[str, Sequence[Any]], wish: Values, rng: np.random.Generator
) -> list[Values]:
    """All of them, or a random few if they are many, with those most like the wish first."""
    if math.prod(map(len, levels.values())) <= _MAX_COMBINATIONS:
        listed = [dict(zip(levels, each, strict=True)) for each in product(*levels.values())]
        combinations = [listed[i] for i in rng.permutation(len(listed))]
    else:
        combinations = [
            {
                p: each[int(rng.integers(len(each)))]
                for p, each in levels.items()
                if rng.random() < share
            }
            for share in np.linspace(0, 1, _MAX_COMBINATIONS)
        ]
    return sorted(combinations, key=lambda each: sum(v != wish.get(p) for p, v in each.items()))
