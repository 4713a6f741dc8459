"""Rules over some axes: whether points pass them, and which parameters they tie together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints.expression.batch import ABSENT, FINE, UNSURE, Batch, as_number
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.nonlinear.stacks import Selection, Stack, stacks_of

# Floats cannot decide some points. So many get an exact look, and any others pass for now.
_MAX_SECOND_LOOKS = 2_000
_WORTH_STACKING = 60  # Nodes in all formulas.
_MAX_ENTRIES = 400_000  # In any one array.
_UNDEFINED = 1e6  # The gap of a formula that has no value.

Columns = Mapping[int, Any]  # By axis, a value for each point or one for all. NaN is absent.


class Group(NamedTuple):
    """Axes that rows connect, and their rules. What is chosen for one group binds no other."""

    members: Mask
    rules: tuple[Rule, ...]

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return tuple(rule for rule in self.rules if isinstance(rule, Formula))

    @property
    def functions(self) -> tuple[Rule, ...]:
        return tuple(rule for rule in self.rules if not isinstance(rule, Formula))


class Rulebook:
    def __init__(self, rows: Rows, axes: Axes) -> None:
        self.rows = rows.over(axes.names)
        self.axes = axes
        self.rules = tuple(filter(None, rows.rules))
        self.formulas = tuple(rule for rule in self.rules if isinstance(rule, Formula))
        self.functions = tuple(rule for rule in self.rules if not isinstance(rule, Formula))
        self.columns = {rule: self.columns_of(rule.params) for rule in self.rules}
        self._floats = {p for p, axis in axes.by_name.items() if axis.gives_floats}
        self._codes = {
            j: np.array([as_number(choice) for choice in axis.choices])
            for j, axis in enumerate(axes.each)
            if axis.is_unordered
        }
        self._lacks_names = any(
            len(self.columns[rule]) < len(rule.params) for rule in self.formulas
        )
        self._stacks: dict[tuple[Formula, ...], list[Stack]] = {}
        self.n_tried = 0  # Points, for the error that says how hard the search was.

    def columns_of(self, names: Iterable[str]) -> list[int]:
        return [self.rows.column[name] for name in names if name in self.rows.column]

    def holds(self, x: Floats, rules: Sequence[Rule] | None = None) -> bool:
        """The exact verdict on a point that lies on the grids. Absent values are NaN."""
        values = self._external(dict(enumerate(x.tolist())))
        return all(rule.holds(values) for rule in self._cheapest_first(rules))

    def passes(self, points: Floats, rules: Sequence[Rule] | None = None) -> Mask:
        """For each point, whether it is worth an exact look."""
        rules = self._cheapest_first(rules)
        formulas = tuple(rule for rule in rules if isinstance(rule, Formula))
        if sum(formula.tree.size for formula in formulas) < _WORTH_STACKING:
            return self.passes_by_column(dict(enumerate(points.T)), len(points), rules)
        passes = np.ones(len(points), dtype=bool)
        for stack in self.stacks(formulas):
            left = np.flatnonzero(passes)
            passes[left] = ~self.all_gaps(stack, formulas, points[left]).any(axis=1)
        kept = points[passes]
        functions = rules[len(formulas) :]
        self.n_tried += len(points) - len(kept)
        passes[passes] = self.passes_by_column(dict(enumerate(kept.T)), len(kept), functions)
        return passes

    def passes_as_finished(self, points: Floats, rules: Sequence[Rule]) -> Mask:
        """`passes`, where NaN is a parameter that stays away, and so counts as 0 in a sum."""
        passes = self.passes(points, rules)
        absent = np.isnan(points)
        if not absent.any():
            return passes
        for rule in (rule for rule in rules if rule.summands):
            own = np.array(self.columns[rule], dtype=int)
            for pattern in np.unique(absent[:, own], axis=0):
                rest = rule.without({self.axes.names[j] for j in own[pattern]})
                if rest is not rule:
                    alike = np.flatnonzero(passes & (absent[:, own] == pattern).all(axis=1))
                    columns = {j: points[alike, j] for j in own.tolist()}
                    passes[alike] = self.passes_by_column(columns, len(alike), [rest])
        return passes

    def passes_by_column(self, columns: Columns, count: int, rules: Sequence[Rule] | None) -> Mask:
        passes = np.ones(count, dtype=bool)
        self.n_tried += count
        for rule in self._cheapest_first(rules):
            own = {j: columns[j] for j in self.columns_of(rule.params) if j in columns}
            unsure: Indices = np.flatnonzero(passes)
            if isinstance(rule, Formula):
                batch = self.batch(own, count)
                with np.errstate(all="ignore"):
                    is_true = batch.truth(rule.tree, is_lenient=True)
                is_unsure = batch.status == UNSURE
                is_excused = is_unsure | (batch.status == ABSENT)
                passes &= np.where(batch.status == FINE, is_true, is_excused)
                unsure = np.flatnonzero(passes & is_unsure)[:_MAX_SECOND_LOOKS]
            if len(unsure):
                picked = {j: np.broadcast_to(x, count)[unsure].tolist() for j, x in own.items()}
                points = ({j: x[i] for j, x in picked.items()} for i in range(len(unsure)))
                passes[unsure] = [rule.holds(self._external(point)) for point in points]
        return passes

    def batch(
        self, columns: Columns, count: int, assumed: Mapping[Node, Any] | None = None
    ) -> Batch:
        named = {self.axes.names[j]: self._decoded(j, x) for j, x in columns.items()}
        return Batch(named, count, self._floats, assumed)

    def can_break(self, formula: Formula) -> bool:
        """False if it needs a parameter that has no axis before it could turn out false."""
        return not self._lacks_names or self._may_be(formula.tree, truth=False)

    def stacks(self, formulas: tuple[Formula, ...]) -> list[Stack]:
        if formulas not in self._stacks:
            self._stacks[formulas] = stacks_of([formula.tree for formula in formulas], self.axes)
        return self._stacks[formulas]

    def all_gaps(self, stack: Stack, formulas: Sequence[Formula], points: Floats) -> Floats:
        """For each point and each formula of the stack."""
        length = max(_MAX_ENTRIES // (len(stack.positions) * stack.size), 1)
        if len(points) <= length:
            return self.gaps(stack, formulas, Selection(points))
        parts = (Selection(points[i : i + length]) for i in range(0, len(points), length))
        return np.vstack([self.gaps(stack, formulas, part) for part in parts])

    def gaps(self, stack: Stack, formulas: Sequence[Formula], at: Selection) -> Floats:
        """Those of a stack made of these formulas: 0 where one holds or does not apply."""
        points = at.points
        coded = points
        if self._codes or self._lacks_names:
            coded = np.column_stack([points, np.full(len(points), np.nan)])
            for j in self._codes:
                coded[:, j] = self._decoded(j, points[:, j])
        with np.errstate(all="ignore"):
            gaps: Floats = stack.gaps(at._replace(points=coded))
        if not (is_open := np.isnan(gaps)).any():
            return gaps
        # Some part has no value there. Whether that matters depends on the order of evaluation.
        places = np.nonzero(is_open)
        rows = places[0] if at.rows is None else at.rows[places]
        owners = at.entries(np.arange(len(stack.positions)))[places[-1]]
        passes = np.empty(len(rows), dtype=bool)
        for owner in np.unique(owners).tolist():
            formula = formulas[stack.positions[owner]]
            own = rows[owners == owner]
            columns = {j: points[own, j] for j in self.columns[formula]}
            passes[owners == owner] = self.passes_by_column(columns, len(own), [formula])
        gaps[places] = np.where(passes, 0, _UNDEFINED)
        return gaps

    def groups(self) -> list[Group]:
        """Those that have rules. A rule of constants alone is a group without members."""
        uses = self.rows.uses & (self.axes.low < self.axes.high)
        # A graph that ties each row's parameters to its first one.
        rows, columns = np.nonzero(uses)
        edges = np.ones(len(rows)), (columns, columns[rows.searchsorted(rows)])
        graph = csr_matrix(edges, shape=(len(self.axes), len(self.axes)))
        _, labels = connected_components(graph, directed=False)
        owners = np.where(uses, labels, -1).max(axis=1, initial=-1).tolist()
        found: dict[int, list[Rule]] = {}
        for owner, rule in zip(owners, self.rows.rules, strict=False):
            if rule:
                found.setdefault(owner, []).append(rule)
        return [Group(labels == label, tuple(rules)) for label, rules in found.items()]

    def _cheapest_first(self, rules: Sequence[Rule] | None) -> Sequence[Rule]:
        """Formulas go first, and spare the functions some calls."""
        if rules is None:
            return self.formulas + self.functions
        if not self.functions:
            return rules
        return sorted(rules, key=lambda rule: not isinstance(rule, Formula))

    def _may_be(self, node: Node, truth: bool) -> bool:
        if node.kind == "not":
            return self._may_be(node.args[0], not truth)
        if node.kind in ("and", "or"):
            needs_all = (node.kind == "and") == truth
            return (all if needs_all else any)(self._may_be(arg, truth) for arg in node.args)
        return self._may_have_value(node)

    def _may_have_value(self, node: Node) -> bool:
        if node.kind == "name":
            return node.value in self.rows.column
        always_read = node.args[:1] if node.kind in ("and", "or", "if") else node.args
        return all(map(self._may_have_value, always_read))

    def _external(self, point: Mapping[int, float]) -> dict[str, Any]:
        """The Python values that the objective would get, without the absent ones."""
        axes = self.axes
        return {axes.names[j]: axes.each[j].external(x) for j, x in point.items() if x == x}

    def _decoded(self, j: int, x: Any) -> Any:
        if j not in self._codes:
            return x
        return np.where(np.isnan(x), np.nan, self._codes[j][np.nan_to_num(x).astype(int)])
