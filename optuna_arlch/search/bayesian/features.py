"""Points as the global model sees them."""

from __future__ import annotations

import math

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.search.bayesian.candidates import of_all_parameters
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.settings import FeatureSettings as Settings


class Features:
    """A feature for each number, and an indicator for each choice of a categorical.

    Rows can crowd a parameter toward its lower end, as they do the weights of a mixture. Small
    values then differ as much as large ones do, so a root spreads them out again.

    Numbers that must all differ, as in a permutation, often name things whose order means nothing.
    Such a label has an indicator for each level, beside its number.
    """

    def __init__(self, encoding: Encoding) -> None:
        has_indicators = (encoding.unordered | _labels(encoding))[encoding.varies]
        indicators = (encoding.cube.level_counts[encoding.varies] * has_indicators).astype(int)
        widths = indicators + ~encoding.unordered[encoding.varies]
        self.groups: Indices = np.repeat(np.arange(len(widths)), widths)
        self._columns = np.flatnonzero(encoding.varies)[self.groups]
        level = np.arange(len(self.groups)) - (widths.cumsum() - widths)[self.groups]
        self._are_indicators = level < indicators[self.groups]
        self._indicated = level / np.maximum(indicators - 1, 1)[self.groups]

        points = _survey(encoding)
        powers = np.ones(len(encoding.axes))
        means = np.clip(points[:, encoding.in_rows].mean(axis=0), 1e-6, 0.5)
        powers[encoding.in_rows] = np.maximum(math.log(0.5) / np.log(means), Settings.LEAST_POWER)
        self._crowded = np.flatnonzero((powers[self._columns] < 1) & ~self._are_indicators)
        self._powers = powers[self._columns][self._crowded]
        # The typical distance between two feasible points.
        self.extent = max(math.sqrt(2 * self(points).var(axis=0).sum()), Settings.LEAST_EXTENT)

    def __call__(self, points: Floats) -> Floats:
        """An absent number stands in the middle of its range."""
        features = points[:, self._columns]
        if len(self._crowded):
            crowded = features[:, self._crowded]
            features[:, self._crowded] = np.copysign(np.abs(crowded) ** self._powers, crowded)
        if self._are_indicators.any():
            indicators = Settings.INDICATOR * (features == self._indicated)
            features = np.where(self._are_indicators, indicators, features)
        features[np.isnan(features)] = 0.5
        return features


def _survey(encoding: Encoding) -> Floats:
    candidates = of_all_parameters(encoding)
    anywhere = candidates.random(Settings.SURVEYED)
    feasible = candidates.repaired(anywhere, asks_functions=False)
    return feasible if len(feasible) >= Settings.SURVEYED // 10 else anywhere


def _labels(encoding: Encoding) -> Mask:
    """The numbers that rules compare as `a != b`, if there are not too many levels in all."""
    are_labels = np.zeros(len(encoding.axes), dtype=bool)
    if (book := encoding.book) is None:
        return are_labels
    for tree in (formula.tree for formula in book.formulas):
        is_inequality = tree.kind == "compare" and tree.value == "!="
        if is_inequality and all(side.kind == "name" for side in tree.args):
            are_labels[book.columns_of(tree.names)] = True
    are_labels &= (encoding.cube.gaps > 0) & ~encoding.unordered
    is_worth_it = are_labels.sum() >= Settings.LEAST_LABELS
    return are_labels & (
        is_worth_it and encoding.cube.level_counts @ are_labels <= Settings.MAX_INDICATORS
    )
