"""AR-LCH as an ask-and-tell optimiser, without Optuna."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optuna_arlch.arrays import Floats
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.cma.repair import Repair, Repaired
from optuna_arlch.cma.sampling import normal_vectors
from optuna_arlch.cma.strategy import Generation, Strategy
from optuna_arlch.cma.update import CMA
from optuna_arlch.cma.variants import Variant, variant_named
from optuna_arlch.errors import InfeasibleConstraintsError
from optuna_arlch.numerics.polytope import EmptyPolytopeError, HalfSpaces, Polytope, conflict
from optuna_arlch.numerics.validation import as_floats, as_optional_integer, as_positive, as_system

# Both are in standard deviations of the first distribution.
_GROWN = 2  # A distribution this wide has the region measured.
_LEAST_EXTENT = 6  # A narrower region counts as this wide.


@dataclass(frozen=True, eq=False)
class Candidate:
    """A feasible point `x` to evaluate, and what `ARLCH.tell` needs to know of its origin."""

    x: Floats
    _repaired: Repaired = field(repr=False)
    _generation: int = field(repr=False)


class ARLCH:
    """CMA-ES that minimises subject to ``A @ x <= b`` and only asks for feasible points.

    Example:
        >>> es = ARLCH([[1, 1]], [1], mean=[0, 0], sigma=0.5, seed=0)
        >>> for _ in range(80):
        ...     candidates = [es.ask() for _ in range(es.population_size)]
        ...     es.tell([(c, ((c.x - 1) ** 2).sum()) for c in candidates])
        >>> es.ask().x.round(3).tolist()
        [0.5, 0.5]

    Args:
        A, b: The constraints, bounds included. The region may be unbounded.
        mean: The first mean, which may be infeasible.
        sigma: The first step size.
        cov: The first covariance is ``sigma**2 * cov``. The default is the identity.
        popsize: The number of candidates in a generation. The default follows the dimension.
        seed: Makes the run repeatable.
        variant: ``"tuned"``, or ``"paper"`` for the published algorithm.
    """

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        mean: ArrayLike,
        sigma: float,
        cov: ArrayLike | None = None,
        popsize: int | None = None,
        seed: int | None = None,
        variant: str | Variant = "tuned",
    ) -> None:
        centre = as_floats(mean, "mean")
        if centre.ndim != 1 or not centre.size:
            raise ValueError(f"`mean` must be a non-empty vector, but has shape {centre.shape}.")
        sigma = as_positive(sigma, "sigma")
        C = _as_covariance(cov, len(centre))
        self._variant = variant if isinstance(variant, Variant) else variant_named(variant)
        self._popsize = as_optional_integer(popsize, "popsize", least=2)
        self._rng = np.random.default_rng(as_optional_integer(seed, "seed", least=0))
        self._polytope = _as_polytope(A, b, centre, sigma * np.sqrt(np.diag(C)))
        centre, C = self._polytope.hull.condition(centre, C)
        home = Gaussian(centre, np.full(len(centre), sigma), C)
        home = home.standardised() if self._variant.diagonal_decoding else home
        self._feasible_domain = _PolytopeDomain(self._polytope, home, self._rng)
        self._last_best: tuple[float, Floats] | None = None
        self._normals: list[Floats] = []
        self._begin(Strategy(CMA.start(home)))

    @property
    def population_size(self) -> int:
        """How many results the next `tell` needs. A restart can raise it."""
        return self._popsize or self._strategy.population_size(self._variant)

    @property
    def mean(self) -> Floats:
        """The distribution's mean, which can lie slightly outside the region."""
        return self._polytope.hull.embed(self._strategy.gaussian.mean).copy()

    @property
    def generation(self) -> int:
        """The number of calls to `tell` so far."""
        return self._strategy.generation

    def ask(self) -> Candidate:
        """Draw a candidate, whose `x` is feasible."""
        if not self._normals:
            n = len(self._feasible_domain.units)
            self._normals += list(normal_vectors(self._rng, self.population_size, n, self._variant))
        repaired = self._repair.draw(self._normals.pop(0), self._rng)
        return Candidate(repaired.x.copy(), repaired, self.generation)

    def tell(self, results: Iterable[tuple[Candidate, float]]) -> None:
        """Learn from `population_size` pairs of a candidate and its value. NaN ranks last."""
        results = list(results)
        if len(results) != self.population_size:
            raise ValueError(
                f"`tell` needs population_size = {self.population_size} results, "
                f"but got {len(results)}."
            )
        if not all(isinstance(candidate, Candidate) for candidate, _ in results):
            raise TypeError("`tell` needs the candidates that `ask` returned, not their `x`.")
        told = Generation(
            samples=np.array([c._repaired.sample for c, _ in results]),
            values=np.array([float(value) for _, value in results]),
            distances=np.array([c._repaired.distance for c, _ in results]),
            injected=np.array([c._generation != self.generation for c, _ in results]),
        )
        values = np.where(np.isnan(told.values), np.inf, told.values)
        if self._variant.elitist and self._last_best and self._last_best[0] < values.min():
            told = told.with_elite(self._last_best[1])
        best = results[values.argmin()][0]._repaired
        self._last_best = values.min(), best.x[self._polytope.hull.free]

        strategy = self._strategy.learnt(told, self._feasible_domain, self._variant)
        if strategy.is_spent_in(self._feasible_domain):
            strategy = strategy.restarted(self._feasible_domain)
            self._last_best = None
        self._begin(strategy)

    def _begin(self, strategy: Strategy) -> None:
        self._strategy = strategy
        self._repair = self._feasible_domain.repair(strategy.gaussian)
        self._normals.clear()


class _PolytopeDomain:
    """A polytope of floats, which may be unbounded. The first distribution sets its scale."""

    def __init__(self, polytope: Polytope, home: Gaussian, rng: np.random.Generator) -> None:
        self._polytope = polytope
        self._home = home
        self._rng = rng
        self.units = home.deviations
        self.continuous = np.ones(len(self.units), dtype=bool)
        self._repair: Repair | None = None

    def repair(self, gaussian: Gaussian) -> Repair:
        """It whitens the rows, so the last one is kept."""
        if self._repair is None or self._repair.gaussian is not gaussian:
            self._repair = Repair(self._polytope, gaussian)
        return self._repair

    def extents(self, gaussian: Gaussian) -> Floats:
        # Measuring the region takes linear programs, so it waits until the distribution has grown.
        if (gaussian.deviations > _GROWN * self.units).any():
            return np.maximum(self._polytope.extents, _LEAST_EXTENT * self.units)
        return np.inf * self.units

    def repaired_mean(self, gaussian: Gaussian) -> Repaired:
        return self.repair(gaussian)(gaussian.mean)

    def unfrozen(self, gaussian: Gaussian) -> Gaussian:
        return gaussian

    def fresh_start(self, restarts: int) -> Gaussian:
        z = self._rng.standard_normal(len(self.units))
        start = Repair(self._polytope, self._home).draw(z, self._rng).x
        return replace(self._home, mean=start[self._polytope.hull.free])


def _as_covariance(cov: ArrayLike | None, n: int) -> Floats:
    if cov is None:
        return np.eye(n)
    C = as_floats(cov, "cov")
    if C.shape != (n, n):
        raise ValueError(f"`cov` must have shape {(n, n)} to match `mean`, but has {C.shape}.")
    if np.abs(C - C.T).max() > 1e-8 * np.abs(C).max():
        raise ValueError("`cov` must be symmetric.")
    try:
        np.linalg.cholesky(C)
    except np.linalg.LinAlgError:
        raise ValueError("`cov` must be positive definite.") from None
    return (C + C.T) / 2


def _as_polytope(A: Any, b: ArrayLike, centre: Floats, scales: Floats) -> Polytope:
    matrix, limits = as_system(A, b)
    if not len(matrix):
        matrix = matrix.reshape(0, len(centre))
    if matrix.shape[1] != len(centre):
        raise ValueError(
            f"`A` has {matrix.shape[1]} columns, but `mean` has {len(centre)} entries."
        )
    kept = np.flatnonzero(limits < np.inf)
    rows = HalfSpaces(matrix, limits, np.zeros(len(limits)))[kept]
    try:
        return Polytope.of(rows, np.zeros(len(kept), dtype=bool), centre, scales)
    except EmptyPolytopeError:
        names = ", ".join(f"A[{i}]" for i in kept[conflict(rows, centre, scales)])
        raise InfeasibleConstraintsError(f"No point satisfies these rows: {names}.") from None
