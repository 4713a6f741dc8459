"""The exact points that a study's trials have had, and those at which they keep crashing."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from optuna_arlch.space.axes import is_continuous

# One crash may be bad luck. After this many at a point, and no success, it is given up.
MAX_CRASHES = 2

Names = tuple[str, ...]
Key = tuple[Hashable, ...]
Point = dict[str, Any]


class TriedPoints:
    """Trials are grouped by the names of their parameters, which conditions make differ.

    An objective that gets the values of an earlier trial asks for the same parameters. So a point
    repeats a trial if it agrees with all of that trial's values, whatever others it holds.
    """

    def __init__(self) -> None:
        self._evaluated: dict[Names, set[Key]] = {}
        self._crashes: dict[Names, Counter[Key]] = {}  # Only where no evaluation has succeeded.
        self._running: dict[Names, Counter[Key]] = {}
        self._continuous: set[str] = set()
        self.has_repeats = False

    @property
    def has_crashes(self) -> bool:
        return any(self._crashes.values())

    def learn(self, trial: FrozenTrial, has_crashed: bool) -> None:
        params = trial.params
        names = tuple(sorted(params))
        key = _key(params, names)
        if names not in self._evaluated:
            self._evaluated[names] = set()
            self._continuous.update(p for p in names if is_continuous(trial.distributions[p]))
        self.has_repeats |= key in self._evaluated[names]
        if not has_crashed:
            self._evaluated[names].add(key)
            for group, crashes in self._crashes.items():
                if params.keys() >= {*group}:
                    crashes.pop(_key(params, group), None)
        elif not self._has_succeeded(params, names):
            self._crashes.setdefault(names, Counter())[key] += 1

    def expect(self, running: Iterable[Mapping[str, Any]]) -> None:
        """Set the points of the trials in flight, as far as they are known."""
        self._running = {}
        for values in running:
            self.expect_too(values)

    def expect_too(self, values: Mapping[str, Any]) -> None:
        for names in self._evaluated or [tuple(sorted(values))]:
            if names and values.keys() >= {*names}:
                self._running.setdefault(names, Counter())[_key(values, names)] += 1

    def is_tried(self, values: Mapping[str, Any]) -> bool:
        return any(
            _key(values, names) in keys
            for table in (self._evaluated, self._crashes, self._running)
            for names, keys in table.items()
            if values.keys() >= {*names}
        )

    def is_given_up(self, values: Mapping[str, Any]) -> bool:
        """Once a study has had a crash, trials in flight at an unproven point count as crashes."""
        for names, crashes in self._crashes.items():
            running = self._running.get(names, Counter())
            for key in chain(*(self._agreeing(values, names, keys) for keys in (crashes, running))):
                is_unproven = key not in self._evaluated[names]
                if is_unproven and crashes[key] + running[key] >= MAX_CRASHES:
                    return True
        return False

    def undecided(self, values: Mapping[str, Any]) -> set[str]:
        """The further parameters whose values will decide whether this point is a repeat."""
        lacking: set[str] = set()
        for table in (self._evaluated, self._crashes):
            for names, keys in table.items():
                further = {*names} - values.keys() - lacking
                if further and any(True for _ in self._agreeing(values, names, keys)):
                    lacking |= further
        return lacking

    def _agreeing(
        self, values: Mapping[str, Any], names: Names, keys: set[Key] | Counter[Key]
    ) -> Iterator[Key]:
        """The keys that these values have, or may have once the rest are drawn."""
        known = [j for j, name in enumerate(names) if name in values]
        own = _key(values, tuple(names[j] for j in known))
        if len(known) == len(names):
            yield from [own] if own in keys else []
        elif self._continuous.isdisjoint({*names} - values.keys()):
            yield from (key for key in keys if tuple(key[j] for j in known) == own)

    def _has_succeeded(self, params: Mapping[str, Any], names: Names) -> bool:
        """A crash between two suggest calls is refuted by any trial that got past its values."""
        own = _key(params, names)
        if own in self._evaluated[names]:
            return True
        for group, keys in self._evaluated.items():
            if {*group} > {*names}:
                places = [group.index(name) for name in names]
                if own in _projected(keys, places):
                    return True
        return False


def changed_values(before: Mapping[str, Any], after: Mapping[str, Any]) -> Point:
    """Those of `before` that `after` has changed by more than a rounding error."""
    return {
        name: value
        for name, value in before.items()
        if after[name] is not value and _comparable(after[name]) != _comparable(value)
    }


def _projected(keys: Iterable[Key], places: list[int]) -> Iterator[Key]:
    return (tuple(key[j] for j in places) for key in keys)


def _key(values: Mapping[str, Any], names: Names) -> Key:
    return tuple([_comparable(values[name]) for name in names])


def _comparable(value: Any) -> Hashable:
    """Samplers differ in the last digits of a level such as 0.3, and a choice may be any object."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return "nan" if math.isnan(value) else float(f"{value:.12g}")
    return value if isinstance(value, int | str) else repr(value)
