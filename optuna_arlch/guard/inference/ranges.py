"""What trials have shown of one parameter's range, which may move or depend on other values."""

from __future__ import annotations

import math
from decimal import Decimal
from functools import reduce

from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from optuna_arlch.space.axes import is_same

# A range that changes twice within this many trials depends on other values.
_SETTLED = 10
_PATIENCE = 5  # One that has changed often must stand still this many trials for each change.
_MARGIN = 0.5  # How far a dependent range may yet reach, as a share of what has been seen.
# If a dependent range keeps to this share of what was seen for so many trials, the rest is dropped.
_WINDOW = 15
_SHRUNK = 0.25

Interval = IntDistribution | FloatDistribution


class Range:
    """`assumed` is the range to plan the next trial for."""

    assumed: BaseDistribution
    _latest: BaseDistribution
    _seen: BaseDistribution  # It covers all ranges since the last that stood still.

    def __init__(self, distribution: BaseDistribution, *, is_declared: bool = False) -> None:
        self._declared = distribution if is_declared else None
        self._settle(distribution)

    @property
    def widest(self) -> BaseDistribution:
        """With all the values of the ranges that were asked for of late."""
        return covering(self._seen, self.assumed)

    @property
    def is_settled(self) -> bool:
        return not self._changes

    def has_moved_to(self, distribution: BaseDistribution) -> bool:
        """Whether a range that stood still is now another."""
        return self.is_settled and not is_same(distribution, self._latest)

    def suspect(self, reach: float) -> None:
        """Take a single value for one that follows from others, within `reach` of this one.

        Planning for it as a constant would make the others repeat it, and never show the error.
        """
        if isinstance(self._seen, Interval):
            self._changes = 2
            self._unchanged = 0
            self._is_suspected = True
            self.assumed = _widened(self._seen, reach, reach)

    def learn(self, distribution: BaseDistribution, is_dead_end: bool = False) -> bool:
        """Note one more trial's range. Returns whether `assumed` or `widest` may have changed."""
        is_unchanged = is_same(distribution, self._latest)
        if is_unchanged and self.is_settled:
            return False
        before = (self.assumed, self.widest)
        last = self._latest
        if is_unchanged:
            self._unchanged += 1
            has_settled = self._unchanged >= max(_SETTLED, _PATIENCE * self._changes)
            if has_settled or (self._is_suspected and is_dead_end):
                self._settle(distribution)
        else:
            self._latest = distribution
            self._seen = covering(self._seen, distribution)
            self._changes += 1
            self._unchanged = 0
            self._is_suspected = False
            self.assumed = distribution if self._changes == 1 else self._beyond(distribution, last)
        if self._changes > 1 and isinstance(distribution, Interval) and not distribution.single():
            self._forget_unused(distribution)
        return (self.assumed, self.widest) != before

    def _settle(self, distribution: BaseDistribution) -> None:
        self.assumed = distribution
        self._latest = distribution
        self._seen = distribution
        self._recent: list[BaseDistribution] = []
        self._changes = 0
        self._unchanged = 0
        self._is_suspected = False

    def _beyond(self, asked: BaseDistribution, last: BaseDistribution) -> BaseDistribution:
        """All that was seen, and more at each end that is moving outward.

        The search stays within what is assumed, so without that it might never see the rest.
        """
        hull = covering(self.assumed, self._seen)
        if not (
            isinstance(hull, Interval)
            and isinstance(asked, Interval)
            and isinstance(last, Interval)
        ):
            return hull
        if self._declared is not None and covering(self._declared, asked) == self._declared:
            return covering(hull, self._declared)
        margin = _MARGIN * _width(hull)
        is_falling = last.low != asked.low and min(asked.low, last.low) <= hull.low
        is_rising = last.high != asked.high and max(asked.high, last.high) >= hull.high
        return _widened(hull, margin if is_falling else 0, margin if is_rising else 0)

    def _forget_unused(self, asked: Interval) -> None:
        self._recent.append(asked)
        if len(self._recent) == _WINDOW:
            recent = reduce(covering, self._recent)
            self._recent = []
            if self._declared is None and _width(recent) < _SHRUNK * _width(self._seen):
                self._seen = recent
                self.assumed = recent


def covering(old: BaseDistribution, new: BaseDistribution) -> BaseDistribution:
    """A distribution with the values of both."""
    if isinstance(old, IntDistribution) and isinstance(new, IntDistribution) and old.log == new.log:
        step = math.gcd(old.step, new.step, old.low - new.low)
        return IntDistribution(min(old.low, new.low), max(old.high, new.high), new.log, step)
    if isinstance(old, FloatDistribution) and isinstance(new, FloatDistribution):
        if old.log != new.log:
            return new
        low = min(old.low, new.low)
        high = max(old.high, new.high)
        offset = (old.low - new.low) / (new.step or math.inf)
        same_grid = old.step == new.step and abs(offset - round(offset)) < 1e-8
        return _floats(low, high, new.log, new.step if same_grid else None)
    return new


def _width(distribution: BaseDistribution) -> float:
    assert isinstance(distribution, Interval)
    return distribution.high - distribution.low


def _widened(distribution: Interval, below: float, above: float) -> Interval:
    """By about so much at each end, on the same grid. No end crosses zero."""
    low = distribution.low
    high = distribution.high
    step = distribution.step
    if distribution.log:
        below = min(below, low - 1 if step else low * _MARGIN)
    below = min(below, low) if low >= 0 else below
    above = min(above, -high) if high < 0 else above
    if step:
        below = step * math.ceil(below / step - 1e-8)
        above = step * math.ceil(above / step - 1e-8)
        if 0 <= low < below:  # Rounding up to whole steps has crossed zero.
            below -= step
    if isinstance(distribution, IntDistribution):
        ends = round(low - below), round(high + above)
        return IntDistribution(*ends, distribution.log, distribution.step)
    return _floats(low - below, high + above, distribution.log, step)


def _floats(low: float, high: float, log: bool, step: float | None) -> FloatDistribution:
    """Optuna warns of a grid whose ends are not a whole number of decimal steps apart."""
    if step:
        start = Decimal(f"{low:.12g}")
        stride = Decimal(str(step))
        high = float(start + round((high - low) / step) * stride)
        low = float(start)
        if (Decimal(str(high)) - Decimal(str(low))) % stride:
            step = None
    return FloatDistribution(low, high, log, step)
