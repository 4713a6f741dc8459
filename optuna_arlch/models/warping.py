"""Turns an objective's values into scores that a stationary Gaussian process can fit."""

import numpy as np
from scipy.special import ndtri

from optuna_arlch.arrays import Floats
from optuna_arlch.settings import WarpingSettings as Settings


def scores_of(ranks: Floats, values: Floats) -> Floats:
    """With mean 0 and variance 1. `values` are NaN for trials that have a rank only.

    How much better the better half is tells where to go. How bad the worse half is does not, so
    it gets the normal scores of its ranks. The ranks must not all tie.
    """
    scores = ndtri((ranks + 0.5) / len(ranks))
    better = np.flatnonzero((scores <= 0) & np.isfinite(values))
    # Halved, so that huge values cannot overflow.
    depths = values[better].max(initial=-np.inf) / 2 - values[better] / 2
    if depths.any():
        by_value = depths / depths.max()
        by_rank = scores[better].max() - scores[better]
        runner_up = by_value.max(where=by_value < 1, initial=0)
        by_value = np.minimum(by_value, Settings.LONGEST_LEAD * runner_up or 1)
        by_value /= by_value.max()
        by_value *= np.linalg.norm(by_rank) / np.linalg.norm(by_value)
        scores[better] -= Settings.WEIGHT_OF_VALUES * (by_value - by_rank)
    return np.asarray((scores - scores.mean()) / scores.std())
