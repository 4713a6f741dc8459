"""How far points are from the limits of rows, and which rows that makes binding."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Rule
from optuna_arlch.constraints.wording import distinct_labels
from optuna_arlch.space.axes import Axes, Axis

# What counts as one step of a float, as a share of its range.
_FLOAT_STEP = 1e-6
# A repair stops some roundings short of the limit, which is no slack to speak of.
_MARGIN = 1e-12
# A rule has no terms to size its rounding by, so this many times its largest slack stands in.
_RULE_SIZE = 100
_CLOSE = 0.01  # A measured limit binds within this share of its usual slack.


def with_distinct_labels(rows: Rows) -> Rows:
    return replace(rows, labels=tuple(distinct_labels(rows.labels)))


def slacks(rows: Rows, points: Floats, excess: Floats) -> Floats:
    """The `excess` as room: negative if a row is broken, NaN if it does not apply."""
    largest = np.fmax.reduce(np.abs(excess), axis=0, initial=0)
    size = np.where(rows.are_rules, _RULE_SIZE * largest, rows.size(np.nan_to_num(points)))
    is_at_limit = (excess <= 0) & (-excess <= _MARGIN * size)
    return np.where(is_at_limit, 0, -excess)


def binding(rows: Rows, point: Floats, slack: Floats, trial: FrozenTrial) -> Mask:
    """The rows that leave none of their parameters room for one more step toward the limit."""
    distributions = trial.distributions
    if rows.rules:
        binds = np.array([bool(rule and _binds(rule, trial)) for rule in rows.rules]) | (slack == 0)
        binds[~rows.are_rules] = binding(rows.linear, point, slack[~rows.are_rules], trial)
        return np.asarray(binds)
    steps = [
        np.inf if np.isnan(x) else _step(Axis.of(distributions[name]), x)
        for name, x in zip(rows.params, point.tolist(), strict=True)
    ]
    costs = np.multiply(np.abs(rows.A), steps, out=np.full(rows.A.shape, np.inf), where=rows.uses)
    least = costs.min(axis=1, initial=np.inf)
    # A step may end on the limit, unless the row is strict.
    needed = np.where(np.isfinite(least), least, 0) * np.where(rows.strict, 1 + 1e-9, 1 - 1e-9)
    return np.asarray(slack <= needed)


def binding_limits(slack: Floats, leader: int, is_better: Mask) -> Mask:
    """The measured limits that hold a trial back. `slack` has all trials, by row.

    A measurement has no steps to try. So a limit binds if the trial is very close to it, or if a
    better trial broke it. A limit that is only ever broken along with another gets no blame.
    """
    binds = np.zeros(slack.shape[1], dtype=bool)
    for k, own in enumerate(slack.T):
        sizes = np.abs(own[np.isfinite(own)])
        binds[k] = len(sizes) and own[leader] <= _CLOSE * np.quantile(sizes, 0.75)
    broken_sets = {frozenset(np.flatnonzero(each < 0).tolist()) for each in slack[is_better]}
    for broken in broken_sets:
        if not any(other < broken for other in broken_sets):
            binds[list(broken)] = True
    return np.asarray(binds & ~np.isnan(slack[leader]))


def _binds(rule: Rule, trial: FrozenTrial) -> bool:
    """A comparison binds if each step that uses slack breaks it, and any other rule if one does."""
    params = trial.params
    now = rule.excess(trial.params)
    stepped = [
        rule.excess({**params, name: value})
        for name in rule.params
        if name in params
        for value in _neighbours(Axis.of(trial.distributions[name]), params[name])
    ]
    worse = [excess > 0 for excess in stepped if excess > now]
    return bool(worse) and all(worse)


def _neighbours(axis: Axis, value: Any) -> list[Any]:
    if axis.is_unordered:
        return list(axis.choices)
    x = axis.internal(value)
    if axis.step or axis.levels:
        return [axis.external(side.item()) for side in Axes({"": axis}).neighbours(np.array([x]))]
    return [axis.at(x + sign * _step(axis, x)) for sign in (-1, 1) if axis.low < axis.high]


def _step(axis: Axis, value: float) -> float:
    if axis.low == axis.high:
        return np.inf
    if axis.levels:
        return min(abs(level - value) for level in axis.levels if level != value)
    width = abs(value) * np.log(axis.high / axis.low) if axis.log else axis.high - axis.low
    return axis.step or _FLOAT_STEP * width
