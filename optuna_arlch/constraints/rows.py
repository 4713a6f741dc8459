"""The constraints over named parameters, one in each row."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints import sums
from optuna_arlch.constraints.empty_sums import NeededSum, OffValues, are_separate
from optuna_arlch.constraints.rules import Formula, Rule


@dataclass(frozen=True, eq=False)
class Rows:
    """A @ x <= b, with == in the rows marked `equal` and < in those marked `strict`.

    `A_size` and `b_size` are abs(A) and abs(b), or more where typed terms partly cancelled. They
    bound the rounding of the row as the user would evaluate it.

    A row that is not linear is all zero, and has its entry in `rules`. A rule does not apply where
    it needs a parameter that has no column. `rules` is empty if all rows are linear.

    `off_values` is what a study has shown of the switches of the terms in `needed_sums`.
    """

    params: tuple[str, ...]
    labels: tuple[str, ...]
    A: Floats
    b: Floats
    equal: Mask
    strict: Mask
    A_size: Floats
    b_size: Floats
    rules: tuple[Rule | None, ...] = ()
    off_values: OffValues | None = None

    @classmethod
    def plain(
        cls, params: Sequence[str], labels: Sequence[str], A: Floats, b: Floats, equal: bool = False
    ) -> Rows:
        flags = np.full(len(b), equal), np.zeros(len(b), dtype=bool)
        return cls(tuple(params), tuple(labels), A, b, *flags, np.abs(A), np.abs(b))

    @classmethod
    def stacked(cls, blocks: Sequence[Rows]) -> Rows:
        """All the blocks' rows, over every parameter that one of them uses."""
        params = tuple(dict.fromkeys(name for block in blocks for name in block.mentioned))
        blocks = [cls.plain((), (), np.zeros((0, 0)), np.zeros(0)), *blocks]
        blocks = [block.over(params) for block in blocks]
        A, b, equal, strict, A_size, b_size = [
            np.concatenate([getattr(block, name) for block in blocks])
            for name in ("A", "b", "equal", "strict", "A_size", "b_size")
        ]
        labels = tuple(label for block in blocks for label in block.labels)
        stack = cls(params, labels, A, b, equal, strict, A_size, b_size)
        if not any(block.rules for block in blocks):
            return stack
        return stack.with_rules([block.rule_at(i) for block in blocks for i in range(len(block))])

    @classmethod
    def of_rule(cls, rule: Rule, label: str) -> Rows:
        empty = cls.plain(rule.params, [label], np.zeros((1, len(rule.params))), np.zeros(1))
        return empty.with_rules([rule])

    def with_rules(self, rules: Sequence[Rule | None]) -> Rows:
        return replace(self, rules=tuple(rules) if any(rules) else ())

    def rule_at(self, i: int) -> Rule | None:
        return self.rules[i] if self.rules else None

    def __len__(self) -> int:
        return len(self.b)

    def __getitem__(self, rows: Mask | Indices) -> Rows:
        kept = np.arange(len(self))[rows].tolist()
        labels = tuple(self.labels[i] for i in kept)
        A = self.A[rows]
        b = self.b[rows]
        A_size = self.A_size[rows]
        b_size = self.b_size[rows]
        part = Rows(self.params, labels, A, b, self.equal[rows], self.strict[rows], A_size, b_size)
        return part.with_rules([self.rules[i] for i in kept]) if self.rules else part

    @cached_property
    def are_rules(self) -> Mask:
        return np.array([bool(rule) for rule in self.rules] or [False] * len(self), dtype=bool)

    @property
    def linear(self) -> Rows:
        return self._linear if self.rules else self

    @cached_property
    def _linear(self) -> Rows:
        return self[~self.are_rules]

    @cached_property
    def optional(self) -> frozenset[str]:
        """The names that only functions have, and as arguments with a default."""
        rules = list(filter(None, self.rules))
        needed = {p for rule in rules for p in rule.params if p not in rule.optional}
        optional = frozenset(p for rule in rules for p in rule.optional)
        return optional.difference(needed, self.linear.mentioned)

    @cached_property
    def column(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.params)}

    @cached_property
    def uses(self) -> Mask:
        """For each row and parameter, whether the one depends on the other."""
        uses: Mask = self.A != 0
        for i, rule in enumerate(self.rules):
            if rule:
                uses[i, [self.column[name] for name in rule.params if name in self.column]] = True
        return uses

    @cached_property
    def mentioned(self) -> tuple[str, ...]:
        return tuple(self.params[j] for j in self._used_columns)

    @cached_property
    def _used_columns(self) -> list[int]:
        return list(np.flatnonzero(self.uses.any(axis=0)).tolist())

    @cached_property
    def are_plain(self) -> bool:
        """Whether every row is a <=."""
        return not (self.equal | self.strict).any()

    @cached_property
    def are_sums(self) -> Mask:
        """Which rows have terms of one sign only."""
        return np.asarray(~((self.A > 0).any(axis=1) & (self.A < 0).any(axis=1)) & ~self.are_rules)

    @cached_property
    def needed_sums(self) -> tuple[NeededSum, ...]:
        """The sums of several terms that cannot be 0: most equalities and lower limits."""
        excess = np.where(self.equal, np.abs(self.b), -self.b)
        is_broken = (excess > 0) | (self.strict & (excess == 0))
        found = []
        for i in np.flatnonzero(is_broken & self.are_sums & (self.uses.sum(axis=1) > 1)).tolist():
            terms = tuple(frozenset([self.params[j]]) for j in np.flatnonzero(self.uses[i]))
            found.append(NeededSum(i, terms, max(float(excess[i]), math.ulp(0))))
        for i, rule in enumerate(self.rules):
            if isinstance(rule, Formula) and (summands := rule.summands):
                at_zero = replace(rule, params=(), tree=sums.emptied(rule.tree)).excess({})
                if at_zero > 0 and not any(map(sums.is_lazy, summands)):
                    terms = tuple(frozenset(term.names) for term in summands)
                    found.append(NeededSum(i, terms, at_zero))
        return tuple(found)

    @cached_property
    def least_coefficients(self) -> Floats:
        return np.asarray(np.abs(self.A).min(axis=1, where=self.uses, initial=np.inf))

    def renamed(self, params: Sequence[str]) -> Rows:
        """Discovery renames once for each column, so the cached masks are handed on."""
        renamed = replace(self, params=tuple(params))
        vars(renamed).update(
            uses=self.uses, are_sums=self.are_sums, _used_columns=self._used_columns
        )
        return renamed

    def applying(self, absent: Mask) -> Mask:
        """The rule for absent parameters: which rows apply to a point, or to each of several.

        A sum applies if any of its terms is there, and the absent ones count as 0. Any other linear
        row needs them all. A rule may need only some, and decides for itself. Whether a sum with
        no term applies depends on the switches, and is for `empty_sums` to say.
        """
        if not np.count_nonzero(absent):
            return np.ones((*absent.shape[:-1], len(self)), dtype=bool)
        may_do_without = self.are_sums | self.are_rules
        return np.asarray(~(absent @ self.uses.T) | (may_do_without & (~absent @ self.uses.T)))

    def without(self, absent: Collection[str]) -> Rows:
        """The rows as they bind a point that lacks these parameters."""
        lacking = np.array([name in absent for name in self.params], dtype=bool)
        if not lacking.any():
            return self
        kept = self[self.applying(lacking)]
        if kept.rules:
            kept = kept.with_rules([rule and rule.without(absent) for rule in kept.rules])
        return kept.over([name for name in self.params if name not in absent])

    def empty_sums(self, params: Mapping[str, Any]) -> list[NeededSum]:
        """The sums that a finished point breaks by having switched off each of their terms."""
        if not self.off_values:
            return []
        absent = {name for name in self.params if name not in params}
        return [
            needed
            for needed in self.needed_sums
            if are_separate(needed.switches_off(self.off_values, params, absent))
        ]

    def within(self, known: Collection[str]) -> Rows:
        """The rows whose parameters are all known, and the rules that have any that is."""
        open_rows = self.using([name for name in self.params if name not in known])
        if self.rules:
            open_rows &= ~(self.are_rules & self.using(known))
        return self[~open_rows] if open_rows.any() else self

    def over(self, params: Sequence[str]) -> Rows:
        """The same rows with these columns. Terms in other parameters are dropped."""
        if tuple(params) == self.params:
            return self
        source = [self.column.get(name, -1) for name in params]
        zeros = np.zeros((len(self), 1))
        A, A_size = (np.hstack([M, zeros]).take(source, axis=1) for M in (self.A, self.A_size))
        return replace(self, params=tuple(params), A=A, A_size=A_size)

    def using(self, params: Collection[str]) -> Mask:
        """Which rows have a term in one of these parameters."""
        columns = [self.column[name] for name in params if name in self.column]
        return np.asarray(self.uses[:, columns].any(axis=1))

    def broken_rule(self, values: Mapping[str, Any]) -> str | None:
        """The label of the first rule that these values break, whatever others come."""
        rules = zip(self.labels, self.rules, strict=False)
        return next((label for label, rule in rules if rule and not rule.holds(values)), None)

    def size(self, x: Floats) -> Floats:
        """The summed size of each row's terms at x."""
        return np.abs(x) @ self.A_size.T + self.b_size
