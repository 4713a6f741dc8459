"""Keeps the search's domain in step with the outlook, and with the best trial's switches."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from optuna_arlch.guard.outlook import Outlook
from optuna_arlch.guard.scenario import Scenario
from optuna_arlch.search.domain import Domain
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.loosening import loosened
from optuna_arlch.space.region import region_of

_Choice = tuple[Domain | None, Scenario | None]


class Domains:
    """The search runs in the scenario of its best trial. The guard mends samples of any other."""

    def __init__(self, *, needs_numbers: bool) -> None:
        self._needs_numbers = needs_numbers
        self.choices: tuple[str, ...] = ()  # The parameters that are not numbers, and can vary.
        self._asked: tuple[Outlook, Mapping[str, Any] | None] | None = None
        self._basis: tuple[Any, ...] | None = None
        self._chosen: _Choice = None, None

    def choose(self, outlook: Outlook, best: Mapping[str, Any]) -> _Choice:
        """A domain, if there is one, and the scenario whose rows all its points satisfy."""
        asked = outlook, best if outlook.is_conditional else None
        if self._asked and self._asked[0] is asked[0] and self._asked[1] is asked[1]:
            return self._chosen
        scenarios = list(dict.fromkeys([*outlook.scenarios(best), *outlook.scenarios({})]))
        basis = outlook.is_ready, outlook.columns, outlook.axes, bool(outlook.ranges), scenarios
        if basis != self._basis:
            is_ready = outlook.is_ready and (
                outlook.axes if self._needs_numbers else outlook.ranges
            )
            self._chosen = _first_with_points(outlook, scenarios) if is_ready else (None, None)
        self._asked, self._basis = asked, basis
        others = outlook.ranges.keys() - outlook.axes.keys()
        self.choices = tuple(sorted(name for name in others if not outlook.ranges[name].single()))
        return self._chosen


def _first_with_points(outlook: Outlook, scenarios: list[Scenario]) -> _Choice:
    axes = Axes(outlook.axes)
    for scenario in scenarios:
        if region := region_of(scenario.binding(outlook.rows, outlook.axes), axes):
            return Domain(region), scenario
    region = loosened(scenarios[0].binding(outlook.rows, outlook.axes), axes, outlook.fixed)
    return (Domain(region) if region else None), None
