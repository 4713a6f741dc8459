"""Constraints that are not linear: formulas, and the user's own functions."""

from __future__ import annotations

import abc
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from optuna_arlch.constraints import sums
from optuna_arlch.constraints.expression.evaluation import (
    AbsentError,
    NoValueError,
    Values,
    number_of,
    value_of,
)
from optuna_arlch.constraints.expression.tree import Node

# The excess of a rule that has no number to give.
HOLDS = -1.0
BROKEN = 1.0


class Sides(NamedTuple):
    value: float
    relation: str
    limit: float


@dataclass(frozen=True, eq=False)
class Rule(abc.ABC):
    """It checks the very values that the objective gets. A parameter may be missing from them.

    To `holds`, a missing parameter may yet come, so a rule that needs it is not broken so far. To
    `excess`, the point is finished and the parameter is absent. The two differ for a sum, whose
    other terms then count alone; `without` gives the rule that is left.
    """

    params: tuple[str, ...]
    source: str  # The text, or the function's name.
    # Points that may be feasible, for when no search finds one.
    hints: tuple[Mapping[str, Any], ...] = field(default=(), kw_only=True)
    optional: frozenset[str] = field(default=frozenset(), kw_only=True)

    @abc.abstractmethod
    def excess(self, values: Values) -> float:
        """Positive only if a finished point breaks the rule, and NaN if it does not apply."""

    def holds(self, values: Values) -> bool:
        """False only if the rule is broken whatever else comes, but for `optional` parameters."""
        return not self.excess(values) > 0

    def without(self, absent: Collection[str]) -> Rule:
        """The rule as it binds a point that lacks these parameters."""
        return self

    @property
    def summands(self) -> tuple[Node, ...]:
        """The terms, if the rule compares a sum with a constant."""
        return ()

    def given(self, numbers: Mapping[str, float]) -> Rule:
        """The rule with these parameters as constants, if it is of a kind that can have any."""
        return self

    def equates(self, names: Collection[str]) -> bool:
        """Whether one of these parameters is known to stand in an equality."""
        return False

    def sides(self, values: Values) -> Sides | None:
        """What is compared with what, if the rule is one comparison of numbers."""
        return None


@dataclass(frozen=True, eq=False)
class Formula(Rule):
    tree: Node

    def holds(self, values: Values) -> bool:
        return self._verdict(values) is not False

    def excess(self, values: Values) -> float:
        verdict = self._finished(values)._verdict(values)
        if verdict is None or self._has_no_term(values):
            return math.nan
        if (sides := self.sides(values)) is None:
            return HOLDS if verdict else BROKEN
        gap = min(abs(sides.value - sides.limit), 1e300)
        if not verdict:
            return max(gap, math.ulp(sides.limit))
        return 0.0 if sides.relation == "==" else -gap

    def sides(self, values: Values) -> Sides | None:
        if self.tree.kind != "compare" or (relation := self.tree.value) == "!=":
            return None
        left, right = self._finished(values).tree.args
        if not left.names:
            left, right = right, left
            relation = relation.translate(str.maketrans("<>", "><"))
        try:
            return Sides(float(number_of(left, values)), relation, float(number_of(right, values)))
        except (AbsentError, NoValueError, OverflowError):
            return None

    def without(self, absent: Collection[str]) -> Formula:
        lacking = frozenset(name for name in self.params if name in absent)
        tree = sums.without(self.tree, lacking) if lacking else self.tree
        return self if tree is self.tree else replace(self, params=tree.names, tree=tree)

    @property
    def summands(self) -> tuple[Node, ...]:
        return sums.summands(self.tree)

    def given(self, numbers: Mapping[str, float]) -> Rule:
        tree = self.tree.given(numbers)
        return replace(self, params=tree.names, tree=tree)

    def equates(self, names: Collection[str]) -> bool:
        equalities = (n for n in self.tree.walk() if n.kind == "compare" and n.value == "==")
        return any(name in names for node in equalities for name in node.names)

    def _finished(self, values: Values) -> Formula:
        return self.without({name for name in self.params if name not in values})

    def _has_no_term(self, values: Values) -> bool:
        """Whether it is a sum of which each term needs an absent value, as behind an open gate."""
        terms = () if all(name in values for name in self.params) else self.summands
        return bool(terms) and all(_needs_absent(term, values) for term in terms)

    def _verdict(self, values: Values) -> bool | None:
        try:
            return bool(value_of(self.tree, values, is_lenient=True))
        except AbsentError:
            return None
        except NoValueError:
            return False


def _needs_absent(node: Node, values: Values) -> bool:
    try:
        value_of(node, values)
    except (AbsentError, NoValueError) as error:
        return isinstance(error, AbsentError)
    return False
