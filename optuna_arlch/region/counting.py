"""Exact findings on grids: by trying every point, by the samplers' lists, or by partial sums."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.region.findings import Checker, Deadline, Findings, without
from optuna_arlch.region.search_space import level_count
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.region import Region

_MAX_CHECKS = 3_000_000  # Points times rows, where every point is tried.
_FIRST_BATCH = 16  # Batches grow from this, so that a slow function cannot overrun the deadline.
_MAX_ENTRIES = 1_000_000  # In any one array.
_MAX_DENOMINATOR = 10**6
_LARGEST_SUM = 2**50

# How many points are feasible, and for each axis the levels that they have.
Count = tuple[int, list[Floats]]


def grid_size(axes: Axes) -> int | None:
    """None if an axis is continuous."""
    counts = [level_count(axis) for axis in axes.each]
    return None if None in counts else math.prod(filter(None, counts))


def grid_points(axes: Axes, start: int, end: int) -> Floats:
    """Those with these numbers, in the order in which the first axis runs fastest."""
    numbers = np.arange(start, end)
    points = np.empty((len(numbers), len(axes)))
    for j, axis in enumerate(axes.each):
        numbers, indices = np.divmod(numbers, level_count(axis) or 1)
        points[:, j] = axes.levels(j, indices)
    return points


def by_trying_all(checker: Checker, deadline: Deadline) -> Findings | None:
    """None if the points are too many, or a function too slow."""
    axes = checker.axes
    size = grid_size(axes)
    if size is None or size * len(checker.rows) > _MAX_CHECKS:
        return None
    levels = _levels(axes)
    occur = [np.zeros(len(each), dtype=bool) for each in levels]
    needed: set[str] = set()
    count = 0
    start = 0
    largest_batch = _MAX_ENTRIES // (len(axes) + len(checker.rows))
    batch = _FIRST_BATCH if checker.has_functions else largest_batch
    while start < size:
        if start and checker.has_functions and deadline.has_passed:
            return None
        points = grid_points(axes, start, min(start + batch, size))
        broken = checker.broken(points)
        feasible = points[~broken.any(axis=1)]
        count += len(feasible)
        needed |= checker.broken_alone(broken)
        for mask, each, column in zip(occur, levels, feasible.T, strict=True):
            mask[np.searchsorted(each, column)] = True
        start += batch
        batch = min(batch + batch // 2, largest_batch)
    values = [each[mask] for each, mask in zip(levels, occur, strict=True)]
    return Findings(count / size, count, values, [True] * len(axes), needed)


def by_enumeration(region: Region) -> Count | None:
    """From the list that the samplers keep of a sparse grid, as one under divisibility is."""
    axes = region.axes
    varying = set(np.flatnonzero(axes.low < axes.high).tolist())
    if not region.ruled or region.ruled.book.functions:
        return None
    for enumeration in region.ruled.enumerations.values():
        if set(enumeration.columns.tolist()) == varying:
            values = [np.array([low]) for low in axes.low]
            for j, column in zip(enumeration.columns, enumeration.points.T, strict=True):
                values[j] = np.unique(column)
            return len(enumeration.points), values
    return None


def needed_by_counting(rows: Rows, axes: Axes, count: int, name: str) -> bool | None:
    """Whether the count rises without this constraint. None if it cannot then be counted."""
    counted = by_partial_sums(without(rows, name), axes)
    return None if counted is None else counted[0] > count


def by_partial_sums(rows: Rows, axes: Axes) -> Count | None:
    """Dynamic programming over the parameters, for linear rows with short decimals.

    A state holds each row's sum over the parameters so far. None if the states get too many.
    """
    size = grid_size(axes)
    if rows.rules or size is None or any((level_count(a) or 0) > _MAX_ENTRIES for a in axes.each):
        return None
    levels = _levels(axes)
    if not len(rows):
        return size, levels
    if (whole := _in_whole_numbers(rows, levels)) is None:
        return None
    terms, limits = whole
    least_to_come = sum(each.min(axis=0) for each in terms)
    most_to_come = sum(each.max(axis=0) for each in terms)

    sums = np.zeros((1, len(rows)), dtype=np.int64)
    ways = np.ones(1, dtype=object)  # Python's integers, since counts outgrow 64 bits.
    transitions = []
    for each in terms:
        if sums.size * len(each) > _MAX_ENTRIES:
            return None
        least_to_come = least_to_come - each.min(axis=0)
        most_to_come = most_to_come - each.max(axis=0)
        after = sums[:, None] + each
        is_alive = (after + least_to_come <= limits).all(axis=2)
        is_alive &= ((after + most_to_come >= limits) | ~rows.equal).all(axis=2)
        source, level = np.nonzero(is_alive)
        if not len(source):
            return 0, [each[:0] for each in levels]
        # All sums that can no longer reach their limit have the same future, and so share a state.
        sums, target = _distinct(np.maximum(after[is_alive], limits - most_to_come))
        earlier = ways
        ways = np.zeros(len(sums), dtype=object)
        np.add.at(ways, target, earlier[source])
        transitions.append((source, level, target))

    values = []
    completed = np.arange(len(sums))
    for each, (source, level, target) in zip(levels[::-1], transitions[::-1], strict=True):
        is_completed = np.isin(target, completed)
        values.append(each[np.unique(level[is_completed])])
        completed = np.unique(source[is_completed])
    return int(ways.sum()), values[::-1]


def _distinct(states: Any) -> tuple[Any, Any]:
    """As `np.unique` by rows with its inverse, which is several times slower."""
    order = np.lexsort(states.T)
    states = states[order]
    is_first = np.append(True, (states[1:] != states[:-1]).any(axis=1))
    inverse = np.empty(len(order), dtype=np.intp)
    inverse[order] = np.cumsum(is_first) - 1
    return states[is_first], inverse


def _in_whole_numbers(rows: Rows, levels: list[Floats]) -> tuple[list[Any], Any] | None:
    """For each axis its terms by level and row, and the rows' limits, all scaled to integers."""
    scales = np.ones(len(rows))
    for i in range(len(rows)):
        numbers = [rows.b[i]]
        for a, each in zip(rows.A[i], levels, strict=True):
            numbers += (a * each[:64]).tolist() if a else []
        fractions = (Fraction(x).limit_denominator(_MAX_DENOMINATOR) for x in set(numbers))
        scales[i] = min(math.lcm(*(each.denominator for each in fractions)), _LARGEST_SUM)
    scaled = [np.outer(each, a * scales) for each, a in zip(levels, rows.A.T, strict=True)]
    scaled.append(rows.b * scales)
    is_whole = all(np.allclose(each, np.rint(each), rtol=1e-14, atol=0) for each in scaled)
    if not is_whole or sum(np.abs(each).max() for each in scaled) >= _LARGEST_SUM:
        return None
    *terms, limits = (np.rint(each).astype(np.int64) for each in scaled)
    return terms, limits - rows.strict


def _levels(axes: Axes) -> list[Floats]:
    counts = [level_count(axis) or 0 for axis in axes.each]
    return [axes.levels(j, np.arange(count, dtype=float)) for j, count in enumerate(counts)]
