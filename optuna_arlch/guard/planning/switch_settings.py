"""Other values for a trial's switches: to find a feasible point, or to learn what they switch."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import chain, combinations, product
from typing import Any

import numpy as np

from optuna_arlch.guard.inference.conditions import Example
from optuna_arlch.guard.inference.suspects import suspects_of
from optuna_arlch.guard.planning.situation import Situation, Values
from optuna_arlch.space.axes import contains, has_few_levels, levels_of

_MAX_SETTINGS = 64


def with_other_switches(
    situation: Situation,
    proposal: Values,
    examples: Sequence[Example],
    make_rng: Callable[[], np.random.Generator],
) -> Iterator[Values]:
    """The proposal with other values for the switches that are still ours to choose."""
    inferred = situation.inferred
    taken = situation.given.keys() | situation.fixed.keys()
    ranges = situation.ranges
    if not (free := [name for name in inferred.all_switches if name not in taken]):
        return
    if situation.switches_in_rows:
        region = situation.region(situation.scenarios(proposal)[0])
        if region and (point := situation.point_in(region, proposal, situation.given)):
            yield proposal | point
    levels = {p: levels_of(ranges[p]) or () for p in free if has_few_levels(ranges[p])}
    worked = [each.params for each in reversed(list(examples)) if not each.dead_end]
    for other in chain(_settings(levels, proposal, make_rng()), worked[:_MAX_SETTINGS]):
        yield proposal | {p: other[p] for p in free if p in other and contains(ranges[p], other[p])}


def least_tried(
    situation: Situation, proposal: Values, examples: Sequence[Example], rng: np.random.Generator
) -> list[Values]:
    """The proposal with choices that are as new as can be, the newest first.

    Any choice may be the one that brings an unseen parameter, and so may any two together. As in a
    covering array, one trial therefore tests as many as it can.
    """
    inferred = situation.inferred
    taken = situation.given.keys() | situation.fixed.keys() | inferred.in_linear_rows
    earlier = [each.params for each in list(examples) if each.is_reliable]
    switches = inferred.in_order(inferred.tried.keys() & inferred.switches)
    every = {p: levels_of(situation.ranges[p]) or () for p in switches if p not in taken}
    untried = {
        name: [level for level in levels if not _trials_with(name, level, earlier)] or levels
        for name, levels in every.items()
    }

    def novelty(values: Values) -> tuple[int, int, int]:
        """Its untried levels and pairs, and its changes from the trial that is most like it."""
        alike = [_trials_with(name, values[name], earlier) for name in switches if name in values]
        new_levels = sum(not trials for trials in alike)
        new_pairs = sum(first.isdisjoint(second) for first, second in combinations(alike, 2))
        changes = (sum(i not in trials for trials in alike) for i in range(len(earlier)))
        return new_levels, new_pairs, min(changes, default=0)

    # Some untried levels may leave no feasible point.
    settings = _settings(untried, proposal, rng) + _settings(every, proposal, rng)
    return sorted((proposal | each for each in settings), key=novelty, reverse=True)


def with_one_change(
    situation: Situation,
    proposal: Values,
    hoped_for: Collection[str],
    examples: Sequence[Example],
    rng: np.random.Generator,
) -> list[Values]:
    """The proposal with the switches of a trial that these parameters came to, but for one.

    Few trials leave many choices that may decide. If one changes at a time, most changes are
    harmless, and the one that is not shows which it is.
    """
    inferred = situation.inferred
    conditions = [inferred.conditions[name] for name in hoped_for if name in inferred.conditions]
    switches = {name for each in conditions for name in each.switches} - inferred.in_linear_rows
    taken = switches & (situation.given.keys() | situation.fixed.keys())
    spared = _without_prime_suspects(situation, proposal, hoped_for, examples)
    proposal = proposal | {p: level for p, level in spared.items() if p in switches - taken}
    came_to = [each.params for each in list(examples) if all(map(each.has, hoped_for))]
    differences = (
        {p: params[p] for p in sorted(switches & params.keys()) if params[p] != proposal.get(p)}
        for params in came_to
    )
    fewest = min(differences, key=lambda each: (len(each.keys() & taken), len(each)), default={})
    ranges = situation.ranges
    undone = {p: v for p, v in fewest.items() if p not in taken and contains(ranges[p], v)}
    if not (undone and taken.isdisjoint(fewest)):  # A value that is taken is a change already.
        return [proposal | undone]
    return [
        proposal | {p: v for p, v in undone.items() if p != changed}
        for changed in rng.permutation(list(undone)).tolist()
    ]


def _without_prime_suspects(
    situation: Situation, proposal: Values, names: Collection[str], examples: Sequence[Example]
) -> Values:
    """Levels that have brought these parameters, for those that most likely keep them away.

    Such a level needs no test: either the other suspects are cleared, or one of them is the switch.
    """
    inferred = situation.inferred
    spared = {}
    for name in sorted(inferred.conditions.keys() & names):
        if not (suspects := suspects_of(inferred, name)):
            continue
        switch, blamed = suspects.popitem()
        if switch in proposal and proposal[switch] in blamed:
            came_to = (each.params for each in list(examples) if each.has(name))
            for level in (params[switch] for params in came_to if switch in params):
                if contains(situation.ranges[switch], level):
                    spared[switch] = level
    return spared


def _trials_with(name: str, value: Any, trials: Sequence[Mapping[str, Any]]) -> set[int]:
    return {i for i, params in enumerate(trials) if name in params and params[name] == value}


def _settings(
    levels: Mapping[str, Sequence[Any]], proposal: Values, rng: np.random.Generator
) -> list[Values]:
    """All of them, or a random few if they are many, with those nearest the proposal first."""

    def some(share: float) -> Values:
        changed = [name for name in levels if rng.random() < share]
        return {name: levels[name][int(rng.integers(len(levels[name])))] for name in changed}

    if math.prod(map(len, levels.values())) <= _MAX_SETTINGS:
        listed = [dict(zip(levels, each, strict=True)) for each in product(*levels.values())]
        settings = [listed[i] for i in rng.permutation(len(listed))]
    else:
        settings = list(map(some, np.linspace(0, 1, _MAX_SETTINGS)))
    return sorted(settings, key=lambda each: sum(v != proposal.get(p) for p, v in each.items()))
