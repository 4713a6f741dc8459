"""Gives a point its switches. The local search runs on the incumbent's branch, and tries others."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from optuna_arlch.guard.guard import Proposal
from optuna_arlch.search.evolution.origins import ASIDE, IN_GENERATIONS
from optuna_arlch.search.local.neighbourhood import LocalProposal
from optuna_arlch.search.proposer import Request
from optuna_arlch.search.randomness import SWITCHES, Randomness
from optuna_arlch.settings import BranchSettings as Settings


def with_choices_in_rules(proposal: Proposal, request: Request) -> Proposal:
    """The guard can plan for a choice only if it has that from the start."""
    inferred = request.inferred
    lacking = inferred.row_axes.keys() - proposal.values.keys() - inferred.fixed.keys()
    if not lacking:
        return proposal
    drawn = {p: request.draw_choice(p, inferred.ranges[p]) for p in inferred.in_order(lacking)}
    return replace(proposal, values=proposal.values | drawn, feasible_in=None)


def with_switches(proposal: Proposal, request: Request, best: Mapping[str, Any]) -> Proposal:
    """Add the switches that are no numbers, and fit the point to the branch that they choose."""
    inferred = request.inferred
    lacking = [p for p in inferred.switches if p not in proposal.values and p not in inferred.fixed]
    values = proposal.values | {p: request.draw_choice(p, inferred.ranges[p]) for p in lacking}
    draws = proposal.draws
    if draws is None or not isinstance(proposal, LocalProposal):  # It has chosen its own branch.
        return replace(proposal, values=values)

    # A Gaussian can miss a level for long, and with it the parameters that it switches on.
    untried = inferred.untried_levels() if request.number % Settings.PROBE_EVERY == 0 else {}
    if probe := {name: level for name, level in untried.items() if name not in lacking}:
        return Proposal(values | probe, replace(draws, origin=ASIDE))
    branch = inferred.scenarios(values)
    if not best or branch == inferred.scenarios(best):
        return replace(proposal, values=values)

    # Other constraints bind this trial, so the guard gets the sample as it was before its repair.
    table = draws.table.copy()
    table[-1, 0] = 0
    # If a drawn choice is the cause, the trial says little about the Gaussian's samples.
    with_best_choices = proposal.values | {name: best[name] for name in lacking if name in best}
    is_aside = draws.origin in IN_GENERATIONS and inferred.scenarios(with_best_choices) != branch
    unrepaired = replace(draws, table=table, origin=ASIDE if is_aside else draws.origin)
    switches = {name: values[name] for name in inferred.switches if name in values}
    return Proposal(proposal.domain.values_of(draws.samples[-1]) | switches, unrepaired)


def repeats_best(name: str, number: int, randomness: Randomness) -> bool:
    """Whether a choice should keep the incumbent's value, which keeps the trial on its branch."""
    chance = Settings.MOST_REPEATED * min(number / Settings.TRIALS_TO_SETTLE, 1)
    return randomness.of_trial(number, SWITCHES + zlib.crc32(name.encode())).random() < chance
