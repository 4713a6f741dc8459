"""Tells runs that diverged from those that were only poor.

A run that diverges reports a number, yet that number says no more than a crash does. A smooth model
that must reach it swings wildly beside the cliff, where the best trials often are.

This is for prices alone. Where runs diverge by chance, a recommendation must count them, or it
would choose a configuration that mostly fails.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.analysis.fitting import apart
from optuna_arlch.analysis.history import LEAST_TRIALS, History
from optuna_arlch.analysis.noise import model_of
from optuna_arlch.analysis.process import Process
from optuna_arlch.arrays import Mask

_NEAR = 0.1  # In the unit cube.
_MAX_COMPARED = 2_000
_GOOD = 0.25  # The share of the trials that is good, if those near each other count as one.
_DIVERGED = 3.0  # A diverged run lies more than so many times as far above the best as a good one.
_GAP = 1.3  # Beyond a gap, values lie at least so many times as far above the best.
_MAX_GAPS = 3
_CLOSE_FIT = 0.05  # A model with less misfit has met no cliff.
_BETTER_FIT = 0.7  # Without diverged runs, the model's misfit falls to this share or less.


def without_diverged(history: History) -> tuple[History, Process]:
    """The history and its objective's model.

    The values beyond a gap become infinite, if the model fits much better without them.
    """
    whole = _objective_model(history)
    if whole.misfit < _CLOSE_FIT or not (gaps := _beyond_gaps(history)):
        return history, whole
    versions = [history.with_infinity_for(are_beyond) for are_beyond in gaps]
    models = [_objective_model(each) for each in versions]
    best = np.argmin([model.misfit for model in models])
    if models[best].misfit < _BETTER_FIT * whole.misfit:
        return versions[best], models[best]
    return history, whole


def _objective_model(history: History) -> Process:
    return model_of(history, history.finite_losses).process


def _beyond_gaps(history: History) -> list[Mask]:
    """For each of the widest gaps between the values, the trials on its worse side.

    A gap counts only if the trials beyond it are far worse than the good ones, and one of them lies
    beside a good one. Any other may be a mere slope.
    """
    rises = history.finite_losses / 2 - np.nanmin(history.finite_losses) / 2  # Against overflow.
    known = np.flatnonzero(history.has_value)[:_MAX_COMPARED]
    X = history.features[known]
    good = np.quantile(rises[known[apart(X, _NEAR)]], _GOOD)
    are_beside_good = cdist(X, X[rises[known] <= good]).min(axis=1) <= _NEAR
    # The best valid trial stays, and enough others for a model.
    floor = np.nanmax([good, rises[history.best], np.sort(rises)[LEAST_TRIALS - 1]])
    ceiling = rises[known[are_beside_good]].max()
    levels = np.unique(rises[(rises > 0) & (rises >= floor) & (rises <= ceiling)])
    widths = np.diff(np.log(levels))
    widest = np.argsort(-widths, kind="stable")[:_MAX_GAPS]
    are_cliffs = (widths > np.log(_GAP)) & (levels[1:] > _DIVERGED * good)
    return [rises > levels[i] for i in widest if are_cliffs[i]]
