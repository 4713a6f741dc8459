"""What trials have shown of the parameters, whose ranges may move or depend on other values."""

from __future__ import annotations

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace

from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from optuna_arlch.space.axes import is_numeric

# A range that changes twice within this many trials depends on other values.
_SETTLED = 10


@dataclass(frozen=True)
class Range:
    latest: BaseDistribution
    widest: BaseDistribution
    since_change: int = _SETTLED
    dependent: bool = False

    @classmethod
    def of(cls, distribution: BaseDistribution) -> Range:
        return cls(distribution, distribution)

    @property
    def assumed(self) -> BaseDistribution:
        """The range to plan the next trial for."""
        return self.widest if self.dependent else self.latest

    def seeing(self, distribution: BaseDistribution) -> Range:
        if distribution != self.latest:
            dependent = self.dependent or self.since_change < _SETTLED
            return Range(distribution, covering(self.widest, distribution), 0, dependent)
        return replace(self, since_change=min(self.since_change + 1, _SETTLED))


@dataclass(frozen=True, eq=False)
class Knowledge:
    ranges: Mapping[str, Range]
    columns: tuple[str, ...] = ()  # The parameters that the columns of a bare matrix stand for.
    explored: bool = False  # A trial has run its course, so what is still unseen is conditional.
    has_choices: bool = False  # Some parameter is not numeric, and is sampled by others.

    def seeing(
        self, distributions: Mapping[str, BaseDistribution], in_rows: Container[str]
    ) -> Knowledge:
        changed, has_choices = {}, self.has_choices
        for name, distribution in distributions.items():
            known = self.ranges.get(name)
            if known is not None and is_same(distribution, known.latest):
                if known.since_change < _SETTLED:
                    changed[name] = known.seeing(distribution)
            elif not is_numeric(distribution, count_booleans=name in in_rows):
                has_choices |= not distribution.single()
            else:
                changed[name] = known.seeing(distribution) if known else Range.of(distribution)
        if not changed and has_choices == self.has_choices:
            return self
        return replace(self, ranges={**self.ranges, **changed}, has_choices=has_choices)

    def binding(self, distributions: Mapping[str, BaseDistribution], n_columns: int) -> Knowledge:
        """Give the columns that are left to the numeric parameters, in the order of suggestion."""
        if len(self.columns) == n_columns:
            return self
        return replace(self, columns=with_numeric(self.columns, distributions)[:n_columns])


def with_numeric(
    columns: tuple[str, ...], distributions: Mapping[str, BaseDistribution]
) -> tuple[str, ...]:
    numeric = [name for name, distribution in distributions.items() if is_numeric(distribution)]
    return tuple(dict.fromkeys([*columns, *numeric]))


def is_same(one: BaseDistribution, other: BaseDistribution | None) -> bool:
    """As `==` for numeric distributions, at a third of the cost, which every suggest call pays."""
    return type(one) is type(other) and one.__dict__ == other.__dict__


def covering(old: BaseDistribution, new: BaseDistribution) -> BaseDistribution:
    """A distribution with the values of both."""
    if isinstance(old, IntDistribution) and isinstance(new, IntDistribution) and old.log == new.log:
        step = math.gcd(old.step, new.step, old.low - new.low)
        return IntDistribution(min(old.low, new.low), max(old.high, new.high), new.log, step)
    if isinstance(old, FloatDistribution) and isinstance(new, FloatDistribution):
        if old.log != new.log:
            return new
        same_grid = old.step == new.step and old.low == new.low
        low, high = min(old.low, new.low), max(old.high, new.high)
        return FloatDistribution(low, high, new.log, new.step if same_grid else None)
    return new
