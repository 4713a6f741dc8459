"""A Gaussian process of the objective over the whole region.

Terms:
    features: a point's unit coordinates, with one indicator for each choice of a categorical.
    groups: the parameter of each feature. The features of one parameter share a length scale.
    scores: the objective's values, warped to about a standard normal. Smaller is better.
    hyperparameters: the logarithms of the length scales, of the variance of the main effects
        and of that of the noise. Both variances are shares of the Matérn term's.

The prior covariance is a Matérn 5/2 term, plus a main effect of each parameter, plus noise. Main
effects carry what was learnt of a parameter to places where no trial has been.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs, dtrtri
from scipy.optimize import minimize

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.models import kernels
from optuna_arlch.models.base import Normal
from optuna_arlch.settings import GaussianProcessSettings as Settings

_JITTER = 1e-8


class GlobalModel:
    """The posterior. A `pending` point counts as if its score were the expected one."""

    def __init__(
        self, X: Floats, y: Floats, groups: Indices, hyperparameters: Floats, pending: Floats
    ) -> None:
        self._lengths = np.exp(hyperparameters[groups])
        self._groups = groups
        self._weight, noise = np.exp(hyperparameters[-2:])
        known = len(y)
        X = np.vstack([X, pending])
        self._scaled = X / self._lengths
        self._effects = _main_effects(X, groups)
        covariance, _ = self._prior(X)
        # The leading block of this inverse factor is that of the finished trials alone.
        self._whitener, _ = dtrtri(_cholesky(covariance + noise * np.eye(len(X))), lower=1)
        whitened = self._whitener[:known, :known] @ y
        self._weights = whitened @ self._whitener[:known]
        self._variance = whitened @ whitened / known
        self.fitted: Floats = covariance @ self._weights  # The mean at X, and then at `pending`.

    def posterior(self, X: Floats) -> Normal:
        with_data, own = self._prior(X)
        explained = with_data @ self._whitener.T
        left = np.maximum(own - np.einsum("ij,ij->i", explained, explained), _JITTER**2)
        return Normal(with_data @ self._weights, np.sqrt(self._variance * left))

    def _prior(self, X: Floats) -> tuple[Floats, Floats]:
        """The covariance with the data, and each point's own variance."""
        effects = _main_effects(X, self._groups)
        with_data = kernels.matern(X / self._lengths, self._scaled, length=1)
        with_data += self._weight * effects @ self._effects.T
        return with_data, 1 + self._weight * (effects**2).sum(axis=1)


def count_of_hyperparameters(groups: Indices) -> int:
    return int(groups[-1]) + 3


def likeliest_hyperparameters(
    X: Floats, y: Floats, groups: Indices, extent: float, start: Floats | None
) -> Floats:
    """Some steps toward the posterior's mode. `extent` is the typical distance in the region."""
    length = Settings.LENGTH_PRIOR[0] + math.log(extent), Settings.LENGTH_PRIOR[1]
    centre, spread = np.array(
        [length] * (groups[-1] + 1) + [Settings.MAIN_EFFECTS_PRIOR, Settings.NOISE_PRIOR]
    ).T
    effects = _main_effects(X, groups)
    additive = effects @ effects.T

    def cost(z: Floats) -> tuple[float, Floats]:
        value, gradient = minus_log_likelihood(centre + spread * z, X, y, groups, additive)
        return value + float(z @ z) / 2, spread * gradient + z

    z = np.zeros(len(centre)) if start is None else (start - centre) / spread
    evaluations = Settings.FIRST_EVALUATIONS if start is None else Settings.LATER_EVALUATIONS
    result = minimize(
        cost,
        np.clip(z, -Settings.FARTHEST, Settings.FARTHEST),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-Settings.FARTHEST, Settings.FARTHEST)] * len(z),
        options={"maxfun": evaluations, "ftol": 1e-3},
    )
    return np.asarray(centre + spread * result.x)


def minus_log_likelihood(
    hyperparameters: Floats, X: Floats, y: Floats, groups: Indices, additive: Floats
) -> tuple[float, Floats]:
    """At the likeliest variance of the Matérn term and up to a constant, with its gradient."""
    Z = X / np.exp(hyperparameters[groups])
    (weight, noise) = np.exp(hyperparameters[-2:])
    matern, slopes = kernels.matern_with_slopes(Z)
    L = _cholesky(matern + weight * additive + noise * np.eye(len(y)))
    alpha, _ = dpotrs(L, y, lower=1)
    variance = y @ alpha / len(y)
    # The derivative by anything is tr(W dK) / 2 (Rasmussen and Williams 2006, Eq. 5.9).
    lower, _ = dpotri(L, lower=1)
    W = lower + lower.T - np.diag(lower.diagonal()) - np.outer(alpha / variance, alpha)
    M = W * slopes
    by_feature = M.sum(axis=1) @ Z**2 - (Z * (M @ Z)).sum(axis=0)
    by_variances = weight * np.vdot(W, additive) / 2, noise * W.trace() / 2
    value = len(y) / 2 * math.log(variance) + np.log(L.diagonal()).sum()
    return float(value), np.append(np.bincount(groups, by_feature), by_variances)


def _main_effects(X: Floats, groups: Indices) -> Floats:
    """cos(k pi x) / k for each feature, by Chebyshev's recurrence."""
    cosines = [np.ones_like(X), np.cos(np.pi * X)]
    while len(cosines) <= Settings.HARMONICS:
        cosines.append(2 * cosines[1] * cosines[-1] - cosines[-2])
    size = math.sqrt(groups[-1] + 1)
    return np.hstack([cosines[k] / (k * size) for k in range(1, Settings.HARMONICS + 1)])


def _cholesky(covariance: Floats) -> Floats:
    """It cannot fail, as the jitter is far above the rounding of a few hundred rows."""
    covariance.flat[:: len(covariance) + 1] += _JITTER
    return np.asarray(dpotrf(covariance, lower=1, overwrite_a=1)[0])
