"""The logbook as arrays, for one trial's global step."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.cma.ranking import ranks
from optuna_arlch.models.warping import scores_of
from optuna_arlch.search.bayesian.activation import ActivationModel
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.search.bayesian.features import Features
from optuna_arlch.search.bayesian.memory import Logbook
from optuna_arlch.storage.outcome import COMPLETE, as_values

_MAX_POINTS = 200
# These are in unit coordinates.
_REACH = 0.5  # Trials from further outside today's ranges are left out.
_CELL = 0.02  # Of the trials in one cell only the best counts. A local search leaves heaps.
_SAME_POINT = 1e-4


class Evidence:
    """The `points` of finished trials, best first, their features, and those of the pending."""

    def __init__(self, logbook: Logbook, encoding: Encoding, features_of: Features) -> None:
        self._features_of = features_of
        n = len(encoding.axes)
        entries = logbook.entries()
        points = np.array([entry.point(encoding) for entry in entries]).reshape(-1, n)
        are_whole = np.array([entry.is_whole for entry in entries], dtype=bool)
        self.activation = ActivationModel(points[are_whole], encoding.unordered)
        pending = np.array([encoding.point(each) for each in logbook.in_flight]).reshape(-1, n)
        pending = self.activation.masked(pending)

        features = features_of(np.vstack([points, pending]))
        self._taken = set(_cells(features, _SAME_POINT).tolist())
        kept = _informative(features[: len(points)])
        self.points: Floats = points[kept]
        self.X = features[kept]
        self.X_pending = features[len(points) :]
        self._outcomes = [entries[i].outcome for i in kept.tolist()]

    @property
    def has_contrast(self) -> bool:
        return len(self._outcomes) > 1 and self._outcomes[0] != self._outcomes[-1]

    def scores(self) -> Floats:
        values = [each.value if each.tier == COMPLETE else np.nan for each in self._outcomes]
        return scores_of(ranks(as_values(self._outcomes)), np.array(values))

    def features(self, candidates: Floats) -> Floats:
        return self._features_of(self.activation.masked(candidates))

    def are_new(self, features: Floats) -> Mask:
        """Whether no trial has had these features, nor any row before."""
        seen = set(self._taken)
        cells = _cells(features, _SAME_POINT).tolist()
        are_new = np.zeros(len(cells), dtype=bool)
        for i, cell in enumerate(cells):
            are_new[i] = cell not in seen
            seen.add(cell)
        return are_new


def _informative(features: Floats) -> Indices:
    """Of too many points the best half of the limit is kept, and of the rest an even share."""
    near = np.flatnonzero((np.abs(features - 0.5) <= 0.5 + _REACH).all(axis=1))
    kept = near[np.sort(np.unique(_cells(features[near], _CELL), return_index=True)[1])]
    if len(kept) <= _MAX_POINTS:
        return np.asarray(kept)
    half = _MAX_POINTS // 2
    return np.append(kept[:half], kept[np.linspace(half, len(kept) - 1, half).astype(int)])


def _cells(features: Floats, size: float) -> Indices:
    """A hash of each row's cell."""
    multipliers = (np.sqrt(np.arange(features.shape[1]) + 1.5) % 1 * 2**40).astype(np.int64)
    return np.asarray(np.rint(np.clip(features, -1, 2) / size).astype(np.int64) @ multipliers)
