"""Ranges as the sides of a unit cube, for many points at once."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.frame import Scaling


class Cube:
    """Of the axes between `low` and `high`. NaN stays NaN.

    Listed levels are evenly spaced in it, as whoever listed them most likely meant.
    """

    def __init__(self, axes: Axes, low: Floats, high: Floats) -> None:
        self.axes = axes
        self.low = low
        self.high = high
        self.scaling = Scaling.between(low, high, axes.log)
        is_even = (axes.step > 0) & ~axes.log
        self._intervals = np.rint((high - low) / np.where(is_even, axes.step, np.inf))
        self._uneven: dict[int, tuple[Floats, Floats]] = {}
        for j, levels in axes.listed.items():
            left = levels[(low[j] <= levels) & (levels <= high[j])]
            self._intervals[j] = len(left) - 1
            places = np.linspace(0, 1, len(left))
            self._uneven[j] = left, places
        self._is_even = self._intervals > 0
        self._divisors = np.maximum(self._intervals, 1)
        self.gaps: Floats = self._is_even / self._divisors  # Between even levels, and else 0.
        self._log_integers = logs = np.flatnonzero((axes.step > 0) & axes.log)
        self._log_scaling = Scaling.between(low[logs], high[logs], axes.log[logs])

    def part(self, columns: Indices) -> Cube:
        axes = Axes({self.axes.names[j]: self.axes.each[j] for j in columns.tolist()})
        return Cube(axes, self.low[columns], self.high[columns])

    def to_unit(self, values: Floats) -> Floats:
        unit = self.scaling.to_unit(values)
        for j, (levels, places) in self._uneven.items():
            unit[..., j] = np.interp(values[..., j], levels, places, left=-1, right=2)
        return unit

    def to_values(self, unit: Floats) -> Floats:
        """Still off the grids."""
        values = np.minimum(np.maximum(self.scaling.to_values(unit), self.low), self.high)
        values = np.where(unit <= 0, self.low, np.where(unit >= 1, self.high, values))
        for j, (levels, places) in self._uneven.items():
            values[..., j] = np.interp(unit[..., j], places, levels)
        return values

    def rounded(self, unit: Floats) -> Floats:
        """To the nearest levels."""
        unit = np.where(self._is_even, np.rint(unit * self._divisors) / self._divisors, unit)
        if len(columns := self._log_integers):
            integers = np.rint(self._log_scaling.to_values(unit[..., columns]))
            unit[..., columns] = self._log_scaling.to_unit(np.maximum(integers, 1))
        return unit

    def random(self, rng: np.random.Generator, count: int) -> Floats:
        """Each even level has an equal chance."""
        shares = rng.random((count, len(self.low)))
        levels = np.floor(shares * (self._intervals + 1)) / self._divisors
        return np.where(self._is_even, levels, shares * (self.low < self.high))
