"""Decides whether values are noisy, and fits the model that goes with the answer.

Noise differs between two runs of one configuration, and roughness only between configurations.
Trials that repeat each other, or nearly so, tell the two apart. Without them nothing can, as on a
grid where no point was run twice. What the model cannot explain is then taken for noise, in doubt.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from optuna_arlch.analysis.fitting import fit
from optuna_arlch.analysis.history import History
from optuna_arlch.analysis.process import Process, typical_distance
from optuna_arlch.arrays import Floats

_MAX_COMPARED = 1_000  # The latest trials, among which close pairs are sought.
_CLOSEST_PAIRS = 5
_ROUNDING = 1e-9  # Repeats that agree so well, as a share of their size, are equal.
_NEGLIGIBLE = 2e-5  # Noise below this share of the values' spread is none.
# Logarithms of likelihood ratios, for noise against roughness.
_REFUTED = -2.0
_PROVEN = 5.0


class Noise(Enum):
    NONE = auto()
    IN_DOUBT = auto()
    PROVEN = auto()


class Fit(NamedTuple):
    process: Process
    noise: Noise


def model_of(history: History, values: Floats) -> Fit:
    """`values` has an entry for each trial, which is NaN where there is none."""
    noise = _shown_by_pairs(history, values)
    if noise is not Noise.NONE:
        process = fit(history, values, is_noisy=True)
        if noise is Noise.PROVEN or process.evidence_of_noise >= _PROVEN:
            return Fit(process, Noise.PROVEN)
        if process.evidence_of_noise > _REFUTED and process.noise > _NEGLIGIBLE:
            return Fit(process, Noise.IN_DOUBT)
    return Fit(fit(history, values, is_noisy=False), Noise.NONE)


def _shown_by_pairs(history: History, values: Floats) -> Noise:
    known = np.flatnonzero(np.abs(values) < 1e150)
    repeats: dict[bytes, list[float]] = {}
    for i in known.tolist():
        repeats.setdefault(history.values[i].tobytes(), []).append(values[i])
    if repeated := [each for each in repeats.values() if len(each) > 1]:
        differ = any(np.ptp(each) > _ROUNDING * np.abs(each).max() for each in repeated)
        return Noise.PROVEN if differ else Noise.NONE

    known = known[-_MAX_COMPARED:]
    if len(known) <= _CLOSEST_PAIRS:
        return Noise.IN_DOUBT
    closest = np.argpartition(pdist(history.features[known]), _CLOSEST_PAIRS)[:_CLOSEST_PAIRS]
    largest = pdist(values[known, None], "cityblock")[closest].max()
    spread = typical_distance(values[known], values[known].min())
    return Noise.NONE if largest <= _NEGLIGIBLE * spread else Noise.IN_DOUBT
