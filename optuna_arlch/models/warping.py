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


def compressed(values: Floats, knee: float) -> Floats:
    """Linear up to `knee` and logarithmic above, in units of the knee's height over the least."""
    least = values.min()
    # Halved, so that huge values cannot overflow.
    rises = values / 2 - least / 2
    height = knee / 2 - least / 2 or rises.min(where=rises > 0, initial=np.inf)
    below = np.minimum(rises, height)
    return np.asarray(below / height + np.log(np.maximum(rises, height)) - np.log(height))


def limit_scores(excesses: Floats, X: Floats) -> tuple[Floats, float]:
    """Standardised scores of a limit's excesses, which must differ, and the score of the limit.

    A latency or a size tends to be a product of the parameters' effects, so that its logarithm is
    easiest to model. An excess does not tell where that quantity is 0. Of a few guesses the one is
    taken under which a linear function of the features X is likeliest, as by Box and Cox (1964).
    """
    sizes = np.abs(excesses)
    typical = float(np.median(sizes[sizes > 0]))
    farthest = Settings.FARTHEST_EXCESS * typical
    excesses = np.append(np.clip(excesses, -farthest, farthest), 0) / typical
    logs = np.log(excesses[:, None] - excesses.min() + np.array(Settings.SHIFTS))
    centred = logs - logs[:-1].mean(axis=0)

    X = X - X.mean(axis=0)
    Y = centred[:-1]
    projected = X.T @ Y
    coefficients = np.linalg.solve(X.T @ X + Settings.RIDGE * np.eye(X.shape[1]), projected)
    residuals = (Y * Y).sum(axis=0) - (projected * coefficients).sum(axis=0)
    costs = np.log(np.maximum(residuals, 1e-300)) / 2 + logs[:-1].mean(axis=0)
    scores = centred[:, costs.argmin()]
    scores /= scores[:-1].std() or 1
    return scores[:-1], float(scores[-1])
