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
from optuna_arlch.search.bayesian.selection import Select, cells
from optuna_arlch.search.bayesian.training_pool import inputs_of
from optuna_arlch.search.trials import Observation, Status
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
    """Finished trials, best first, with their `points` and their features `X`.

    `sector` is the corner of the part of a large front that they were chosen for. If values
    are known to be noisy, a valid trial's point may be tried again.
    """

    def __init__(
        self,
        space: ModelSpace,
        observations: Sequence[Observation],
        pending: Sequence[Mapping[str, Any]],
        select: Select,
        n_objectives: int,
        *,
        is_noisy: bool = False,
        sector: Floats | None = None,
    ) -> None:
        self.space = space
        self.is_noisy = is_noisy
        self.sector = sector
        encoding = space.encoding
        points = space.points_of(observations)
        are_whole = [ran_its_course(each.trial, each.trial.state) for each in observations]
        self.activation = ActivationModel(points[np.array(are_whole, bool)], encoding.unordered)
        in_flight = np.array([encoding.point(each) for each in pending])
        in_flight = self.activation.masked(in_flight.reshape(-1, len(encoding.axes)))
        X, X_pending = np.split(space.features(np.vstack([points, in_flight])), [len(points)])
        self.X_pending: Floats = X_pending

        tiers = np.array([each.outcome.tier for each in observations], dtype=np.intp)
        taken = np.vstack([X[tiers != COMPLETE] if is_noisy else X, X_pending])
        self._taken = set(cells(taken, Settings.SAME_POINT).tolist())
        within_reach = _within_reach(X)
        kept = within_reach[select(X[within_reach], tiers[within_reach])]
        self.observations = [observations[i] for i in kept.tolist()]
        self.numbers: Indices = np.array([each.number for each in self.observations], dtype=np.intp)
        self.are_valid: Mask = tiers[kept] == COMPLETE
        none = (np.nan,) * n_objectives
        objectives = [each.objectives or none for each in self.observations]
        self.objectives: Floats = np.array(objectives).reshape(-1, n_objectives)
        self.points: Floats = points[kept]
        self.X: Floats = X[kept]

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

    def are_apart(self, features: Floats, spacing: float) -> Mask:
        """Whether each row differs from every trial by more than `spacing` in some feature."""
        return np.asarray((cdist(features, self.X, "chebyshev") > spacing).all(axis=1))


def _within_reach(X: Floats) -> Indices:
    """Trials far outside today's ranges say little, but more than nothing while others are few."""
    distances = np.abs(X - 0.5).max(axis=1, initial=0) - 0.5
    nearest = np.sort(distances)[: Settings.LEAST_POINTS].max(initial=0)
    return np.flatnonzero(distances <= np.clip(nearest, Settings.REACH, Settings.FARTHEST_REACH))
