"""The evolution strategy from one generation to the next, restarts included."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from optuna_arlch.arrays import EPS, Floats, Mask
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.cma.parameters import default_population_size, parameters
from optuna_arlch.cma.ranking import Penalty, ranks
from optuna_arlch.cma.repair import Repaired
from optuna_arlch.cma.update import CMA
from optuna_arlch.cma.variants import Variant

_FLAT_GENERATIONS = 10
_MAX_AXIS_RATIO = 3e7  # A condition number of 1e15.
_MIN_SPREAD = 1e-12
_MAX_SPREAD = 1e20
_MAX_EXTENTS = 3
_MAX_POPULATION_GROWTH = 16


@dataclass(frozen=True, eq=False)
class Generation:
    """Evaluated samples, one a row. Smaller values are better, and only their order matters."""

    samples: Floats
    values: Floats
    distances: Floats
    injected: Mask  # Not drawn from the current Gaussian.

    def with_elite(self, sample: Floats) -> Generation:
        """Add a feasible point that is better than all of these."""
        return Generation(
            np.concatenate([self.samples, [sample]]),
            np.concatenate([ranks(self.values), [-1]]),
            np.concatenate([self.distances, [0]]),
            np.concatenate([self.injected, [True]]),
        )


class FeasibleDomain(Protocol):
    """What a strategy needs to know of the region that it runs in."""

    @property
    def units(self) -> Floats:
        """The problem's scale in each coordinate."""

    @property
    def continuous(self) -> Mask: ...

    def extents(self, gaussian: Gaussian) -> Floats:
        """The region's width in each coordinate, as far as it matters to this distribution."""

    def repaired_mean(self, gaussian: Gaussian) -> Repaired: ...

    def unfrozen(self, gaussian: Gaussian) -> Gaussian:
        """The distribution, with enough spread left on any grids."""

    def fresh_start(self, restarts: int) -> Gaussian: ...


@dataclass(frozen=True, eq=False)
class Strategy:
    """The whole state of AR-LCH."""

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

    def restarted(self, feasible_domain: FeasibleDomain) -> Strategy:
        restarts = self.restarts + 1
        cma = CMA.start(feasible_domain.fresh_start(restarts))
        return Strategy(cma, generation=self.generation, restarts=restarts)

    def learnt(
        self, told: Generation, feasible_domain: FeasibleDomain, variant: Variant
    ) -> Strategy:
        """`updated`, and then kept narrower than the region and wider than its grids."""
        strategy = self.updated(told, feasible_domain.repaired_mean(self.gaussian), variant)
        gaussian = strategy.gaussian
        # Eq. (5) sends the samples of a very wide distribution to vertices. That looks like a
        # slope, on which the step size grows further.
        shrinkage = variant.widest * feasible_domain.extents(gaussian) / gaussian.deviations
        if (shrinkage < 1).any():
            gaussian = replace(gaussian, scales=gaussian.scales * np.minimum(shrinkage, 1))
        gaussian = feasible_domain.unfrozen(gaussian)
        if gaussian is strategy.gaussian:
            return strategy
        return replace(strategy, cma=replace(strategy.cma, gaussian=gaussian))

    def updated(self, told: Generation, repaired_mean: Repaired, variant: Variant) -> Strategy:
        """One generation as the paper has it: adapt alpha, rank the samples, and update CMA-ES."""
        popsize, n = told.samples.shape
        if n == 0:  # The region is a single point.
            return replace(self, generation=self.generation + 1)
        par = parameters(n, popsize, variant)
        d_m = repaired_mean.distance * (par.sigma_hat / n) ** 2  # Eq. (10)
        penalty = self.penalty.adapted(d_m, variant.alpha_rate / n, popsize)
        order = np.argsort(penalty.total_ranks(told.values, told.distances), kind="stable")
        # An injected elite would hide that the distribution's own samples all have one value.
        own = told.values[~told.injected]
        flat = _all_tie(own if len(own) >= 2 else told.values)
        cma = self.cma.updated(told.samples[order], told.injected[order], par)
        return Strategy(
            cma,
            penalty,
            self.generation + 1,
            self.restarts,
            self.flat_generations + 1 if flat else 0,
        )

    def is_spent_in(self, feasible_domain: FeasibleDomain) -> bool:
        extents = feasible_domain.extents(self.gaussian)
        return self.is_spent(feasible_domain.units, extents, feasible_domain.continuous)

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


def _all_tie(values: Floats) -> bool:
    """As in `ranks`, NaN ties with NaN."""
    listed = values.tolist()
    return len(set(listed)) == 1 or all(map(math.isnan, listed))
