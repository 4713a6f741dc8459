"""The trial to ship, when the one that looks best may only have been lucky."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial
from scipy.special import ndtri

from optuna_arlch.analysis.history import History
from optuna_arlch.analysis.noise import Fit, Noise, model_of
from optuna_arlch.arrays import Mask
from optuna_arlch.models.response_surface import around_the_best

_Z = float(ndtri(0.95))
_DRAWS = 1_000
# Where noise is in doubt, and on a grid, this share of its variance may be the configuration's own.
_OWN_SHARE = 0.3
# And among floats, which could have shown it, another trial must win so many of the draws.
_CONVINCING = 0.85
_SMOOTH = 0.004  # An objective is smooth if roughness has a smaller share of its model's variance.
_MAX_NEAR = 200  # The trials of a response surface.
# A model that is not quite right tends to choose a trial that it flatters (the optimiser's curse,
# Smith and Winkler 2006). So the estimate gives up so many of the model's standard deviations, and
# the interval's worse end too. The better end stays, since the model may be right.
_FLATTERY = 0.7


class Recommendation(NamedTuple):
    """A trial, the estimate of its true value, and a 90% interval for that."""

    trial: FrozenTrial
    value: float
    low: float
    high: float

    def __repr__(self) -> str:
        return (
            f"Recommendation(trial={self.trial.number}, value={self.value:.6g}, "
            f"low={self.low:.6g}, high={self.high:.6g}, params={self.trial.params})"
        )


def recommend(study: Study, objective: int = 0) -> Recommendation:
    """The valid trial that a model of all trials holds to be best, with its estimated true value.

    With noise, the trial that looks best is often a lucky one, and its value flatters it. The
    model weighs each value against those of similar trials. Where the trials show no noise, the
    answer is `best_feasible_trial`, and all three numbers are its value.

    Args:
        study: One that `ARLCHSampler` or `FeasibleSampler` has sampled. It needs no sampler now,
            and is not changed.
        objective: The position of the objective, if there are several.

    Raises:
        ValueError: If fewer than ten trials have a value, or none is valid.
    """
    history = History(study, objective)
    position = history.best
    losses = [float(history.losses[position])] * 3
    if math.isfinite(losses[0]):
        fit = model_of(history, history.finite_losses)
        if fit.noise is not Noise.NONE:
            position = _most_promising(history, fit)
            losses = _estimate(history, fit, position)
    value, *ends = (history.sign * loss for loss in losses)
    return Recommendation(copy.deepcopy(history.trials[position]), value, min(ends), max(ends))


def _most_promising(history: History, fit: Fit) -> int:
    means = np.full(len(history.trials), np.inf)
    means[history.is_valid] = fit.process.mean(history.features[history.is_valid])
    # Of trials that repeat each other, the earliest stands for all.
    chosen = int(means.round(12).argmin())
    axes = history.coordinates.axes
    if axes.discrete.all():
        return chosen
    if fit.noise is Noise.IN_DOUBT:
        pair = history.features[[chosen, history.best]]
        ours, theirs = fit.process.draws(pair, _DRAWS, np.random.default_rng(0)).T
        return chosen if np.mean(ours < theirs) >= _CONVINCING else history.best
    if fit.process.rough_share >= _SMOOTH or axes.unordered.any():
        return chosen
    # A surface discounts poor trials, so left to itself it would choose one just beyond a cliff.
    return _lowest_near(history, chosen, means <= means[chosen] + fit.process.noise)


def _lowest_near(history: History, start: int, are_contenders: Mask) -> int:
    """The contender that is best by a response surface around `start`.

    The process fits the whole space, and has bumps that follow the luck of a few trials. A surface
    is stiffer near its centre and discounts poor trials, so it finds the bottom of a bowl better.
    """
    known = np.flatnonzero(history.has_value)
    distances = np.linalg.norm(history.features[known] - history.features[start], axis=1)
    near = known[np.lexsort((known != start, distances))[:_MAX_NEAR]]
    may_win = are_contenders[near]
    if (fit := around_the_best(history.features[near], history.losses[near], may_win)) is None:
        return start
    surface, _ = fit
    return int(near[np.where(may_win, surface.fitted.round(9), np.inf).argmin()])


def _estimate(history: History, fit: Fit, position: int) -> list[float]:
    """The trial's true loss, and the ends of its interval."""
    process = fit.process
    (mean,), (deviation,) = process.posterior(history.features[[position]])
    flattery = _FLATTERY * deviation
    deviation = math.hypot(deviation, _own_deviation(history, fit, position))
    scores = mean + np.array([flattery, -_Z * deviation, flattery + _Z * deviation])
    # The true value is the mean of many runs, which a warp sets apart from their median.
    runs = scores[:, None] + process.noise * np.array([-1, 1])
    return [float(loss) for loss in process.warp.values(runs).mean(axis=1)]


def _own_deviation(history: History, fit: Fit, position: int) -> float:
    """How far the configuration may lie from what its neighbours say, beyond the model's doubt.

    On a grid no two points are close, so that a model takes much of their own effects for noise.
    Only the runs of this very configuration tell its effect.
    """
    if fit.noise is Noise.IN_DOUBT:
        return math.sqrt(_OWN_SHARE) * fit.process.noise
    if not history.coordinates.axes.discrete.all():
        return 0.0
    runs = np.count_nonzero((history.features == history.features[position]).all(axis=1))
    return fit.process.noise / math.sqrt(1 / _OWN_SHARE + runs)
