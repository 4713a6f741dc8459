"""Keeps the search's domain in step with the outlook, and with the best trial's switches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from optuna_arlch.guard.inference.inferred_space import Outlook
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
        self._asked: tuple[Outlook, Mapping[str, Any] | None] | None = None
        self._basis: tuple[Any, ...] | None = None
        self._chosen: _Choice = None, None

    def choose(self, outlook: Outlook, best: Mapping[str, Any]) -> _Choice:
        """A domain, if there is one, and the scenario whose rows all its points satisfy."""
        asked = outlook, best if outlook.is_conditional or outlook.rows.rules else None
        if self._asked and self._asked[0] is asked[0] and self._asked[1] is asked[1]:
            return self._chosen
        scenarios = list(dict.fromkeys([*outlook.scenarios(best), *outlook.scenarios({})]))
        in_rules = {p: axis for p, axis in outlook.row_axes.items() if axis.is_unordered}
        known = {**(best if self._chooses else {}), **outlook.fixed}
        held = {
            p: Axis.among((known[p],)) for p in in_rules if known.get(p, ...) in in_rules[p].choices
        }
        is_ready = outlook.is_ready and bool(outlook.ranges if self._chooses else outlook.axes)
        # A hint matters only where nothing was found without it.
        basis = is_ready, outlook.columns, outlook.axes, held, scenarios
        if basis != self._basis or (outlook.hints and self._chosen[0] is None):
            domain, scenario = (
                _first_with_points(outlook, scenarios, held) if is_ready else (None, None)
            )
            # Rules about other choices have not had their say.
            self._chosen = domain, scenario if held.keys() == in_rules.keys() else None
        self._asked, self._basis = asked, basis
        others = outlook.ranges.keys() - outlook.axes.keys()
        self.choices = tuple(sorted(name for name in others if not outlook.ranges[name].single()))
        return self._chosen


def _first_with_points(
    outlook: Outlook, scenarios: list[Scenario], held: dict[str, Axis]
) -> _Choice:
    axes = Axes(outlook.axes | held)
    for scenario in scenarios:
        if region := region_of(scenario.binding(outlook.rows, axes.by_name), axes):
            return Domain(region), scenario
    if held.keys() - outlook.fixed.keys():  # The best trial may have run under other rules.
        return _first_with_points(outlook, scenarios, {})[0], None
    region = loosened(scenarios[0].binding(outlook.rows, axes.by_name), axes, outlook.fixed)
    return (Domain(region) if region else None), None
