"""Which parameters a plan counts on, and the rows that then bind it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Rule
from optuna_arlch.errors import family
from optuna_arlch.guard.inference.gates import with_gates_set
from optuna_arlch.space.axes import Axes, Axis


class Scenario(NamedTuple):
    absent: frozenset[str] = frozenset()
    # These may come or not. The rows must hold without them, and leave them room.
    reserved: frozenset[str] = frozenset()
    # The rows of sums that need a term, and whose terms are all switched off. No point is feasible.
    unmet: tuple[int, ...] = ()
    # The values of the gates. The rows that bind are right only for points that keep them.
    gates: tuple[tuple[str, Any], ...] = ()

    @property
    def lacking(self) -> frozenset[str]:
        return self.absent | self.reserved

    def without(self, names: Iterable[str] = ()) -> Scenario:
        """The scenario in which the reserved parameters stay away, and these too."""
        return self._replace(absent=self.lacking.union(names), reserved=frozenset())

    def system(self, rows: Rows, axes: Mapping[str, Axis]) -> tuple[Rows, Axes]:
        """The binding rows, over those of the axes that are not absent."""
        kept = {name: axis for name, axis in axes.items() if name not in self.absent}
        return self.binding(rows, kept), Axes(kept)

    def binding(self, rows: Rows, axes: Mapping[str, Axis]) -> Rows:
        """The rows over these axes. Those that await a parameter with no axis are left out."""
        if not self.reserved:
            binding = rows.without(self.absent).within(axes)
        elif not rows.rules:
            binding = self._linear_with_room(rows, axes)
        else:
            rules = self._rules_with_room(rows[rows.are_rules], axes)
            binding = Rows.stacked([self._linear_with_room(rows.linear, axes), *rules])
        if self.unmet:
            labels = [rows.labels[i] for i in self.unmet]
            impossible = Rows.plain((), labels, np.zeros((len(labels), 0)), -np.ones(len(labels)))
            binding = Rows.stacked([binding, impossible])
        binding = binding.over(list(axes))
        return with_gates_set(binding, dict(self.gates), axes) if self.gates else binding

    def _linear_with_room(self, rows: Rows, axes: Mapping[str, Axis]) -> Rows:
        params = rows.params
        A = rows.A
        absent = np.array([name in self.absent for name in params], dtype=bool)
        reserved = np.array([name in self.reserved for name in params], dtype=bool)
        ends = [(axes[p].low, axes[p].high) if p in axes else (np.nan, np.nan) for p in params]
        low, high = np.array(ends).reshape(-1, 2).T
        unseen = reserved & np.isnan(low)
        seen = ~absent & ~np.isnan(low)

        # An equality cannot leave room without being broken. For a term with no known range, only
        # a budget can: it is taken to need the lowest end among the seen terms.
        roomy = rows.applying(absent) & (rows.uses @ reserved) & (rows.uses @ seen) & ~rows.equal
        roomy &= ~(rows.uses @ unseen) | (A >= 0).all(axis=1)
        lowest = np.where(rows.uses & seen, low, np.inf).min(axis=1, initial=np.inf)
        room = A @ unseen * np.where(roomy, np.maximum(lowest, 0), 0)
        with_room = replace(rows, b=rows.b - room, b_size=rows.b_size + np.abs(room))[roomy]
        counted = [name for name, gone in zip(params, absent | unseen, strict=True) if not gone]

        # A row that holds with its reserved terms does so without them, unless one can be negative.
        may_relieve = (np.minimum(A * low, A * high) < 0) @ reserved
        without_reserved = rows[~roomy | may_relieve].without(self.lacking)
        return Rows.stacked([without_reserved, with_room.over(counted)]).within(axes)

    def _rules_with_room(self, rules: Rows, axes: Mapping[str, Axis]) -> Iterator[Rows]:
        rules = rules.without(self.absent).within(axes)
        for label, rule in zip(rules.labels, rules.rules, strict=True):
            assert rule is not None
            for version in self._versions(rule, axes):
                yield Rows.of_rule(version, label)

    def _versions(self, rule: Rule, axes: Mapping[str, Axis]) -> Iterator[Rule]:
        """What must hold of one rule, since the reserved parameters may come or not."""
        # Most rules hold without a parameter if they hold with it. A sum need not.
        shorter = rule.without(self.reserved)
        if shorter is not rule:
            yield shorter
            if rule.summands and rule.equates(self.reserved):
                return
        yield rule
        # Nor need a function, if a default stands in for the parameter.
        if defaulted := rule.optional & self.reserved & axes.keys():
            yield replace(rule, params=tuple(p for p in rule.params if p not in defaulted))
        # As in a budget, an unseen parameter is taken to need the lower end of a relative's range.
        guesses = guessed_axes(self.reserved.intersection(rule.params), rule.params, axes)
        if guesses and not rule.equates(guesses):
            yield rule.given({name: axis.external(axis.low) for name, axis in guesses.items()})


def guessed_axes(
    names: Iterable[str], relatives: Iterable[str], axes: Mapping[str, Axis]
) -> dict[str, Axis]:
    """For those that have no axis: an unseen `units_3` most likely has the range of `units_0`."""
    alike = {family(p): axes[p] for p in relatives if p in axes and not axes[p].is_unordered}
    return {p: alike[family(p)] for p in names if p not in axes and family(p) in alike}
