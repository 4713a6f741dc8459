"""Completes the values that a trial has had to a feasible point, near a proposal."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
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
    tried = set()
    for values in chain([proposal], _with_other_switches(situation, proposal, examples, make_rng)):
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
                return plan
    return None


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
