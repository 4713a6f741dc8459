"""Points as the global model sees them."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.errors import family
from optuna_arlch.models.global_model import Inputs
from optuna_arlch.search.bayesian.candidates import of_all_parameters
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.settings import FeatureSettings as Settings


class Features:
    """A feature for each number, and an indicator for each choice of a categorical.

    Rows can crowd a parameter toward its lower end, as they do the weights of a mixture. Small
    values then differ as much as large ones do, so a root spreads them out again.

    Numbers that must all differ, as in a permutation, often name things whose order means nothing.
    Such a label has an indicator for each level, beside its number.

    Hardware favours powers of two, so a size in steps of 8 or 16 also has its alignment.
    """

    def __init__(self, encoding: Encoding) -> None:
        has_indicators = (encoding.unordered | _labels(encoding))[encoding.varies]
        indicators = (encoding.cube.level_counts[encoding.varies] * has_indicators).astype(int)
        widths = indicators + ~encoding.unordered[encoding.varies]
        groups = np.repeat(np.arange(len(widths)), widths)
        self._columns = np.flatnonzero(encoding.varies)[groups]
        level = np.arange(len(groups)) - (widths.cumsum() - widths)[groups]
        self._are_indicators = level < indicators[groups]
        self._indicated = level / np.maximum(indicators - 1, 1)[groups]
        self._alignments = _alignments(encoding)

        points = _survey(encoding)
        powers = np.ones(len(encoding.axes))
        means = np.clip(points[:, encoding.in_rows].mean(axis=0), 1e-6, 0.5)
        powers[encoding.in_rows] = np.maximum(math.log(0.5) / np.log(means), Settings.LEAST_POWER)
        self._crowded = np.flatnonzero((powers[self._columns] < 1) & ~self._are_indicators)
        self._powers = powers[self._columns][self._crowded]
        extent = max(math.sqrt(2 * self(points).var(axis=0).sum()), Settings.LEAST_EXTENT)
        has_two_levels = encoding.cube.level_counts[self._columns] == 2
        bendable = np.flatnonzero(~(self._are_indicators | has_two_levels))
        expected_bends = _expected_bends(encoding)[self._columns][bendable]
        added = len(self._alignments)
        groups = np.append(groups, len(widths) + np.arange(added))
        families = np.pad(self._families(encoding, level), ((0, added), (0, 0)))
        self.inputs = Inputs(groups, extent, bendable, expected_bends, families)

    def __call__(self, points: Floats) -> Floats:
        """An absent number stands in the middle of its range."""
        features = points[:, self._columns]
        if len(self._crowded):
            crowded = features[:, self._crowded]
            features[:, self._crowded] = np.copysign(np.abs(crowded) ** self._powers, crowded)
        if self._are_indicators.any():
            indicators = Settings.INDICATOR * (features == self._indicated)
            features = np.where(self._are_indicators, indicators, features)
        if self._alignments:
            alignments = [
                np.interp(points[:, j], np.linspace(0, 1, len(each)), each)
                for j, each in self._alignments.items()
            ]
            features = np.column_stack([features, *alignments])
        features[np.isnan(features)] = 0.5
        return features

    def _families(self, encoding: Encoding, levels: Indices) -> Floats:
        """Of parameters such as `units_1` and `units_2`, whose names and ranges are alike.

        Not among them are a mixture's weights, which are different things on one scale.
        """
        axes = encoding.axes
        members: dict[Hashable, list[int]] = {}
        for i, (j, level) in enumerate(zip(self._columns.tolist(), levels.tolist(), strict=True)):
            if not (encoding.rows.equal.any() and j in encoding.in_rows):
                members.setdefault((family(axes.names[j]), axes.each[j], level), []).append(i)
        families = [each for each in members.values() if len(each) > 1]
        memberships = np.zeros((len(levels), len(families)))
        for column, features in enumerate(families):
            memberships[features, column] = 1
        return memberships


def _alignments(encoding: Encoding) -> dict[int, Floats]:
    """For each size that comes in steps of 8, 16 or the like: how often 2 divides each level."""
    cube = encoding.cube
    found = {}
    for j in np.flatnonzero((cube.gaps > 0) & ~encoding.unordered).tolist():
        count = int(cube.level_counts[j])
        if not Settings.LEAST_SIZES <= count <= Settings.MOST_SIZES:
            continue
        sizes = encoding.axes.level_at(np.full(count, j), cube.first_level[j] + np.arange(count))
        if choices := encoding.axes.each[j].choices:  # Its levels may be mere ranks.
            sizes = np.array(choices, dtype=float)[np.isin(encoding.axes.each[j].levels, sizes)]
        are_even_steps = np.ptp(np.diff(sizes)) == 0
        if are_even_steps and 0 < sizes[0] < 2**31 and not (sizes % Settings.SIZE_UNIT).any():
            twos = np.log2(np.gcd(sizes.astype(np.int64), 2**30))
            if spread := np.ptp(twos):
                found[j] = 0.5 + Settings.ALIGNMENT * ((twos - twos.min()) / spread - 0.5)
    return found


def _expected_bends(encoding: Encoding) -> Floats:
    """A positive range that spans decades may well act by its logarithm, with `log=True` or not."""
    cube = encoding.cube
    is_linear = np.array([not (axis.log or axis.levels) for axis in encoding.axes.each])
    may_be_logarithmic = is_linear & (cube.low > 0)
    ratios = np.divide(cube.high, cube.low, out=np.ones(len(cube.low)), where=may_be_logarithmic)
    return np.asarray(Settings.SHARE_OF_LOGARITHM * np.log(ratios))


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
