"""How far points are from the limits of rows, and which rows that makes binding."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.space.axes import Axis

# What counts as one step of a float, as a share of its range.
_FLOAT_STEP = 1e-6
# A repair stops some roundings short of the limit, which is no slack to speak of.
_MARGIN = 1e-12


def with_distinct_labels(rows: Rows) -> Rows:
    """Number the rows that share a label, as those of `1 <= x + y <= 2` do."""
    total, seen, labels = Counter(rows.labels), Counter[str](), []
    for label in rows.labels:
        seen[label] += 1
        labels.append(f"{label} #{seen[label]}" if total[label] > 1 else label)
    return replace(rows, labels=tuple(labels))


def slacks(rows: Rows, points: Floats, excess: Floats) -> Floats:
    """The judge's `excess` as room: negative if a row is broken, NaN if it does not apply."""
    is_at_limit = (excess <= 0) & (-excess <= _MARGIN * rows.size(np.nan_to_num(points)))
    return np.where(is_at_limit, 0, -excess)


def binding(
    rows: Rows, point: Floats, slack: Floats, distributions: Mapping[str, BaseDistribution]
) -> Mask:
    """The rows that leave none of their parameters room for one more step toward the limit."""
    steps = [
        np.inf if np.isnan(x) else _step(Axis.of(distributions[name]), x)
        for name, x in zip(rows.params, point.tolist(), strict=True)
    ]
    costs = np.multiply(np.abs(rows.A), steps, out=np.full(rows.A.shape, np.inf), where=rows.uses)
    least = costs.min(axis=1, initial=np.inf)
    # A step may end on the limit, unless the row is strict.
    needed = np.where(np.isfinite(least), least, 0) * np.where(rows.strict, 1 + 1e-9, 1 - 1e-9)
    return np.asarray(slack <= needed)


def _step(axis: Axis, value: float) -> float:
    if axis.low == axis.high:
        return np.inf
    if axis.levels:
        return min(abs(level - value) for level in axis.levels if level != value)
    width = abs(value) * np.log(axis.high / axis.low) if axis.log else axis.high - axis.low
    return axis.step or _FLOAT_STEP * width
