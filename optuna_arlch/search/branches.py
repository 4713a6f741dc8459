"""Gives a point its switches. The search runs in the best trial's scenario, and tries others."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from optuna_arlch.guard.guard import Wish
from optuna_arlch.guard.inference.inferred_space import Outlook
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.proposals import DrawChoice
from optuna_arlch.search.randomness import SWITCHES, Randomness

_PROBE_EVERY = 4
# The chance that a choice keeps its best value grows to so much, over so many trials.
_MOST_REPEATED, _TRIALS_TO_SETTLE = 0.75, 24


def with_choices_in_rules(wish: Wish, outlook: Outlook, draw_choice: DrawChoice) -> Wish:
    """The guard can plan for a choice only if it has that from the start."""
    lacking = outlook.row_axes.keys() - wish.values.keys() - outlook.fixed.keys()
    drawn = {name: draw_choice(name, outlook.ranges[name]) for name in outlook.in_order(lacking)}
    return Wish(wish.values | drawn, wish.draws) if drawn else wish


def with_switches(
    wish: Wish,
    number: int,
    domain: Domain | None,
    outlook: Outlook,
    best: Mapping[str, Any],
    draw_choice: DrawChoice,
) -> Wish:
    """The wish with the switches that are no numbers, and fit for the scenario that they bring."""
    choices = [p for p in outlook.switches if p not in wish.values and p not in outlook.fixed]
    values = wish.values | {name: draw_choice(name, outlook.ranges[name]) for name in choices}
    if domain is None or (draws := wish.draws) is None:
        return Wish(values)
    if draws.is_global:  # It has chosen its own scenario.
        return Wish(values, draws, wish.judged_in)

    # A Gaussian can miss a level for long, and with it the parameters that it switches on.
    untried = outlook.untried_levels() if number % _PROBE_EVERY == 0 else {}
    if probe := {name: level for name, level in untried.items() if name not in choices}:
        return Wish(values | probe, replace(draws, origin="aside"))
    own = outlook.scenarios(values)
    if not best or own == outlook.scenarios(best):
        return Wish(values, draws, wish.judged_in)

    # Other rows bind this trial, so the guard gets the sample as it was before its repair.
    switches = {name: values[name] for name in outlook.switches if name in values}
    table = draws.table.copy()
    table[-1, 0] = 0
    # If a choice is the cause, the trial says little of the distribution's samples.
    as_best = wish.values | {name: best[name] for name in choices if name in best}
    is_aside = draws.origin in ("sample", "wide", "repeat") and outlook.scenarios(as_best) != own
    unrepaired = replace(draws, table=table, origin="aside" if is_aside else draws.origin)
    return Wish(domain.values_of(draws.samples[-1]) | switches, unrepaired)


def repeats_best(name: str, number: int, randomness: Randomness) -> bool:
    """Whether a choice should keep its best value, which keeps the trial in our scenario."""
    chance = _MOST_REPEATED * min(number / _TRIALS_TO_SETTLE, 1)
    return randomness.of_trial(number, SWITCHES + zlib.crc32(name.encode())).random() < chance
