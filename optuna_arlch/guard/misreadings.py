"""Formulas whose reading turns out doubtful once a parameter's range is known."""

from __future__ import annotations

import warnings
from collections import defaultdict

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from optuna_arlch.constraints.expression.slips import EXCLUSIVE_OR
from optuna_arlch.constraints.expression.tokens import as_typed
from optuna_arlch.constraints.expression.tree import MEMBERSHIP, Node
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.space.axes import is_continuous

# By parameter, the label of a constraint and a node of it.
_Uses = defaultdict[str, list[tuple[str, Node]]]


class Misreadings:
    def __init__(self, rows: Rows) -> None:
        self._as_caret_base: _Uses = defaultdict(list)
        # With whether the name there seems to share the comparison beside it.
        self._as_condition: defaultdict[str, list[tuple[str, bool]]] = defaultdict(list)
        self._in_pair: _Uses = defaultdict(list)
        self._as_string: _Uses = defaultdict(list)
        for i, rule in enumerate(rows.rules):
            if not isinstance(rule, Formula):
                continue
            self._note_uses(rows.labels[i], rule.tree)
            if rule.tree.kind == "name":  # One side of an outermost `and`, before the other.
                name = rule.tree.value
                is_guard = rows.using([name])[i + 1 : i + 2].any()
                self._as_condition[name].append((rows.labels[i], not is_guard))

    def check(self, name: str, distribution: BaseDistribution) -> None:
        """Raises `ValueError` for a reading that no one can have meant, and warns of others."""
        for label, _ in self._as_string.get(name, ()):
            raise ValueError(
                f"The constraint {label} compares two strings, and {name!r} is a parameter. A name "
                f"takes no quotes: write {as_typed(name)}."
            )
        if _is_flag(distribution):
            self._refuse_caret(name)
        else:
            self._check_conditions(name, distribution)
        if is_continuous(distribution):
            self._warn_of_pair(name)

    def _refuse_caret(self, name: str) -> None:
        for label, caret in self._as_caret_base.get(name, ()):
            exponent = caret.args[1]
            other = as_typed(exponent.value) if exponent.kind == "name" else exponent.digits
            raise ValueError(
                f"In the constraint {label}, {EXCLUSIVE_OR}. Write ({as_typed(name)} != "
                f"{other or '(...)'}) in its place, or '**' if you do mean a power of a flag."
            )

    def _check_conditions(self, name: str, distribution: BaseDistribution) -> None:
        typed = as_typed(name)
        choices = distribution.choices if isinstance(distribution, CategoricalDistribution) else []
        # As for the choices 'yes' and 'no', or 'True' and 'False'.
        is_always_true = len(choices) > 1 and all(isinstance(c, str) and c for c in choices)
        has_numbers_only = all(isinstance(choice, int | float) for choice in choices)
        for label, seems_compared in self._as_condition.get(name, ()):
            if is_always_true:
                raise ValueError(
                    f"The constraint {label} takes {name!r} for a condition, but each of its "
                    f"choices {list(choices)} counts as true. Compare it with one of them, as in "
                    f"{typed} == {choices[0]!r}."
                )
            if has_numbers_only and seems_compared:
                warnings.warn(
                    f"In the constraint {label}, {typed} stands alone and only says {typed} != 0. "
                    f"Write that if you mean it, and else give {typed} a comparison of its own.",
                    stacklevel=2,
                )
                return

    def _warn_of_pair(self, name: str) -> None:
        for label, test in self._in_pair.get(name, ()):
            low, high = (_number(each.args[1]) for each in test.args)
            between = f"{low} <= {as_typed(name)} <= {high}"
            warnings.warn(
                f"In the constraint {label}, the list is two values and not an interval. For an "
                f"interval write {between if test.kind == 'or' else f'not {between}'}.",
                stacklevel=2,
            )

    def _note_uses(self, label: str, tree: Node) -> None:
        for node, tester in tree.tested():
            if node.kind == "name":
                self._as_condition[node.value].append((label, _seems_compared(node.value, tester)))
        for node in tree.walk():
            if node.kind == "power" and node.value == "^":
                base, exponent = node.args
                if base.kind == "name" and (exponent.names or exponent.digits == "1"):
                    self._as_caret_base[base.value].append((label, node))
            elif _looks_like_interval(node):
                self._in_pair[node.names[0]].append((label, node))
            elif node.is_equality_test and not node.names:
                for side in node.args:
                    if side.kind == "constant" and isinstance(side.value, str):
                        self._as_string[side.value].append((label, node))


def _is_flag(distribution: BaseDistribution) -> bool:
    if isinstance(distribution, CategoricalDistribution):
        return all(choice in (0, 1) for choice in distribution.choices)
    return distribution == IntDistribution(0, 1)


def _seems_compared(name: str, tester: Node) -> bool:
    """As the x of `x and y <= 5`, or the limit of `x <= 5 if small else limit`.

    In `n and total / n <= 5` it keeps a division from failing, as is usual in Python.
    """
    operands = tester.args[1:] if tester.kind == "if" else tester.args
    comparisons = [operand for operand in operands if operand.kind == "compare"]
    is_operand = any(operand.kind == "name" and operand.value == name for operand in operands)
    is_guard = any(name in comparison.names for comparison in comparisons)
    return is_operand and bool(comparisons) and not is_guard


def _looks_like_interval(node: Node) -> bool:
    """`x in [0, 5]`, or `x not in [0, 5]`."""
    if node.kind not in ("and", "or") or node.value != MEMBERSHIP or len(node.args) != 2:
        return False
    return all(
        test.is_equality_test and test.args[0].kind == "name" and _number(test.args[1])
        for test in node.args
    )


def _number(node: Node) -> str:
    """The node as typed if it is a number, and else nothing."""
    if node.kind == "negative" and node.args[0].digits:
        return f"-{node.args[0].digits}"
    return node.digits
