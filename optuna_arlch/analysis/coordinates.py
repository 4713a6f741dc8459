"""The parameters of stored trials as points of a unit cube, and as the features of a model."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import reduce
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.guard.inference.ranges import covering
from optuna_arlch.space.axes import Axes, Axis, is_number
from optuna_arlch.space.cube import Cube

_LATEST = 50  # The trials whose ranges count as today's.
_INDICATOR = math.sqrt(0.5)  # Two choices are as far apart as the ends of a range.


class Coordinates:
    """A point is NaN where a parameter is absent.

    The search's cube spans only what the constraints leave of each range. This one spans the whole
    ranges, since a price is about the points that a constraint cuts off.
    """

    def __init__(self, trials: Sequence[FrozenTrial], constrained: Collection[str]) -> None:
        self.axes = axes = Axes(_axes_of(trials, constrained))
        self.cube = Cube(axes, axes.low, axes.high)
        self.varies: Mask = axes.low < axes.high
        self.is_ordered: Mask = self.varies & ~axes.unordered

        widths = np.where(axes.unordered, axes.high + 1, 1)[self.varies].astype(int)
        # For each feature, which of the varying parameters it belongs to.
        self.groups: Indices = np.repeat(np.arange(len(widths)), widths)
        self._columns = np.flatnonzero(self.varies)[self.groups]
        choices = np.arange(len(self.groups)) - (widths.cumsum() - widths)[self.groups]
        self._indicated = choices / np.maximum(widths - 1, 1)[self.groups]

    def values_of(self, trials: Sequence[FrozenTrial]) -> Floats:
        """In the axes' own numbers. A value that its axis has no place for counts as absent."""
        values = np.full((len(trials), len(self.axes)), np.nan)
        every_params = [trial.params for trial in trials]
        for j, (name, axis) in enumerate(self.axes.by_name.items()):
            values[:, j] = [
                _number(axis, params[name]) if name in params else np.nan for params in every_params
            ]
        return values

    def values_at(self, points: Floats) -> Floats:
        """The nearest values that the parameters can take."""
        values = self.axes.nearest(self.cube.to_values(np.nan_to_num(points)))
        return np.where(np.isnan(points), np.nan, values)

    def features(self, points: Floats) -> Floats:
        """One for each number, and an indicator for each choice of a categorical.

        An absent number stands in the middle of its range, and one from far outside today's
        range no further away than that is wide.
        """
        numbers = points[:, self._columns]
        indicators = _INDICATOR * (np.abs(numbers - self._indicated) < 1e-9)
        features = np.where(self.axes.unordered[self._columns], indicators, numbers)
        return np.asarray(np.clip(np.nan_to_num(features, nan=0.5), -1, 2))


def _axes_of(trials: Sequence[FrozenTrial], constrained: Collection[str]) -> dict[str, Axis]:
    latest: dict[str, list[BaseDistribution]] = defaultdict(list)
    for trial in reversed(trials):
        for name, distribution in trial.distributions.items():
            if len(latest[name]) < _LATEST:
                latest[name].append(distribution)
    axes = {}
    for name in sorted(latest):
        distribution = reduce(covering, reversed(latest[name]))
        axes[name] = Axis.of(distribution, in_rows=name in constrained)
    return axes


def _number(axis: Axis, value: Any) -> float:
    if axis.choices:
        return axis.internal(value) if value in axis.choices else math.nan
    is_usable = (type(value) is float or is_number(value)) and (value > 0 or not axis.log)
    return float(value) if is_usable else math.nan
