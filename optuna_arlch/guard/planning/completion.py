"""Completes the values that a trial has had to a feasible point, near a proposal."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import chain, product
from typing import Any

import numpy as np

from optuna_arlch.guard.inference.conditions import Example
from optuna_arlch.guard.planning.situation import Situation, Values
from optuna_arlch.space.axes import contains, has_few_levels, levels_of

_MAX_COMBINATIONS = 64


def completed(
    situation: Situation,
    proposal: Values,
    examples: Sequence[Example],
    make_rng: Callable[[], np.random.Generator],
) -> Values | None:
    """The plan in the safest scenario that has one, with other switches if it takes them."""
    others = _with_other_switches(situation, proposal, examples, make_rng)
    if (found := _first_plan(situation, chain([proposal], others))) is None:
        return None
    values, plan = found
    # A plan that hopes for a parameter in vain is infeasible, so it should teach all that it can.
    if _needs_an_unseen_parameter(situation, values):
        found = _first_plan(situation, _least_tried(situation, values, examples, make_rng()))
    elif hoped_for := (situation.scenarios(values)[0].lacking & plan.keys()):
        found = _first_plan(
            situation, _one_change(situation, values, hoped_for, examples, make_rng())
        )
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
            if scenario.lacking != unsure and situation.region(scenarios[0].without()):
                continue
            if (plan := situation.plan_in(scenario, values)) is not None:
                return values, plan
    return None


def _needs_an_unseen_parameter(situation: Situation, values: Values) -> bool:
    inferred = situation.inferred
    unseen = inferred.unseen - situation.arrivals.asked.keys()
    if not (unseen and inferred.has_reliable_trial):
        return False
    return situation.region(situation.scenarios(values)[-1].without(unseen)) is None


def _least_tried(
    situation: Situation, proposal: Values, examples: Sequence[Example], rng: np.random.Generator
) -> list[Values]:
    """The proposal with choices that are as new as can be, the newest first.

    Any choice may be the one that brings an unseen parameter, so one trial tests all of them.
    """
    inferred = situation.inferred
    taken = situation.given.keys() | situation.fixed.keys() | inferred.in_linear_rows
    earlier = [each.params for each in list(examples) if each.is_reliable]
    free = inferred.in_order((inferred.tried.keys() & inferred.switches) - taken)
    every = {name: levels_of(inferred.ranges[name]) or () for name in free}
    had = {name: [params[name] for params in earlier if name in params] for name in free}
    untried = {p: [level for level in every[p] if level not in had[p]] or every[p] for p in free}

    def novelty(choices: Values) -> tuple[int, int]:
        """Its untried levels, and its changes from the trial that is most like it."""
        changes = (sum(each.get(p, v) != v for p, v in choices.items()) for each in earlier)
        return sum(v not in had[p] for p, v in choices.items()), min(changes, default=0)

    # Some untried levels may leave no feasible point.
    offers = _combinations(untried, proposal, rng) + _combinations(every, proposal, rng)
    return [proposal | choices for choices in sorted(offers, key=novelty, reverse=True)]


def _one_change(
    situation: Situation,
    proposal: Values,
    hoped_for: Collection[str],
    examples: Sequence[Example],
    rng: np.random.Generator,
) -> Iterator[Values]:
    """The proposal with the switches of a trial that these parameters came to, but for one.

    Few trials leave many choices that may decide. If one changes at a time, most changes are
    harmless, and the one that is not shows which it is.
    """
    inferred = situation.inferred
    conditions = [inferred.conditions[name] for name in hoped_for if name in inferred.conditions]
    switches = {name for each in conditions for name in each.switches} - inferred.in_linear_rows
    taken = switches & (situation.given.keys() | situation.fixed.keys())
    came_to = [each.params for each in list(examples) if all(map(each.has, hoped_for))]
    changes = [
        {p: params[p] for p in sorted(switches & params.keys()) if params[p] != proposal.get(p)}
        for params in came_to
    ]
    changes.sort(key=lambda each: (len(each.keys() & taken), len(each)))
    for changed in changes[:1]:
        undone = {p: v for p, v in changed.items() if p not in taken}
        undone = {p: v for p, v in undone.items() if contains(inferred.ranges[p], v)}
        if not taken.isdisjoint(changed):
            yield proposal | undone
            return
        for kept in rng.permutation(list(undone)).tolist():
            yield proposal | {p: v for p, v in undone.items() if p != kept}


def _with_other_switches(
    situation: Situation,
    proposal: Values,
    examples: Sequence[Example],
    make_rng: Callable[[], np.random.Generator],
) -> Iterator[Values]:
    """The proposal with other values for the switches that are still ours to choose."""
    inferred = situation.inferred
    taken = situation.given.keys() | situation.fixed.keys()
    ranges = {**inferred.ranges, **inferred.newcomers, **situation.arrivals.asked}
    if not (free := [name for name in inferred.all_switches if name not in taken]):
        return
    if situation.switches_in_rows:
        region = situation.region(situation.scenarios(proposal)[0])
        if region and (point := situation.point_in(region, proposal, situation.given)):
            yield proposal | point
    levels = {p: levels_of(ranges[p]) or () for p in free if has_few_levels(ranges[p])}
    worked = [each.params for each in reversed(list(examples)) if not each.dead_end]
    for other in chain(_combinations(levels, proposal, make_rng()), worked[:_MAX_COMBINATIONS]):
        yield proposal | {p: other[p] for p in free if p in other and contains(ranges[p], other[p])}


def _combinations(
    levels: Mapping[str, Sequence[Any]], proposal: Values, rng: np.random.Generator
) -> list[Values]:
    """All of them, or a random few if they are many, with those nearest the proposal first."""

    def some(share: float) -> Values:
        changed = [name for name in levels if rng.random() < share]
        return {name: levels[name][int(rng.integers(len(levels[name])))] for name in changed}

    if math.prod(map(len, levels.values())) <= _MAX_COMBINATIONS:
        listed = [dict(zip(levels, each, strict=True)) for each in product(*levels.values())]
        combinations = [listed[i] for i in rng.permutation(len(listed))]
    else:
        combinations = list(map(some, np.linspace(0, 1, _MAX_COMBINATIONS)))
    return sorted(combinations, key=lambda each: sum(v != proposal.get(p) for p, v in each.items()))
