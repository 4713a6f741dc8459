"""Whether a constraint cuts off a point that all the others allow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.region.findings import Checker, without
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.conflicts import is_shown_empty
from optuna_arlch.space.linear.program import UndecidedError
from optuna_arlch.space.region import region_of
from optuna_arlch.space.sampling import random_points

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_DRAWS_FOR_A_FUNCTION = 100
# A float must break a row by this share of its size, which the rounding of an equality cannot do.
_CLEARLY = 1e-8


def is_needed(rows: Rows, axes: Axes, name: str, rng: np.random.Generator) -> bool | None:
    """Looks for a point that breaks this constraint alone. None if none is found or ruled out."""
    others = without(rows, name)
    own = rows[np.array([label == name for label in rows.labels])]
    verdict: bool | None = False
    try:
        if any(rule and not isinstance(rule, Formula) for rule in own.rules):
            if (region := region_of(others, axes)) is None:
                return None
            points = random_points(region, rng, _DRAWS_FOR_A_FUNCTION)
            return bool(Checker(own, axes).broken(points).any()) or None
        for opposite in _opposites(own, axes):
            both = Rows.stacked([others, opposite]).over(axes.names)
            if both.rules and is_shown_empty(both, axes):
                continue
            if region_of(both, axes):
                return True
            verdict = None if both.rules else verdict
    except UndecidedError:
        return None
    return verdict


def _opposites(rows: Rows, axes: Axes) -> Iterator[Rows]:
    """One row for each way in which these can be broken."""
    for i in range(len(rows)):
        row = rows[np.array([i])]
        if isinstance(rule := rows.rule_at(i), Formula):
            yield row.with_rules([replace(rule, tree=_negation(rule.tree))])
            continue
        has_floats = (row.uses & ~axes.discrete).any()
        room = _CLEARLY * has_floats * row.size(np.maximum(-axes.low, axes.high))
        for sign in (-1, 1) if rows.equal[i] else (-1,):
            A = sign * row.A
            b = sign * row.b - room
            if np.minimum(A * axes.low, A * axes.high).sum() <= b + 1e-12 * np.abs(b):
                yield replace(row, A=A, b=b, equal=np.array([False]), strict=~row.strict)


def _negation(node: Node) -> Node:
    """Pushed down to the comparisons, where intervals and linear rewriting can use it."""
    if node.kind == "compare":
        return replace(node, value=_OPPOSITE[node.value])
    if node.kind == "not":
        return node.args[0]
    if node.kind not in ("and", "or"):
        return Node("not", None, (node,), node.start, node.end)
    args = tuple(map(_negation, node.args))
    if node.kind == "and":
        return Node("or", "or", args, node.start, node.end)
    return Node("and", "and", args, node.start, node.end)
