"""Chooses the few trials that the models are fitted to, by their features. The best come first."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.settings import FrontSettings
from optuna_arlch.settings import TrainingSettings as Settings

# From the trials' features and the tiers of their outcomes, the positions of those to keep.
Select = Callable[[Floats, Indices], Indices]


def informative(features: Floats, tiers: Indices, cell: float | None) -> Indices:
    """In each cell the first trial of each tier. Of too many, the best and a share of the rest."""
    kept = np.arange(len(features))
    if cell is not None:
        _, firsts = np.unique(cells(features, cell) + tiers, return_index=True)
        kept = np.sort(firsts)
    if len(kept) <= Settings.MAX_POINTS:
        return kept
    half = Settings.MAX_POINTS // 2
    return np.append(kept[:half], kept[np.linspace(half, len(kept) - 1, half).astype(int)])


def around(features: Floats, tiers: Indices, leading: int) -> Indices:
    """The leading trials, their nearest neighbours, and some that cover the rest of the region."""
    distances = cdist(features, features[:leading]).min(axis=1, initial=np.inf)
    kept = np.argsort(distances, kind="stable")[: leading + FrontSettings.NEIGHBOURS].tolist()
    # Without the last, a model would forget what is bad, and the search would try it all again.
    for _ in range(min(FrontSettings.COVERING_POINTS, len(features) - len(kept))):
        distances[kept] = -1
        farthest = int(distances.argmax())
        kept.append(farthest)
        distances = np.minimum(distances, cdist(features, features[[farthest]])[:, 0])
    return np.array(kept, dtype=np.intp)


def cells(features: Floats, size: float) -> Indices:
    """A hash of each row's cell, in a grid with cells of this size."""
    multipliers = (np.sqrt(np.arange(features.shape[1]) + 1.5) % 1 * 2**40).astype(np.int64)
    return np.asarray(np.rint(np.clip(features, -10, 10) / size).astype(np.int64) @ multipliers)
