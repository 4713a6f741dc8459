"""Rules over some axes: whether points pass them, and which parameters they tie together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints.expression.batch import ABSENT, FINE, UNSURE, Batch, as_number
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.space.axes import Axes

_MAX_SECOND_LOOKS = 2_000  # At points for which floats are too coarse. Any others pass for now.

Columns = Mapping[int, Any]  # By axis, a value for each point or one for all. NaN is absent.


class Group(NamedTuple):
    """Axes that rows connect, and their rules. What is chosen for one group binds no other."""

    members: Mask
    rules: tuple[Rule, ...]

    @property
    def has_functions(self) -> bool:
        return not all(isinstance(rule, Formula) for rule in self.rules)


class Rulebook:
    def __init__(self, rows: Rows, axes: Axes) -> None:
        self.rows = rows.over(axes.names)
        self.axes = axes
        self.rules = tuple(filter(None, rows.rules))
        self.columns = {rule: self.columns_of(rule.params) for rule in self.rules}
        self._floats = {p for p, axis in axes.by_name.items() if axis.gives_floats}
        self._codes = {
            j: np.array([as_number(choice) for choice in axis.choices])
            for j, axis in enumerate(axes.each)
            if axis.is_unordered
        }
        self.n_tried = 0  # Points, for the error that says how hard the search was.

    def columns_of(self, names: Iterable[str]) -> list[int]:
        return [self.rows.column[name] for name in names if name in self.rows.column]

    def holds(self, x: Floats, rules: Sequence[Rule] | None = None) -> bool:
        """The judge's verdict on a point that lies on the grids."""
        point = dict(enumerate(x.tolist()))
        return all(self._holds(rule, point) for rule in (self.rules if rules is None else rules))

    def passes(self, points: Floats, rules: Sequence[Rule] | None = None) -> Mask:
        """For each point, whether it is worth the judge's look."""
        return self.passes_by_column(dict(enumerate(points.T)), len(points), rules)

    def passes_by_column(self, columns: Columns, count: int, rules: Sequence[Rule] | None) -> Mask:
        passes = np.ones(count, dtype=bool)
        self.n_tried = self.n_tried + count
        # Formulas go first, and spare the functions some calls.
        rules = self.rules if rules is None else rules
        for rule in sorted(rules, key=lambda rule: not isinstance(rule, Formula)):
            own = {j: columns[j] for j in self.columns[rule] if j in columns}
            unsure: Indices = np.flatnonzero(passes)
            if isinstance(rule, Formula):
                batch = self.batch(own, count)
                with np.errstate(all="ignore"):
                    is_true = batch.truth(rule.tree, is_lenient=True)
                is_unsure = batch.status == UNSURE
                passes &= np.where(
                    batch.status == FINE, is_true, is_unsure | (batch.status == ABSENT)
                )
                unsure = np.flatnonzero(passes & is_unsure)[:_MAX_SECOND_LOOKS]
            if len(unsure):
                picked = {j: np.broadcast_to(x, count)[unsure].tolist() for j, x in own.items()}
                points = ({j: x[i] for j, x in picked.items()} for i in range(len(unsure)))
                passes[unsure] = [self._holds(rule, point) for point in points]
        return passes

    def batch(
        self, columns: Columns, count: int, assumed: Mapping[Node, Any] | None = None
    ) -> Batch:
        named = {self.axes.names[j]: self._decoded(j, x) for j, x in columns.items()}
        return Batch(named, count, self._floats, assumed)

    def groups(self) -> list[Group]:
        """Those that have rules. A rule of constants alone is a group without members."""
        uses = self.rows.uses & (self.axes.low < self.axes.high)
        _, labels = connected_components(uses.T.astype(np.float32) @ uses, directed=False)
        found: dict[int, list[Rule]] = {}
        for i, rule in enumerate(self.rows.rules):
            if rule:
                found.setdefault(labels[uses[i]][0] if uses[i].any() else -1, []).append(rule)
        return [Group(labels == label, tuple(rules)) for label, rules in found.items()]

    def _holds(self, rule: Rule, point: Mapping[int, float]) -> bool:
        names = self.axes.names
        each = self.axes.each
        present = [j for j in self.columns[rule] if j in point and point[j] == point[j]]
        return rule.holds({names[j]: each[j].external(point[j]) for j in present})

    def _decoded(self, j: int, x: Any) -> Any:
        if j not in self._codes:
            return x
        return np.where(np.isnan(x), np.nan, self._codes[j][np.nan_to_num(x).astype(int)])
