"""The table of trials as the arrays that the global step's models are fitted to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.search.bayesian.activation import ActivationModel
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.search.bayesian.features import Features
from optuna_arlch.search.bayesian.training_pool import inputs_of
from optuna_arlch.search.trials import Observation
from optuna_arlch.settings import TrainingSettings as Settings
from optuna_arlch.storage.verdict import ran_its_course


class ModelSpace:
    """The coordinates of the models. It lasts until the inferred search space changes."""

    def __init__(self, inferred: InferredSpace) -> None:
        self.encoding = Encoding(inferred)
        self.features = Features(self.encoding)
        self._points: dict[int, Floats] = {}

    def points_of(self, observations: Sequence[Observation]) -> Floats:
        known = self._points
        self._points = {}
        for each in observations:
            point = known.get(each.number)
            if point is None:
                point = self.encoding.point(inputs_of(each))
            self._points[each.number] = point
        return np.array(list(self._points.values())).reshape(-1, len(self.encoding.axes))


class TrainingData:
    """Finished trials, best first, with their `points` and their features `X`."""

    def __init__(
        self,
        space: ModelSpace,
        observations: Sequence[Observation],
        pending: Sequence[Mapping[str, Any]],
    ) -> None:
        self.space = space
        encoding = space.encoding
        points = space.points_of(observations)
        are_whole = [ran_its_course(each.trial, each.trial.state) for each in observations]
        self.activation = ActivationModel(points[np.array(are_whole, bool)], encoding.unordered)
        in_flight = np.array([encoding.point(each) for each in pending])
        in_flight = self.activation.masked(in_flight.reshape(-1, len(encoding.axes)))

        features = space.features(np.vstack([points, in_flight]))
        self._taken = set(cells(features, Settings.SAME_POINT).tolist())
        kept = informative(features[: len(points)])
        self.observations = [observations[i] for i in kept.tolist()]
        self.points: Floats = points[kept]
        self.X: Floats = features[kept]
        self.X_pending: Floats = features[len(points) :]

    def features(self, candidates: Floats) -> Floats:
        return self.space.features(self.activation.masked(candidates))

    def are_new(self, features: Floats) -> Mask:
        """Whether no trial has had these features, nor any row before."""
        seen = set(self._taken)
        are_new = np.zeros(len(features), dtype=bool)
        for i, cell in enumerate(cells(features, Settings.SAME_POINT).tolist()):
            are_new[i] = cell not in seen
            seen.add(cell)
        return are_new


def informative(features: Floats) -> Indices:
    """The first row in each cell. Of too many, the first ones and an even share of the rest."""
    near = np.flatnonzero((np.abs(features - 0.5) <= 0.5 + Settings.REACH).all(axis=1))
    _, firsts = np.unique(cells(features[near], Settings.CELL), return_index=True)
    kept = near[np.sort(firsts)]
    if len(kept) <= Settings.MAX_POINTS:
        return np.asarray(kept)
    half = Settings.MAX_POINTS // 2
    return np.append(kept[:half], kept[np.linspace(half, len(kept) - 1, half).astype(int)])


def cells(features: Floats, size: float) -> Indices:
    """A hash of each row's cell, in a grid with cells of this size."""
    multipliers = (np.sqrt(np.arange(features.shape[1]) + 1.5) % 1 * 2**40).astype(np.int64)
    return np.asarray(np.rint(np.clip(features, -1, 2) / size).astype(np.int64) @ multipliers)
