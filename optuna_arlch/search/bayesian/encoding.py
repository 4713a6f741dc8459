"""All of a study's parameters as the columns of one table, for the global model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.inference.inferred_space import ALL_COME, InferredSpace
from optuna_arlch.space.axes import Axes, Axis, is_numeric
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.linear.narrowing import narrowed
from optuna_arlch.space.nonlinear.rewriting import rewritten
from optuna_arlch.space.nonlinear.rulebook import Rulebook


class Encoding:
    """A point lies in a unit cube, and is NaN where a parameter is absent.

    The cube spans what the rows leave of each range, whichever parameters come. A categorical
    that is not numeric goes by the index of its choice.
    """

    def __init__(self, inferred: InferredSpace) -> None:
        self._basis = _basis_of(inferred)
        self.choices = _choices_in(inferred)
        self.axes = axes = Axes(
            inferred.axes | {p: Axis.among(d.choices) for p, d in self.choices.items()}
        )
        self.unordered = axes.unordered
        rows = inferred.rows.without(inferred.in_rows - axes.by_name.keys()).over(axes.names)
        self.book = Rulebook(rows, axes) if rows.rules else None
        # A rule need not apply if a parameter stays away, whereas its linear form would.
        rows = rewritten(rows[~(rows.are_rules & rows.using(inferred.conditions))], axes)[0]
        self.region = inferred.region(ALL_COME) if self.book else None
        self.cube = Cube(axes, *_narrowed(rows, axes, frozenset(inferred.conditions)))
        self.varies: Mask = self.cube.low < self.cube.high
        self.rows = rows.over(rows.mentioned)
        self.in_rows = np.flatnonzero(rows.uses.any(axis=0))
        self.row_cube = self.cube.part(self.in_rows)

    def fits(self, inferred: InferredSpace) -> bool:
        return _basis_of(inferred) == self._basis

    def point(self, params: Mapping[str, Any]) -> Floats:
        """A value that is no longer among the choices counts as absent."""
        values = np.array([self._number(params, name) for name in self.axes.names], dtype=float)
        return self.cube.rounded(self.cube.to_unit(values))

    def values(self, points: Floats) -> Floats:
        """In the axes' own numbers, and on their grids."""
        values = self.axes.nearest(self.cube.to_values(np.nan_to_num(points)))
        return np.where(np.isnan(points), np.nan, values)

    def params(self, point: Floats) -> dict[str, Any]:
        return self.axes.external(self.values(point))

    def _number(self, params: Mapping[str, Any], name: str) -> float:
        axis = self.axes.by_name[name]
        value = params.get(name, ...)
        if axis.choices:
            return axis.internal(value) if value in axis.choices else np.nan
        is_usable = isinstance(value, int | float | np.number) and (value > 0 or not axis.log)
        return float(value) if is_usable else np.nan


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
