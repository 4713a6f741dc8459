"""A quadratic model of the objective around its best point, from scattered evaluations."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from optuna_arlch.arrays import Floats

# Prior variances, relative to that of an entry of the Hessian.
_GRADIENT = (1e1, 1e4)
_ISOTROPIC = 30.0
_DIAGONAL = 3.0
_CUBIC = (0.0, 1e-8, 1e-5, 1e-3, 1e-1, 1e1)
_NUGGET = 0.1
_NOISE = (1e-3, 1e-1, 1e1, 1e3, 1e5)
_CUBIC_IN_NOISE = (1e-5, 1e-1)
_EVIDENCE = 8.0  # The log-likelihood by which noise must explain the data better.


@dataclass(frozen=True, eq=False)
class Model:
    """f(centre + s) - f(centre) is about proportional to g @ s + s @ H @ s / 2."""

    g: Floats
    H: Floats
    g_covariance: Floats
    is_noisy: bool = False

    def __call__(self, s: Floats) -> float:
        return float(self.g @ s + s @ self.H @ s / 2)

    def with_drawn_gradient(self, rng: np.random.Generator) -> Model:
        """Another model that fits the data. Its minimum leads to where the slope is in doubt."""
        variances, directions = np.linalg.eigh(self.g_covariance)
        doubt = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(len(self.g))
        return Model(self.g + directions @ doubt, self.H, self.g_covariance)


def fit(steps: Floats, changes: Floats, suspect_noise: bool) -> Model | None:
    """The posterior of a Taylor series, given the `changes` of f at nonzero `steps`, nearest first.

    With few points this is the interpolant with the least Hessian, as in Powell's methods. The
    cubic remainder is noise that grows with distance, so far points count only as far as f is
    quadratic. Its size is chosen by marginal likelihood.
    """
    k, n = steps.shape
    if not changes.any():
        return None
    unit = np.linalg.norm(steps[min(n, k - 1)])
    X, y = steps / unit, changes / np.abs(changes).max()
    inner, squares = X @ X.T, X**2
    lengths = squares.sum(axis=1)
    quadratic = inner**2 + _DIAGONAL * squares @ squares.T + _ISOTROPIC * np.outer(lengths, lengths)
    cubic = inner * (inner**2 + np.outer(lengths, lengths)) + _NUGGET * np.diag(lengths**3)

    best = None
    hypotheses = [
        *itertools.product(_GRADIENT, _CUBIC, [0.0]),
        *itertools.product(_GRADIENT[:1], _CUBIC_IN_NOISE, _NOISE * suspect_noise),
    ]
    for linear_variance, cubic_variance, noise in hypotheses:
        # The centre's own noise is part of every change.
        K = linear_variance * inner + quadratic + cubic_variance * cubic + noise * (np.eye(k) + 1)
        size = np.sqrt(K.diagonal())
        L, failed = dpotrf(K / np.outer(size, size) + 1e-14 * np.eye(k), lower=1)
        if not failed:
            L *= size[:, None]
            residual, _ = dtrtrs(L, y, lower=1)
            variance = residual @ residual / k
            cost = k * np.log(variance) / 2 + np.log(L.diagonal()).sum() + _EVIDENCE * bool(noise)
            if best is None or cost < best[0]:
                best = cost, L, residual, variance, linear_variance, noise
    if best is None:
        return None

    _, L, residual, variance, linear_variance, noise = best
    w, _ = dtrtrs(L, residual, lower=1, trans=1)
    H = (X.T * w) @ X + np.diag(_DIAGONAL * w @ squares + _ISOTROPIC * w @ lengths)
    explained, _ = dtrtrs(L, linear_variance * X, lower=1)
    covariance = variance * (linear_variance * np.eye(n) - explained.T @ explained)
    g = linear_variance * w @ X
    return Model(g / unit, 2 * H / unit**2, covariance / unit**2, is_noisy=noise > 0)
