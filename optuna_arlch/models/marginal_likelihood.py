"""Chooses among prior covariances of some observations, by marginal likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from optuna_arlch.arrays import Floats

_JITTER = 1e-14


@dataclass(frozen=True, eq=False)
class Posterior:
    """The observations y as a draw from N(0, variance * L @ L.T)."""

    index: int  # Of the prior, among those on offer.
    L: Floats
    whitened: Floats  # L⁻¹ y
    cost: float  # Minus the log-likelihood, up to a constant.

    @property
    def variance(self) -> float:
        return float(self.whitened @ self.whitened) / len(self.whitened)

    @property
    def weights(self) -> Floats:
        """The posterior mean of anything is its prior covariance with y, times these."""
        return np.asarray(dtrtrs(self.L, self.whitened, lower=1, trans=1)[0])

    def posterior_covariance(self, prior: Floats, with_y: Floats) -> Floats:
        """Of quantities with this `prior` covariance, and that `with_y`, one row an observation."""
        explained, _ = dtrtrs(self.L, with_y, lower=1)
        return np.asarray(self.variance * (prior - explained.T @ explained))


def likeliest(priors: Floats, terms: Sequence[Floats], y: Floats) -> Posterior | None:
    """Each row of `priors` weights the `terms` to give a covariance, up to a factor.

    y is not zero. The result is None if all covariances are singular.
    """
    return next(iter(likeliest_for_each(priors, terms, y[:, None])), None)


def likeliest_for_each(
    priors: Floats, terms: Sequence[Floats], Y: Floats, surcharges: Floats | None = None
) -> list[Posterior]:
    """`likeliest` for each column of Y. The list is empty if all covariances are singular.

    `surcharges` has a cost for each prior, for those that are less plausible beforehand.
    """
    n = len(Y)
    entries = np.reshape(terms, (len(terms), n * n))
    indices = []
    factors = []
    for index, prior in enumerate(priors):
        K = prior @ entries
        K[:: n + 1] *= 1 + _JITTER  # Variances can lie many decades apart, so it is relative.
        L, failed = dpotrf(K.reshape(n, n, order="F"), lower=1, overwrite_a=1)
        if not failed:
            indices.append(index)
            factors.append(L)
    if not factors:
        return []

    # By prior, and then by column.
    whitened = np.array([dtrtrs(L, Y, lower=1)[0].T for L in factors])
    log_determinants = np.log([L.diagonal() for L in factors]).sum(axis=1, keepdims=True)
    costs = n * np.log((whitened**2).mean(axis=2)) / 2 + log_determinants
    if surcharges is not None:
        costs += surcharges[indices, None]
    return [
        Posterior(indices[best], factors[best], whitened[best, column], float(costs[best, column]))
        for column, best in enumerate(costs.argmin(axis=0))
    ]
