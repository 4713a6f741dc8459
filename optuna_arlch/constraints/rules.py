"""Constraints that are not linear: formulas, and the user's own functions."""

from __future__ import annotations

import abc
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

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
    """It judges the very values that the objective gets. A parameter may be missing from them.

    A rule that needs a missing one does not apply. So one that is broken stays so whatever else
    comes, and one that holds does so whatever stays away. Only an `optional` one can change that.
    """

    params: tuple[str, ...]
    source: str  # The text, or the function's name.
    # Points that may be feasible, for when no search finds one.
    hints: tuple[Mapping[str, Any], ...] = field(default=(), kw_only=True)
    optional: frozenset[str] = field(default=frozenset(), kw_only=True)

    @abc.abstractmethod
    def excess(self, values: Values) -> float:
        """Positive only if the rule is broken, and NaN if it does not apply."""

    def holds(self, values: Values) -> bool:
        return not self.excess(values) > 0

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
        if (verdict := self._verdict(values)) is None:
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
        left, right = self.tree.args
        if not left.names:
            left, right, relation = right, left, relation.translate(str.maketrans("<>", "><"))
        try:
            return Sides(float(number_of(left, values)), relation, float(number_of(right, values)))
        except (AbsentError, NoValueError, OverflowError):
            return None

    def given(self, numbers: Mapping[str, float]) -> Rule:
        tree = self.tree.given(numbers)
        return replace(self, params=tree.names, tree=tree)

    def equates(self, names: Collection[str]) -> bool:
        equalities = (n for n in self.tree.walk() if n.kind == "compare" and n.value == "==")
        return any(name in names for node in equalities for name in node.names)

    def _verdict(self, values: Values) -> bool | None:
        try:
            return bool(value_of(self.tree, values, is_lenient=True))
        except AbsentError:
            return None
        except NoValueError:
            return False
