"""The values that numeric parameters can take."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints.choices import refuse_misuse
from optuna_arlch.constraints.feasibility import LARGEST_EXACT_INTEGER
from optuna_arlch.constraints.rows import Rows

_FEW_LEVELS = 12


def is_number(value: Any) -> bool:
    return isinstance(value, Real | np.bool_) and math.isfinite(value)


def levels_of(distribution: BaseDistribution) -> Sequence[Any] | None:
    """The values of a categorical or an integer parameter."""
    if isinstance(distribution, IntDistribution):
        return range(distribution.low, distribution.high + 1, distribution.step)
    return distribution.choices if isinstance(distribution, CategoricalDistribution) else None


def has_few_levels(distribution: BaseDistribution) -> bool:
    """Whether it is the kind of parameter that an objective branches on."""
    levels = levels_of(distribution)
    if isinstance(levels, range):
        return 1 < len(levels[: _FEW_LEVELS + 1]) <= _FEW_LEVELS
    return levels is not None and len(levels) > 1


def is_same(one: BaseDistribution, other: BaseDistribution | None) -> bool:
    """As `==`, at a third of the cost, which every suggest call pays."""
    return type(one) is type(other) and (one.__dict__ == other.__dict__ or one == other)


def contains(distribution: BaseDistribution, value: Any) -> bool:
    if isinstance(distribution, FloatDistribution):
        share = (value - distribution.low) / (distribution.step or math.inf)
        is_inside = distribution.low <= value <= distribution.high
        return bool(is_inside and abs(share - round(share)) < 1e-8)
    if isinstance(distribution, IntDistribution):
        is_inside = distribution.low <= value <= distribution.high
        return bool(is_inside and (value - distribution.low) % distribution.step == 0)
    try:
        distribution.to_internal_repr(value)
    except ValueError:
        return False
    return True


def is_continuous(distribution: BaseDistribution | None) -> bool:
    return isinstance(distribution, FloatDistribution) and distribution.step is None


def is_numeric(distribution: BaseDistribution, *, count_booleans: bool = False) -> bool:
    if not isinstance(distribution, CategoricalDistribution):
        return True
    return all(
        is_number(choice) and (count_booleans or not isinstance(choice, bool | np.bool_))
        for choice in distribution.choices
    )


@dataclass(frozen=True)
class Axis:
    """One parameter: an interval, a regular grid (`step`) or a list of `levels`."""

    low: float
    high: float
    log: bool = False
    step: float = 0.0
    levels: tuple[float, ...] = ()
    integers: range | None = None  # Exactly, which floats cannot be beyond 2**53.
    choices: tuple[Any, ...] = ()  # What the objective receives for each level.
    is_unordered: bool = False  # Its choices are not all numbers, and its levels are their indices.

    @classmethod
    def of(cls, distribution: BaseDistribution, *, in_rows: bool = True) -> Axis:
        if isinstance(distribution, FloatDistribution):
            return cls(
                distribution.low, distribution.high, distribution.log, distribution.step or 0
            )
        if isinstance(distribution, IntDistribution):
            integers = range(distribution.low, distribution.high + 1, distribution.step)
            low, high = _floats_within(distribution.low, distribution.high)
            return cls(low, high, distribution.log, float(integers.step), integers=integers)
        assert isinstance(distribution, CategoricalDistribution)
        listed: tuple[Any, ...] = distribution.choices
        if not is_numeric(distribution, count_booleans=True):
            return cls.among(listed)
        choices = tuple(sorted(set(listed)))
        # Where no row needs their values, choices are searched by rank, evenly spaced.
        levels = np.array(choices if in_rows else range(len(choices)), dtype=float)
        log = _suit_a_log_scale(levels)
        numbers = tuple(levels.tolist())
        return cls(numbers[0], numbers[-1], log, levels=numbers, choices=choices)

    @classmethod
    def among(cls, choices: tuple[Any, ...]) -> Axis:
        levels = tuple(map(float, range(len(choices))))
        return cls(0.0, levels[-1], levels=levels, choices=choices, is_unordered=True)

    @classmethod
    def constant(cls, value: Any, like: Axis | None = None) -> Axis:
        """A single value, which counts as a grid point if `like`, or else its type, says so."""
        if not is_number(value):
            return cls.among((value,))
        discrete = isinstance(value, int) if like is None else bool(like.step or like.levels)
        integers = range(value, value + 1) if isinstance(value, int) else None
        return cls(float(value), float(value), step=float(discrete), integers=integers)

    def with_only(self, levels: Floats) -> Axis:
        """This grid with these of its levels, as a list."""
        listed = tuple(levels.tolist())
        return Axis(
            listed[0], listed[-1], _suit_a_log_scale(levels), levels=listed, integers=self.integers
        )

    @property
    def gives_floats(self) -> bool:
        if self.choices:
            return any(isinstance(choice, float) for choice in self.choices)
        return self.integers is None

    def external(self, value: float) -> Any:
        """The Python value for the objective."""
        if self.choices:
            return self.choices[self.levels.index(value)]
        if (integers := self.integers) is None:
            return value + 0.0  # No negative zero.
        if (whole := int(value)) in integers:
            return whole
        whole = min(max(whole, integers[0]), integers[-1])
        return whole - (whole - integers.start) % integers.step

    def nearest(self, value: Any) -> Any:
        """The Python value nearest to any number."""
        if self.choices and value not in self.choices:
            value = min(self.choices, key=lambda choice: abs(choice - value))
        return self.at(self.internal(value))

    def at(self, x: float) -> Any:
        """The Python value nearest to a place on the axis."""
        if not (self.step or self.levels):
            return self.external(float(min(max(x, self.low), self.high)))
        return self.external(Axes({"": self}).nearest(np.array([x])).item())

    def internal(self, value: Any) -> float:
        if self.choices and value in self.choices:
            return self.levels[self.choices.index(value)]
        return (
            math.nan
            if self.is_unordered or not isinstance(value, Real | np.bool_)
            else float(value)
        )

    def describe(self) -> str:
        if self.low == self.high and not self.is_unordered:
            return f"= {self.low:.15g}"
        if self.choices:
            return f"in {self.choices}"
        step = f" step {self.step:.15g}" if self.step else ""
        return f"in [{self.low:.15g}, {self.high:.15g}]{step}"


def row_axis(name: str, distribution: BaseDistribution, rows: Rows) -> Axis:
    """Raises `ValueError` if the rows need something of the parameter that it cannot give."""
    axis = Axis.of(distribution)
    if rows.rules or axis.is_unordered:
        refuse_misuse(rows, name, axis.choices, is_numeric=not axis.is_unordered)
    return axis


def _floats_within(low: int, high: int) -> tuple[float, float]:
    """The ends as floats, rounded inward, since Optuna stores values as floats."""
    first = float(low) if float(low) >= low else math.nextafter(low, math.inf)
    last = float(high) if float(high) <= high else math.nextafter(high, -math.inf)
    return (first, last) if first <= last else (float(low), float(low))


def _suit_a_log_scale(levels: Floats) -> bool:
    """Whether their logarithms are spaced more evenly than they are."""
    return bool(levels[0] > 0 and _unevenness(np.log(levels)) < _unevenness(levels) - 1e-9)


def _unevenness(levels: Floats) -> float:
    gaps = np.diff(levels)
    return float(gaps.max() / gaps.min()) if len(gaps) and gaps.min() > 0 else math.inf


class _ListedAlike(NamedTuple):
    """The axes that have these listed levels, as indices and as a mask."""

    columns: Indices
    members: Mask
    levels: Floats
    borders: Floats  # Between neighbouring levels.


class Axes:
    """Several axes, as arrays. Where a method takes x, that is one point or one in each row."""

    def __init__(self, axes: Mapping[str, Axis]) -> None:
        self.by_name = dict(axes)
        self.names = tuple(axes)
        self.each = each = tuple(axes.values())
        self.low = np.array([axis.low for axis in each], dtype=float)
        self.high = np.array([axis.high for axis in each], dtype=float)
        self.step = np.array([axis.step for axis in each], dtype=float)
        self.log: Mask = np.array([axis.log for axis in each], dtype=bool)
        self.discrete: Mask = np.array([bool(a.step or a.levels) for a in each], dtype=bool)
        self.unordered: Mask = np.array([axis.is_unordered for axis in each], dtype=bool)
        self.listed = {j: np.array(axis.levels) for j, axis in enumerate(each) if axis.levels}
        grids = [_decimal_grid(axis.low, axis.high, axis.step) for axis in each]
        self._grids = np.array(grids).reshape(-1, 3).T
        self._has_grids = bool(self.discrete.any())
        sizes = np.maximum(-self.low, self.high)[self.discrete]
        self.are_huge = bool((sizes > LARGEST_EXACT_INTEGER).any())

    def __len__(self) -> int:
        return len(self.names)

    def between(self, low: Floats, high: Floats) -> Axes:
        """With other ends for the arrays' methods. `each` and `by_name` keep the old ones."""
        box = copy.copy(self)
        box.low = low
        box.high = high
        return box

    def index(self, x: Floats) -> Floats:
        """The position of the nearest level. Meaningless on a continuous axis."""
        start, step, denominator = self._grids
        index = np.rint((x * denominator - start) / step)
        for alike in self._alike:
            index[..., alike.columns] = alike.borders.searchsorted(x[..., alike.columns])
        return np.asarray(index)

    @cached_property
    def _alike(self) -> list[_ListedAlike]:
        """Axes with the same levels are handled together, since there may be hundreds of flags."""
        columns: dict[tuple[tuple[float, ...], bool], list[int]] = {}
        for j in self.listed:
            columns.setdefault((self.each[j].levels, self.each[j].log), []).append(j)
        found = []
        for (listed, log), own in columns.items():
            levels = np.array(listed)
            borders = np.sqrt(levels[:-1] * levels[1:]) if log else (levels[:-1] + levels[1:]) / 2
            members = np.isin(np.arange(len(self)), own)
            found.append(_ListedAlike(np.array(own), members, levels, borders))
        return found

    def level(self, index: Floats) -> Floats:
        """The value at each position, or at the end of the grid."""
        start, step, denominator = self._grids
        x: Floats = np.minimum(
            np.maximum((start + index * step) / denominator, self.low), self.high
        )
        for alike in self._alike:
            positions = index[..., alike.columns].astype(int)
            x[..., alike.columns] = alike.levels.take(positions, mode="clip")
        return x

    def index_at(self, columns: Indices, values: Floats) -> Floats:
        """`index` for single values, each on the axis that `columns` gives."""
        start, step, denominator = self._grids[:, columns]
        index: Floats = np.rint((values * denominator - start) / step)
        for alike in self._alike:
            own = alike.members[columns]
            index[own] = alike.borders.searchsorted(values[own])
        return index

    def level_at(self, columns: Indices, index: Floats) -> Floats:
        """`level` for single positions, each on the axis that `columns` gives."""
        start, step, denominator = self._grids[:, columns]
        values = (start + index * step) / denominator
        values = np.minimum(np.maximum(values, self.low[columns]), self.high[columns])
        for alike in self._alike:
            own = alike.members[columns]
            values[own] = alike.levels.take(index[own].astype(int), mode="clip")
        return np.asarray(values)

    def nearest_at(self, columns: Indices, values: Floats) -> Floats:
        """`nearest` for single values, each on the axis that `columns` gives."""
        values = np.minimum(np.maximum(values, self.low[columns]), self.high[columns])
        if not self._has_grids:
            return np.asarray(values)
        on_grid = self.level_at(columns, self.index_at(columns, values))
        return np.where(self.discrete[columns], on_grid, values)

    def levels(self, j: int, indices: Floats) -> Floats:
        """`level` for positions on one axis."""
        if j in self.listed:
            return np.asarray(self.listed[j][indices.astype(int)])
        start, step, denominator = self._grids[:, j]
        return np.asarray(
            np.clip((start + indices * step) / denominator, self.low[j], self.high[j])
        )

    def nearest(self, x: Floats) -> Floats:
        """The nearest value that each parameter can take."""
        x = np.minimum(np.maximum(x, self.low), self.high)
        return np.where(self.discrete, self.level(self.index(x)), x) if self._has_grids else x

    def neighbours(self, x: Floats) -> tuple[Floats, Floats]:
        """The levels below and above the nearest one; at an end, that end."""
        index = self.index(x)
        return self.level(index - 1), self.level(index + 1)

    def external(self, x: Floats) -> dict[str, Any]:
        if not self._has_grids:
            return {name: value + 0.0 for name, value in zip(self.names, x.tolist(), strict=True)}
        values = zip(self.names, self.each, x.tolist(), strict=True)
        return {name: axis.external(value) for name, axis, value in values}

    def internal(self, params: Mapping[str, Any]) -> Floats:
        """The values as a vector, with NaN for those that are absent."""
        if not self.listed:
            return np.array([params.get(name, np.nan) for name in self.names], dtype=float)
        return np.array(
            [
                a.internal(params[name]) if name in params else np.nan
                for name, a in self.by_name.items()
            ]
        )

    def stacked(self, points: Sequence[Mapping[str, Any]]) -> Floats:
        """`internal` of each, as the rows of a matrix."""
        if self.listed:
            return np.array([self.internal(params) for params in points])
        # NumPy reads None as NaN.
        return np.array([list(map(params.get, self.names)) for params in points], dtype=float)


@lru_cache(maxsize=1024)
def _decimal_grid(low: float, high: float, step: float) -> tuple[float, float, float]:
    """Start and step over a power of ten, so that three steps of 0.1 are the float 0.3."""
    if not step:
        return low, 1.0, 1.0
    decimals = Decimal(str(low)), Decimal(str(step))
    digits = max(0, *(-int(number.normalize().as_tuple().exponent) for number in decimals))
    if digits > 22 or max(abs(low), abs(high)) * 10**digits > 2**52:
        return low, step, 1.0
    return float(decimals[0].scaleb(digits)), float(decimals[1].scaleb(digits)), 10.0**digits
