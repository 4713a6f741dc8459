"""A Gaussian process for estimates in the objective's own units.

The search's models only have to rank points, and to be quick. This one is fitted once, to
convergence, and has to get slopes and intervals right. It differs from theirs in three ways:

- Polynomial trends carry a slope across a limit, where a Matérn term alone would fall back to the
  mean.
- A rough term, which points close together share, stands beside the noise, which they do not.
- The values are warped by a function that can be undone, and the likelihood chooses how much.

The hyperparameters are logarithms: of a length scale for each parameter, of the variance of each
term, and of the warp's knee.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs, dpstrf, dtrtri
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.models import kernels
from optuna_arlch.models.base import Normal

# Normal priors of the logarithms, as a mean and a standard deviation.
_LENGTH_PRIOR = math.log(0.5), 1.0  # Times the root of the number of parameters.
_VARIANCE_PRIORS = {
    "matern": (0.0, 3.0),
    "linear": (-1.0, 2.0),
    "squares": (-2.0, 2.0),
    "quadratic": (-3.0, 2.5),
    "cubic": (-5.0, 3.0),
    "waves": (-2.0, 3.0),
    "rough": (-5.0, 4.0),
    "noise": (-4.0, 3.0),
}
_KNEE_PRIOR = 0.5, 3.0
_VARIANCE_BOUNDS = -22.0, 2.0
_KNEE_BOUNDS = -3.5, 16.0
_FARTHEST_LENGTH = 3.5  # From the prior's mean, in its standard deviations.
_NO_NOISE = -22.0  # Just enough to keep the covariance positive definite.
_SMOOTH_START = -10.0  # The variance of all but the trends, in a start that expects a polynomial.
_STRAIGHT_START = 9.0  # A knee so far above the values that they stay as they are.

_ROUGH_LENGTH = 0.15
_HARMONICS = 4
_MAX_FITTED = 160  # Points that choose the hyperparameters. The posterior has them all.
_MAX_EVALUATIONS = 45
_LARGEST = 1e6  # In typical distances from the median. Diverged runs can report anything.


@dataclass(frozen=True)
class Warp:
    """Linear up to about `knee` typical distances above the least value, then logarithmic."""

    least: float
    typical: float
    knee: float

    @property
    def least_slope(self) -> float:
        """Of the values by the scores, at the least value."""
        return self.typical * self.knee * math.log1p(1 / self.knee)

    def scores(self, values: Floats) -> Floats:
        return np.log1p(self._bent(values)) / math.log1p(1 / self.knee)

    def values(self, scores: Floats) -> Floats:
        exponents = np.minimum(scores * math.log1p(1 / self.knee), 50)
        return np.asarray(self.least + self.typical * self.knee * np.expm1(exponents))

    def log_slopes(self, values: Floats) -> Floats:
        """Up to a constant that does not depend on the knee."""
        return -np.log1p(self._bent(values)) - math.log(self.knee * math.log1p(1 / self.knee))

    def _bent(self, values: Floats) -> Floats:
        return (values - self.least) / (self.typical * self.knee)


class Process:
    """The posterior of some finite values. Its beliefs are in scores, which `warp` can undo."""

    def __init__(self, X: Floats, values: Floats, groups: Indices, *, is_noisy: bool) -> None:
        values = _without_extremes(values)
        self.spread = float(np.quantile(values, 0.95) - values.min())
        fitted = np.linspace(0, len(X) - 1, min(len(X), _MAX_FITTED)).astype(int)
        likelihood = _Likelihood(X[fitted], values[fitted], groups, values.min(), is_noisy)
        hyperparameters = likelihood.maximum()
        self.evidence_of_noise = likelihood.evidence_of_noise(hyperparameters) if is_noisy else 0.0
        self.warp = likelihood.warp(hyperparameters[-1])
        self._lengths = np.exp(hyperparameters[groups])
        self._variances = np.exp(hyperparameters[likelihood.of_variances])
        self._count = likelihood.count
        self._X = X

        scores = self.warp.scores(values)
        # The spread if all values rose only as the best ones do. Diverged runs add little to it.
        self.tame_spread = float(np.quantile(scores, 0.95)) * self.warp.least_slope
        self._centre = scores.mean()
        self._whitener = _whitener(self._prior(X, X), self._variances[-1])
        whitened = self._whitener @ (scores - self._centre)
        self._weights = whitened @ self._whitener
        self._variance = whitened @ whitened / len(X)
        self.noise = math.sqrt(self._variance * self._variances[-1])
        self.rough_share = float(self._variances[-2] / self._variances[:-1].sum())
        # Each trial's error if it is left out (Rasmussen and Williams 2006, Eq. 5.12).
        errors = self._weights / (self._whitener**2).sum(axis=0)
        # As a share of the scores' spread. It is 0 for a polynomial, and about 0.3 in tuning tasks.
        # Noise counts, since a fine relief can pass for it.
        self.misfit = min(math.sqrt(np.mean(errors**2)) / (float(scores.std()) or 1), 1.0)

    def mean(self, X: Floats) -> Floats:
        return np.asarray(self._centre + self._prior(X, self._X) @ self._weights)

    def posterior(self, X: Floats) -> Normal:
        with_data = self._prior(X, self._X)
        explained = with_data @ self._whitener.T
        left = np.maximum(self._own_variances(X) - (explained**2).sum(axis=1), 0)
        return Normal(self._centre + with_data @ self._weights, np.sqrt(self._variance * left))

    def draws(self, X: Floats, count: int, rng: np.random.Generator) -> Floats:
        """A row for each of `count` functions that fit the data, with its scores at X."""
        with_data = self._prior(X, self._X)
        explained = with_data @ self._whitener.T
        covariance = self._prior(X, X) - explained @ explained.T
        # Pivoting needs no jitter, which would pass for a gain wherever points are many.
        factor, pivots, rank, _ = dpstrf(covariance, tol=math.exp(_NO_NOISE), lower=1)
        root = np.tril(factor)[np.argsort(pivots), :rank]
        shocks = rng.standard_normal((count // 2, rank)) @ root.T * math.sqrt(self._variance)
        return np.asarray(self._centre + with_data @ self._weights + np.vstack([shocks, -shocks]))

    def _prior(self, X: Floats, Y: Floats) -> Floats:
        covariance = self._variances[0] * kernels.matern_5_2(
            X / self._lengths, Y / self._lengths, 1
        )
        for variance, term in zip(self._variances[1:-1], _terms(X, Y, self._count), strict=True):
            covariance += variance * term
        return np.asarray(covariance)

    def _own_variances(self, X: Floats) -> Floats:
        blocks = np.array_split(X, len(X) // 40 + 1)
        return np.concatenate([self._prior(block, block).diagonal() for block in blocks])


class _Likelihood:
    """The marginal likelihood, times the priors."""

    def __init__(
        self, X: Floats, values: Floats, groups: Indices, least: float, is_noisy: bool
    ) -> None:
        self._X = X
        self._values = values
        self._groups = groups
        self._least = float(least)
        self._typical = typical_distance(values, least)
        self.count = int(groups.max(initial=0)) + 1
        self.of_variances = slice(self.count, -1)
        self._terms = np.array([*_terms(X, X, self.count), np.eye(len(X))]).reshape(-1, len(X) ** 2)

        length = _LENGTH_PRIOR[0] + math.log(self.count) / 2
        reach = _FARTHEST_LENGTH * _LENGTH_PRIOR[1]
        priors = [(length, _LENGTH_PRIOR[1])] * self.count
        priors += [*_VARIANCE_PRIORS.values(), _KNEE_PRIOR]
        bounds = [(length - reach, length + reach)] * self.count
        bounds += [_VARIANCE_BOUNDS] * len(_VARIANCE_PRIORS) + [_KNEE_BOUNDS]
        if not is_noisy:
            priors[-2] = _NO_NOISE, 1.0
            bounds[-2] = _NO_NOISE, _NO_NOISE + 1e-6
        self._centre, self._spread = np.array(priors).T
        self._bounds = np.array(bounds)

    def warp(self, log_knee: float) -> Warp:
        return Warp(self._least, self._typical, math.exp(log_knee))

    def maximum(self) -> Floats:
        """The likeliest hyperparameters."""
        if not np.ptp(self._values):
            return np.asarray(self._centre)
        # An exact polynomial is a narrow peak, which a search from the priors' means would miss.
        smooth = self._centre.copy()
        others = self.count + np.array([0, 5, 6, 7])
        smooth[others] = np.minimum(smooth[others], _SMOOTH_START)
        smooth[-1] = _STRAIGHT_START
        starts = [(each - self._centre) / self._spread for each in (self._centre, smooth)]
        result = minimize(
            self._cost,
            min(starts, key=lambda z: self._cost(z)[0]),
            jac=True,
            method="L-BFGS-B",
            bounds=(self._bounds - self._centre[:, None]) / self._spread[:, None],
            options={"maxfun": _MAX_EVALUATIONS, "ftol": 1e-4},
        )
        return np.asarray(self._centre + self._spread * result.x)

    def evidence_of_noise(self, hyperparameters: Floats) -> float:
        """The logarithm of how much less likely the values are if roughness must explain it."""
        if not np.ptp(self._values):
            return 0.0
        without = hyperparameters.copy()
        without[-2] = _NO_NOISE
        costs = []
        for boost in (-1, 0, 1, 2.5, 4):
            without[-3] = np.logaddexp(hyperparameters[-3], hyperparameters[-2] + boost)
            costs.append(self._without_priors(without))
        return min(costs) - self._without_priors(hyperparameters)

    def _without_priors(self, hyperparameters: Floats) -> float:
        z = (hyperparameters - self._centre) / self._spread
        return self._cost(z)[0] - float(z @ z) / 2

    def _cost(self, z: Floats) -> tuple[float, Floats]:
        """Minus the logarithm and its gradient, at z standard deviations from the priors' means."""
        hyperparameters = self._centre + self._spread * z
        n = len(self._X)
        variances = np.exp(hyperparameters[self.of_variances])
        Z = self._X / np.exp(hyperparameters[self._groups])
        matern, slopes = kernels.matern_5_2_with_slopes(Z)
        covariance = variances[0] * matern + (variances[1:] @ self._terms).reshape(n, n)
        L, failed = dpotrf(covariance, lower=1)
        if failed:
            return 1e10, z

        y, log_jacobian = self._scores(hyperparameters[-1])
        alpha, _ = dpotrs(L, y, lower=1)
        variance = y @ alpha / n
        cost = n / 2 * math.log(variance) + np.log(L.diagonal()).sum() - log_jacobian

        # The derivative by anything in K is tr(W dK) / 2 (Rasmussen and Williams 2006, Eq. 5.9).
        lower, _ = dpotri(L, lower=1)
        W = lower + lower.T - np.diag(lower.diagonal()) - np.outer(alpha / variance, alpha)
        M = variances[0] * W * slopes
        by_feature = M.sum(axis=1) @ Z**2 - (Z * (M @ Z)).sum(axis=0)
        by_lengths = np.bincount(self._groups, by_feature, minlength=self.count)
        by_variances = variances * np.append(np.vdot(W, matern), self._terms @ W.ravel()) / 2
        step = 1e-3
        above, jacobian_above = self._scores(hyperparameters[-1] + step / 2)
        below, jacobian_below = self._scores(hyperparameters[-1] - step / 2)
        by_knee = (alpha @ (above - below) / variance - jacobian_above + jacobian_below) / step
        gradient = np.concatenate([by_lengths, by_variances, [by_knee]])
        return float(cost + z @ z / 2), self._spread * gradient + z

    def _scores(self, log_knee: float) -> tuple[Floats, float]:
        warp = self.warp(log_knee)
        scores = warp.scores(self._values)
        return scores - scores.mean(), float(warp.log_slopes(self._values).sum())


def _terms(X: Floats, Y: Floats, count: int) -> Iterator[Floats]:
    """The covariances that have no length scales to fit, in the order of their priors."""
    X_centred = 2 * X - 1
    Y_centred = 2 * Y - 1
    inner = X_centred @ Y_centred.T / count
    yield 1 + inner
    yield X_centred**2 @ Y_centred.T**2 / count
    quadratic = inner * inner
    yield quadratic
    yield quadratic * inner
    yield _waves(X) @ _waves(Y).T / count
    yield np.exp(cdist(X, Y) / -_ROUGH_LENGTH)


def _waves(X: Floats) -> Floats:
    """The main effect of a parameter is a short cosine series."""
    return np.hstack([np.cos(k * np.pi * X) / k for k in range(1, _HARMONICS + 1)])


def _whitener(covariance: Floats, noise: float) -> Floats:
    """The inverse of the Cholesky factor. More noise is added only if rounding asks for it."""
    while True:
        L, failed = dpotrf(covariance + noise * np.eye(len(covariance)), lower=1)
        if not failed:
            return np.asarray(dtrtri(L, lower=1)[0])
        noise *= 10


def typical_distance(values: Floats, origin: float) -> float:
    distances = np.abs(values - origin)
    return float(np.quantile(distances[distances > 0], 0.75)) if distances.any() else 1.0


def _without_extremes(values: Floats) -> Floats:
    values = np.clip(values, -1e150, 1e150)
    median = float(np.median(values))
    reach = _LARGEST * typical_distance(values, median)
    return np.asarray(np.clip(values, median - reach, median + reach))
