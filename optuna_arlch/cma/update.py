"""One generation of CMA-ES (Section 2.2), for every variant."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats, Mask, row_norms
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.cma.parameters import Parameters, Rates


@dataclass(frozen=True, eq=False)
class Path:
    """An evolution path p, with the factor gamma that corrects for its start at zero."""

    p: Floats
    gamma: float = 0.0

    def extended(self, step: Floats, c: float, h: bool = True) -> Path:
        gain = h * c * (2 - c)
        return Path((1 - c) * self.p + math.sqrt(gain) * step, (1 - c) ** 2 * self.gamma + gain)


@dataclass(frozen=True, eq=False)
class CMA:
    """The distribution and its paths. `path_c` and `path_d` are in units of its scales."""

    gaussian: Gaussian
    path_sigma: Path
    path_c: Path
    path_d: Path

    @classmethod
    def start(cls, gaussian: Gaussian) -> CMA:
        zero = Path(np.zeros(len(gaussian.mean)))
        return cls(gaussian, zero, zero, zero)

    def updated(self, ranked: Floats, injected: Mask, par: Parameters) -> CMA:
        """Learn from samples, best first. `injected` marks those drawn from another Gaussian."""
        old = self.gaussian
        n = len(old.mean)
        z = old.whiten(ranked)
        length = np.maximum(row_norms(z), 1e-100)
        # Hansen (2011), "Injecting External Solutions Into CMA-ES".
        longest = math.sqrt(n) + 2 * n / (n + 2)
        clipped = z * np.where(injected, np.minimum(1, longest / length), 1)[:, None]
        # A negative weight acts on a step of typical length, so that C stays positive definite.
        typical = z * (math.sqrt(n) / length)[:, None]
        z = np.where(par.weights[:, None] > 0, clipped, typical)

        # Step 3
        z_w = par.weights @ z
        y_w = old.root @ z_w
        mean = old.mean + old.scales * y_w

        # Step 4
        path_sigma = self.path_sigma.extended(math.sqrt(par.mu_w) * z_w, par.c_sigma)
        progress = math.sqrt(path_sigma.p @ path_sigma.p) / par.chi
        h_sigma = progress < (1.4 + 2 / (n + 1)) * math.sqrt(path_sigma.gamma)
        path_c = self.path_c.extended(math.sqrt(par.mu_w) * y_w, par.full.c_c, h_sigma)

        # Step 5
        change = par.c_sigma / par.d_sigma * (progress - math.sqrt(path_sigma.gamma))
        scales = old.scales * math.exp(change)
        C = _learnt_covariance(old, z @ old.root, path_c, par.full)
        if par.diagonal is None:
            return CMA(Gaussian(mean, scales, C), path_sigma, path_c, self.path_d)

        path_d = self.path_d.extended(math.sqrt(par.mu_w) * y_w, par.diagonal.c_c, h_sigma)
        scales = scales * _learnt_stretch(old, z, path_d, par.diagonal)
        # Standardising moves the diagonal of C into the scales, which are the paths' units.
        unit = np.sqrt(C.diagonal())
        return CMA(
            Gaussian(mean, scales, C).standardised(),
            path_sigma,
            Path(path_c.p / unit, path_c.gamma),
            Path(path_d.p / unit, path_d.gamma),
        )


def _learnt_covariance(old: Gaussian, y: Floats, path: Path, rates: Rates) -> Floats:
    rank_one = (path.p[:, None] * path.p) - path.gamma * old.C
    rank_mu = (y.T * rates.weights) @ y - rates.weights.sum() * old.C
    C: Floats = old.C + rates.c_1 * rank_one + rates.c_mu * rank_mu
    return (C + C.T) / 2


def _learnt_stretch(old: Gaussian, z: Floats, path: Path, rates: Rates) -> Floats:
    """Diagonal decoding (Akimoto and Hansen 2020), damped where C has strong correlations."""
    rank_one = old.decorrelate(path.p) ** 2 - path.gamma
    rank_mu = rates.weights @ (z**2 - 1)
    damping = max(1.0, old.axis_ratio - 1)
    stretch: Floats = np.exp((rates.c_1 * rank_one + rates.c_mu * rank_mu) / (2 * damping))
    return stretch
