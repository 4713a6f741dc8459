"""All feasible points of a small grid, grown one parameter at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.moves.local_search import distances
from optuna_arlch.space.nonlinear.divisors import dividing_levels
from optuna_arlch.space.nonlinear.rulebook import Rulebook

# In any one step: the points, and their entries.
_MAX_POINTS = 1_000_000
_MAX_ENTRIES = 6_000_000
# The rules of one parameter alone are tried on so many of its levels, a part at a time.
_MAX_SIEVED = 20_000_000
_SIEVED_AT_ONCE = 250_000
_FEW_DIMENSIONS = 10
_FEW_ENTRIES = 40_000


class Enumeration:
    """Points of a grid, which have values in the `columns` only."""

    def __init__(self, axes: Axes, columns: Indices, points: Floats) -> None:
        self._axes = axes
        self.columns = columns
        self.points = points

    @classmethod
    def of(
        cls,
        book: Rulebook,
        feasibility: FeasibilityCheck,
        formulas: Sequence[Formula],
        members: Mask,
        rest: Floats,
    ) -> Enumeration | None:
        """All that satisfy the rows and formulas, if the other parameters are as in `rest`.

        None if there are floats among the members, or too many points.
        """
        axes = book.axes
        columns = np.flatnonzero(members)
        if not (len(columns) and axes.discrete[columns].all()):
            return None
        given = {j: x for j, x in enumerate(rest.tolist()) if not members[j]}
        awaited = {rule: {j for j in book.columns[rule] if members[j]} for rule in formulas}
        levels = {}
        for j in columns.tolist():
            own = [rule for rule in formulas if j in awaited[rule]]
            alone = [rule for rule in own if len(awaited[rule]) == 1]
            if (found := _possible_levels(book, j, own, alone, given)) is None:
                return None
            levels[j] = found
        points = _grown(book, feasibility, awaited, levels, given)
        return None if points is None else cls(axes, columns, points)

    def where(self, kept: Mask) -> Enumeration:
        return Enumeration(self._axes, self.columns, self.points[kept])

    def within(self, x: Floats) -> Floats:
        """Each entry as a whole point, with the values of x in the other columns."""
        points = np.tile(x, (len(self.points), 1))
        points[:, self.columns] = self.points
        return points

    def nearest_first(self, target: Floats, scales: Floats, held: Mask) -> Iterator[Floats]:
        """The target with each entry in turn, of those that keep its held values."""
        costs = np.zeros(len(self.points))
        for j, (levels, places) in zip(self.columns.tolist(), self.levels, strict=True):
            if held[j]:
                own = np.where(levels == target[j], 0, np.inf)
            else:
                own = distances(self._axes, np.full(len(levels), j), levels, target, scales)
            costs += own[places]
        for i in _ascending(costs):
            x = target.copy()
            x[self.columns] = self.points[i]
            yield x

    def has_entry_like(self, x: Floats) -> bool:
        """In the values that are not NaN."""
        own = x[self.columns]
        return bool(((self.points == own) | np.isnan(own)).all(axis=1).any())

    @property
    def is_quick_to_search(self) -> bool:
        """For `nearest_to_each`. In many dimensions, a k-d tree has to look at most points."""
        return len(self.columns) <= _FEW_DIMENSIONS or self.points.size <= _FEW_ENTRIES

    def nearest_to_each(self, points: Floats) -> Floats:
        """In shares of the ranges. Both they and the result have the `columns` only."""
        return np.asarray(self.points[self._tree.query(self._cube.to_unit(points), eps=0.1)[1]])

    def drawn(self, rng: np.random.Generator, count: int) -> Floats:
        """Uniformly, or log-uniformly on a log scale."""
        shares = rng.random(count) * self._cumulative_weights[-1]
        return np.asarray(self.points[self._cumulative_weights.searchsorted(shares)])

    @cached_property
    def levels(self) -> list[tuple[Floats, Indices]]:
        """For each column, the levels that occur in it, and which of them each entry has."""
        return [np.unique(column, return_inverse=True) for column in self.points.T]

    @cached_property
    def _cube(self) -> Cube:
        return Cube(self._axes, self._axes.low, self._axes.high).part(self.columns)

    @cached_property
    def _cumulative_weights(self) -> Floats:
        columns = np.broadcast_to(np.arange(len(self.columns)), self.points.shape)
        logs = self._cube.log_density(columns, self.points).sum(axis=1)
        return np.asarray(np.exp(logs - logs.max()).cumsum())

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._cube.to_unit(self.points), balanced_tree=False)


def _ascending(costs: Floats) -> Iterator[int]:
    """The positions of the finite costs. Most callers want only the first, so sorting waits."""
    if not np.isfinite(costs).any():
        return
    yield int(costs.argmin())
    yield from np.argsort(costs, kind="stable")[1 : np.isfinite(costs).sum()].tolist()


def _possible_levels(
    book: Rulebook,
    j: int,
    own: Sequence[Formula],
    alone: Sequence[Formula],
    given: dict[int, float],
) -> Floats | None:
    """What a parameter's rules leave of its levels, as far as those that have it `alone` show."""
    axes = book.axes
    if (divisors := dividing_levels(axes.names[j], own, axes.by_name)) is not None:
        return divisors
    count = int(axes.index_at(np.array([j]), axes.high[[j]])[0]) + 1
    if count <= _SIEVED_AT_ONCE:
        return axes.levels(j, np.arange(count, dtype=float))
    if count > (_MAX_SIEVED if alone else _MAX_POINTS):
        return None
    parts = []
    for start in range(0, count, _SIEVED_AT_ONCE):
        levels = axes.levels(j, np.arange(start, min(start + _SIEVED_AT_ONCE, count), dtype=float))
        for rule in alone:
            levels = levels[book.passes_by_column(given | {j: levels}, len(levels), [rule])]
        parts.append(levels)
        if sum(map(len, parts)) > _MAX_POINTS:
            return None
    return np.concatenate(parts)


def _grown(
    book: Rulebook,
    feasibility: FeasibilityCheck,
    awaited: dict[Formula, set[int]],
    levels: dict[int, Floats],
    given: dict[int, float],
) -> Floats | None:
    """None if a step has too many points. Each rule is tried once its `awaited` columns are in."""
    uses = feasibility.rows.uses
    waiting = np.isin(np.arange(len(book.axes)), list(levels))
    grown: dict[int, Floats] = {}
    count = 1
    while left := [j for j in levels if j not in grown]:
        # The parameter that closes most rules prunes soonest.
        closes = Counter(min(each) for each in awaited.values() if len(each) == 1)
        j = min(left, key=lambda j: (-closes[j], len(levels[j])))
        if count * len(levels[j]) > min(_MAX_POINTS, _MAX_ENTRIES / len(levels)):
            return None
        closed = [rule for rule, each in awaited.items() if each == {j}]
        waiting[j] = False
        awaited = {rule: each - {j} for rule, each in awaited.items()}
        rows = np.flatnonzero(uses[:, j])
        needed = {*uses[rows].nonzero()[1], *(k for rule in closed for k in book.columns[rule])}

        earlier, chosen = np.divmod(np.arange(count * len(levels[j])), max(len(levels[j]), 1))
        tried = {k: grown[k][earlier] for k in needed & grown.keys()} | {j: levels[j][chosen]}
        kept = np.arange(len(earlier))
        for i in rows.tolist():
            within = _is_within_reach(feasibility, i, book.axes, {**given, **tried}, waiting)
            kept = kept[within]
            tried = {k: column[within] for k, column in tried.items()}
        kept = kept[book.passes_by_column({**given, **tried}, len(kept), closed)]
        grown = {k: column[earlier[kept]] for k, column in grown.items()}
        grown[j] = levels[j][chosen[kept]]
        count = len(kept)
    return np.column_stack([grown[j] for j in levels])


def _is_within_reach(
    feasibility: FeasibilityCheck,
    i: int,
    axes: Axes,
    known: dict[int, Floats | float],
    waiting: Mask,
) -> Mask:
    """Whether some values of the waiting parameters let this row hold."""
    rows = feasibility.rows
    a = rows.A[i]
    excess = sum(a[j] * x for j, x in known.items() if a[j]) - rows.b[i]
    least, most = np.sort(a * waiting * np.array([axes.low, axes.high]), axis=0).sum(axis=1)
    size = rows.A_size[i] @ np.maximum(-axes.low, axes.high) + rows.b_size[i]
    noise = max(feasibility.allowance[i], feasibility.rounding[i]) * size
    is_low_enough = excess + least < 0 if rows.strict[i] else excess + least <= noise
    return np.asarray(is_low_enough & (not feasibility.equal[i] or excess + most >= -noise))
