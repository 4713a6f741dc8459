"""Hands out one trial's values so that they can always be completed to a feasible point."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.check import Check
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.run.layout import Layout
from optuna_arlch.run.settings import Settings
from optuna_arlch.space.axes import Axes, Axis, is_numeric, row_axis
from optuna_arlch.space.conflicts import explain
from optuna_arlch.space.frame import Scaling
from optuna_arlch.space.loosening import loosened
from optuna_arlch.space.ranges import covering, is_same
from optuna_arlch.space.region import Region, region_with_point
from optuna_arlch.space.unseen import closed_rows, roomiest_value, without_unseen


class DeadEndError(Exception):
    """The values handed out so far leave no feasible value in the range now asked for."""


class Completion:
    """A feasible plan for the parameters whose ranges are known, revised at each surprise.

    `planned` is the search's proposal, or empty while ranges are still being discovered. `fixed`
    are the user's own values. With `from_x0`, discovery follows `x0`.
    """

    def __init__(
        self,
        settings: Settings,
        layout: Layout,
        planned: dict[str, Any],
        fixed: Mapping[str, float],
        make_rng: Callable[[], np.random.Generator],
        from_x0: bool,
    ) -> None:
        self._settings, self._layout, self._fixed = settings, layout, fixed
        self._make_rng = make_rng
        self._x0 = settings.x0 if from_x0 else {}
        self._discovering = layout.space is None
        self.planned, self.revised = planned, False
        self.columns, self.rows, self.in_rows = layout.columns, layout.rows, layout.in_rows
        # The ranges that the plan relies on, where they are not the layout's.
        self._ranges: dict[str, BaseDistribution] = {}
        if (
            fixed
            and planned
            and any(fixed[p] != planned.get(p) for p in self.in_rows & fixed.keys())
        ):
            self._revise({})

    def value(
        self, name: str, distribution: BaseDistribution, given: Mapping[str, Any]
    ) -> Any | None:
        """The value to hand out, or None for a parameter that is not ours to sample."""
        if self._is_expected(name, distribution):
            return self.planned[name]
        self._meet(name, distribution)
        if name in self.in_rows:
            self._revise(given, name)
        elif is_numeric(distribution):
            axis = Axis.of(distribution, in_rows=False)
            known = self.planned.get(name)
            target = self._first_guess(name, axis) if known is None else axis.internal(known)
            (value,) = Axes({name: axis}).nearest(np.array([target])).tolist()
            self.planned[name], self.revised = axis.external(value), True
        else:
            return None
        return self.planned[name]

    def accept(self, name: str, distribution: BaseDistribution, given: Mapping[str, Any]) -> None:
        """Take note of a value in `given`, which may have bypassed the sampler."""
        if given[name] == self.planned.get(name) and (
            name in self._ranges or self._is_expected(name, distribution)
        ):
            return
        self._meet(name, distribution)
        if name in self.in_rows:
            self._revise(given)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return self._make_rng()  # Most trials hold no surprise, and never need it.

    def _is_expected(self, name: str, distribution: BaseDistribution) -> bool:
        return name in self.planned and is_same(distribution, self._layout.searched.get(name))

    def _meet(self, name: str, distribution: BaseDistribution) -> None:
        declaration = self._settings.declaration
        if declaration.n_unnamed and name not in self.columns and is_numeric(distribution):
            self.columns = (*self.columns, name)
            if len(self.columns) > declaration.n_unnamed:
                raise declaration.count_error(self.columns)
            self.rows = declaration.bound(self.columns + self._columns_of_fixed())
            self.in_rows = frozenset(self.rows.mentioned)
        if name in self.in_rows or is_numeric(distribution):
            self._ranges[name] = distribution
        if self._x0:
            self._settings.check_x0(self.rows, self._ranges)

    def _columns_of_fixed(self) -> tuple[str, ...]:
        """The fixed parameters still to come, if it cannot matter which columns they get."""
        coming = [
            p for p, v in self._fixed.items() if p not in self.columns and type(v) is not bool
        ]
        left = self._settings.declaration.unnamed_columns[:, len(self.columns) :]
        return tuple(coming[: left.shape[1]]) if (left == left[:, :1]).all() else ()

    def _axes(self, *, widest: bool = False) -> dict[str, Axis]:
        """An axis for each parameter of the rows whose range is known."""
        layout, axes = self._layout, {}
        for name in self.rows.mentioned:
            asked = self._ranges.get(name)
            known = None if layout.is_doubtful else layout.ranges.get(name)
            if widest and known is not None:
                asked = covering(layout.widest[name], asked or known)
            if distribution := asked or known:
                axes[name] = row_axis(name, distribution)
            if name in self._fixed:
                axes[name] = Axis.constant(self._fixed[name], axes.get(name))
        return axes

    def _rows_over(self, axes: Axes) -> Rows:
        rows = self.rows
        if self._layout.explored:
            rows = without_unseen(rows, self._layout.axes | axes.by_name)
        return closed_rows(rows, axes.by_name).over(axes.names)

    def _revise(self, given: Mapping[str, Any], name: str | None = None) -> None:
        """Plan again around the `given` values, with a value for `name`, which is asked for now."""
        axes = Axes(self._axes())
        held = np.array([p in given for p in axes.names], dtype=bool)
        middle = Scaling.between(axes.low, axes.high, axes.log).to_values(np.full(len(axes), 0.5))
        target = axes.internal({**self.planned, **given})
        target = np.where(np.isnan(target), middle, target)
        chosen = np.zeros(len(axes), dtype=bool)
        any_will_do = False
        if name is not None and (self._discovering or name not in self.planned):
            chosen[axes.names.index(name)] = True
            wanted = self._x0.get(name)
            if wanted is None:
                others = {p: given[p] for p in axes.names if p in given} | dict(self._fixed)
                wanted = roomiest_value(self.rows, name, axes.by_name, others, self._rng)
            any_will_do = wanted is None
            target[chosen] = (
                self._first_guess(name, axes.by_name[name]) if wanted is None else wanted
            )

        x = np.where(held, target, axes.nearest(target))
        if not Check(self._rows_over(axes), ~axes.discrete).holds(x):
            region, witness = self._region(axes)
            scales = region.widths * np.where(chosen, 1e-4, 1)  # The others give way first.
            nearest = partial(region.nearest, scales=scales, held=held)
            found = nearest(target)
            if found is None and held.any():
                raise DeadEndError
            x = witness if found is None else found
            if any_will_do and (x != target)[chosen].any():
                # Workers that discover at the same time should not all land on one boundary point.
                far = nearest(np.where(chosen, np.where(x > target, axes.high, axes.low), target))
                between = None if far is None else nearest(x + self._rng.uniform() * (far - x))
                x = x if between is None else between
        self.planned, self.revised = self.planned | axes.external(x), True

    def _region(self, axes: Axes) -> tuple[Region, Floats]:
        """The region and one of its points. If it is empty, the cause decides what happens."""
        rows = self._rows_over(axes)
        if found := region_with_point(rows, axes):
            return found
        widest = Axes(self._axes(widest=True))
        if region_with_point(self._rows_over(widest), widest):
            raise DeadEndError  # Only the ranges of this trial are to blame.
        if found := loosened(rows, axes, self._fixed):
            return found
        raise explain(rows, axes)

    def _first_guess(self, name: str, axis: Axis) -> float:
        """A value as the first distribution would draw it."""
        if name in self._x0:
            return axis.internal(self._x0[name])
        settings = self._settings
        scaling = Scaling.between(np.array([axis.low]), np.array([axis.high]), np.array([axis.log]))
        centre = np.array([0.5])
        if name in settings.x0:
            start = np.clip([axis.internal(settings.x0[name])], axis.low, axis.high)
            centre = scaling.to_unit(start)
        unit = self._rng.normal(centre, settings.sigma0 or settings.variant.first_sigma)
        return float(scaling.to_values(np.clip(unit, 0, 1))[0])
