"""Keeps the search's domain in step with the inferred space and the best trial's switches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.linear.loosening import loosened
from optuna_arlch.space.region import region_of

_Choice = tuple[Domain | None, Scenario | None]


class Domains:
    """The search runs in the scenario of its best trial. The guard mends samples of any other.

    If it `chooses`, it runs with that trial's choices too, and a study needs no numbers.
    """

    def __init__(self, *, chooses: bool) -> None:
        self._chooses = chooses
        self.choices: tuple[str, ...] = ()  # The parameters that are not numbers, and can vary.
        self._asked: tuple[InferredSpace, Mapping[str, Any] | None] | None = None
        self._basis: tuple[Any, ...] | None = None
        self._chosen: _Choice = None, None

    def choose(self, inferred: InferredSpace, best: Mapping[str, Any]) -> _Choice:
        """A domain, if there is one, and the scenario whose rows all its points satisfy."""
        asked = inferred, best if inferred.is_conditional or inferred.rows.rules else None
        if self._asked and self._asked[0] is asked[0] and self._asked[1] is asked[1]:
            return self._chosen
        scenarios = list(dict.fromkeys([*inferred.scenarios(best), *inferred.scenarios({})]))
        in_rules = {name: axis for name, axis in inferred.row_axes.items() if axis.is_unordered}
        known = {**(best if self._chooses else {}), **inferred.fixed}
        # A choice that a rule reads enters the domain as a constant.
        held = {
            name: Axis.among((known[name],))
            for name, axis in in_rules.items()
            if name in known and known[name] in axis.choices
        }
        is_ready = inferred.is_ready and bool(inferred.ranges if self._chooses else inferred.axes)
        # A hint matters only where nothing was found without it.
        basis = is_ready, inferred.columns, inferred.axes, held, scenarios
        if basis != self._basis or (inferred.hints and self._chosen[0] is None):
            self._chosen = None, None
            if is_ready:
                domain, scenario = _first_with_points(inferred, scenarios, held)
                # The domain cannot vouch for a rule that reads a choice which it does not hold.
                holds_all = held.keys() == in_rules.keys()
                self._chosen = domain, scenario if holds_all else None
        self._asked = asked
        self._basis = basis
        others = inferred.ranges.keys() - inferred.axes.keys()
        self.choices = tuple(sorted(name for name in others if not inferred.ranges[name].single()))
        return self._chosen


def _first_with_points(
    inferred: InferredSpace, scenarios: list[Scenario], held: dict[str, Axis]
) -> _Choice:
    axes = Axes(inferred.axes | held)
    for scenario in scenarios:
        if region := region_of(scenario.binding(inferred.rows, axes.by_name), axes):
            return Domain(region), scenario
    if held.keys() - inferred.fixed.keys():  # The best trial may have run under other rules.
        return _first_with_points(inferred, scenarios, {})[0], None
    region = loosened(scenarios[0].binding(inferred.rows, axes.by_name), axes, inferred.fixed)
    return (Domain(region) if region else None), None
