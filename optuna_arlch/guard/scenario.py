"""Which parameters a plan counts on, and the rows that then bind it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optuna_arlch.constraints.rows import Rows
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
            # A rule that holds with a parameter does so without it, unless a default stands in.
            for label, rule in zip(rules.labels, rules.rules, strict=False):
                if rule and (defaulted := rule.optional & self.reserved):
                    params = tuple(name for name in rule.params if name not in defaulted)
                    blocks.append(Rows.of_rule(replace(rule, params=params), label))
            return Rows.stacked(blocks).over(list(axes))
        if not self.reserved:
            return rows.without(self.absent).within(axes).over(list(axes))
        params, A = rows.params, rows.A
        absent, reserved = (np.array([p in names for p in params], dtype=bool) for names in self)
        ends = [(axes[p].low, axes[p].high) if p in axes else (np.nan, np.nan) for p in params]
        low, high = np.array(ends).T
        unseen, seen = reserved & np.isnan(low), ~absent & ~np.isnan(low)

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
