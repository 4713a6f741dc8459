"""The feasible points near a proposal, for when the nearest one will not do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from optuna_arlch.adapters.distance import Metric
from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.space.axes import Axes, Axis, contains
from optuna_arlch.space.region import Region
from optuna_arlch.space.sampling import at_shares, random_points

Values = dict[str, Any]

# How many grid points around the repaired one are looked at. On a smaller grid the search is exact.
_SHELL = 4096
_SHELL_UNDER_FUNCTIONS = 256  # A user's function may be slow.
_LEVELS_EACH_WAY = 256
_FLOAT_STEPS = (0.05, 0.3)  # Shares of the way to a random feasible point.
_RANDOM_POINTS = 16


def repaired(inferred: InferredSpace, region: Region | None, proposal: Values) -> Values | None:
    """The nearest feasible point, as the guard would find it. None if that takes other switches."""
    if region is None:
        return proposal
    target = _target(region, region.axes, proposal)
    x = _projected(region, target, _are_switches(inferred, region.axes))
    return None if x is None else _moved(proposal, region.axes, target, x)


class _Factor(NamedTuple):
    """Columns whose values are chosen together, and their options, one in each row."""

    columns: Indices
    options: Floats


class Surroundings:
    """Of one proposal, with the switches as it has them. The region's axes come first."""

    def __init__(self, inferred: InferredSpace, region: Region | None, proposal: Values) -> None:
        self._region = region
        self._proposal = proposal
        in_rows = region.axes.by_name if region else {}
        self._n_in_rows = len(in_rows)
        self._axes = axes = Axes(in_rows | _free_axes(inferred, proposal))
        self._metric = Metric(axes)
        self._target = _target(region, axes, proposal)
        self._held = _are_switches(inferred, axes)
        has_functions = any(rule and not isinstance(rule, Formula) for rule in inferred.rows.rules)
        self._shell = _SHELL_UNDER_FUNCTIONS if has_functions else _SHELL

    def around(self, nearest: Values, rng: np.random.Generator) -> Iterator[Values]:
        """Feasible points in about the order of their distance from the proposal."""
        start = self._axes.internal(nearest)
        start = np.where(np.isnan(start), self._target, start)
        yield from map(self._values, self._with_other_floats(start, rng))
        grid = self._grid_around(start)
        yield from map(self._values, self._feasible(self._by_distance(grid)))
        if len(grid) == self._shell or not self._axes.discrete.all():
            yield from map(self._values, self._anywhere(start, rng))

    def _values(self, x: Floats) -> Values:
        return _moved(self._proposal, self._axes, self._target, x)

    def _repaired(self, target: Floats, held: Mask) -> Floats | None:
        if self._region is None:
            return target
        n = self._n_in_rows
        x = _projected(self._region, target[:n], held[:n])
        return None if x is None else np.concatenate([x, target[n:]])

    def _random(self, rng: np.random.Generator, count: int) -> Floats:
        axes = self._axes
        points = at_shares(axes, rng.random((count, len(axes))), axes.low, axes.high)
        if self._region:
            points[:, : self._n_in_rows] = random_points(self._region, rng, count)
        return points

    def _with_other_floats(self, start: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """Floats have no next level, so they take a short step into the region."""
        held = self._held | self._axes.discrete
        if held.all():
            return
        for share, end in zip(_FLOAT_STEPS, self._random(rng, len(_FLOAT_STEPS)), strict=True):
            stepped = start + share * rng.random() * (end - start)
            if (x := self._repaired(np.where(held, start, stepped), held)) is not None:
                yield x

    def _anywhere(self, start: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        points = self._random(rng, _RANDOM_POINTS)
        for point in self._by_distance(np.where(self._held, start, points)):
            if (x := self._repaired(point, self._held)) is not None:
                yield x

    def _by_distance(self, points: Floats) -> Floats:
        return points[np.argsort(self._metric.squared(points, self._target), kind="stable")]

    def _feasible(self, points: Floats) -> Iterator[Floats]:
        """One at a time, so that a user's function is asked no more than it has to be."""
        if self._region is None:
            yield from points
            return
        n = self._n_in_rows
        for x in points[self._region.feasibility.nearly_holds(points[:, :n])]:
            if self._region.projector.accepts(x[:n]):
                yield x

    def _grid_around(self, start: Floats) -> Floats:
        """The grid points nearest to `start`, feasible or not, with its floats and switches."""
        factors = list(self._factors(start))
        costs = []
        for columns, options in factors:
            part = Metric(Axes({self._axes.names[j]: self._axes.each[j] for j in columns}))
            costs.append(part.squared(options, start[columns]))
        picks = cheapest_combinations(costs, self._shell)
        points = np.tile(start, (len(picks), 1))
        for (columns, options), picked in zip(factors, picks.T, strict=True):
            points[:, columns] = options[picked]
        return points

    def _factors(self, start: Floats) -> Iterator[_Factor]:
        """Each group whose feasible points are enumerated, and each other parameter by itself."""
        axes = self._axes
        left = axes.discrete & ~self._held & (axes.low < axes.high)
        ruled = self._region.ruled if self._region else None
        for enumeration in ruled.enumerations.values() if ruled else ():
            columns = enumeration.columns
            keeps_switches = (enumeration.points == start[columns]) | ~self._held[columns]
            yield _Factor(columns, enumeration.points[keeps_switches.all(axis=1)])
            left[columns] = False
        index = axes.index(start)
        last = axes.index(axes.high)
        for j in np.flatnonzero(left).tolist():
            reach = np.arange(-_LEVELS_EACH_WAY, _LEVELS_EACH_WAY + 1)
            indices = np.unique(np.clip(index[j] + reach, 0, last[j]))
            yield _Factor(np.array([j]), axes.levels(j, indices)[:, None])


def cheapest_combinations(costs: list[Floats], count: int) -> Indices:
    """The `count` ways to pick an entry of each array that have the least sums, one in each row."""
    sums = np.zeros(1)
    steps = []
    for cost in costs:
        order = np.argsort(cost, kind="stable")[:count]
        # The i-th sum with the j-th entry is no cheaper than i * j pairs, so few pairs can count.
        partners = np.minimum(count // np.arange(1, len(order) + 1), len(sums))
        entries = np.repeat(order, partners)
        earlier = np.arange(len(entries)) - np.repeat(np.cumsum(partners) - partners, partners)
        totals = sums[earlier] + cost[entries]
        kept = np.argsort(totals, kind="stable")[:count]
        sums = totals[kept]
        steps.append((earlier[kept], entries[kept]))
    picks = np.empty((len(sums), len(costs)), dtype=np.intp)
    rows = np.arange(len(sums))
    for k, (earlier, entries) in reversed(list(enumerate(steps))):
        picks[:, k] = entries[rows]
        rows = earlier[rows]
    return picks


def _target(region: Region | None, axes: Axes, proposal: Values) -> Floats:
    """The proposal on axes that begin with the region's."""
    target = axes.internal(proposal)
    if region:  # It may keep room for a parameter that no trial has had yet.
        own = target[: len(region.axes)]
        np.copyto(own, region.witness, where=np.isnan(own))
    return target


def _are_switches(inferred: InferredSpace, axes: Axes) -> Mask:
    return np.array([name in inferred.switches for name in axes.names], dtype=bool)


def _projected(region: Region, target: Floats, held: Mask) -> Floats | None:
    return region.projector.nearest(target, region.projector.unit_scales(target, held), held)


def _moved(proposal: Values, axes: Axes, target: Floats, x: Floats) -> Values:
    """The proposal with the values in which x differs from its place, `target`."""
    changed = (j for j in np.flatnonzero(x != target).tolist() if axes.names[j] in proposal)
    return proposal | {axes.names[j]: axes.each[j].external(x.item(j)) for j in changed}


def _free_axes(inferred: InferredSpace, proposal: Mapping[str, Any]) -> dict[str, Axis]:
    """Of the proposal's parameters that are in no constraint, and ours to change."""
    ranges = inferred.ranges
    names = (proposal.keys() & ranges.keys()) - inferred.in_rows - inferred.fixed.keys()
    return {p: Axis.of(ranges[p]) for p in sorted(names) if contains(ranges[p], proposal[p])}
