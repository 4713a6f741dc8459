"""Formulas whose reading turns out doubtful once a parameter's range is known."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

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
        self._as_condition: _Uses = defaultdict(list)
        self._in_pair: _Uses = defaultdict(list)
        for label, rule in zip(rows.labels, rows.rules, strict=False):
            if isinstance(rule, Formula):
                self._note_uses(label, rule.tree)

    def check(self, name: str, distribution: BaseDistribution) -> Iterator[str]:
        """Yields warnings, and raises `ValueError` for a reading that no one can have meant."""
        typed = as_typed(name)
        is_flag = _is_flag(distribution)
        for label, caret in self._as_caret_base[name][:1] if is_flag else ():
            exponent = caret.args[1]
            other = as_typed(exponent.value) if exponent.kind == "name" else "..."
            raise ValueError(
                f"In the constraint {label}, {EXCLUSIVE_OR}. Write ({typed} != {other}) in its "
                "place, or '**' if you do mean a power of a flag."
            )
        for label, tester in self._as_condition[name]:
            if _is_always_true(distribution):
                assert isinstance(distribution, CategoricalDistribution)
                raise ValueError(
                    f"The constraint {label} takes {name!r} for a condition, but each of its "
                    f"choices {list(distribution.choices)} counts as true. Compare it with one of "
                    f"them, as in {typed} == {distribution.choices[0]!r}."
                )
            if not is_flag and _has_numbers_only(distribution) and _seems_compared(name, tester):
                yield (
                    f"In the constraint {label}, {typed} stands alone and only says {typed} != 0. "
                    f"Write that if you mean it, and else give {typed} a comparison of its own."
                )
                break
        for label, test in self._in_pair[name][:1] if is_continuous(distribution) else ():
            low, high = (each.args[1] for each in test.args)
            between = f"{_number(low)} <= {typed} <= {_number(high)}"
            yield (
                f"In the constraint {label}, the list is two values and not an interval. For an "
                f"interval write {between if test.kind == 'or' else f'not {between}'}."
            )

    def _note_uses(self, label: str, tree: Node) -> None:
        if tree.kind == "name":  # One side of an outermost `and`.
            self._as_condition[tree.value].append((label, tree))
        for node, tester in tree.tested():
            if node.kind == "name":
                self._as_condition[node.value].append((label, tester))
        for node in tree.walk():
            if node.kind == "power" and node.value == "^":
                base, exponent = node.args
                if base.kind == "name" and exponent.names:
                    self._as_caret_base[base.value].append((label, node))
            elif _looks_like_interval(node):
                self._in_pair[node.names[0]].append((label, node))


def _is_flag(distribution: BaseDistribution) -> bool:
    if isinstance(distribution, CategoricalDistribution):
        return all(choice in (0, 1) for choice in distribution.choices)
    return distribution == IntDistribution(0, 1)


def _is_always_true(distribution: BaseDistribution) -> bool:
    """As the choices 'yes' and 'no' are, or 'True' and 'False'."""
    choices = getattr(distribution, "choices", ())
    return len(choices) > 1 and all(isinstance(choice, str) and choice for choice in choices)


def _has_numbers_only(distribution: BaseDistribution) -> bool:
    return all(isinstance(choice, int | float) for choice in getattr(distribution, "choices", ()))


def _seems_compared(name: str, tester: Node) -> bool:
    """As the x of `x and y <= 5`, or the limit of `x <= 5 if small else limit`.

    In `n and total / n <= 5` it keeps a division from failing, as is usual in Python.
    """
    if tester.kind == "name":
        return True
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
