"""Gives a point its switches. The search runs in the best trial's scenario, and tries others."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from optuna_arlch.guard.guard import Proposal
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.proposals import DrawChoice
from optuna_arlch.search.randomness import SWITCHES, Randomness

_PROBE_EVERY = 4
# The chance that a choice keeps its best value grows to so much, over so many trials.
_MOST_REPEATED = 0.75
_TRIALS_TO_SETTLE = 24


def with_choices_in_rules(
    proposal: Proposal, inferred: InferredSpace, draw_choice: DrawChoice
) -> Proposal:
    """The guard can plan for a choice only if it has that from the start."""
    lacking = inferred.row_axes.keys() - proposal.values.keys() - inferred.fixed.keys()
    drawn = {name: draw_choice(name, inferred.ranges[name]) for name in inferred.in_order(lacking)}
    return Proposal(proposal.values | drawn, proposal.draws) if drawn else proposal


def with_switches(
    proposal: Proposal,
    number: int,
    domain: Domain | None,
    inferred: InferredSpace,
    best: Mapping[str, Any],
    draw_choice: DrawChoice,
) -> Proposal:
    """The wish with the switches that are no numbers, and fit for the scenario that they bring."""
    choices = [p for p in inferred.switches if p not in proposal.values and p not in inferred.fixed]
    values = proposal.values | {name: draw_choice(name, inferred.ranges[name]) for name in choices}
    if domain is None or (draws := proposal.draws) is None:
        return Proposal(values)
    if draws.is_global:  # It has chosen its own scenario.
        return Proposal(values, draws, proposal.feasible_in)

    # A Gaussian can miss a level for long, and with it the parameters that it switches on.
    untried = inferred.untried_levels() if number % _PROBE_EVERY == 0 else {}
    if probe := {name: level for name, level in untried.items() if name not in choices}:
        return Proposal(values | probe, replace(draws, origin="aside"))
    own = inferred.scenarios(values)
    if not best or own == inferred.scenarios(best):
        return Proposal(values, draws, proposal.feasible_in)

    # Other rows bind this trial, so the guard gets the sample as it was before its repair.
    switches = {name: values[name] for name in inferred.switches if name in values}
    table = draws.table.copy()
    table[-1, 0] = 0
    # If a choice is the cause, the trial says little of the distribution's samples.
    as_best = proposal.values | {name: best[name] for name in choices if name in best}
    is_aside = draws.origin in ("sample", "wide", "repeat") and inferred.scenarios(as_best) != own
    unrepaired = replace(draws, table=table, origin="aside" if is_aside else draws.origin)
    return Proposal(domain.values_of(draws.samples[-1]) | switches, unrepaired)


def repeats_best(name: str, number: int, randomness: Randomness) -> bool:
    """Whether a choice should keep its best value, which keeps the trial in our scenario."""
    chance = _MOST_REPEATED * min(number / _TRIALS_TO_SETTLE, 1)
    return randomness.of_trial(number, SWITCHES + zlib.crc32(name.encode())).random() < chance
