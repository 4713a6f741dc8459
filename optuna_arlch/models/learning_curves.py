"""The value that a pruned trial would have reached, from the trials that went further."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.models.base import Normal
from optuna_arlch.settings import CurveSettings as Settings

_LARGEST = 1e150  # The square of anything larger could overflow.


def final_values(curves: Sequence[Mapping[int, float]], finals: Floats) -> Normal:
    """Fill in the `finals` that are NaN, where another trial has gone on from their last step.

    The final value is regressed on the value at that step. Trials are filled in from the longest
    curve down, so that each informs the shorter ones.
    """
    means = finals.copy()
    deviations = np.zeros(len(finals))
    lasts = {i: max(curve) for i, curve in enumerate(curves) if curve and np.isnan(finals[i])}
    steps = sorted(set(lasts.values()), reverse=True)
    for step in steps:
        reported = np.array([curve.get(step, np.nan) for curve in curves])
        pruned = [i for i, last in lasts.items() if last == step]
        if np.isnan(means).all():  # No trial is complete, so the longest ones stand in.
            means[pruned] = reported[pruned]
            continue
        known = (np.abs(reported) < _LARGEST) & (np.abs(means) < _LARGEST)
        if known.any():
            at = np.clip(reported[pruned], -_LARGEST, _LARGEST)
            means[pruned], deviations[pruned] = _regressed(reported[known], means[known], at)
            deviations[pruned] = np.hypot(deviations[pruned], deviations[known].mean())
    return Normal(means, deviations)


def _regressed(x: Floats, y: Floats, at: Floats) -> Normal:
    """A line through the medians. With few points its slope stays near the prior's."""
    dx = x - np.median(x)
    dy = y - np.median(y)
    offsets = at - np.median(x)
    prior_weight = Settings.PRIOR_POINTS * float(np.median(np.append(dx, offsets) ** 2))
    total = float(dx @ dx) + prior_weight
    slope = (dx @ dy + prior_weight * Settings.PRIOR_SLOPE) / total if total else 0.0
    slope = max(slope, Settings.LEAST_SLOPE)
    scatter = np.abs(dy - slope * dx).mean()
    deviations = np.hypot(scatter, Settings.SLOPE_DEVIATION * slope * offsets)
    return Normal(np.median(y) + slope * offsets, deviations)
