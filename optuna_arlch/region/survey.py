"""Surveys the branches of a search space part by part, and adds the findings up."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.region import counting
from optuna_arlch.region.branch import Branch
from optuna_arlch.region.extent import MAX_LISTED_LEVELS, Extent
from optuna_arlch.region.findings import Checker, Deadline, Findings
from optuna_arlch.region.redundancy import is_needed
from optuna_arlch.region.search_space import Run, level_count, listed_values
from optuna_arlch.region.share import ENOUGH_HITS, rare_share
from optuna_arlch.region.summary import Summary
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.region import region_of
from optuna_arlch.space.sampling import at_shares

# Each stage may take so long in all. What it has not settled by then is marked as an estimate.
_SECONDS = {"count": 2.0, "draws": 1.0, "share": 2.0, "ranges": 2.0, "redundant": 2.0}
_DRAWS = 50_000
_MAX_ENTRIES = 2_000_000
_FIRST_BATCH = 16
_KNOWN_POINTS = 2_000
_MAX_RECOUNTS = 8


class Values:
    """Collects the values that each parameter is offered, or those that it can have."""

    def __init__(self) -> None:
        self.levels = defaultdict[str, set[Any]](set)
        self.ends = defaultdict[str, list[Any]](list)

    def add(self, name: str, values: Iterable[Any], are_levels: bool) -> None:
        if are_levels:
            self.levels[name].update(values)
        else:
            self.ends[name] += values

    def add_whole(self, name: str, distribution: BaseDistribution) -> None:
        if (levels := listed_values(distribution, MAX_LISTED_LEVELS)) is not None:
            self.add(name, levels, are_levels=True)
        else:
            axis = Axis.of(distribution)
            self.add(name, map(axis.external, (axis.low, axis.high)), are_levels=False)

    def range_of(self, name: str, distribution: BaseDistribution) -> tuple[Any, ...]:
        if isinstance(distribution, CategoricalDistribution):
            return tuple(choice for choice in distribution.choices if choice in self.levels[name])
        values = [*self.levels[name], *self.ends[name]]
        return (min(values), max(values)) if values else ()

    def lacking(self, name: str, distribution: BaseDistribution, offered: Values) -> list[Any]:
        """The offered levels that are neither among these, nor between these ends."""
        lacking = offered.levels[name] - self.levels[name]
        if isinstance(distribution, CategoricalDistribution):
            return [choice for choice in distribution.choices if choice in lacking]
        ends = self.ends[name]
        return sorted(v for v in lacking if not (ends and min(ends) <= v <= max(ends)))


def summary_of_branches(
    branches: Sequence[Branch], names: Sequence[str], ranges: Mapping[str, BaseDistribution]
) -> Summary:
    """These must be all the branches. `names` are those of the constraints."""
    parts = [list(branch.parts()) for branch in branches]
    # Branches share most of their parts, unless the constraints mention the switches.
    distinct = {_key(*part): part for own in parts for part in own}
    surveyor = _Surveyor(len(distinct))
    surveyed = {key: surveyor.survey(*part) for key, part in distinct.items()}

    offered = Values()
    occurring = Values()
    needed: set[str] = set()
    estimated = {name for each in surveyed.values() for name in each.estimated}
    share = 0.0
    counts: list[int | None] = []
    sizes = []
    for branch, own in zip(branches, parts, strict=True):
        findings = [surveyed[_key(*part)] for part in own]
        free = [name for name in branch.run.params if name not in branch.axes.by_name]
        for name, distribution in branch.run.distributions.items():
            offered.add_whole(name, distribution)
        sizes.append(_product(level_count(branch.axis(name)) for name in branch.run.params))
        # A constraint alone cuts off a point only if no other one empties the whole branch.
        obstacles = [each.needed for each in findings if each.count == 0]
        obstacles += [{name} for name in branch.empty_sums]
        if obstacles:
            needed |= set.intersection(*obstacles)
            counts.append(0)
            continue
        needed.update(*(each.needed for each in findings))
        share += branch.chance * math.prod(each.share for each in findings)
        free_counts = [level_count(branch.axis(name)) for name in free]
        counts.append(_product([*(each.count for each in findings), *free_counts]))
        _add_occurring(occurring, branch, [axes for _, axes in own], findings)

    count = None if None in counts else sum(filter(None, counts))
    size = None if None in sizes else sum(filter(None, sizes))
    if count is not None and size is not None:
        share = count / size
        estimated -= {"share"}
    return _summary(share, count, size, offered, occurring, needed, estimated, names, ranges)


def summary_of_runs(
    runs: Iterable[Run],
    violations: Callable[[Run], list[str]],
    feasible: Sequence[Mapping[str, Any]],
    names: Sequence[str],
    ranges: Mapping[str, BaseDistribution],
) -> Summary:
    """From random runs and some `feasible` points alone, where branches are too many to list."""
    occurring = Values()
    needed: set[str] = set()
    hits = []
    total = 0
    for run in runs:
        total += 1
        broken = violations(run)
        needed.update(broken)
        if not broken:
            hits.append(run.params)
    offered = Values()
    for name, distribution in ranges.items():
        offered.add_whole(name, distribution)
        values = [params[name] for params in (*feasible, *hits) if name in params]
        occurring.add(name, values, isinstance(distribution, CategoricalDistribution))
    estimated = {"share", "ranges", "redundant"}
    share = len(hits) / total
    return _summary(share, None, None, offered, occurring, needed, estimated, names, ranges)


def _summary(
    share: float,
    count: int | None,
    size: int | None,
    offered: Values,
    occurring: Values,
    needed: set[str],
    estimated: set[str],
    names: Sequence[str],
    ranges: Mapping[str, BaseDistribution],
) -> Summary:
    lacking = {name: occurring.lacking(name, each, offered) for name, each in ranges.items()}
    return Summary(
        share=share,
        count=count,
        size=size,
        ranges={name: occurring.range_of(name, each) for name, each in ranges.items()},
        impossible={name: values for name, values in lacking.items() if values},
        redundant=[name for name in names if name not in needed],
        estimated=frozenset(estimated),
        search_space=dict(ranges),
    )


def _add_occurring(
    occurring: Values, branch: Branch, parts: Sequence[Axes], findings: Sequence[Findings]
) -> None:
    for name, distribution in branch.run.distributions.items():
        if name in branch.held:
            occurring.add(name, [branch.held[name]], are_levels=True)
        elif name not in branch.axes.by_name:
            occurring.add_whole(name, distribution)
    for axes, found in zip(parts, findings, strict=True):
        for name, values, are_levels in zip(
            axes.names, found.values, found.are_levels, strict=True
        ):
            if len(values) > MAX_LISTED_LEVELS:
                values = values[[0, -1]]
                are_levels = False
            if name not in branch.held:
                occurring.add(name, map(axes.by_name[name].external, values.tolist()), are_levels)


def _equates_floats(rows: Rows, axes: Axes) -> bool:
    """Whether a formula is an equality of floats, whose share would be that of its tolerance."""
    floats = {name for name, axis in axes.by_name.items() if level_count(axis) is None}
    trees = [rule.tree for rule in rows.rules if isinstance(rule, Formula)]
    equalities = [tree for tree in trees if tree.kind == "compare" and tree.value == "=="]
    return any(floats.intersection(tree.names) for tree in equalities)


def _key(rows: Rows, axes: Axes) -> tuple[Any, ...]:
    return rows.labels, rows.A.tobytes(), rows.b.tobytes(), *axes.by_name.items()


def _product(counts: Iterable[int | None]) -> int | None:
    counts = list(counts)
    return None if None in counts else math.prod(count or 0 for count in counts)


class _Surveyor:
    """Surveys so many parts, each with an equal share of the time."""

    def __init__(self, n_parts: int) -> None:
        self._n_parts = n_parts
        self._rng = np.random.default_rng(0)

    def survey(self, rows: Rows, axes: Axes) -> Findings:
        checker = Checker(rows, axes)
        if findings := counting.by_trying_all(checker, self._deadline("count")):
            return findings
        share, known, needed = self._draw(checker)
        findings = Findings(share, None, [], [], needed)
        region = region_of(rows, axes)
        size = counting.grid_size(axes)
        counted = region and (
            counting.by_enumeration(region) or counting.by_partial_sums(rows, axes)
        )
        if region is None:
            findings.share = 0.0
            findings.count = 0
        elif counted and size:
            findings.count, findings.values = counted
            findings.are_levels = [True] * len(axes)
            findings.share = findings.count / size
        else:
            extent = Extent(rows, region, known[:_KNOWN_POINTS], self._deadline("ranges"))
            for values, are_levels in map(extent.values, range(len(axes))):
                findings.values.append(values)
                findings.are_levels.append(are_levels)
            findings.estimated |= set() if extent.is_exact else {"ranges"}
            is_surface = region.is_flat or (not len(known) and _equates_floats(rows, axes))
            findings.estimated |= set() if is_surface else {"share"}
            if len(known) < ENOUGH_HITS and not is_surface:
                findings.share = rare_share(region, self._rng, self._deadline("share")) or share
        self._find_needed(checker, findings)
        if not findings.needed and findings.share == 1 and "redundant" not in findings.estimated:
            findings.estimated -= {"share"}
        return findings

    def _draw(self, checker: Checker) -> tuple[float, Floats, set[str]]:
        """Of random points: the feasible share, those that are feasible, and what cut off some."""
        axes = checker.axes
        rows = checker.rows
        deadline = self._deadline("draws")
        most = min(_DRAWS, _MAX_ENTRIES // (len(axes) + len(rows)))
        most = max(most // math.isqrt(self._n_parts), _FIRST_BATCH)
        batch = _FIRST_BATCH if checker.has_functions else most
        hits: list[Floats] = []
        needed: set[str] = set()
        total = 0
        while not total or (total < most and not deadline.has_passed):
            points = at_shares(axes, self._rng.random((batch, len(axes))), axes.low, axes.high)
            broken = checker.broken(points)
            hits.append(points[~broken.any(axis=1)])
            needed |= checker.broken_alone(broken)
            total += batch
            batch += batch // 2
        known = np.vstack(hits)
        return len(known) / total, known, needed

    def _find_needed(self, checker: Checker, findings: Findings) -> None:
        """Decide on each constraint that no random point has shown to be needed."""
        rows = checker.rows
        axes = checker.axes
        deadline = self._deadline("redundant")
        for name in [name for name in checker.names if name not in findings.needed]:
            verdict = None
            if findings.count is not None and len(checker.names) <= _MAX_RECOUNTS:
                verdict = counting.needed_by_counting(rows, axes, findings.count, name)
            if verdict is None and deadline.has_passed:
                # Better to leave one out than to call a constraint idle without having looked.
                findings.estimated.add("redundant")
                verdict = True
            if verdict is None:
                verdict = is_needed(rows, axes, name, self._rng)
            if verdict is None:
                findings.estimated.add("redundant")
            if verdict:
                findings.needed.add(name)

    def _deadline(self, stage: str) -> Deadline:
        return Deadline(_SECONDS[stage] / math.sqrt(self._n_parts))
