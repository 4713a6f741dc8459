"""The feasible points as one trial's ranges and values leave them, at one moment."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.guard.planning.arrivals import Arrivals
from optuna_arlch.guard.problem import numbers_in
from optuna_arlch.space.axes import Axes, Axis, is_same
from optuna_arlch.space.frame import Scaling
from optuna_arlch.space.linear.projector import Projector
from optuna_arlch.space.nonlinear.rule_projector import projector_of
from optuna_arlch.space.region import Region, region_of

_FIRM = 1e-4  # A scale that makes a value the last to give way.

Values = dict[str, Any]


class Situation:
    """`own` are the enqueued values. In every projection, the others give way before `firm`."""

    def __init__(self, arrivals: Arrivals, own: Mapping[str, Any], firm: str | None = None) -> None:
        self.arrivals = arrivals
        self.inferred = arrivals.inferred
        self.given = arrivals.given
        self.fixed = {**self.inferred.fixed, **own}
        self._own = own
        self._firm = firm
        self._regions: dict[Scenario, Region | None] = {}

    @cached_property
    def moved(self) -> list[str]:
        """The parameters in rows whose ranges are not as `inferred` has them."""
        inferred = self.inferred
        return [
            name
            for name, distribution in self.arrivals.asked.items()
            if name in inferred.in_rows
            and not (name in inferred.row_axes and is_same(distribution, inferred.ranges.get(name)))
        ]

    @cached_property
    def ranges(self) -> dict[str, BaseDistribution]:
        """As this trial has asked for them, and else as they are expected."""
        return {**self.inferred.ranges, **self.inferred.newcomers, **self.arrivals.asked}

    @cached_property
    def axes(self) -> dict[str, Axis]:
        """For each parameter in rows whose range is known."""
        axes = self.inferred.row_axes | {name: self.arrivals.axis(name) for name in self.moved}
        in_rules = self.inferred.in_rows - self.inferred.in_linear_rows
        choices = {name: value for name, value in self.fixed.items() if name in in_rules}
        for name, value in (choices | numbers_in(self.fixed)).items():
            axes[name] = Axis.constant(value, axes.get(name))
        return {name: axes[name] for name in self.inferred.rows.mentioned if name in axes}

    @cached_property
    def switches_in_rows(self) -> list[str]:
        return [name for name in self.inferred.all_switches if name in self.axes]

    def scenarios(self, values: Mapping[str, Any]) -> list[Scenario]:
        known = {**values, **self._own, **self.given}
        arrivals = self.arrivals
        scenarios = self.inferred.scenarios(known, arrivals.asked, arrivals.skipped, self._own)
        # Whoever enqueues a value most likely knows that it will be asked for.
        enqueued = scenarios[0].reserved & self._own.keys()
        expected = {name for name in enqueued if not arrivals.has_stayed_away(name, known)}
        return [
            each._replace(absent=each.absent - expected, reserved=each.reserved - expected)
            for each in scenarios
        ]

    def system(
        self, scenario: Scenario, axes: Mapping[str, Axis] | None = None
    ) -> tuple[Rows, Axes]:
        return scenario.system(self.inferred.rows, self.axes if axes is None else axes)

    def region(self, scenario: Scenario) -> Region | None:
        if scenario.unmet:
            return None
        if not (self.moved or self._own):
            return self.inferred.region(scenario)
        if scenario not in self._regions:
            self._regions[scenario] = region_of(*self.system(scenario))
        return self._regions[scenario]

    def is_plainly_safe(self, name: str, value: Any) -> bool:
        """Whether the rows that this value closes hold, and no others can bind it yet."""
        inferred = self.inferred
        rows = self.inferred.rows
        if inferred.is_conditional or self.arrivals.skipped or name not in inferred.in_rows:
            return False
        if rows.rules:
            return False
        unknown = np.array([p not in self.axes for p in rows.params], dtype=bool)
        closed = rows[rows.uses[:, rows.column[name]] & ~(rows.uses @ unknown)]
        if not len(closed):
            return True
        values = {**self.fixed, **self.given, name: value}
        if not all(p in values for p in closed.mentioned):
            return False
        axes = Axes({p: self.axes[p] for p in closed.mentioned})
        return Projector(closed.over(axes.names), axes).accepts(axes.internal(values))

    def plan_in(self, scenario: Scenario, proposal: Values) -> Values | None:
        """A feasible plan near the proposal, with the same values of the switches."""
        if scenario.unmet:
            return None
        held = {*self.given, *(p for p in self.switches_in_rows if p in proposal)}
        point = None
        if self.moved or self._own:
            # This region is the trial's alone, and most plans do without its costly analysis.
            projector = projector_of(*self.system(scenario))
            point = self.projected(projector, proposal, held, thorough=False)
        if point is None and (region := self.region(scenario)):
            point = self.point_in(region, proposal, held)
        if point is None or self._leaves(scenario, point):
            return None
        return self.as_plan(scenario, proposal, point)

    def point_in(self, region: Region, proposal: Values, held: Collection[str]) -> Values | None:
        point = self.projected(region.projector, proposal, held, thorough=True)
        if point is None and not any(name in held for name in region.axes.names):
            return region.axes.external(region.witness)
        return point

    def as_plan(self, scenario: Scenario, proposal: Values, point: Values) -> Values:
        """Values for the switches, and for the parameters in rows that are counted on."""
        inferred = self.inferred
        lacking = scenario.lacking
        # A value in rows enters a plan only as part of a point that has passed the check.
        switches = {
            p: proposal[p]
            for p in inferred.all_switches
            if p in proposal and p not in inferred.in_rows
        }
        return switches | {name: value for name, value in point.items() if name not in lacking}

    def _leaves(self, scenario: Scenario, point: Values) -> bool:
        """Whether the projection has moved a switch that the scenario rests on."""
        if any(point.get(name, value) != value for name, value in scenario.gates):
            return True
        counted = point.keys() - scenario.lacking - self.arrivals.asked.keys()
        return any(guess.term in counted and guess.is_off(point) for guess in self.inferred.guesses)

    def projected(
        self, projector: Projector, proposal: Values, held: Collection[str], thorough: bool
    ) -> Values | None:
        """A feasible point near the proposal that keeps the given values, and the `held` ones."""
        axes = projector.axes
        given = self.given
        target = axes.internal(proposal)
        if np.isnan(target).any():
            scaling = Scaling.between(axes.low, axes.high, axes.log)
            middle = scaling.to_values(np.full(len(axes), 0.5))
            target = np.where(np.isnan(target), np.where(axes.unordered, 0, middle), target)
        # A value that is not yet given can be held only if its range has it.
        fits = (axes.nearest(target) == target).tolist()
        places = zip(axes.names, fits, strict=True)
        stays = np.array([p in given or (p in held and fit) for p, fit in places], dtype=bool)
        firmness = [_FIRM if name == self._firm else 1 for name in axes.names]
        scales = projector.unit_scales(target, stays) * firmness
        if (x := projector.nearest(target, scales, stays, thorough=thorough)) is None:
            return None
        values = zip(axes.names, axes.each, x.tolist(), strict=True)
        return {p: given[p] if p in given else axis.external(value) for p, axis, value in values}
