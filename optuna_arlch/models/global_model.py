"""A Gaussian process of one measured quantity over the whole region.

Terms:
    features: a point's unit coordinates, with one indicator for each choice of a categorical.
    scores: the measured values, warped to about a standard normal.
    trend: the prior standard deviation of a linear term, relative to the main effects.
    doubts: a variance that is added to the noise of each score, as when it was only estimated.
    is_rough: the noise is a fine relief of the quantity itself, on which near points agree.

The prior covariance is a Matérn term, plus a main effect of each parameter, plus noise, all on bent
features. Main effects carry what was learnt of a parameter to places where no trial has been.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs, dtrtri
from scipy.optimize import OptimizeResult, minimize
from scipy.special import expit

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.models import kernels
from optuna_arlch.models.base import Normal
from optuna_arlch.models.input_warping import bent, slopes_by_bend
from optuna_arlch.settings import GaussianProcessSettings as Settings

_JITTER = 1e-8


@dataclass(frozen=True, eq=False)
class Inputs:
    """What is known of the features before any trial."""

    groups: Indices  # The parameter of each. The features of one parameter share a length scale.
    extent: float  # The typical distance between two feasible points.
    bendable: Indices  # The features that are numbers with more than two levels.
    expected_bends: Floats  # One for each of those.
    families: Floats  # A column for each set of features that may act alike, with a 1 for each.

    @property
    def n_parameters(self) -> int:
        return int(self.groups[-1]) + 1

    @property
    def n_hyperparameters(self) -> int:
        return self.n_parameters + len(self.bendable) + 4


class Hyperparameters(NamedTuple):
    """In a vector they stand in this order: the smoothness as its logit, the bends as they are,
    and the rest as logarithms.
    """

    lengths: Floats  # One for each feature here, and for each parameter in the vector.
    bends: Floats
    smoothness: float
    # These variances are shares of the Matérn term's.
    main_effects: float
    shared_effects: float
    noise: float

    @classmethod
    def of(cls, vector: Floats, inputs: Inputs) -> Hyperparameters:
        lengths = np.exp(vector[inputs.groups])
        bends = vector[inputs.n_parameters : -4]
        return cls(lengths, bends, float(expit(vector[-4])), *np.exp(vector[-3:]).tolist())


class Kernel:
    """The prior covariance with some fixed points, without the noise."""

    def __init__(
        self,
        X: Floats,
        inputs: Inputs,
        hyperparameters: Floats,
        trend: float,
        is_rough: bool = False,
    ) -> None:
        self._inputs = inputs
        self._fit = fit = Hyperparameters.of(hyperparameters, inputs)
        self._relief = fit.noise if is_rough else 0.0
        self._trend = trend
        self._bent = _bent_features(X, inputs, fit.bends)
        self._scaled = self._bent / fit.lengths
        self._effects = _effects(self._bent, inputs, fit, trend)

    def __call__(self, X: Floats) -> tuple[Floats, Floats]:
        """The covariance of X with the fixed points, and each point's own variance."""
        fit = self._fit
        X = _bent_features(X, self._inputs, fit.bends)
        effects = _effects(X, self._inputs, fit, self._trend)
        covariance = kernels.matern_blend(X / fit.lengths, self._scaled, fit.smoothness)
        covariance += effects @ self._effects.T + Settings.CONSTANT
        if self._relief:
            covariance += self._relief * kernels.matern_5_2(X, self._bent, Settings.RELIEF_LENGTH)
        own = 1 + Settings.CONSTANT + self._relief + np.einsum("ij,ij->i", effects, effects)
        return covariance, own


class GlobalModel:
    """The posterior. A `pending` point counts as if its score were the expected one."""

    def __init__(
        self,
        X: Floats,
        y: Floats,
        inputs: Inputs,
        hyperparameters: Floats,
        pending: Floats,
        *,
        doubts: Floats | float = 0.0,
        trend: float = 0.0,
        is_rough: bool = False,
    ) -> None:
        self._known = known = len(y)
        X = np.vstack([X, pending])
        self._kernel = Kernel(X, inputs, hyperparameters, trend, is_rough)
        covariance, _ = self._kernel(X)
        white = np.exp(hyperparameters[-1]) * (Settings.NOISE_OF_A_RELIEF if is_rough else 1)
        noise = np.full(len(X), white * Settings.NOISE_IN_FLIGHT)
        noise[:known] = white + doubts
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

    @property
    def misfit(self) -> float:
        """By leaving out one score at a time (Rasmussen and Williams 2006, Eq. 5.12)."""
        known = self._known
        errors = self._weights[:known] / (self._whitener[:known, :known] ** 2).sum(axis=0)
        return math.sqrt(np.mean(errors**2))

    def posterior(self, X: Floats) -> Normal:
        with_data, own = self._kernel(X)
        explained = with_data @ self._whitener.T
        left = np.maximum(own - np.einsum("ij,ij->i", explained, explained), _JITTER**2)
        return Normal(with_data @ self._weights, np.sqrt(self._variance * left))


def likeliest_hyperparameters(
    X: Floats,
    y: Floats,
    inputs: Inputs,
    start: Floats | None,
    *,
    doubts: Floats | float = 0.0,
    trend: float = 0.0,
    may_be_rough: bool = False,
) -> Floats:
    """Some steps toward the posterior's mode.

    Long length scales with much noise can be a local mode. If the quantity `may_be_rough`, short
    ones with little noise are tried too.
    """
    centre, spread = _priors(inputs)

    def cost(z: Floats) -> tuple[float, Floats]:
        value, gradient = minus_log_likelihood(centre + spread * z, X, y, inputs, trend, doubts)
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
        rough_start = np.full(len(centre), Settings.ROUGH_START)
        rough_start[inputs.n_parameters : -3] = 0  # The bends and the smoothness.
        rough = descend(rough_start, Settings.FIRST_EVALUATIONS)
        result = min(result, rough, key=lambda each: each.fun)
    return np.asarray(centre + spread * result.x)


def minus_log_likelihood(
    hyperparameters: Floats,
    X: Floats,
    y: Floats,
    inputs: Inputs,
    trend: float = 0.0,
    doubts: Floats | float = 0.0,
) -> tuple[float, Floats]:
    """At the likeliest variance of the Matérn term and up to a constant, with its gradient."""
    fit = Hyperparameters.of(hyperparameters, inputs)
    U = _bent_features(X, inputs, fit.bends)
    Z = U / fit.lengths
    effects = _effects(U, inputs, fit, trend)
    covariance, slopes, by_smoothness = kernels.matern_blend_with_slopes(Z, fit.smoothness)
    covariance += effects @ effects.T + Settings.CONSTANT
    covariance.flat[:: len(y) + 1] += fit.noise + doubts
    L = _cholesky(covariance)
    alpha, _ = dpotrs(L, y, lower=1)
    variance = y @ alpha / len(y)
    value = len(y) / 2 * math.log(variance) + np.log(L.diagonal()).sum()

    # The derivative by anything is tr(W dK) / 2 (Rasmussen and Williams 2006, Eq. 5.9).
    lower, _ = dpotri(L, lower=1)
    W = lower + lower.T - np.diag(lower.diagonal()) - np.outer(alpha / variance, alpha)
    M = W * slopes
    by_Z = M @ Z - M.sum(axis=1)[:, None] * Z
    by_effects = W @ effects
    by_U = by_Z / fit.lengths + _through_effects(by_effects, U, inputs, fit, trend)
    by_bends = by_U[:, inputs.bendable] * slopes_by_bend(X[:, inputs.bendable], fit.bends)
    by_variances = (by_effects * effects).reshape(-1, sum(inputs.families.shape)).sum(axis=0) / 2
    own, shared = np.split(by_variances, [X.shape[1]])
    gradient = (
        np.bincount(inputs.groups, -(by_Z * Z).sum(axis=0)),
        by_bends.sum(axis=0),
        [fit.smoothness * (1 - fit.smoothness) * np.vdot(W, by_smoothness) / 2],
        [own.sum(), shared.sum(), fit.noise * W.trace() / 2],
    )
    return float(value), np.concatenate(gradient)


def _priors(inputs: Inputs) -> tuple[Floats, Floats]:
    """The means of the hyperparameters, and their standard deviations."""
    length, length_spread = Settings.LENGTH_PRIOR
    priors = [
        *[(length + math.log(inputs.extent), length_spread)] * inputs.n_parameters,
        *[(bend, Settings.BEND_SPREAD) for bend in inputs.expected_bends],
        Settings.SMOOTHNESS_PRIOR,
        Settings.MAIN_EFFECTS_PRIOR,
        Settings.SHARED_EFFECTS_PRIOR,
        Settings.NOISE_PRIOR,
    ]
    means, deviations = np.array(priors).T
    return means, deviations


def _bent_features(X: Floats, inputs: Inputs, bends: Floats) -> Floats:
    X = X.copy()
    X[:, inputs.bendable] = bent(X[:, inputs.bendable], bends)
    return X


def _effects(X: Floats, inputs: Inputs, fit: Hyperparameters, trend: float) -> Floats:
    """The basis functions: cos(k pi x) / k and any linear term, by feature and then by family."""
    # Beyond a range the cosines would mirror it, so there they keep their last value.
    first = np.cos(np.pi * np.minimum(np.maximum(X, 0), 1))
    cosines: list[Floats | float] = [1.0, first]
    shapes = [first]
    # Chebyshev's recurrence is cheaper than more cosines.
    doubled = 2 * first
    for k in range(2, Settings.HARMONICS + 1):
        cosine = doubled * cosines[-1] - cosines[-2]
        cosines.append(cosine)
        shapes.append(cosine / k)
    if trend:
        shapes.append(trend * (X - 0.5))
    own, shared = _amplitudes(inputs, fit)
    if not shared.size:
        return np.asarray(own * np.hstack(shapes))
    return np.hstack([each for shape in shapes for each in (own * shape, shape @ shared)])


def _through_effects(
    by_effects: Floats, X: Floats, inputs: Inputs, fit: Hyperparameters, trend: float
) -> Floats:
    """Turns a gradient by the basis functions at X into one by X, by the chain rule."""
    angles = np.pi * np.minimum(np.maximum(X, 0), 1)
    slopes = [-np.pi * np.sin(k * angles) for k in range(1, Settings.HARMONICS + 1)]
    if trend:
        slopes.append(np.full_like(X, trend))
    own, shared = _amplitudes(inputs, fit)
    by_X = np.zeros_like(X)
    for slope, by_shape in zip(slopes, np.hsplit(by_effects, len(slopes)), strict=True):
        by_own, by_shared = np.hsplit(by_shape, [X.shape[1]])
        by_X += slope * (own * by_own + by_shared @ shared.T)
    return by_X


def _amplitudes(inputs: Inputs, fit: Hyperparameters) -> tuple[float, Floats]:
    own = math.sqrt(fit.main_effects / inputs.n_parameters)
    return own, math.sqrt(fit.shared_effects / inputs.n_parameters) * inputs.families


def _cholesky(covariance: Floats) -> Floats:
    """It cannot fail, as the jitter is far above the rounding of a few hundred rows."""
    covariance.flat[:: len(covariance) + 1] += _JITTER
    return np.asarray(dpotrf(covariance, lower=1, overwrite_a=1)[0])
