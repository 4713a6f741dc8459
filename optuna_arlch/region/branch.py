"""The points that share the values of all switches, and so their parameters and ranges."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.region.counting import grid_points, grid_size
from optuna_arlch.region.findings import Checker
from optuna_arlch.region.search_space import Run, quantile
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.linear.projection import relaxed_step
from optuna_arlch.space.region import Region, region_of
from optuna_arlch.space.sampling import random_points

_MAX_CHECKS = 300_000  # Points times rows.


class Branch:
    """`rows` are the constraints as they bind it, and `axes` the parameters that they mention."""

    def __init__(self, rows: Rows, run: Run, switches: Collection[str], chance: float = 1) -> None:
        self.run = run
        self.chance = chance  # That a random point of the search space lies in it.
        self.held = {name: value for name, value in run.params.items() if name in switches}
        # These constraints are broken throughout, since none of their terms is there.
        self.empty_sums = {rows.labels[each.row] for each in rows.empty_sums(run.params)}
        rows = rows.without(set(rows.params) - run.params.keys())
        self.axes = Axes({name: self.axis(name) for name in rows.mentioned})
        self.rows = rows.over(self.axes.names)

    def axis(self, name: str) -> Axis:
        axis = Axis.of(self.run.distributions[name])
        return Axis.constant(self.held[name], like=axis) if name in self.held else axis

    @cached_property
    def region(self) -> Region | None:
        """None if no feasible point was found."""
        return None if self.empty_sums else region_of(self.rows, self.axes)

    def parts(self) -> Iterator[tuple[Rows, Axes]]:
        """The sets of rows that share no varying parameter, each with the axes that it uses."""
        if not len(self.rows):
            return
        incidence = csr_array(self.rows.uses & (self.axes.low < self.axes.high))
        count, labels = connected_components(incidence @ incidence.T, directed=False)
        for label in range(count):
            rows = self.rows[labels == label]
            axes = Axes({name: self.axes.by_name[name] for name in rows.mentioned})
            yield rows.over(axes.names), axes

    def sample(self, count: int, rng: np.random.Generator) -> list[dict[str, Any]]:
        assert self.region
        points = []
        for x in random_points(self.region, rng, count):
            free = {p: quantile(each, rng.random()) for p, each in self.run.distributions.items()}
            points.append(free | self.axes.external(x) | self.held)
        return points

    def nearest(self, params: Mapping[str, Any], within: Mapping[str, Any]) -> dict[str, Any]:
        """`within` has a value in each range of the branch: the nearest to that in `params`."""
        assert self.region
        axes = self.axes
        projector = self.region.projector
        inside = axes.internal(within)
        wanted = axes.internal(params)
        is_usable = np.isfinite(wanted) & (axes.low < axes.high) & ((wanted > 0) | ~axes.log)
        wanted = np.where(is_usable, wanted, inside)
        scales = projector.unit_scales(inside, np.zeros(len(axes), dtype=bool))
        target = wanted
        if (wanted != np.clip(wanted, axes.low, axes.high)).any():
            # The projector would clip the target first, and so favour the parameters inside.
            movable = axes.low < axes.high
            relaxed = relaxed_step(projector.feasibility, axes, wanted, scales, movable, 0)
            target = inside if relaxed is None else relaxed
        x = projector.nearest(target, scales)
        found = axes.external(self.region.witness if x is None else x)
        for own, points in self._small_grids:
            aims = [wanted[axes.names.index(name)] for name in own.names]
            gaps = sum(map(_squared_gaps, own.each, aims, points.T), np.zeros(len(points)))
            found |= own.external(points[gaps.argmin()])
        return {**within, **found, **self.held}

    @cached_property
    def _small_grids(self) -> list[tuple[Axes, Floats]]:
        """The feasible points of the parts that are small enough to find the very nearest one."""
        grids = []
        for rows, axes in self.parts():
            checker = Checker(rows, axes)
            size = grid_size(axes)
            if size and size * len(rows) <= _MAX_CHECKS and not checker.has_functions:
                points = grid_points(axes, 0, size)
                grids.append((axes, points[~checker.broken(points).any(axis=1)]))
        return grids


def distance(
    one: Mapping[str, Any], other: Mapping[str, Any], ranges: Mapping[str, BaseDistribution]
) -> float:
    """Squared, over the parameters that both have. Those of `other` lie within the ranges."""
    total = 0.0
    for name, value in other.items():
        if one.get(name, value) != value:
            axis = Axis.of(ranges[name])
            total += _squared_gaps(axis, axis.internal(one[name]), axis.internal(value))
    return float(total)


def _squared_gaps(axis: Axis, aim: float, values: Any) -> Any:
    """In shares of the range, on its own scale. Any other choice is a whole range away."""
    if axis.is_unordered or axis.low == axis.high or math.isnan(aim):
        return 1.0 * (values != aim)
    if axis.log:
        aim = aim if aim > 0 else axis.low
        return (np.log(values / aim) / math.log(axis.high / axis.low)) ** 2
    return ((values - aim) / (axis.high - axis.low)) ** 2
