"""The total ranking (Section 4.2) and the adaptation of its coefficient (Section 4.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats


def ranks(values: Floats) -> Floats:
    """For each value, the number of smaller ones plus half the number of its ties."""
    ordered = np.sort(values)  # NaN sorts last, and ties with NaN.
    smaller = ordered.searchsorted(values)
    not_larger = ordered.searchsorted(values, "right")
    return (smaller + not_larger - 1) / 2


@dataclass(frozen=True)
class Penalty:
    """The ranking coefficient alpha, and the mean's normalised distance d_m that steers it."""

    alpha: float = 1.0
    d_m: float = 0.0

    def adapted(self, d_m: float, rate: float, popsize: int) -> Penalty:
        """Eq. (11), where the rate is 1 / n: alpha changes only while d_m is moving away from 1."""
        side = np.sign(d_m - 1)
        alpha = self.alpha
        if d_m == 0 or side == np.sign(d_m - self.d_m):
            alpha *= math.exp(side * rate)
        return Penalty(min(max(alpha, 1 / popsize), popsize), d_m)

    def total_ranks(self, values: Floats, distances: Floats) -> Floats:
        """Eq. (7)."""
        return ranks(values) + self.alpha * ranks(distances)
