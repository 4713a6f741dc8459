"""The state of an AR-LCH run from one generation to the next, restarts included."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from optuna_arlch.arrays import EPS, Floats, Mask
from optuna_arlch.core.cma import CMA
from optuna_arlch.core.gaussian import Gaussian
from optuna_arlch.core.parameters import default_population_size, parameters
from optuna_arlch.core.ranking import Penalty, ranks
from optuna_arlch.core.repair import Repaired
from optuna_arlch.core.variants import Variant

_FLAT_GENERATIONS = 10
_MAX_AXIS_RATIO = 3e7  # A condition number of 1e15.
_MIN_SPREAD, _MAX_SPREAD = 1e-12, 1e20
_MAX_EXTENTS = 3
_MAX_POPULATION_GROWTH = 16


@dataclass(frozen=True, eq=False)
class Generation:
    """Evaluated samples, one a row. Smaller values are better, and only their order matters."""

    samples: Floats
    values: Floats
    distances: Floats
    injected: Mask  # Not drawn from the current Gaussian.
    is_stale: bool = False  # It counts as flat, though its values differ.

    def with_elite(self, sample: Floats) -> Generation:
        """Add a feasible point that is better than all of these."""
        return Generation(
            np.vstack([self.samples, sample]),
            np.append(ranks(self.values), -1),
            np.append(self.distances, 0),
            np.append(self.injected, True),
            self.is_stale,
        )


@dataclass(frozen=True, eq=False)
class Search:
    cma: CMA
    penalty: Penalty = field(default_factory=Penalty)
    generation: int = 0
    restarts: int = 0
    flat_generations: int = 0
    is_noisy: bool = False  # A model has found noise, or ruggedness, at the distribution's scale.

    @property
    def gaussian(self) -> Gaussian:
        return self.cma.gaussian

    def population_size(self, variant: Variant) -> int:
        """The default, which may grow with each restart."""
        growth: int = min(variant.population_growth**self.restarts, _MAX_POPULATION_GROWTH)
        return growth * default_population_size(len(self.gaussian.mean))

    def updated(self, told: Generation, repaired_mean: Repaired, variant: Variant) -> Search:
        popsize, n = told.samples.shape
        if n == 0:  # The region is a single point.
            return replace(self, generation=self.generation + 1)
        par = parameters(n, popsize, variant)
        d_m = repaired_mean.distance * (par.sigma_hat / n) ** 2  # Eq. (10)
        penalty = self.penalty.adapted(d_m, variant.alpha_rate / n, popsize)
        order = np.argsort(penalty.total_ranks(told.values, told.distances), kind="stable")
        own = told.values if told.injected.sum() > popsize - 2 else told.values[~told.injected]
        flat = told.is_stale or len(set(ranks(own).tolist())) == 1
        cma = self.cma.updated(told.samples[order], told.injected[order], par)
        return Search(
            cma,
            penalty,
            self.generation + 1,
            self.restarts,
            self.flat_generations + 1 if flat else 0,
        )

    def with_gaussian(self, gaussian: Gaussian) -> Search:
        if gaussian is self.gaussian:
            return self
        return replace(self, cma=replace(self.cma, gaussian=gaussian))

    def within(self, extents: Floats, variant: Variant) -> Search:
        """No wider than the variant allows in a region with these extents.

        Eq. (5) sends the samples of a very wide distribution to vertices. That looks like a
        slope, on which the step size grows further.
        """
        gaussian = self.gaussian
        shrinkage = variant.widest * extents / gaussian.deviations
        if (shrinkage >= 1).all():
            return self
        scales = gaussian.scales * np.minimum(shrinkage, 1)
        return self.with_gaussian(Gaussian(gaussian.mean, scales, gaussian.C))

    def is_spent(self, units: Floats, extents: Floats, continuous: Mask | None = None) -> bool:
        """Whether the run has converged, diverged, gone flat or become ill-conditioned.

        `units` is the problem's scale in each coordinate. No test reads the objective's values,
        so restarts are invariant to transforming them.
        """
        gaussian = self.gaussian
        if not len(units):
            return False
        spread = gaussian.deviations / units
        frozen = gaussian.deviations < _MIN_SPREAD * units + 8 * EPS * np.abs(gaussian.mean)
        if continuous is not None and continuous.any():
            frozen = frozen[continuous]
        return bool(
            self.flat_generations >= _FLAT_GENERATIONS
            or frozen.all()
            or not _MIN_SPREAD**8 < spread.min() <= spread.max() < _MAX_SPREAD
            or (gaussian.deviations > _MAX_EXTENTS * extents).all()
            or gaussian.axis_ratio > _MAX_AXIS_RATIO
        )

    def restarted(self, home: Gaussian, mean: Floats) -> Search:
        cma = CMA.start(Gaussian(mean, home.scales, home.C))
        return Search(cma, generation=self.generation, restarts=self.restarts + 1)
