"""Rows that mention parameters whose range is not known: not yet suggested, or conditional."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.check import Check
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.core.polytope import EmptyPolytopeError
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.region import Region


def closed_rows(rows: Rows, known: Collection[str]) -> Rows:
    """The rows whose parameters are all known."""
    return rows[~rows.using([name for name in rows.params if name not in known])]


def _binding_rows(rows: Rows, low: Floats) -> Mask:
    """The rows that hold for the terms that are present, given a `low` of NaN for the others.

    Beside the complete rows these are the budgets: those where absent terms could only add, since
    they presumably are non-negative like the present ones.
    """
    absent = np.isnan(low)
    return np.asarray(
        ~(rows.uses @ absent)
        | ~((rows.A < 0) @ absent | rows.uses @ (low < 0) | ~(rows.uses @ ~absent))
    )


def excess_of_present_terms(check: Check, x: Floats) -> Floats:
    """`Check.report` for a point whose absent values are NaN. Rows that do not bind give 0."""
    absent, rows = np.isnan(x), check.rows
    if not np.count_nonzero(absent):
        return check.report(x)
    present = np.nan_to_num(x)
    # An equality that lacks terms only has to leave room for them.
    leaves_room = rows.equal & (rows.uses @ absent) & (rows.A @ present <= rows.b)
    return np.where(_binding_rows(rows, x) & ~leaves_room, check.report(present), 0)


def without_unseen(rows: Rows, axes: Mapping[str, Axis], *, reserve: bool = False) -> Rows:
    """The rows as they bind the known parameters, given that the others may never appear.

    With `reserve`, a budget keeps for each unseen term the lowest end among its seen ones.
    """
    low = np.array([axes[name].low if name in axes else np.nan for name in rows.params])
    unseen = np.isnan(low)
    if not unseen.any():
        return rows
    rows = rows[_binding_rows(rows, low)]
    lowest = np.where(rows.uses & ~unseen, low, np.inf).min(axis=1)
    reserved = rows.A @ unseen * np.where(np.isfinite(lowest), lowest, 0) * reserve
    equal = rows.equal & ~(rows.uses @ unseen)
    rows = replace(rows, b=rows.b - reserved, b_size=rows.b_size + reserved, equal=equal)
    return rows.over([name for name in rows.params if name in axes])


def roomiest_value(
    rows: Rows,
    name: str,
    axes: Mapping[str, Axis],
    given: Mapping[str, float],
    rng: np.random.Generator,
) -> float | None:
    """The value of `name` that leaves most room for the parameters that are not yet `given`.

    Returns None if its rows hold nothing else that is open, so that any feasible value will do.
    """
    axis = axes[name]
    a = rows.A[:, rows.column[name]]
    still_open = (a != 0) & rows.using([p for p in rows.params if p != name and p not in given])
    down, up = (still_open & ((sign * a > 0) | rows.equal) for sign in (1, -1))
    if not (down.any() and up.any()):
        return axis.low if down.any() else axis.high if up.any() else None

    # Both ends can be dead ends. Guess that unseen ranges are like this one, or else wider.
    width = axis.high - axis.low
    wider = [Axis(axis.low - k * width, axis.high + k * width) for k in (1, 30, 1000)]
    if axis.low >= 0:
        wider.insert(0, Axis(0.0, axis.high + width))
    for guess in [axis, *wider]:
        guessed = {p: axes.get(p, guess) for p in rows.params}
        guessed.update({p: Axis.constant(given[p], axes.get(p)) for p in rows.params if p in given})
        try:
            region = Region(rows, Axes(guessed))
        except EmptyPolytopeError:
            continue
        j, target = rows.column[name], region.centre.copy()
        target[j] += rng.uniform(-0.1, 0.1) * min(target[j] - axis.low, axis.high - target[j])
        # Orderings rest on the guess alone, whereas a budget is safe only at its lower end.
        is_budget = down & (rows.b > 0) & (rows.A >= 0).all(axis=1)
        scales = region.widths.copy()
        if is_budget.any() and not (rows.b[up].any() or rows.equal[up].any()):
            target[j], scales[j] = axis.low, 1e-6 * scales[j]
        if (x := region.nearest(target, scales)) is not None:
            return float(x[j])
    return (axis.low + axis.high) / 2
