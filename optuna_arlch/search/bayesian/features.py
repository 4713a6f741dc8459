"""Points as the global model sees them."""

from __future__ import annotations

import math

import numpy as np

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.search.bayesian.activation import ActivationModel
from optuna_arlch.search.bayesian.candidates import Candidates
from optuna_arlch.search.bayesian.encoding import Encoding

_SURVEYED = 200  # Random points, to see where in the cube the region lies.
_INDICATOR = math.sqrt(0.5)  # Two choices are as far apart as the ends of a range.
_LEAST_POWER = 1 / 3
_LEAST_EXTENT = 0.05


class Features:
    """A feature for each number, and an indicator for each choice of a categorical.

    Rows can crowd a parameter toward its lower end, as they do the weights of a mixture. Small
    values then differ as much as large ones do, so a root spreads them out again.
    """

    def __init__(self, encoding: Encoding) -> None:
        widths = np.where(encoding.unordered, encoding.axes.high + 1, 1)[encoding.varies]
        widths = widths.astype(int)
        self.groups: Indices = np.repeat(np.arange(len(widths)), widths)
        self._columns = np.flatnonzero(encoding.varies)[self.groups]
        self._are_indicators = encoding.unordered[self._columns]
        choice = np.arange(len(self.groups)) - (widths.cumsum() - widths)[self.groups]
        self._indicated = choice / np.maximum(widths - 1, 1)[self.groups]

        points = _survey(encoding)
        powers = np.ones(len(encoding.axes))
        means = np.clip(points[:, encoding.in_rows].mean(axis=0), 1e-6, 0.5)
        powers[encoding.in_rows] = np.maximum(math.log(0.5) / np.log(means), _LEAST_POWER)
        self._crowded = np.flatnonzero(powers[self._columns] < 1)
        self._powers = powers[self._columns][self._crowded]
        # The typical distance between two feasible points.
        self.extent = max(math.sqrt(2 * self(points).var(axis=0).sum()), _LEAST_EXTENT)

    def __call__(self, points: Floats) -> Floats:
        """An absent number stands in the middle of its range."""
        features = points[:, self._columns]
        if len(self._crowded):
            crowded = features[:, self._crowded]
            features[:, self._crowded] = np.copysign(np.abs(crowded) ** self._powers, crowded)
        if self._are_indicators.any():
            indicators = _INDICATOR * (features == self._indicated)
            features = np.where(self._are_indicators, indicators, features)
        features[np.isnan(features)] = 0.5
        return features


def _survey(encoding: Encoding) -> Floats:
    """The same points each time, since a resumed study must get the same features."""
    n = len(encoding.axes)
    all_come = ActivationModel(np.zeros((0, n)), encoding.unordered)
    candidates = Candidates(encoding, all_come, np.full(n, np.nan), np.random.default_rng(0))
    anywhere = candidates.random(_SURVEYED)
    feasible = candidates.repaired(anywhere)
    return feasible if len(feasible) >= _SURVEYED // 10 else anywhere
