"""Finds how much each of some known covariances contributes to that of the observations."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs, dtrtri
from scipy.optimize import minimize

from optuna_arlch.arrays import Floats

_FARTHEST = 5  # From the prior's mean, in its standard deviations.
_JITTER = 1e-11  # As a share of each variance, since those can lie many decades apart.


@dataclass(frozen=True, eq=False)
class VarianceComponents:
    """The covariance is `constant`, plus multiples of the `terms` and of the diagonals `errors`.

    Each multiple has a row of `priors`: the mean and the standard deviation of its logarithm.
    """

    terms: Floats
    errors: Floats
    constant: float
    priors: Floats

    def likeliest(self, y: Floats, start: Floats | None, evaluations: int) -> Floats:
        """The multiples, after some steps toward the posterior's mode."""
        centre, spread = self.priors.T

        def cost(z: Floats) -> tuple[float, Floats]:
            value, gradient = self.minus_log_likelihood(y, np.exp(centre + spread * z))
            return value + float(z @ z) / 2, spread * gradient + z

        result = minimize(
            cost,
            np.zeros(len(centre)) if start is None else (np.log(start) - centre) / spread,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-_FARTHEST, _FARTHEST)] * len(centre),
            options={"maxfun": evaluations, "ftol": 1e-4},
        )
        return np.asarray(np.exp(centre + spread * result.x))

    def minus_log_likelihood(self, y: Floats, variances: Floats) -> tuple[float, Floats]:
        """Up to a constant, with its gradient by the logarithms of the `variances`."""
        L = self._cholesky(variances)
        alpha, _ = dpotrs(L, y, lower=1)
        value = y @ alpha / 2 + math.fsum(np.log(L.diagonal()))
        # The derivative by anything is tr(W dK) / 2 (Rasmussen and Williams 2006, Eq. 5.9).
        lower, _ = dpotri(L, lower=1)
        W = lower + lower.T - np.diag(lower.diagonal()) - np.outer(alpha, alpha)
        traces = np.append(np.tensordot(self.terms, W), self.errors @ W.diagonal())
        return float(value), variances * traces / 2

    def whitener(self, variances: Floats) -> Floats:
        """The inverse of the covariance's Cholesky factor."""
        return np.asarray(dtrtri(self._cholesky(variances), lower=1)[0])

    def _cholesky(self, variances: Floats) -> Floats:
        """It cannot fail, as the jitter is far above the rounding of a few hundred rows."""
        of_terms, of_errors = np.split(variances, [len(self.terms)])
        covariance = np.tensordot(of_terms, self.terms, 1) + self.constant
        diagonal = (1 + _JITTER) * covariance.diagonal() + of_errors @ self.errors
        np.fill_diagonal(covariance, diagonal)
        return np.asarray(dpotrf(covariance, lower=1, overwrite_a=1)[0])
