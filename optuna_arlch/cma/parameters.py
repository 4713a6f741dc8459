"""Strategy parameters: Table 1, and their counterparts for the tuned variant."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.special import log_ndtr

from optuna_arlch.arrays import Floats
from optuna_arlch.cma.variants import Variant


@dataclass(frozen=True)
class Rates:
    """How fast one part of the covariance learns."""

    c_c: float
    c_1: float
    c_mu: float
    weights: Floats  # One for each rank; zero or negative in the worse half.


@dataclass(frozen=True)
class Parameters:
    weights: Floats  # One for each rank; zero in the worse half.
    mu_w: float
    c_sigma: float
    d_sigma: float
    chi: float
    sigma_hat: float
    full: Rates
    diagonal: Rates | None


@cache
def default_population_size(n: int) -> int:
    return 4 + int(3 * math.log(max(n, 1)))


@lru_cache(maxsize=64)
def parameters(n: int, popsize: int, variant: Variant) -> Parameters:
    raw = math.log((popsize + 1) / 2) - np.log(np.arange(1, popsize + 1))
    mu = popsize // 2
    weights = np.zeros(popsize)
    weights[:mu] = raw[:mu] / raw[:mu].sum()
    mu_w = float(1 / (weights @ weights))
    c_sigma = (mu_w + 2) / (n + mu_w + 5)
    c = -float(weights[:mu] @ _normal_order_means(popsize))

    def rates(c_c: float, c_1: float, c_mu: float) -> Rates:
        if not variant.negative_weights or c_mu == 0:
            return Rates(c_c, c_1, c_mu, weights)
        # The three limits of Hansen's tutorial; the last keeps C positive definite.
        worse = np.minimum(raw, 0) / -np.minimum(raw, 0).sum()
        total = min(
            1 + c_1 / c_mu,
            1 + 2 / (worse @ worse) / (mu_w + 2),
            (1 - c_1 - c_mu) / (n * c_mu),
        )
        return Rates(c_c, c_1, c_mu, weights + total * worse)

    def rates_for(degrees_of_freedom: float) -> Rates:
        # Akimoto and Hansen (2020), "Diagonal Acceleration for CMA-ES".
        c_1 = 1 / (2 * (degrees_of_freedom / n + 1) * (n + 1) ** 0.75 + mu_w / 2)
        c_mu = min(1 - c_1, c_1 * (mu_w + 1 / mu_w - 2 + popsize / (2 * popsize + 10)))
        return rates(math.sqrt(mu_w * c_1) / 2, c_1, c_mu)

    if variant.diagonal_decoding:
        full = rates_for(n * (n + 1) / 2)
        diagonal = rates_for(n)
    else:
        c_1 = 2 / ((n + 1.3) ** 2 + mu_w)
        c_mu = min(1 - c_1, 2 * (mu_w - 2 + 1 / mu_w) / ((n + 2) ** 2 + mu_w))
        full = rates((4 + mu_w / n) / (n + 4 + 2 * mu_w / n), c_1, c_mu)
        diagonal = None

    return Parameters(
        weights=weights,
        mu_w=mu_w,
        c_sigma=c_sigma,
        d_sigma=1 + c_sigma + 2 * max(0, math.sqrt((mu_w - 1) / (n + 1)) - 1),
        chi=math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2)),
        sigma_hat=c * n * mu_w / (n - 1 + c**2 * mu_w),  # Eq. (8)
        full=full,
        diagonal=diagonal,
    )


def _normal_order_means(popsize: int) -> Floats:
    """E[N_{i:popsize}] for the better half, by quadrature."""
    x = np.linspace(-8, 8, 801)
    below = np.arange(popsize // 2)[:, None]
    log_density = below * log_ndtr(x) + (popsize - 1 - below) * log_ndtr(-x) - x**2 / 2
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
    means: Floats = density @ x / density.sum(axis=1)
    return means
