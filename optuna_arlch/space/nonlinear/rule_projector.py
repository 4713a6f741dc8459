"""The way from any point to a near one that satisfies the rules too."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.expression.tree import CONDITIONS, Node
from optuna_arlch.constraints.functions import Bounded
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.linear.program import UndecidedError
from optuna_arlch.space.linear.projector import Projector
from optuna_arlch.space.moves.violation import Violation
from optuna_arlch.space.nonlinear.divisors import factors_in
from optuna_arlch.space.nonlinear.enumeration import Enumeration
from optuna_arlch.space.nonlinear.logic import solve_logic
from optuna_arlch.space.nonlinear.mending import Mending, is_worth_linearising
from optuna_arlch.space.nonlinear.rewriting import rewritten
from optuna_arlch.space.nonlinear.rulebook import Group, Rulebook

_MAX_ASKED_TO_LIST = 128  # A function may be slow, so it is asked about all points only of so few.
_SPARSE = 0.75  # Of the levels between the lowest and the highest that are feasible.
_MAX_SPARSE_LEVELS = 2_000
_WIDE = 16  # A log scale makes little difference to a range whose ends have a smaller ratio.
_MAX_SEPARATE_GROUPS = 8  # More are searched as one, since a step can take many moves together.


class RuleProjector(Projector):
    """`feasibility` has the linear rows, with those that formulas come to. `book` has the rules."""

    def __init__(self, rows: Rows, axes: Axes, implied: Mask | None = None) -> None:
        linear, is_replaced = rewritten(rows, axes)
        super().__init__(linear, axes, implied)
        self.book = Rulebook(rows, axes)
        # By group, all its feasible points. `find` lists those that have few.
        self.enumerations: dict[int, Enumeration] = {}
        self.anchor: Floats | None = None  # The feasible point that `find` found.
        pairs = zip(rows.rules, is_replaced, strict=True)
        self._unreplaced = {rule for rule, flag in pairs if rule and not flag}
        self._unasked: dict[int, Enumeration] = {}  # As far as rows and formulas tell.
        self._violations: dict[tuple[Formula, ...], Violation] = {}

    @cached_property
    def groups(self) -> list[Group]:
        return self.book.groups()

    @property
    def curved_rules(self) -> list[Rule]:
        """Those that a search should follow by their slopes, as nothing else takes care of them."""
        groups = (each for each in self._unlisted() if is_worth_linearising(each, self.axes))
        return [rule for group in groups for rule in group.rules if rule in self._unreplaced]

    @cached_property
    def natural_axes(self) -> dict[str, Axis]:
        """For linear grids on which rules suggest another spacing, the axes to search them by.

        Where rules leave gaps, as between divisors, an axis has the feasible levels only. Any other
        factor gets a log scale, since it is ratios that its rule is about.
        """
        natural = {}
        for name in {name for each in self.book.formulas for name in factors_in(each.tree)}:
            axis = self.axes.by_name.get(name)
            if axis and axis.step == 1 and axis.integers and 0 < _WIDE * axis.low <= axis.high:
                natural[name] = replace(axis, log=True)
        for j, levels in self._sparse_levels().items():
            natural[self.axes.names[j]] = self.axes.each[j].with_only(levels)
        return natural

    def _sparse_levels(self) -> dict[int, Floats]:
        axes = self.axes
        found = {}
        for enumeration in self.enumerations.values():
            for j, (levels, _) in zip(
                enumeration.columns.tolist(), enumeration.levels, strict=True
            ):
                is_plain = (
                    axes.step[j] and not axes.log[j] and 2 < len(levels) <= _MAX_SPARSE_LEVELS
                )
                if is_plain and len(levels) <= _SPARSE * (np.ptp(levels) / axes.step[j] + 1):
                    found[j] = levels
        return found

    def has_curved_equality(self, rules: Iterable[Rule]) -> bool:
        """Whether floats are tied to a surface that is not flat, which every move would leave."""
        floats = {p for p, axis in self.axes.by_name.items() if not (axis.step or axis.levels)}
        for rule in self._unreplaced.intersection(rules):
            is_tied = isinstance(rule, Bounded) and bool((rule.lower == rule.upper).any())
            if is_tied and not floats.isdisjoint(rule.params):
                return True
            nodes = rule.tree.walk() if isinstance(rule, Formula) else ()
            for node in nodes:
                is_equality = node.kind == "compare" and node.value == "=="
                if is_equality and len(node.names) > 1 and _is_continuous_in(node, floats):
                    return True
        return False

    @cached_property
    def violation(self) -> Violation:
        return self.violation_of(self.book.formulas)

    def violation_of(self, formulas: tuple[Formula, ...]) -> Violation:
        """Of the linear rows and these formulas."""
        if formulas not in self._violations:
            binding = [each for each in formulas if self.book.can_break(each)]
            self._violations[formulas] = Violation(self.book, self.feasibility, binding)
        return self._violations[formulas]

    def accepts(self, x: Floats) -> bool:
        return super().accepts(x) and self.book.holds(x)

    def nearly_accepts(self, points: Floats) -> Mask:
        passes = super().nearly_accepts(points)
        passes[passes] = self.book.passes(points[passes])
        return passes

    def list_groups(self) -> None:
        for k, group in enumerate(self.groups):
            if self._unreplaced.isdisjoint(group.rules):
                continue
            if (listed := self.listed(group.formulas, group.members, self.axes.low)) is None:
                continue
            if not group.functions:
                self.enumerations[k] = listed
            elif len(listed.points) <= _MAX_ASKED_TO_LIST:
                passes = self.book.passes(listed.within(self.axes.low), group.functions)
                self.enumerations[k] = listed.where(passes)
            else:
                self._unasked[k] = listed

    def listed(
        self, formulas: tuple[Formula, ...], members: Mask, rest: Floats
    ) -> Enumeration | None:
        return Enumeration.of(self.book, self.feasibility, formulas, members, rest)

    def may_complete(self, x: Floats) -> bool:
        """False if a listed group has no feasible point with the values that are not NaN."""
        if not all(each.has_entry_like(x) for each in self.enumerations.values()):
            return False
        known = ~np.isnan(x)
        start = np.where(known, x, self.axes.low)
        for k, listed in self._unasked.items():
            entries = listed.nearest_first(start, self._widths, known)
            if not any(self.book.holds(entry, self.groups[k].functions) for entry in entries):
                return False
        return True

    def find(self, start: Floats, scales: Floats, *, thorough: bool = True) -> Floats | None:
        """Any feasible point, from one that satisfies the linear rows. Later searches use it."""
        self.list_groups()
        hints = (self.axes.internal(hint) for hint in self.book.rules[0].hints)
        targets = [start, *(np.where(np.isnan(hint), start, hint) for hint in hints)]
        attempts = [(target, False) for target in targets] + [(start, True)] * thorough
        for target, is_thorough in attempts:
            if (x := self.nearest(target, scales, thorough=is_thorough)) is not None:
                self.anchor = x
                return x
        return None

    def is_shown_empty(self) -> bool:
        """By an empty list, or by an integer program. `find` must have run."""
        low = self.axes.low
        if not all(len(each.points) for each in self.enumerations.values()):
            return True
        for group in self._unlisted():
            if not group.members.any():
                if not self.book.holds(low, group.formulas):
                    return True
                continue
            with suppress(UndecidedError):
                formulas = group.formulas
                if solve_logic(self.book, self.feasibility, formulas, low, group.members) is None:
                    return True
        return False

    def nearest(
        self, target: Floats, scales: Floats, held: Mask | None = None, *, thorough: bool = True
    ) -> Floats | None:
        axes = self.axes
        movable = (axes.low < axes.high) & (True if held is None else ~held)
        if (x := self.onto_rows(target, scales, held, thorough=thorough)) is None:
            return None
        if self.book.holds(x):
            return x
        listed = [(self.groups[k], each) for k, each in self.enumerations.items()]
        for group, enumeration in [*listed, *((group, None) for group in self._unlisted())]:
            if self.book.holds(x, group.rules):
                continue
            mending = Mending(self, group, x, target, scales, movable & group.members)
            if (x := mending.point(enumeration, thorough)) is None:
                return None
        return x

    def _unlisted(self) -> list[Group]:
        groups = [group for k, group in enumerate(self.groups) if k not in self.enumerations]
        plain = [group for group in groups if group.members.any() and not group.functions]
        if len(plain) <= _MAX_SEPARATE_GROUPS:
            return groups
        members = np.any([group.members for group in plain], axis=0)
        joint = Group(members, tuple(rule for group in plain for rule in group.rules))
        return [joint, *(group for group in groups if group.functions or not group.members.any())]


def _is_continuous_in(node: Node, floats: set[str]) -> bool:
    """Whether one of these floats enters it other than through a condition."""
    if node.kind == "name":
        return node.value in floats
    return any(arg.kind not in CONDITIONS and _is_continuous_in(arg, floats) for arg in node.args)


def projector_of(rows: Rows, axes: Axes, implied: Mask | None = None) -> Projector:
    return (RuleProjector if rows.rules else Projector)(rows, axes, implied)
