"""Equalities that are linear once their gates are set, as `(x if on else 0) + ... == 120` is.

No random point satisfies such a formula, and a search for one is slow. So a gate is planned like a
switch: it gets its value first, and the formula is then a linear row.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_arlch.constraints.expression.evaluation import NoValueError, value_of
from optuna_arlch.constraints.expression.linear import CONSTANT, coefficients_of
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.errors import family
from optuna_arlch.guard.inference.likely_switches import LikelySwitch, Ranges
from optuna_arlch.space.axes import Axis, has_few_levels, is_numeric, levels_of

# With fewer gates over terms with few levels, the feasible points can be enumerated instead.
_MANY_GATES = 6


def gates_in(rows: Rows, ranges: Ranges) -> tuple[str, ...]:
    """The gates of all such equalities, as far as these ranges show them."""
    found = (name for formula in _equalities(rows) for name in _gates_of(formula, ranges))
    return tuple(dict.fromkeys(found))


def gated_terms(rows: Rows, ranges: Ranges) -> Iterator[LikelySwitch]:
    """An objective most likely does not ask for a term whose gate is shut."""
    for formula in _equalities(rows):
        gates = _gates_of(formula, ranges)
        for summand in formula.summands:
            own = [name for name in summand.names if name in gates]
            if len(own) != 1:
                continue
            levels = levels_of(ranges[own[0]]) or ()
            forms = [(level, _linear_form(summand, {own[0]: level})) for level in levels]
            for term in (name for name in summand.names if name not in gates):
                off = tuple(level for level, form in forms if form and not form.get(term))
                if 0 < len(off) < len(levels):
                    yield LikelySwitch(term, own[0], off, "gate", is_explicit=True)


def with_gates_set(rows: Rows, gates: Mapping[str, Any], axes: Mapping[str, Axis]) -> Rows:
    """The rows, with a linear one in place of each equality that these values make linear."""
    A = rows.A.copy()
    b = rows.b.copy()
    rules = list(rows.rules)
    for i, rule in enumerate(rows.rules):
        if (form := _exact_form(rule, gates, axes)) is not None:
            A[i] = [form.get(name, 0.0) for name in rows.params]
            b[i] = -form[CONSTANT]
            rules[i] = None
    is_set = np.array([new is not old for new, old in zip(rules, rows.rules, strict=True)])
    if not is_set.any():
        return rows
    A_size = np.where(is_set[:, None], np.abs(A), rows.A_size)
    b_size = np.where(is_set, np.abs(b), rows.b_size)
    linear = replace(rows, A=A, b=b, equal=rows.equal | is_set, A_size=A_size, b_size=b_size)
    return linear.with_rules(rules)


def has_equalities(rows: Rows) -> bool:
    """Among the formulas, so that a parameter may turn out to be a gate."""
    return bool(_equalities(rows))


def _equalities(rows: Rows) -> list[Formula]:
    return [rule for rule in rows.rules if isinstance(rule, Formula) and _is_equality(rule.tree)]


def _is_equality(node: Node) -> bool:
    return node.kind == "compare" and node.value == "=="


def _gates_of(formula: Formula, ranges: Ranges) -> list[str]:
    """Parameters in the condition of an `if`, and those with two levels, as in `on * x`."""
    tested = {p for node in formula.tree.walk() if node.kind == "if" for p in node.args[0].names}
    gates = [p for p in formula.params if p in ranges and _may_gate(ranges[p], p in tested)]
    terms = [name for name in formula.params if name not in gates]
    is_small = all(name in ranges and has_few_levels(ranges[name]) for name in terms)
    if not (gates and terms) or (is_small and len(gates) < _MANY_GATES):
        return []
    # Gates that no trial has asked for yet are taken to be open.
    families = set(map(family, gates))
    opened = {p: 1 for p in terms if p not in ranges and (p in tested or family(p) in families)}
    opened |= {name: max(levels_of(ranges[name]) or ()) for name in gates}
    return gates if _linear_form(formula.tree, opened) else []


def _may_gate(distribution: BaseDistribution, is_tested: bool) -> bool:
    if not (has_few_levels(distribution) and is_numeric(distribution, count_booleans=True)):
        return False
    return is_tested or set(levels_of(distribution) or ()) == {0, 1}


def _exact_form(
    rule: Rule | None, gates: Mapping[str, Any], axes: Mapping[str, Axis]
) -> dict[str, float] | None:
    """The linear form, if a point that passes it as a row is sure to pass the formula."""
    if not (isinstance(rule, Formula) and _is_equality(rule.tree)):
        return None
    if gates.keys().isdisjoint(rule.params) or not (form := _linear_form(rule.tree, gates)):
        return None
    terms = form.keys() - {CONSTANT}
    if not all(name in axes and not axes[name].is_unordered for name in terms):
        return None
    # Over integers a formula has no tolerance, whereas a row allows for the rounding of decimals.
    has_floats = any(axes[name].gives_floats for name in terms)
    return form if has_floats or all(number % 1 == 0 for number in form.values()) else None


def _linear_form(node: Node, gates: Mapping[str, Any]) -> dict[str, float] | None:
    try:
        folded = _folded(node, gates)
    except NoValueError:
        return None
    return coefficients_of(folded)


def _folded(node: Node, gates: Mapping[str, Any]) -> Node:
    """The expression with the gates as numbers, and with only the branches that they choose."""
    if gates.keys().isdisjoint(node.names):
        return node
    if node.kind == "if" and gates.keys() >= set(node.args[0].names):
        return _folded(node.args[1 if value_of(node.args[0], gates) else 2], gates)
    if node.kind == "name":
        return node.given(gates)
    return replace(node, args=tuple(_folded(arg, gates) for arg in node.args))
