"""Choices that explain the absences of a parameter equally well, so that each may be its switch.

Only a trial that changes one of them can tell. Where a constraint needs the parameter, that trial
is infeasible if it has changed the true switch.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from optuna_arlch.guard.inference.conditions import Forecast
from optuna_arlch.guard.inference.inferred_space import InferredSpace


def suspects_of(inferred: InferredSpace, name: str) -> dict[str, list[Any]]:
    """Each with the levels that may have kept this parameter away. The likeliest comes last."""
    levels = inferred.conditions[name].blamed_levels()
    order = inferred.in_order([*(switch for switch in levels if levels[switch]), name])
    position = order.index(name)
    # An objective mostly asks for a switch right before the parameters that it brings.
    return {switch: levels[switch] for switch in order[position + 1 :] + order[:position]}


def open_doubts(inferred: InferredSpace, name: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """For each suspect that no trial has convicted, a level that would put it to the test."""
    forecast = inferred.conditions[name].forecast
    return {
        switch: level
        for switch, levels in suspects_of(inferred, name).items()
        for level in levels
        if forecast({**values, switch: level}) is Forecast.UNTRIED
    }
