"""Learns from earlier trials which values make a conditional parameter come."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.space.axes import has_few_levels, levels_of

# An absence that no value explains is forgotten after this many trials.
_MEMORY = 50

Key = tuple[float, ...]


class Forecast(Enum):
    """Whether the objective will ask for a parameter, given the values of the switches."""

    COMES = auto()
    STAYS_AWAY = auto()
    # No trial has had such values. A plan relies on the parameter only if none exists without it.
    UNTRIED = auto()
    # No value explains when it comes, so no plan relies on it.
    ERRATIC = auto()


@dataclass(slots=True, eq=False)
class Example:
    """One finished trial."""

    number: int
    params: Mapping[str, Any]
    # The parameter at which it met a dead end. That came too, but what follows it is not known.
    dead_end: Collection[str]
    # It ran its course under today's constraints. Any other trial's absences may be accidents.
    is_reliable: bool
    passed: Collection[str] = ()  # The parameters whose turn came before the dead end.
    was_surprising: bool = False

    def has(self, name: str) -> bool:
        return name in self.params or name in self.dead_end

    def lacks(self, name: str) -> bool:
        return not self.has(name) and (not self.dead_end or name in self.passed)


@dataclass(frozen=True, eq=False)
class Condition:
    """When one parameter comes, as far as the examples tell.

    The usual form is a conjunction: each of the `parents` lies in a set or an interval. Beside it
    stands a table of the values of `keys` that were tried, for what a conjunction cannot say.
    """

    ranges: Mapping[str, BaseDistribution]
    parents: tuple[str, ...] = ()
    # The parents' values in the examples that had the parameter, and in those that lacked it.
    present: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    absent: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    keys: tuple[str, ...] = ()
    table: Mapping[Key, Forecast] = field(default_factory=dict)
    otherwise: Forecast = Forecast.COMES  # If neither parents nor the table say.
    is_tentative: bool = False  # Its parents may fit by chance, so each absence is a test.
    # Trials ask for the same few forecasts again and again. A condition is soon learnt anew.
    _forecasts: dict[Key, Forecast] = field(default_factory=dict, init=False)

    @property
    def switches(self) -> tuple[str, ...]:
        return self.parents + self.keys

    def off_values(self) -> dict[str, tuple[Any, ...]]:
        """For each parent with few levels, those with which the parameter has never come."""
        found = {}
        for parent, came_with in zip(self.parents, self.present.T, strict=False):
            distribution = self.ranges[parent]
            levels = (levels_of(distribution) or ()) if has_few_levels(distribution) else ()
            off = (v for v in levels if distribution.to_internal_repr(v) not in came_with)
            found[parent] = tuple(off)
        return found

    def blamed_levels(self) -> dict[str, list[Any]]:
        """Those of the `off_values` that an example without the parameter has had."""
        found = {}
        for (parent, off), away_with in zip(self.off_values().items(), self.absent.T, strict=True):
            to_internal = self.ranges[parent].to_internal_repr
            found[parent] = [level for level in off if to_internal(level) in away_with]
        return found

    def forecast(self, values: Mapping[str, Any]) -> Forecast:
        levels = tuple(encoded(values, name, self.ranges[name]) for name in self.switches)
        if levels not in self._forecasts:
            self._forecasts[levels] = self._forecast(values)
        return self._forecasts[levels]

    def _forecast(self, values: Mapping[str, Any]) -> Forecast:
        key = _encoded([values], self.keys, self.ranges)[0]
        if np.isnan(key).any():
            return Forecast.ERRATIC
        if listed := self.table.get(tuple(key.tolist())):
            return listed
        if not self.parents:
            return self.otherwise
        (x,) = _encoded([values], self.parents, self.ranges)
        if np.isnan(x).any():
            return Forecast.ERRATIC
        unordered = _are_unordered(self.parents, self.ranges)
        if not _outside(x[None], self.present, unordered).any():
            return Forecast.COMES
        # It stays away if some example that lacked it is matched: each parent that lay outside
        # there has the same choice here, or a number at least as far out.
        is_low = self.absent < self.present.min(axis=0)
        as_far = np.where(is_low, x <= self.absent, x >= self.absent)
        as_far = np.where(unordered, x == self.absent, as_far)
        was_outside = _outside(self.absent, self.present, unordered)
        is_matched = (as_far | ~was_outside).all(axis=1).any()
        return Forecast.STAYS_AWAY if is_matched else Forecast.UNTRIED


def condition_of(
    name: str,
    examples: Sequence[Example],
    earlier: Mapping[str, BaseDistribution],
    in_rows: Collection[str],
    guessed: Collection[str] = (),
    rivals: Collection[str] = (),
) -> Condition | None:
    """None if the parameter always comes.

    `earlier` are the ranges of the parameters that may precede it. The `guessed` switches are
    preferred to any that fit the examples equally well, as many do while the examples are few.
    Only `rivals` stand beside them.
    """
    came = [example.params for example in examples if example.has(name)]
    away = [example for example in examples if example.lacks(name)]
    if not came or not away:
        return None
    names = [p for p in earlier if all(p in params for params in came)]
    present = _encoded(came, names, earlier)
    absent = _encoded([example.params for example in away], names, earlier)
    outside = _outside(absent, present, _are_unordered(names, earlier))
    reliable = np.array([example.is_reliable for example in away])
    recent = np.array([example.number > examples[-1].number - _MEMORY for example in away])
    counted = reliable & (recent | outside.any(axis=1))

    # The likeliest switches come first. Values with many levels explain too much by chance.
    few = np.array([has_few_levels(earlier[p]) for p in names], dtype=bool)
    outer = few & np.array([p not in in_rows for p in names], dtype=bool)
    likely = outer if outer.any() else few
    preferred = np.array([p in guessed for p in names], dtype=bool) & outside.any(axis=0)
    if preferred.any():
        explain_all = outside[counted].all(axis=0) & outside.any(axis=0)
        preferred |= likely & np.isin(names, list(rivals)) & explain_all
    left = outside[counted & ~(outside & preferred).any(axis=1)]
    explanations = (_explanation(left & tier) for tier in (likely, few, True))
    chosen = next((each | preferred for each in explanations if each is not None), None)
    by_likely = (outside & likely).any(axis=1)

    def tabled(keys: Mask, rows: Mask) -> tuple[set[Key], set[Key]]:
        """The keys that the parameter came with, and those that it stayed away with."""
        has_keys = rows & ~np.isnan(absent[:, keys]).any(axis=1)
        return _distinct(present[:, keys]), _distinct(absent[has_keys][:, keys])

    in_all = ~np.isnan(absent[reliable]).any(axis=0)
    if chosen is None:
        for keys in (likely & in_all, few & in_all):
            came_with, away_with = tabled(keys, counted)
            if not came_with & away_with:
                table = dict.fromkeys(came_with, Forecast.COMES)
                table |= dict.fromkeys(away_with, Forecast.STAYS_AWAY)
                return Condition(
                    earlier, keys=_picked(names, keys), table=table, otherwise=Forecast.UNTRIED
                )
        return Condition(earlier, otherwise=Forecast.ERRATIC)

    # An unreliable example may add a parent or an entry, but never rules a parent out.
    unexplained = by_likely & ~(outside & chosen).any(axis=1)
    chosen = chosen | (outside[unexplained] & likely).any(axis=0)
    came_with, away_with = tabled(likely & in_all, ~by_likely)
    table = dict.fromkeys(away_with - came_with, Forecast.ERRATIC)
    if not (chosen.any() or table):
        return None
    keys_used = _picked(names, likely & in_all) if table else ()
    explained = absent[(outside & chosen).any(axis=1)]
    return Condition(
        earlier,
        _picked(names, chosen),
        present[:, chosen],
        explained[:, chosen],
        keys_used,
        table,
        is_tentative=bool((chosen & ~likely).any()),
    )


def _distinct(points: Floats) -> set[Key]:
    return set(map(tuple, points.tolist()))


def _explanation(outside: Mask) -> Mask | None:
    """Columns that account for every row: all that do so alone, or else a few that do together."""
    if not len(outside):
        return np.zeros(outside.shape[1], dtype=bool)
    if not outside.any(axis=1).all():
        return None
    chosen = np.asarray(outside.all(axis=0))
    while len(left := outside[~(outside & chosen).any(axis=1)]):
        counts = left.sum(axis=0)
        chosen = chosen | (counts == counts.max())
    return chosen


def _outside(points: Floats, present: Floats, unordered: Mask) -> Mask:
    """Which values lie beyond those that the parameter came with. A missing one does not."""
    outside: Mask = (points < present.min(axis=0)) | (points > present.max(axis=0))
    for j in np.flatnonzero(unordered):
        outside[:, j] = ~(np.isin(points[:, j], present[:, j]) | np.isnan(points[:, j]))
    return outside


def _encoded(
    points: Sequence[Mapping[str, Any]],
    names: Sequence[str],
    ranges: Mapping[str, BaseDistribution],
) -> Floats:
    """One row a point, with the index of each choice, and NaN for what is missing."""
    table = [[encoded(point, name, ranges[name]) for name in names] for point in points]
    return np.array(table, dtype=float).reshape(len(points), len(names))


def encoded(values: Mapping[str, Any], name: str, distribution: BaseDistribution) -> float:
    try:
        return distribution.to_internal_repr(values[name])
    except (KeyError, ValueError):
        return np.nan


def _are_unordered(names: Sequence[str], ranges: Mapping[str, BaseDistribution]) -> Mask:
    return np.array([has_few_levels(ranges[p]) for p in names], dtype=bool)


def _picked(names: Sequence[str], mask: Mask) -> tuple[str, ...]:
    return tuple(names[j] for j in np.flatnonzero(mask).tolist())
