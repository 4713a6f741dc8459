"""Which parameters have come with which values, and the conditions that follow from that."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, islice
from typing import Any

from optuna.distributions import BaseDistribution

from optuna_arlch.guard.inference.conditions import (
    Condition,
    Example,
    Forecast,
    condition_of,
    encoded,
)
from optuna_arlch.guard.inference.likely_switches import LikelySwitch
from optuna_arlch.guard.inference.order import Order
from optuna_arlch.space.axes import has_few_levels

_MAX_EXAMPLES = 300  # Those that held no surprise are dropped first.
_REVIEW = 25  # Conditions are learnt again after a surprise, and else after this many examples.

Pair = tuple[tuple[str, float], tuple[str, float]]  # Two switches, each with its encoded level.


def pairs_in(
    values: Mapping[str, Any], switches: Iterable[str], ranges: Mapping[str, BaseDistribution]
) -> Iterator[Pair]:
    names = sorted(values.keys() & switches)
    return combinations(((name, encoded(values, name, ranges[name])) for name in names), 2)


class ActivationStatistics:
    """Its mappings and sets are replaced, never changed, since each `InferredSpace` shares them."""

    def __init__(self, order: Order) -> None:
        self._order = order
        self._count = 0
        self.examples: list[Example] = []
        self.conditions: Mapping[str, Condition] = {}
        self.have_come: frozenset[str] = frozenset()
        # These two cover only the parameters with few levels, which may be switches.
        self.tried: Mapping[str, frozenset[float]] = {}
        self.have_stayed_away: frozenset[str] = frozenset()
        # For each that has stayed away, values of the others with which it has always come.
        self.company: Mapping[str, Mapping[str, Any]] = {}
        # The levels that two switches have had together, for as long as a parameter is unseen.
        self.paired: frozenset[str] = frozenset()
        self.tried_pairs: frozenset[Pair] = frozenset()
        # The patterns of likely switches that a trial has borne out, and those that one has not.
        self.confirmed: frozenset[str] = frozenset()
        self.refuted: frozenset[str] = frozenset()
        # The terms that have stayed away although all their likely switches were on.
        self.awaited_in_vain: frozenset[str] = frozenset()
        self._guesses: Sequence[LikelySwitch] = ()
        self._ranges: Mapping[str, BaseDistribution] = {}

    def adopt(self, ranges: Mapping[str, BaseDistribution]) -> None:
        self._ranges = ranges
        few = [name for name, distribution in ranges.items() if has_few_levels(distribution)]
        self.tried = {name: self.tried.get(name, frozenset()) for name in few}

    def learn(
        self,
        example: Example,
        in_rows: frozenset[str],
        in_linear_rows: frozenset[str],
        guesses: Sequence[LikelySwitch],
    ) -> bool:
        """Returns whether anything was new."""
        is_new = bool(self.tried) and self._learn_levels(example)
        examples = self.examples
        examples.append(example)
        self._count += 1
        if guesses:
            is_new |= self._test(guesses, [example] if guesses == self._guesses else examples)
        self._guesses = guesses
        if len(examples) > _MAX_EXAMPLES:
            self._drop_an_example()
        if self.conditions or not example.params.keys() >= in_rows <= self.have_come:
            is_new |= self._learn_conditions(example, in_rows, in_linear_rows)
        # The company of a switch matters only while it may yet bring an unseen parameter.
        if self.have_stayed_away and not in_rows <= self.have_come:
            known = self.company
            self.company = {p: c for p in self.have_stayed_away if (c := self._company_of(p))}
            is_new |= self.company != known
        if self.conditions and not in_rows <= self.have_come:
            is_new |= self._learn_pairs(example)
        return is_new

    def _learn_pairs(self, example: Example) -> bool:
        """Of the switches that trials have shown. A new one needs all examples read again."""
        known = (self.paired, self.tried_pairs)
        shown = (name for condition in self.conditions.values() for name in condition.switches)
        paired = frozenset(self.tried.keys() & shown)
        for each in [example] if paired <= self.paired else self.examples:
            self.tried_pairs = self.tried_pairs.union(pairs_in(each.params, paired, self._ranges))
        self.paired = paired
        return (self.paired, self.tried_pairs) != known

    def _drop_an_example(self) -> None:
        for position, example in enumerate(self.examples):
            if not example.was_surprising:
                del self.examples[position]
                return
        del self.examples[0]

    def _test(self, guesses: Sequence[LikelySwitch], examples: Sequence[Example]) -> bool:
        known = (self.confirmed, self.refuted, self.awaited_in_vain)
        for example in examples:
            switched_off = set()
            for guess in guesses:
                is_off = guess.is_off(example.params)
                is_on = not is_off and guess.switch in example.params
                if not is_on:
                    switched_off.add(guess.term)
                if example.has(guess.term) and not is_on:
                    self.refuted |= {guess.pattern}
                elif is_off and example.is_reliable:
                    self.confirmed |= {guess.pattern}
            if example.is_reliable:
                lacking = {guess.term for guess in guesses if example.lacks(guess.term)}
                self.awaited_in_vain |= lacking - switched_off
        return (self.confirmed, self.refuted, self.awaited_in_vain) != known

    def _company_of(self, name: str) -> dict[str, Any]:
        first = next((each.params for each in self.examples if name in each.params), {})
        earlier = (self.tried.keys() & first.keys()) - self._order.after(name) - {name}
        company = {p: first[p] for p in earlier}
        without = [each.params for each in self.examples if each.is_reliable and each.lacks(name)]
        return {} if any(company.items() <= params.items() for params in without) else company

    def _learn_levels(self, example: Example) -> bool:
        params = example.params
        known = (self.tried, self.have_stayed_away)
        self.tried = {
            name: tried | {encoded(params, name, self._ranges[name])} if name in params else tried
            for name, tried in self.tried.items()
        }
        # A parameter that is new must have stayed away from the first trial that ran its course.
        reliable = list(islice((each for each in self.examples if each.is_reliable), 1))
        if example.is_reliable:
            reliable.append(example)
        for each in reliable:
            self.have_stayed_away |= self.tried.keys() - each.params.keys()
        return (self.tried, self.have_stayed_away) != known

    def _learn_conditions(
        self, example: Example, in_rows: frozenset[str], in_linear_rows: frozenset[str]
    ) -> bool:
        due = {name for name in in_rows if self._is_surprise(name, example)}
        example.was_surprising = bool(due)
        for name, condition in self.conditions.items():
            if self._count % _REVIEW == 0 or (condition.is_tentative and example.lacks(name)):
                due.add(name)
        conditions = {p: each for p, each in self.conditions.items() if p not in due}
        for name in sorted(due):
            later = self._order.after(name) | {name}
            earlier = {p: d for p, d in sorted(self._ranges.items()) if p not in later}
            guessed, rivals = self._guessed_switches(name)
            learnt = condition_of(name, self.examples, earlier, in_linear_rows, guessed, rivals)
            if learnt:
                conditions[name] = learnt
        have_come = self.have_come.union(example.params, example.dead_end)
        is_new = (conditions, have_come) != (self.conditions, self.have_come)
        self.conditions = conditions
        self.have_come = have_come
        return is_new

    def _guessed_switches(self, name: str) -> tuple[set[str], set[str]]:
        """And their rivals, once a term has stayed away for a reason that no guess foresaw."""
        standing = [each for each in self._guesses if each.pattern not in self.refuted]
        guessed = {each.switch for each in standing if each.term == name}
        if not self.awaited_in_vain:
            return guessed, set()
        return guessed, self.tried.keys() - {each.switch for each in standing}

    def _is_surprise(self, name: str, example: Example) -> bool:
        if not (example.has(name) or example.lacks(name)):
            return False
        if (condition := self.conditions.get(name)) is None:
            return example.has(name) != (name in self.have_come)
        expected = Forecast.COMES if example.has(name) else Forecast.STAYS_AWAY
        return bool(condition.switches) and condition.forecast(example.params) is not expected
