"""The initial design: points that are spread over the region, until a model can be fitted."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.arrays import Floats
from optuna_arlch.search.bayesian.candidates import Candidates
from optuna_arlch.search.bayesian.training_data import TrainingData
from optuna_arlch.settings import DesignSettings as Settings
from optuna_arlch.settings import MaximiserSettings


def is_in_design(data: TrainingData) -> bool:
    encoding = data.space.encoding
    has_levels = (encoding.axes.discrete & encoding.varies).any()
    points = Settings.POINTS_WITH_LEVELS if has_levels else Settings.POINTS
    results = len(data.observations)
    return results < max(Settings.LEAST_RESULTS, points - len(data.X_pending))


def design_points(candidates: Candidates, data: TrainingData) -> Floats:
    """The middle of the region if it is still free, and then random points, the farthest first."""
    taken = np.vstack([data.X, data.X_pending])
    middle = candidates.middle()
    points = _random_points(candidates)
    points = points[data.are_new(data.features(points))][: Settings.CHOICES_FOR_A_POINT]
    gaps = cdist(data.features(points), taken).min(axis=1, initial=np.inf)
    points = points[np.argsort(-gaps, kind="stable")]
    if len(taken) >= 2:
        return points
    repaired = candidates.repaired(middle)
    middle = repaired if len(repaired) else middle
    is_free = (cdist(data.features(middle), taken) > Settings.NEAR_THE_MIDDLE).all()
    return np.vstack([middle, points]) if is_free else points


def _random_points(candidates: Candidates) -> Floats:
    """Draws again while few are feasible: only a draw finds a function's outlying pieces."""
    batches = []
    for _ in range(Settings.MAX_BATCHES):
        batches.append(candidates.repaired(candidates.random(MaximiserSettings.RANDOM)))
        if sum(map(len, batches)) >= Settings.ENOUGH_FEASIBLE:
            break
    return np.vstack(batches)
