"""A Gaussian process of one measured quantity over the whole region.

Terms:
    features: a point's unit coordinates, with one indicator for each choice of a categorical.
    groups: the parameter of each feature. The features of one parameter share a length scale.
    scores: the measured values, warped to about a standard normal.
    hyperparameters: the logarithms of the length scales, of the variance of the main effects
        and of that of the noise. Both variances are shares of the Matérn term's.
    trend: the prior standard deviation of a linear term, relative to the main effects.
    doubts: a variance that is added to the noise of each score, as when it was only estimated.
    is_rough: the noise is a fine relief of the quantity itself, on which near points agree.

The prior covariance is a Matérn 5/2 term, plus a main effect of each parameter, plus noise. Main
effects carry what was learnt of a parameter to places where no trial has been.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs, dtrtri
from scipy.optimize import OptimizeResult, minimize

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.models import kernels
from optuna_arlch.models.base import Normal
from optuna_arlch.settings import GaussianProcessSettings as Settings

_JITTER = 1e-8


class Kernel:
    """The prior covariance with some fixed points, without the noise."""

    def __init__(
        self,
        X: Floats,
        groups: Indices,
        hyperparameters: Floats,
        trend: float,
        is_rough: bool = False,
    ) -> None:
        self._X = X
        self._relief = float(np.exp(hyperparameters[-1])) if is_rough else 0.0
        self._groups = groups
        self._trend = trend
        self._lengths = np.exp(hyperparameters[groups])
        self._weight = np.exp(hyperparameters[-2])
        self._scaled = X / self._lengths
        self._effects = _main_effects(X, groups, trend)

    def __call__(self, X: Floats) -> tuple[Floats, Floats]:
        """The covariance of X with the fixed points, and each point's own variance."""
        effects = _main_effects(X, self._groups, self._trend)
        covariance = kernels.matern(X / self._lengths, self._scaled, length=1)
        covariance += self._weight * effects @ self._effects.T
        if self._relief:
            covariance += self._relief * kernels.matern(X, self._X, Settings.RELIEF_LENGTH)
        return covariance, 1 + self._relief + self._weight * (effects**2).sum(axis=1)


class GlobalModel:
    """The posterior. A `pending` point counts as if its score were the expected one."""

    def __init__(
        self,
        X: Floats,
        y: Floats,
        groups: Indices,
        hyperparameters: Floats,
        pending: Floats,
        *,
        doubts: Floats | float = 0.0,
        trend: float = 0.0,
        is_rough: bool = False,
    ) -> None:
        known = len(y)
        X = np.vstack([X, pending])
        self._kernel = Kernel(X, groups, hyperparameters, trend, is_rough)
        covariance, _ = self._kernel(X)
        white = np.exp(hyperparameters[-1]) * (Settings.NOISE_OF_A_RELIEF if is_rough else 1)
        noise = np.full(len(X), white)
        noise[:known] += doubts
        # The leading block of this inverse factor is that of the finished trials alone.
        self._whitener, _ = dtrtri(_cholesky(covariance + np.diag(noise)), lower=1)
        whitened = self._whitener[:known, :known] @ y
        self._weights = whitened @ self._whitener[:known]
        self._variance = whitened @ whitened / known
        self.noise = float(self._variance * white)
        log_determinant = -np.log(self._whitener.diagonal()[:known]).sum()
        # Minus the log-likelihood, up to a constant.
        self.cost = float(known / 2 * np.log(self._variance) + log_determinant)
        self.fitted: Floats = covariance @ self._weights  # The mean at X, and then at `pending`.

    def posterior(self, X: Floats) -> Normal:
        with_data, own = self._kernel(X)
        explained = with_data @ self._whitener.T
        left = np.maximum(own - np.einsum("ij,ij->i", explained, explained), _JITTER**2)
        return Normal(with_data @ self._weights, np.sqrt(self._variance * left))


def count_of_hyperparameters(groups: Indices) -> int:
    return int(groups[-1]) + 3


def likeliest_hyperparameters(
    X: Floats,
    y: Floats,
    groups: Indices,
    extent: float,
    start: Floats | None,
    *,
    doubts: Floats | float = 0.0,
    trend: float = 0.0,
    may_be_rough: bool = False,
) -> Floats:
    """Some steps toward the posterior's mode. `extent` is the typical distance in the region.

    Long length scales with much noise can be a local mode. If the quantity `may_be_rough`, short
    ones with little noise are tried too.
    """
    length_prior = Settings.LENGTH_PRIOR[0] + math.log(extent), Settings.LENGTH_PRIOR[1]
    priors = [length_prior] * (groups[-1] + 1) + [Settings.MAIN_EFFECTS_PRIOR, Settings.NOISE_PRIOR]
    centre, spread = np.array(priors).T
    effects = _main_effects(X, groups, trend)
    additive = effects @ effects.T

    def cost(z: Floats) -> tuple[float, Floats]:
        value, gradient = minus_log_likelihood(centre + spread * z, X, y, groups, additive, doubts)
        return value + float(z @ z) / 2, spread * gradient + z

    def descend(z: Floats, evaluations: int) -> OptimizeResult:
        return minimize(
            cost,
            np.clip(z, -Settings.FARTHEST, Settings.FARTHEST),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-Settings.FARTHEST, Settings.FARTHEST)] * len(z),
            options={"maxfun": evaluations, "ftol": 1e-3},
        )

    if start is None:
        result = descend(np.zeros(len(centre)), Settings.FIRST_EVALUATIONS)
    else:
        result = descend((start - centre) / spread, Settings.LATER_EVALUATIONS)
    if may_be_rough and result.x[-1] > Settings.MUCH_NOISE:
        rough = descend(np.full(len(centre), Settings.ROUGH_START), Settings.FIRST_EVALUATIONS)
        result = min(result, rough, key=lambda each: each.fun)
    return np.asarray(centre + spread * result.x)


def minus_log_likelihood(
    hyperparameters: Floats,
    X: Floats,
    y: Floats,
    groups: Indices,
    additive: Floats,
    doubts: Floats | float = 0.0,
) -> tuple[float, Floats]:
    """At the likeliest variance of the Matérn term and up to a constant, with its gradient."""
    Z = X / np.exp(hyperparameters[groups])
    weight, noise = np.exp(hyperparameters[-2:])
    matern, slopes = kernels.matern_with_slopes(Z)
    L = _cholesky(matern + weight * additive + (noise + doubts) * np.eye(len(y)))
    alpha, _ = dpotrs(L, y, lower=1)
    variance = y @ alpha / len(y)
    value = len(y) / 2 * math.log(variance) + np.log(L.diagonal()).sum()

    # The derivative by anything is tr(W dK) / 2 (Rasmussen and Williams 2006, Eq. 5.9).
    lower, _ = dpotri(L, lower=1)
    W = lower + lower.T - np.diag(lower.diagonal()) - np.outer(alpha / variance, alpha)
    M = W * slopes
    by_feature = M.sum(axis=1) @ Z**2 - (Z * (M @ Z)).sum(axis=0)
    by_variances = weight * np.vdot(W, additive) / 2, noise * W.trace() / 2
    return float(value), np.append(np.bincount(groups, by_feature), by_variances)


def _main_effects(X: Floats, groups: Indices, trend: float) -> Floats:
    """The basis functions: cos(k pi x) / k of each feature, and any linear and constant term."""
    # Beyond a range the cosines would mirror it, so there they keep their last value.
    cosines = [np.ones_like(X), np.cos(np.pi * np.minimum(np.maximum(X, 0), 1))]
    # Chebyshev's recurrence is cheaper than more cosines.
    while len(cosines) <= Settings.HARMONICS:
        cosines.append(2 * cosines[1] * cosines[-1] - cosines[-2])
    size = math.sqrt(groups[-1] + 1)
    basis = [cosines[k] / (k * size) for k in range(1, Settings.HARMONICS + 1)]
    if trend:
        basis += [trend * (X - 0.5) / size, np.full((len(X), 1), trend / 3)]
    return np.hstack(basis)


def _cholesky(covariance: Floats) -> Floats:
    """It cannot fail, as the jitter is far above the rounding of a few hundred rows."""
    covariance.flat[:: len(covariance) + 1] += _JITTER
    return np.asarray(dpotrf(covariance, lower=1, overwrite_a=1)[0])
