"""Guesses which parameter switches a term of a sum, before any trial has shown it.

An equality or a lower limit is broken by a term that stays away unexpectedly, and Optuna tells of
that only when the objective has run. So names and the order of suggestion are taken as evidence:
`use_water` most likely switches `water`. A wrong guess is harmless by comparison. The term comes
after all, which costs a dead end at worst, and all guesses of that pattern are dropped.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import takewhile
from typing import Any, NamedTuple

from optuna.distributions import BaseDistribution

from optuna_arlch.errors import family
from optuna_arlch.space.axes import has_few_levels, levels_of

_OFF_CHOICES = frozenset(["0", "false", "none", "no", "off", "disabled", "inactive", "skip"])
_NEGATING_WORDS = frozenset(["no", "off", "skip", "omit", "drop", "disable", "exclude", "without"])
_SWITCHING_WORDS = _NEGATING_WORDS | {"use", "has", "on", "with", "enable", "include", "active"}
_COUNTING_WORDS = frozenset(["n", "num", "number", "count"])

Ranges = Mapping[str, BaseDistribution]


class LikelySwitch(NamedTuple):
    term: str
    switch: str
    off: tuple[Any, ...]  # The values that keep the term away.
    pattern: str  # Guesses with the same pattern are confirmed and refuted together.
    is_explicit: bool  # The switch's name says what it does, as `use_water` and `n_layers` do.

    def is_off(self, values: Mapping[str, Any]) -> bool:
        return self.switch in values and values[self.switch] in self.off


def likely_switches(
    sums: Sequence[frozenset[str]], ranges: Ranges, order: Sequence[str]
) -> list[LikelySwitch]:
    """For sums of these parameters. `order` is that of suggestion, as far as it is known."""
    found: list[LikelySwitch] = []
    for terms in sums:
        others = {name: distribution for name, distribution in ranges.items() if name not in terms}
        guesses = list(_by_name(terms, others))
        # Beside `use_w0`, an integer that merely fits would make the terms look like one branch.
        are_named = any(guess.is_explicit for guess in guesses)
        guesses += [each for each in _by_count(terms, others) if each.is_explicit or not are_named]
        found += guesses or _by_position(terms, others, order)
    rank = {name: position for position, name in enumerate(order)}
    return [
        guess
        for guess in dict.fromkeys(found)
        if rank.get(guess.switch, -1) < rank.get(guess.term, len(order))
    ]


def off_levels(name: str, distribution: BaseDistribution) -> tuple[Any, ...]:
    """The values that most likely mean "off". Empty unless the parameter looks like a switch."""
    levels = (levels_of(distribution) or ()) if has_few_levels(distribution) else ()
    off = tuple(level for level in levels if str(level).casefold() in _OFF_CHOICES)
    if len(off) == len(levels):
        return ()
    if off and len(levels) == 2 and not _NEGATING_WORDS.isdisjoint(_words(name)):
        return tuple(level for level in levels if level not in off)
    return off


def is_flag(name: str, distribution: BaseDistribution) -> bool:
    return bool(off_levels(name, distribution)) and len(levels_of(distribution) or ()) == 2


def _by_name(terms: frozenset[str], others: Ranges) -> Iterator[LikelySwitch]:
    """`use_water` for `water_share`, and `on3` for `x3`."""
    for name, distribution in others.items():
        if off := off_levels(name, distribution):
            for term in _namesakes(name, terms):
                rest = [word for word in _words(name) if word not in _marks(terms)[term]]
                is_explicit = not _SWITCHING_WORDS.isdisjoint(rest)
                yield LikelySwitch(term, name, off, "name " + " ".join(rest), is_explicit)


def _by_count(terms: frozenset[str], others: Ranges) -> Iterator[LikelySwitch]:
    """An integer that goes up to 4, for the terms `w0` to `w3`."""
    for members in _families(terms):
        for name, distribution in others.items():
            levels = levels_of(distribution) or ()
            is_short = 1 < len(levels[: len(members) + 2]) <= len(members) + 1
            if not (is_short and all(type(level) is int and level >= 0 for level in levels)):
                continue
            is_explicit = not _COUNTING_WORDS.isdisjoint(_words(name))
            for position, term in enumerate(members if max(levels) == len(members) else ()):
                if off := tuple(level for level in levels if level <= position):
                    yield LikelySwitch(term, name, off, f"count {name}", is_explicit)


def _by_position(terms: frozenset[str], others: Ranges, order: Sequence[str]) -> list[LikelySwitch]:
    """Several flags that each stand right before their terms, or one for each before them all."""
    flags = [name for name in order if name in others and is_flag(name, others[name])]
    asked = [name for name in order if name in terms]
    pairs = []
    for flag in flags:
        later = order[order.index(flag) + 1 :]
        until_next = takewhile(lambda p: p not in others or not has_few_levels(others[p]), later)
        pairs += [(term, flag) for term in until_next if term in terms]
    if len({flag for _, flag in pairs}) < 2:
        leading = [flag for flag in flags if asked and order.index(flag) < order.index(asked[0])]
        pairs = list(zip(asked, leading, strict=False)) if len(leading) == len(terms) else []
    pattern = f"position {min(terms)}"
    return [
        LikelySwitch(term, flag, off_levels(flag, others[flag]), pattern, is_explicit=False)
        for term, flag in pairs
    ]


@lru_cache(maxsize=8192)
def _namesakes(name: str, terms: frozenset[str]) -> list[str]:
    """The terms whose marks this name repeats most fully, or else those with its number."""
    words = set(_words(name))
    repeated = {term: len(marks) for term, marks in _marks(terms).items() if marks <= words}
    if most := max(repeated.values(), default=0):
        return [term for term, count in repeated.items() if count == most]
    return [term for term in _marks(terms) if numbers_in_name(term) == numbers_in_name(name) != ()]


@lru_cache(maxsize=256)
def _marks(terms: frozenset[str]) -> dict[str, frozenset[str]]:
    """The words that tell each term from the others."""
    words = {term: frozenset(_words(term)) for term in sorted(terms)}
    common = frozenset.intersection(*words.values())
    return {term: own - common for term, own in words.items()}


@lru_cache(maxsize=256)
def _families(terms: frozenset[str]) -> list[list[str]]:
    members: dict[str, list[str]] = {}
    for term in sorted(terms, key=lambda term: (numbers_in_name(term), term)):
        members.setdefault(family(term), []).append(term)
    return [names for names in members.values() if len(names) > 1]


@lru_cache(maxsize=8192)
def _words(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.findall(r"\d+|[^\W\d_]+", spaced.casefold()))


def numbers_in_name(name: str) -> tuple[int, ...]:
    return tuple(int(word) for word in _words(name) if word.isdecimal())
