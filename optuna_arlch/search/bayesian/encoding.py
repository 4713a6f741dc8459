"""All of a study's parameters as the columns of one table, for the global model."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.settings import ThinRegionSettings
from optuna_arlch.space.axes import Axes, Axis, is_numeric
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.linear.batch_projection import CLOSE_ENOUGH, projected
from optuna_arlch.space.linear.narrowing import narrowed
from optuna_arlch.space.nonlinear.rewriting import rewritten
from optuna_arlch.space.nonlinear.rulebook import Rulebook
from optuna_arlch.space.region import Region


class Encoding:
    """A point lies in a unit cube, and is NaN where a parameter is absent.

    The cube spans what the rows leave of each range, whichever parameters come. A categorical
    that is not numeric goes by the index of its choice. Where rules leave only scattered levels of
    a grid, such as the divisors of a number, those are evenly spaced and the others are gone.
    """

    def __init__(self, inferred: InferredSpace) -> None:
        self._basis = _basis_of(inferred)
        self.choices = _choices_in(inferred)
        # It has the parameters in rows only, and with all of them there.
        self.region = _region_of(inferred)
        among = {name: Axis.among(each.choices) for name, each in self.choices.items()}
        self.axes = axes = Axes(inferred.axes | among | _natural_axes(self.region, inferred))
        own = self.region.axes if self.region else Axes({})
        self._varies_in_region = own.low < own.high
        self._region_constants = own.low
        column = {name: j for j, name in enumerate(axes.names)}
        self.region_columns = np.array([column.get(name, -1) for name in own.names], dtype=int)
        self.unordered = axes.unordered
        rows = inferred.rows.without(inferred.in_rows - axes.by_name.keys()).over(axes.names)
        rows = inferred.with_open_gates(rows)  # A gated equality guides candidates as a linear row.
        self.book = Rulebook(rows, axes) if rows.rules else None
        # A rule need not apply if a parameter stays away, whereas its linear form would.
        rows = rewritten(rows[~(rows.are_rules & rows.using(inferred.conditions))], axes)[0]
        self.cube = Cube(axes, *_narrowed(rows, axes, frozenset(inferred.conditions)))
        self.varies: Mask = self.cube.low < self.cube.high
        self.rows = rows.over(rows.mentioned)
        self.in_rows = np.flatnonzero(rows.uses.any(axis=0))
        self.row_cube = self.cube.part(self.in_rows)

    @cached_property
    def is_thin(self) -> bool:
        """Whether random points are rarely feasible, even after a projection onto the rows."""
        region = self.region
        if region is None or not region.suits_moves:
            return False
        rng = np.random.default_rng(0)
        cube = region.cube
        unit = cube.random(rng, ThinRegionSettings.PROBES)
        rows = region.feasibility.rows
        everywhere = np.ones(unit.shape, dtype=bool)
        passes = np.ones(ThinRegionSettings.PROBES, dtype=bool)
        varies = cube.low < cube.high
        for movable in (varies, varies & ~cube.axes.discrete) if len(rows) else ():
            unit, misses = projected(unit, rows, cube, everywhere, movable)
            unit = cube.rounded(unit)
            passes = misses <= CLOSE_ENOUGH
        if ruled := region.ruled:
            values = region.axes.nearest(cube.to_values(unit))
            looked_up = [k for k, each in ruled.enumerations.items() if each.is_quick_to_search]
            others = (group for k, group in enumerate(ruled.groups) if k not in looked_up)
            formulas = [each for group in others for each in group.formulas]
            passes = passes & ruled.book.passes(values, formulas)
        return bool(passes.mean() < ThinRegionSettings.SHARE)

    def fits(self, inferred: InferredSpace) -> bool:
        return _basis_of(inferred) == self._basis

    def point(self, params: Mapping[str, Any]) -> Floats:
        """A value that is no longer among the choices counts as absent."""
        values = np.array([self._number(params, name) for name in self.axes.names], dtype=float)
        return self.points(values)

    def points(self, values: Floats) -> Floats:
        """The inverse of `values`."""
        return self.cube.rounded(self.cube.to_unit(values))

    def values(self, points: Floats) -> Floats:
        """In the axes' own numbers, and on their grids."""
        values = self.axes.nearest(self.cube.to_values(np.nan_to_num(points)))
        return np.where(np.isnan(points), np.nan, values)

    def to_region(self, points: Floats) -> Floats:
        """The values of points as `region` has them."""
        values = self.values(points)[..., self.region_columns]
        return np.where(self._varies_in_region, values, self._region_constants)

    def from_region(self, values: Floats, points: Floats) -> Floats:
        """The points with these values for the parameters that vary in `region`."""
        columns = self.region_columns[self._varies_in_region]
        whole = self.values(points)
        whole[..., columns] = values[..., self._varies_in_region]
        points = points.copy()
        points[..., columns] = self.points(whole)[..., columns]
        return points

    def params(self, point: Floats) -> dict[str, Any]:
        return self.axes.external(self.values(point))

    def _number(self, params: Mapping[str, Any], name: str) -> float:
        axis = self.axes.by_name[name]
        value = params.get(name, ...)
        if axis.choices:
            return axis.internal(value) if value in axis.choices else np.nan
        is_usable = isinstance(value, int | float | np.number) and (value > 0 or not axis.log)
        return float(value) if is_usable else np.nan


def _region_of(inferred: InferredSpace) -> Region | None:
    """None where projecting a candidate onto the linear rows is all that it needs."""
    has_grids = any(axis.step or axis.levels for axis in inferred.row_axes.values())
    has_rules = bool(inferred.with_open_gates(inferred.rows).rules)
    return inferred.region(inferred.all_open) if has_rules or has_grids else None


def _natural_axes(region: Region | None, inferred: InferredSpace) -> dict[str, Axis]:
    """There are none if a parameter in rows may be absent, which could free other levels."""
    all_come = inferred.in_rows.isdisjoint(inferred.conditions)
    return region.ruled.natural_axes if region and region.ruled and all_come else {}


def _narrowed(rows: Rows, axes: Axes, conditional: frozenset[str]) -> tuple[Floats, Floats]:
    """An absent term of a sum counts as 0, and any other row may not apply at all."""
    with_zero = {
        name: Axis(min(axis.low, 0), max(axis.high, 0)) if name in conditional else axis
        for name, axis in axes.by_name.items()
    }
    low, high = narrowed(rows[rows.are_sums | ~rows.using(conditional)], Axes(with_zero))
    return axes.nearest(low), axes.nearest(high)


def _choices_in(inferred: InferredSpace) -> dict[str, CategoricalDistribution]:
    return {
        name: distribution
        for name, distribution in sorted(inferred.ranges.items())
        if isinstance(distribution, CategoricalDistribution)
        and not (name in inferred.axes or is_numeric(distribution))
    }


def _basis_of(inferred: InferredSpace) -> tuple[Any, ...]:
    return (
        inferred.columns,
        inferred.axes,
        _choices_in(inferred),
        inferred.conditions.keys(),
        inferred.hints,
    )
