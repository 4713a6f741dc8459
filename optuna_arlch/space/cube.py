"""Ranges as the sides of a unit cube, for many points at once."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask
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
        alike: dict[tuple[float, ...], list[int]] = {}
        for j, levels in axes.listed.items():
            left = levels[(low[j] <= levels) & (levels <= high[j])]
            self._intervals[j] = len(left) - 1
            alike.setdefault(tuple(left.tolist()), []).append(j)
        # For the columns that have the same listed levels: those levels, and their places.
        self._listed = [
            (np.array(columns), np.array(levels), np.linspace(0, 1, len(levels)))
            for levels, columns in alike.items()
        ]
        is_even = self._intervals > 0
        self._even = np.flatnonzero(is_even)
        # Between even levels, and else 0.
        self.gaps: Floats = is_even / np.maximum(self._intervals, 1)
        self._log_integers = logs = np.flatnonzero((axes.step > 0) & axes.log)
        self._log_scaling = Scaling.between(low[logs], high[logs], axes.log[logs])

    def part(self, columns: Indices) -> Cube:
        axes = Axes({self.axes.names[j]: self.axes.each[j] for j in columns.tolist()})
        return Cube(axes, self.low[columns], self.high[columns])

    def to_unit(self, values: Floats) -> Floats:
        unit = self.scaling.to_unit(values)
        for columns, levels, places in self._listed:
            unit[..., columns] = np.interp(values[..., columns], levels, places, left=-1, right=2)
        return unit

    def to_values(self, unit: Floats) -> Floats:
        """Still off the grids."""
        values = np.minimum(np.maximum(self.scaling.to_values(unit), self.low), self.high)
        np.copyto(values, self.low, where=unit <= 0)
        np.copyto(values, self.high, where=unit >= 1)
        for columns, levels, places in self._listed:
            values[..., columns] = np.interp(unit[..., columns], places, levels)
        return values

    def rounded(self, unit: Floats) -> Floats:
        """To the nearest levels."""
        unit = unit.copy()
        if len(even := self._even):
            intervals = self._intervals[even]
            unit[..., even] = np.rint(unit[..., even] * intervals) / intervals
        if len(columns := self._log_integers):
            integers = np.rint(self._log_scaling.to_values(unit[..., columns]))
            unit[..., columns] = self._log_scaling.to_unit(np.maximum(integers, 1))
        return unit

    def random(self, rng: np.random.Generator, count: int) -> Floats:
        """Each even level has an equal chance."""
        shares = rng.random((count, len(self.low)))
        if len(even := self._even):
            intervals = self._intervals[even]
            shares[:, even] = np.floor(shares[:, even] * (intervals + 1)) / intervals
        return np.asarray(shares * (self.low < self.high))

    @cached_property
    def first_level(self) -> Floats:
        """The position of `low` on each grid."""
        return self.axes.index(self.low)

    @cached_property
    def level_counts(self) -> Floats:
        """0 for a float."""
        return np.where(self.axes.discrete, self.axes.index(self.high) - self.first_level + 1, 0)

    @cached_property
    def is_log_uniform(self) -> Mask:
        """Listed levels all have the same chance, however they are spaced."""
        return np.array([axis.log and not axis.levels for axis in self.axes.each], dtype=bool)

    def at_shares(self, columns: Indices, shares: Floats) -> Floats:
        """Quantiles of the distributions that Optuna draws from, each on the axis in `columns`."""
        axes = self.axes
        scaling = self._with_half_levels
        values = scaling.start[columns] + scaling.width[columns] * shares
        values = np.exp(values, out=values, where=axes.log[columns])
        values = np.minimum(np.maximum(values, self.low[columns]), self.high[columns])
        counts = self.level_counts[columns]
        if not counts.any():
            return np.asarray(values)
        even = self.first_level[columns] + np.floor(shares * counts)
        index = np.where(self.is_log_uniform[columns], axes.index_at(columns, values), even)
        return np.where(counts > 0, axes.level_at(columns, index), values)

    def log_density(self, columns: Indices, values: Floats) -> Floats:
        """Of those distributions, up to a constant for each axis."""
        is_log = self.is_log_uniform[columns]
        if not is_log.any():
            return np.zeros(values.shape)
        step = self.axes.step[columns]
        with np.errstate(all="ignore"):
            density = np.where(step > 0, np.log1p(step / (values - step / 2)), 1 / values)
            return np.where(is_log, np.log(density), 0)

    @cached_property
    def _with_half_levels(self) -> Scaling:
        """A level at an end of a grid gets as much of the range as the others do."""
        half = self.axes.step / 2
        return Scaling.between(self.low - half, self.high + half, self.axes.log)
