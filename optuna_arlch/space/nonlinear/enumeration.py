"""Feasible grid points, grown one parameter at a time: all of them, or those nearest a target."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.rules import Rule
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.nonlinear.divisors import dividing_levels
from optuna_arlch.space.nonlinear.rulebook import Group, Rulebook

# Points in any one step.
MAX_LISTED = 1_000_000
MAX_LISTED_BY_FUNCTIONS = 5_000
# That a beam tries of one parameter.
_NEAR_LEVELS = 1024
_FAR_LEVELS = 128
_MAX_OFFERS = 8


class Enumeration:
    """All feasible points of a group without floats, in its `columns`."""

    def __init__(self, axes: Axes, columns: Indices, points: Floats) -> None:
        self._axes = axes
        self.columns = columns
        self.points = points

    @classmethod
    def of(cls, book: Rulebook, feasibility: FeasibilityCheck, group: Group) -> Enumeration | None:
        """None if the group has floats, or too many points."""
        axes = book.axes
        columns = np.flatnonzero(group.members)
        most = MAX_LISTED_BY_FUNCTIONS if group.has_functions else MAX_LISTED
        if not (len(columns) and axes.discrete[columns].all()):
            return None
        last = axes.index(axes.high)
        levels = {}
        for j in columns.tolist():
            divisors = dividing_levels(axes.names[j], group.rules, axes.by_name)
            if divisors is None and last[j] >= most:
                return None
            levels[j] = axes.levels(j, np.arange(last[j] + 1)) if divisors is None else divisors
        points = _grown(
            book, feasibility, group.rules, levels, axes.low, np.zeros_like(group.members), most
        )
        return None if points is None else cls(axes, columns, points)

    def nearest(self, target: Floats, scales: Floats, held: Mask) -> Iterator[Floats]:
        """The target with the nearest few entries in turn, of those that keep its held values."""
        costs = np.zeros(len(self.points))
        for j, (levels, places) in zip(self.columns.tolist(), self._levels, strict=True):
            own = distances(self._axes, j, levels, target[j], scales[j])
            costs += (np.where(levels == target[j], 0, np.inf) if held[j] else own)[places]
        for _ in range(min(_MAX_OFFERS, len(costs))):
            if np.isinf(costs[best := costs.argmin()]):
                return
            costs[best] = np.inf
            x = target.copy()
            x[self.columns] = self.points[best]
            yield x

    def has_entry_like(self, x: Floats) -> bool:
        """In the values that are not NaN."""
        own = x[self.columns]
        return bool(((self.points == own) | np.isnan(own)).all(axis=1).any())

    def nearest_to_each(self, points: Floats) -> Floats:
        """In shares of the ranges. Both they and the result have this listing's columns only."""
        cube, tree = self._tree
        return np.asarray(self.points[tree.query(cube.to_unit(points), eps=0.1)[1]])

    @cached_property
    def _levels(self) -> list[tuple[Floats, Indices]]:
        return [np.unique(column, return_inverse=True) for column in self.points.T]

    @cached_property
    def _tree(self) -> tuple[Cube, KDTree]:
        cube = Cube(self._axes, self._axes.low, self._axes.high).part(self.columns)
        return cube, KDTree(cube.to_unit(self.points), balanced_tree=False)


def beam(
    book: Rulebook,
    feasibility: FeasibilityCheck,
    rules: Sequence[Rule],
    target: Floats,
    scales: Floats,
    movable: Mask,
    width: int,
) -> Floats:
    """Near points with their movable grid values feasible, as far as floats leave that certain."""
    axes = book.axes
    columns = np.flatnonzero(movable & axes.discrete)
    index = axes.index(target)
    last = axes.index(axes.high)
    levels = {j: axes.levels(j, _indices_around(index[j], last[j])) for j in columns.tolist()}

    def costs(j: int, values: Floats) -> Floats:
        return distances(axes, j, values, target[j], scales[j])

    found = _grown(book, feasibility, rules, levels, target, movable & ~axes.discrete, width, costs)
    assert found is not None
    points = np.tile(target, (len(found), 1))
    points[:, columns] = found
    return points


def distances(axes: Axes, j: int, values: Floats, target: float, scale: float) -> Floats:
    """Squared, in units of the scale at the target. All other choices are a whole range away."""
    if axes.each[j].is_unordered:
        steps = (values != target) * (axes.high[j] - axes.low[j])
    else:
        steps = target * np.log(values / target) if axes.log[j] and target > 0 else values - target
    return np.asarray((steps / scale) ** 2)


def _grown(
    book: Rulebook,
    feasibility: FeasibilityCheck,
    rules: Sequence[Rule],
    levels: dict[int, Floats],
    rest: Floats,
    undecided: Mask,
    most: int,
    costs: Callable[[int, Floats], Floats] | None = None,
) -> Floats | None:
    """With `costs` the `most` cheapest points go on after each step. Without, more give None.

    The other axes have their values in `rest`, unless they are `undecided`.
    """
    waiting = undecided.copy()
    waiting[list(levels)] = True
    given: dict[int, Floats | float] = {j: x for j, x in enumerate(rest.tolist()) if not waiting[j]}
    awaited = {rule: {j for j in book.columns[rule] if waiting[j]} for rule in rules}
    grown: dict[int, Floats] = {}
    totals = np.zeros(1)
    while left := [j for j in levels if j not in grown]:
        # The parameter that closes most rules prunes soonest.
        closes = Counter(min(each) for each in awaited.values() if len(each) == 1)
        j = min(left, key=lambda j: (-closes[j], len(levels[j])))
        if costs is None and len(totals) * len(levels[j]) > most:
            return None
        closed = [rule for rule in rules if awaited[rule] == {j}]
        waiting[j] = False
        awaited = {rule: each - {j} for rule, each in awaited.items()}
        rows = np.flatnonzero(feasibility.rows.uses[:, j])
        needed = {
            *feasibility.rows.uses[rows].nonzero()[1],
            *(k for r in closed for k in book.columns[r]),
        }

        earlier, chosen = np.divmod(np.arange(len(totals) * len(levels[j])), len(levels[j]))
        tried = {k: grown[k][earlier] for k in needed & grown.keys()} | {j: levels[j][chosen]}
        kept = np.arange(len(earlier))
        for i in rows.tolist():
            within = _is_within_reach(feasibility, i, book.axes, given | tried, waiting)
            kept = kept[within]
            tried = {k: column[within] for k, column in tried.items()}
        kept = kept[book.passes_by_column(given | tried, len(kept), closed)]
        totals = totals[earlier[kept]] + (costs(j, levels[j])[chosen[kept]] if costs else 0)
        if costs:
            best = np.argsort(totals, kind="stable")[:most]
            kept = kept[best]
            totals = totals[best]
        grown = {k: column[earlier[kept]] for k, column in grown.items()}
        grown[j] = levels[j][chosen[kept]]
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
    a = feasibility.rows.A[i]
    excess = sum(a[j] * x for j, x in known.items() if a[j]) - rows.b[i]
    least, most = np.sort(a * waiting * np.array([axes.low, axes.high]), axis=0).sum(axis=1)
    size = rows.A_size[i] @ np.maximum(-axes.low, axes.high) + rows.b_size[i]
    noise = max(feasibility.allowance[i], feasibility.rounding[i]) * size
    is_low_enough = excess + least < 0 if rows.strict[i] else excess + least <= noise
    return np.asarray(is_low_enough & (not feasibility.equal[i] or excess + most >= -noise))


def _indices_around(index: float, last: float) -> Floats:
    first = max(min(index - _NEAR_LEVELS // 2, last + 1 - _NEAR_LEVELS), 0)
    near = first + np.arange(min(_NEAR_LEVELS, last + 1.0))
    if last < _NEAR_LEVELS:
        return np.asarray(near)
    return np.asarray(np.union1d(near, np.rint(np.geomspace(1, last + 1, _FAR_LEVELS)) - 1))
