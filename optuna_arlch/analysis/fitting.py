"""Chooses the trials that a model is fitted to."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.analysis.history import History
from optuna_arlch.analysis.process import Process
from optuna_arlch.arrays import Floats, Indices

_MAX_POINTS = 400
_MAX_CONSIDERED = 2_000
_SAME_PLACE = 1e-3  # Without noise, a second trial so close to another tells nothing.
_NEIGHBOURS = 5


def fit(history: History, values: Floats, *, is_noisy: bool) -> Process:
    """A model of `values`, which has an entry for each trial, and NaN where there is none."""
    X = history.features
    chosen = _thinned_out(_best_first(history, values), _MAX_CONSIDERED)
    if not is_noisy:
        chosen = chosen[apart(X[chosen], _SAME_PLACE)]
    elif len(chosen) > _MAX_POINTS:
        # To keep the trials that look best would be to keep the lucky ones. So they are ordered by
        # the mean rank of their neighbours. A position in `chosen` is a rank.
        nearest = np.argpartition(cdist(X[chosen], X[chosen]), _NEIGHBOURS)[:, :_NEIGHBOURS]
        chosen = chosen[np.argsort(nearest.mean(axis=1), kind="stable")]
    chosen = _thinned_out(chosen, _MAX_POINTS)
    return Process(X[chosen], values[chosen], history.coordinates.groups, is_noisy=is_noisy)


def _best_first(history: History, values: Floats) -> Indices:
    """The trials that have one of these values. Valid ones lead, but others are not far behind."""
    known = np.flatnonzero(~np.isnan(values))
    losses = np.nan_to_num(history.losses[known], nan=np.inf)
    ranks = np.argsort(np.argsort(losses, kind="stable"))
    are_valid = history.is_valid[known]
    # Trials beyond a limit may all look better, and must not crowd out the valid ones.
    for members in (are_valid, ~are_valid):
        ranks[members] = np.argsort(np.argsort(ranks[members]))
    return known[np.lexsort((~are_valid, ranks))]


def _thinned_out(positions: Indices, count: int) -> Indices:
    """Of too many, the first ones and an even share of the rest."""
    if len(positions) <= count:
        return positions
    half = count // 2
    rest = np.linspace(half, len(positions) - 1, half).astype(int)
    return np.append(positions[:half], positions[rest])


def apart(X: Floats, distance: float) -> Indices:
    """The first of each heap of points."""
    are_close = cdist(X, X) <= distance
    is_kept = np.ones(len(X), dtype=bool)
    for i in np.flatnonzero(are_close.sum(axis=1) > 1).tolist():
        is_kept[i] = not (are_close[i, :i] & is_kept[:i]).any()
    return np.flatnonzero(is_kept)
