"""The search space that follows from the declaration and from what trials have shown."""

from __future__ import annotations

from collections.abc import Mapping

from optuna.distributions import BaseDistribution

from optuna_arlch.constraints.declaration import Declaration
from optuna_arlch.space.axes import Axes, Axis, is_numeric
from optuna_arlch.space.loosening import loosened
from optuna_arlch.space.ranges import Knowledge
from optuna_arlch.space.region import region_with_point
from optuna_arlch.space.search_space import SearchSpace
from optuna_arlch.space.unseen import without_unseen


class Layout:
    """`space` is None while too little is known. Trials then feel their way, value by value."""

    def __init__(
        self,
        declaration: Declaration,
        knowledge: Knowledge,
        fixed: Mapping[str, float],
        early: bool,
    ) -> None:
        self._knowledge, self._early = knowledge, early
        self.columns = knowledge.columns
        self.rows = rows = declaration.bound(self.columns)
        self.in_rows = frozenset(rows.mentioned)
        self.is_bound = len(self.columns) == declaration.n_unnamed
        self.explored = knowledge.explored and self.is_bound
        self.ranges = {name: knowledge.ranges[name].assumed for name in sorted(knowledge.ranges)}
        self.widest = {name: known.widest for name, known in knowledge.ranges.items()}
        self.axes = {
            name: Axis.of(distribution, in_rows=name in self.in_rows)
            for name, distribution in self.ranges.items()
            # Ranges of earlier trials that a bare matrix has no column for are not in use.
            if not declaration.n_unnamed or name in self.columns or not is_numeric(distribution)
        }
        self.unseen = [
            name for name in rows.mentioned if name not in self.axes and name not in fixed
        ]
        self.space: SearchSpace | None = None
        self.searched: dict[str, BaseDistribution] = {}
        # The known ranges leave no feasible point, but may be out of date. A trial will tell.
        self.is_doubtful = False

        if not self.axes or not self.is_bound or (self.unseen and not self.explored):
            return
        axes = self.axes | {
            name: Axis.constant(value, self.axes.get(name))
            for name, value in sorted(fixed.items())
            if name in self.axes or name in self.in_rows
        }
        found = None
        if self.unseen and early:
            # Conditional parameters may yet appear, and should not find their budget spent.
            found = region_with_point(without_unseen(rows, axes, reserve=True), Axes(axes))
        found = found or loosened(without_unseen(rows, axes), Axes(axes), fixed)
        self.space = SearchSpace(*found) if found else None
        self.is_doubtful = found is None
        if found:
            self.searched = {name: self.ranges[name] for name in self.axes}

    def fits(self, knowledge: Knowledge, early: bool) -> bool:
        """Whether new knowledge would lead to this same layout."""
        if self.unseen and (early != self._early or knowledge.explored != self._knowledge.explored):
            return False
        if knowledge is not self._knowledge and (
            knowledge.columns != self.columns
            or {name: known.assumed for name, known in knowledge.ranges.items()} != self.ranges
        ):
            return False
        self._knowledge = knowledge
        return True
