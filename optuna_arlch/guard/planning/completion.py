"""Completes the values that a trial has had to a feasible point, near a proposal."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np

from optuna_arlch.guard.inference.conditions import Example
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.guard.planning.situation import Situation, Values
from optuna_arlch.guard.planning.switch_settings import (
    least_tried,
    with_one_change,
    with_other_switches,
)


def completed(
    situation: Situation,
    proposal: Values,
    examples: Sequence[Example],
    make_rng: Callable[[], np.random.Generator],
) -> Values | None:
    """The plan in the safest scenario that has one, with other switches if it takes them."""
    others = with_other_switches(situation, proposal, examples, make_rng)
    if (found := _first_plan(situation, chain([proposal], others))) is None:
        return None
    values, plan = found
    # A plan that hopes for a parameter in vain is infeasible, so it should teach all that it can.
    if _needs_an_unseen_parameter(situation, values):
        found = _first_plan(situation, least_tried(situation, values, examples, make_rng()))
    elif hoped_for := (situation.scenarios(values)[0].lacking & plan.keys()):
        changed = with_one_change(situation, values, hoped_for, examples, make_rng())
        found = _first_plan(situation, changed)
    return plan if found is None else found[1]


def _first_plan(situation: Situation, proposals: Iterable[Values]) -> tuple[Values, Values] | None:
    """The first of the proposals that has a plan, and that plan."""
    tried = set()
    for values in proposals:
        scenarios = situation.scenarios(values)
        unsure = scenarios[0].lacking
        for scenario in scenarios:
            key = scenario, unsure, *(values.get(name) for name in situation.switches_in_rows)
            if key in tried:
                continue
            tried.add(key)
            # Relying on a term that may stay away risks an infeasible point. A dead end risks
            # nothing and teaches as much, so it is preferred wherever another trial can do without.
            if scenario.lacking != unsure and _can_do_without(situation, scenarios[0]):
                continue
            if (plan := situation.plan_in(scenario, values)) is not None:
                return values, plan
    return None


def _can_do_without(situation: Situation, safest: Scenario) -> bool:
    """Whether some trial could, be it only one whose ranges are the usual ones."""
    scenario = safest.without()
    if situation.region(scenario):
        return True
    inferred = situation.inferred
    has_other_ranges = not inferred.row_axes.keys().isdisjoint(situation.moved)
    if situation.fixed or not (has_other_ranges and inferred.has_reliable_trial):
        return False
    return inferred.region(scenario._replace(gates=())) is not None


def _needs_an_unseen_parameter(situation: Situation, values: Values) -> bool:
    inferred = situation.inferred
    unseen = inferred.unseen - situation.arrivals.asked.keys()
    if not (unseen and inferred.has_reliable_trial):
        return False
    return situation.region(situation.scenarios(values)[-1].without(unseen)) is None
