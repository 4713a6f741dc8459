"""Which parameters a plan counts on, and the rows that then bind it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Rule
from optuna_arlch.errors import family
from optuna_arlch.space.axes import Axes, Axis


class Scenario(NamedTuple):
    absent: frozenset[str] = frozenset()
    reserved: frozenset[str] = frozenset()  # The rows must hold without them, and leave them room.

    @property
    def lacking(self) -> frozenset[str]:
        return self.absent | self.reserved

    def system(self, rows: Rows, axes: Mapping[str, Axis]) -> tuple[Rows, Axes]:
        """The binding rows, over those of the axes that are not absent."""
        kept = {name: axis for name, axis in axes.items() if name not in self.absent}
        return self.binding(rows, kept), Axes(kept)

    def binding(self, rows: Rows, axes: Mapping[str, Axis]) -> Rows:
        """The rows over these axes. Those that await a parameter with no axis are left out."""
        if self.reserved and rows.rules:
            rules = Scenario(self.absent).binding(rows[rows.are_rules], axes)
            blocks = [self.binding(rows.linear, axes), rules]
            for label, rule in zip(rules.labels, rules.rules, strict=False):
                blocks += [Rows.of_rule(each, label) for each in self._precautions(rule, axes)]
            return Rows.stacked(blocks).over(list(axes))
        if not self.reserved:
            return rows.without(self.absent).within(axes).over(list(axes))
        params = rows.params
        A = rows.A
        absent, reserved = (np.array([p in names for p in params], dtype=bool) for names in self)
        ends = [(axes[p].low, axes[p].high) if p in axes else (np.nan, np.nan) for p in params]
        low, high = np.array(ends).T
        unseen = reserved & np.isnan(low)
        seen = ~absent & ~np.isnan(low)

        # An equality leaves room only by being broken, and an unseen term only in a budget.
        roomy = rows.applying(absent) & (rows.uses @ reserved) & (rows.uses @ seen) & ~rows.equal
        roomy &= ~(rows.uses @ unseen) | (A >= 0).all(axis=1)
        # An unseen term is taken to need the lowest end among the seen ones.
        lowest = np.where(rows.uses & seen, low, np.inf).min(axis=1)
        room = A @ unseen * np.where(roomy, np.maximum(lowest, 0), 0)
        with_room = replace(rows, b=rows.b - room, b_size=rows.b_size + np.abs(room))[roomy]
        may_relieve = (np.minimum(A * low, A * high) < 0) @ reserved
        blocks = [
            rows[~roomy | may_relieve].without(self.lacking),
            with_room.over(
                [p for p, gone in zip(params, absent | unseen, strict=True) if not gone]
            ),
        ]
        return Rows.stacked(blocks).within(axes).over(list(axes))

    def _precautions(self, rule: Rule | None, axes: Mapping[str, Axis]) -> Iterator[Rule]:
        """What must hold beside a rule, since the reserved parameters may come or not."""
        if rule is None:
            return
        # A rule that holds with a parameter does so without it, unless a default stands in.
        if defaulted := rule.optional & self.reserved & axes.keys():
            yield replace(rule, params=tuple(p for p in rule.params if p not in defaulted))
        # As in a budget, an unseen one is taken to need a lower end. An equality has no room.
        guesses = guessed_axes(self.reserved.intersection(rule.params), rule.params, axes)
        if guesses and not rule.equates(guesses):
            yield rule.given({name: axis.external(axis.low) for name, axis in guesses.items()})


def guessed_axes(
    names: Iterable[str], relatives: Iterable[str], axes: Mapping[str, Axis]
) -> dict[str, Axis]:
    """For those that have no axis: an unseen `units_3` most likely has the range of `units_0`."""
    alike = {family(p): axes[p] for p in relatives if p in axes and not axes[p].is_unordered}
    return {p: alike[family(p)] for p in names if p not in axes and family(p) in alike}
