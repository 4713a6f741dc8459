"""Turns an objective's values into scores that a stationary Gaussian process can fit."""

import numpy as np
from scipy.special import ndtri

from optuna_arlch.arrays import Floats
from optuna_arlch.settings import WarpingSettings as Settings


def scores_of(ranks: Floats, values: Floats, *, is_noisy: bool = False) -> Floats:
    """With mean 0 and variance 1. `values` are NaN for trials that have a rank only.

    Values count by the logarithm of their height above a floor, which lies a little below the best.
    So good values stay apart, and bad ones do not flatten them. The ranks must not all tie.
    They count a little too, except under noise, where they would magnify the luck of the best.
    """
    scores = standardised(ndtri((ranks + 0.5) / len(ranks)))
    finite = np.sort(values[np.isfinite(values)])
    if not len(finite):
        return scores
    # Halved, so that huge values cannot overflow.
    depths = finite[len(finite) // 2] / 2 - values / 2
    deepest = depths.max(where=np.isfinite(depths), initial=0)
    runner_up = depths.max(where=depths < deepest, initial=0)
    is_freak = deepest / Settings.FREAK_LEAD > runner_up
    lead = 1 if is_freak else Settings.LONGEST_LEAD
    unit = min(deepest / lead, runner_up) * lead or deepest
    if not unit:
        return scores
    with np.errstate(over="ignore"):
        heights = 1 + Settings.FLOOR - np.clip(depths / unit, -Settings.FARTHEST_VALUE, 1)
    heights[np.isnan(heights)] = np.nanmax(heights)
    by_value = standardised(np.log(heights))
    if is_noisy:
        return by_value
    return standardised(scores + Settings.WEIGHT_OF_VALUES * (by_value - scores))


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


def standardised(scores: Floats) -> Floats:
    return np.asarray((scores - scores.mean()) / scores.std())
