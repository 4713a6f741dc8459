"""Models of the objective and of the measured limits, on the scale of CMA-ES's distribution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.models.local_process import GaussianProcess
from optuna_arlch.search.local.window import Window
from optuna_arlch.settings import SurrogateGenerationSettings as Settings


@dataclass(frozen=True, eq=False)
class WhitenedTrials:
    """The finished trials of one run, in the coordinates in which its Gaussian is standard."""

    window: Window
    slots: Indices
    gaussian: Gaussian
    centre: Floats  # The repaired mean, which is the origin. The mean may lie far outside.

    @cached_property
    def points(self) -> Floats:
        return self.whiten(self.window.points[self.slots])

    def whiten(self, unit: Floats) -> Floats:
        free = self.window.domain.polytope.hull.free
        return self.gaussian.whiten(self.gaussian.mean + np.nan_to_num(unit[:, free] - self.centre))

    def objective_model(self) -> GaussianProcess | None:
        return self._fit(self.window.objectives_to_learn[self.slots])

    def validity_model(self) -> GaussianProcess | None:
        """Of the worst excess over all limits, where a crash counts as a typical excess.

        One coarse model serves here, since it only has to tell on which side a sample lies.
        """
        window = self.window
        worst = np.full(len(self.slots), np.nan)
        for column in window.excesses.values():
            if (column[self.slots] > 0).any():
                worst = np.fmax(worst, _compressed(column[self.slots]))
        have_crashed = window.have_crashed[self.slots]
        if np.count_nonzero(have_crashed) >= Settings.LEAST_CRASHES:
            worst[np.isnan(worst) & window.have_survived[self.slots]] = -1
            worst[have_crashed] = 1
        return self._fit(worst) if (worst > 0).any() else None

    def _fit(self, values: Floats) -> GaussianProcess | None:
        points = self.points
        chosen = _informative(points, values)
        if len(chosen) < points.shape[1] + 2:
            return None
        return GaussianProcess.fit(points[chosen], values[chosen])


def _compressed(excesses: Floats) -> Floats:
    """In units of a typical excess, and logarithmic beyond. Infinite ones count as typical."""
    sizes = np.abs(excesses[np.isfinite(excesses) & (excesses != 0)])
    # The trust region leaves heaps of trials right on the limit, so the median can be tiny.
    typical = np.quantile(sizes, 0.75, method="lower") if len(sizes) else 1.0
    bounded = np.where(np.isinf(excesses), np.sign(excesses) * typical, excesses)
    with np.errstate(over="ignore"):
        compressed = np.arcsinh(np.clip(bounded / typical, -1e6, 1e6))
    # A violation that is clipped at 0 would put every valid trial right on the limit.
    return compressed if (excesses < 0).any() else np.where(excesses == 0, -1, compressed)


def _informative(points: Floats, values: Floats) -> Indices:
    """The nearest whitened points. Of a heap, such as the trust region leaves, only the best."""
    n = points.shape[1]
    valued = np.flatnonzero(np.isfinite(values))
    best_first = valued[np.argsort(values[valued], kind="stable")]
    cells = np.rint(points[best_first] / Settings.CELL)
    _, firsts = np.unique(cells, axis=0, return_index=True)
    apart = best_first[firsts]
    nearest = np.argsort(np.linalg.norm(points[apart], axis=1), kind="stable")
    most = min(Settings.POINTS_PER_COEFFICIENT * (n + 1) * (n + 2) // 2, Settings.MAX_POINTS)
    return apart[nearest[:most]]
