"""Says why a region is empty."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.errors import InfeasibleConstraintsError
from optuna_arlch.numerics.polytope import EmptyPolytopeError, HalfSpaces, Polytope, conflict
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.linear.program import UndecidedError
from optuna_arlch.space.linear.relaxation import tightened
from optuna_arlch.space.nonlinear.intervals import may_hold
from optuna_arlch.space.nonlinear.rule_projector import RuleProjector
from optuna_arlch.space.region import region_of

_SECONDS_TO_EXPLAIN = 5.0  # After that, the error names more constraints than it has to.
_MAX_ENTRIES_CHECKED_EARLY = 100_000
_MAX_LISTED = 50
_MAX_PARTS = 4


def refuse_contradictions(rows: Rows) -> None:
    """Raise if rows conflict whatever the ranges turn out to be."""
    rows = rows.linear.over(rows.linear.mentioned)
    void = np.count_nonzero(rows.A, axis=1) == 0
    at_zero = (rows.b < 0) | (rows.equal & (rows.b != 0)) | (rows.strict & (rows.b == 0))
    if (hopeless := np.isinf(rows.b) | (void & at_zero)).any():
        raise _error(rows, np.flatnonzero(hopeless)[:1], {})
    if not at_zero.any() or rows.A.size > _MAX_ENTRIES_CHECKED_EARLY:
        return
    rows = rows[~void]
    normalised = np.abs(rows.A) / np.abs(rows.A).max(axis=1, keepdims=True)
    scales = 1 / normalised.max(axis=0)
    found = _continuous_conflict(rows, -scales, scales, bounded=False)
    if found is None:
        return
    # The scales are a guess, so believe only rows that cancel each other out exactly.
    A = rows.A[found[0]] / np.abs(rows.A[found[0]]).max(axis=1, keepdims=True)
    A = A / np.maximum(np.abs(A).max(axis=0), 1e-300)
    if np.linalg.matrix_rank(A) < len(A) and not rows.strict[found[0]].any():
        raise _error(rows, found[0], {})


def fits_in_part(rows: Rows, axes: Axes) -> bool:
    """Whether the rows hold, and all still apply, if only the first few parameters are there."""
    for count in range(1, min(len(axes), _MAX_PARTS + 1)):
        for kept in {count, len(axes) - count}:
            part = rows.without(axes.names[kept:])
            is_whole = (
                len(part) == len(rows)
                and not (rows.are_rules & rows.using(axes.names[kept:])).any()
            )
            if is_whole and region_of(part, axes):
                return True
    return False


def explain(rows: Rows, axes: Axes) -> InfeasibleConstraintsError:
    """The error for an empty region, which names a minimal set of rows and ranges in conflict."""
    rows = rows.over(axes.names)
    if rows.rules:
        return _explain_rules(rows, axes)
    if found := _continuous_conflict(rows, axes.low, axes.high, bounded=True):
        return _error(rows, found[0], {axes.names[j]: axes.each[j] for j in found[1]})
    needed = _least_conflict(rows, lambda part: region_of(part, axes) is None)
    ranges = {name: axes.by_name[name] for name in rows[needed].mentioned}
    return _error(rows, needed, ranges, "No point of the grid")


def is_shown_empty(rows: Rows, axes: Axes) -> bool:
    """By the linear rows, intervals, a list or an integer program. Functions count as true."""
    formulas = [rule for rule in rows.rules if isinstance(rule, Formula)]
    rows = rows[np.array([rows.rule_at(i) in (None, *formulas) for i in range(len(rows))], bool)]
    if not formulas:
        return region_of(rows, axes) is None
    projector = RuleProjector(rows, axes)
    if not all(may_hold(rule.tree, axes.by_name) for rule in formulas):
        return True
    if (linear := region_of(projector.feasibility.rows, axes)) is None:
        return True
    # Finding a point is far quicker than an integer program, and mostly succeeds.
    found = projector.find(linear.witness, linear.relaxation.widths, thorough=False)
    return found is None and projector.is_shown_empty()


def _explain_rules(rows: Rows, axes: Axes) -> InfeasibleConstraintsError:
    is_shown = is_shown_empty(rows, axes)
    needed = np.arange(len(rows))
    if is_shown:
        needed = _least_conflict(rows, lambda part: is_shown_empty(part, axes))
    ranges = {name: axes.by_name[name] for name in rows[needed].mentioned}
    if is_shown:
        return _error(rows, needed, ranges)
    projector = RuleProjector(rows, axes)
    projector.find((axes.low + axes.high) / 2, np.maximum(axes.high - axes.low, 1e-300))
    error = _error(rows, needed, ranges, f"None of the {projector.book.n_tried:,} points tried")
    return InfeasibleConstraintsError(
        f"{error}\nIf you know a feasible point, pass it as `x0=` to ARLCHSampler, or enqueue it "
        "as the first trial. Narrower ranges help too."
    )


def _continuous_conflict(
    rows: Rows, low: Floats, high: Floats, bounded: bool
) -> tuple[Indices, Indices] | None:
    """The rows and ranges of a minimal conflict that needs no grid, if there is one."""
    inward = tightened(HalfSpaces(rows.A, rows.b, rows.b_size), rows, low, high)
    n = len(low)
    equal = np.flatnonzero(rows.equal)
    ends = np.eye(n)[: n * bounded]
    system = HalfSpaces(
        np.vstack([inward.A, -inward.A[equal], ends, -ends]),
        np.concatenate([inward.b, -inward.b[equal], ends @ high, -ends @ low]),
        np.concatenate([inward.bulk, inward.bulk[equal], np.zeros(2 * len(ends))]),
    )
    centre = (low + high) / 2
    scales = np.where(low < high, high - low, np.abs(centre) + (centre == 0))
    try:
        Polytope.of(system, np.zeros(len(system.b), dtype=bool), centre, scales)
    except EmptyPolytopeError:
        owners = np.concatenate([np.arange(len(rows)), equal, len(rows) + np.tile(np.arange(n), 2)])
        blamed = np.unique(owners[conflict(system, centre, scales)])
        return blamed[blamed < len(rows)], blamed[blamed >= len(rows)] - len(rows)
    return None


def _least_conflict(rows: Rows, is_empty: Callable[[Rows], bool]) -> Indices:
    """Drop rows, in ever smaller groups, as long as the rest stay in conflict."""
    deadline = time.monotonic() + _SECONDS_TO_EXPLAIN
    needed = np.ones(len(rows), dtype=bool)
    groups = [np.arange(len(rows))]
    while groups and time.monotonic() < deadline:
        group = groups.pop()
        needed[group] = False
        with suppress(UndecidedError):
            if is_empty(rows[needed]):
                continue
        needed[group] = True
        if len(group) > 1:
            groups += np.array_split(group, 2)
    return np.flatnonzero(needed)


def _error(
    rows: Rows, blamed: Indices, ranges: dict[str, Axis], subject: str = "No point"
) -> InfeasibleConstraintsError:
    lines = list(dict.fromkeys(rows.labels[i] for i in blamed))
    lines += [f"{name} {axis.describe()}" for name, axis in ranges.items()]
    if len(lines) > _MAX_LISTED:
        lines[_MAX_LISTED:] = [f"and {len(lines) - _MAX_LISTED} more"]
    heading = f"{subject} satisfies all of these, so loosen one or widen a range:"
    return InfeasibleConstraintsError("\n    ".join([heading, *lines]))
