"""The table of trials as the arrays that the global step's models are fitted to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.search.bayesian.activation import ActivationModel
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.search.bayesian.features import Features
from optuna_arlch.search.bayesian.training_pool import inputs_of
from optuna_arlch.search.trials import Observation, Status
from optuna_arlch.settings import FrontSettings
from optuna_arlch.settings import TrainingSettings as Settings
from optuna_arlch.storage.outcome import COMPLETE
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
        n_objectives: int,
        *,
        cell: float | None,
        sector: Floats | None = None,
        leading: int = 0,
    ) -> None:
        self.space = space
        self.sector = sector
        encoding = space.encoding
        points = space.points_of(observations)
        are_whole = [ran_its_course(each.trial, each.trial.state) for each in observations]
        self.activation = ActivationModel(points[np.array(are_whole, bool)], encoding.unordered)
        in_flight = np.array([encoding.point(each) for each in pending])
        in_flight = self.activation.masked(in_flight.reshape(-1, len(encoding.axes)))

        features = space.features(np.vstack([points, in_flight]))
        tiers = np.array([each.outcome.tier for each in observations], dtype=np.intp)
        # Under noise a valid trial may be worth repeating.
        are_taken = np.append(
            (tiers != COMPLETE) | (cell is not None), np.ones(len(in_flight), bool)
        )
        self._taken = set(cells(features[are_taken], Settings.SAME_POINT).tolist())
        if sector is None:
            kept = informative(features[: len(points)], tiers, cell)
        else:
            kept = around(features[: len(points)], leading)
        self.observations = [observations[i] for i in kept.tolist()]
        self.numbers: Indices = np.array([each.number for each in self.observations], dtype=np.intp)
        self.are_valid: Mask = tiers[kept] == COMPLETE
        none = (np.nan,) * n_objectives
        objectives = [each.objectives or none for each in self.observations]
        self.objectives: Floats = np.array(objectives).reshape(-1, n_objectives)
        self.points: Floats = points[kept]
        self.X: Floats = features[kept]
        self.X_pending: Floats = features[len(points) :]

    def have_status(self, status: Status) -> Mask:
        return np.array([each.status is status for each in self.observations], dtype=bool)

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


def informative(features: Floats, tiers: Indices, cell: float | None) -> Indices:
    """The first row in each cell. Of too many, the first ones and an even share of the rest."""
    near = np.flatnonzero((np.abs(features - 0.5) <= 0.5 + Settings.REACH).all(axis=1))
    kept = near
    if cell is not None:
        _, firsts = np.unique(cells(features[near], cell) + tiers[near], return_index=True)
        kept = near[np.sort(firsts)]
    if len(kept) <= Settings.MAX_POINTS:
        return np.asarray(kept)
    half = Settings.MAX_POINTS // 2
    return np.append(kept[:half], kept[np.linspace(half, len(kept) - 1, half).astype(int)])


def around(features: Floats, leading: int) -> Indices:
    """The leading rows, their nearest neighbours, and rows that cover the rest of the region."""
    distances = cdist(features, features[:leading]).min(axis=1)
    kept = np.argsort(distances, kind="stable")[: leading + FrontSettings.NEIGHBOURS].tolist()
    # Without those, a model would forget what is bad, and the search would try it all again.
    for _ in range(FrontSettings.COVERING_POINTS):
        distances[kept] = 0
        if not distances[farthest := int(distances.argmax())]:
            break
        kept.append(farthest)
        distances = np.minimum(distances, cdist(features, features[[farthest]])[:, 0])
    return np.array(kept, dtype=np.intp)


def cells(features: Floats, size: float) -> Indices:
    """A hash of each row's cell, in a grid with cells of this size."""
    multipliers = (np.sqrt(np.arange(features.shape[1]) + 1.5) % 1 * 2**40).astype(np.int64)
    return np.asarray(np.rint(np.clip(features, -1, 2) / size).astype(np.int64) @ multipliers)
