"""A quadratic model of the objective around its best point, from scattered evaluations."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.core import kernels
from optuna_arlch.core.posterior import likeliest

# Prior variances, relative to that of an entry of the Hessian.
_GRADIENT = (1e1, 1e4)
_ISOTROPIC = 30.0
_DIAGONAL = 3.0
_CUBIC = (0.0, 1e-8, 1e-5, 1e-3, 1e-1, 1e1)
_NUGGET = 0.1


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """f(centre + s) - f(centre) is about proportional to g @ s + s @ H @ s / 2."""

    g: Floats
    H: Floats
    g_covariance: Floats

    def __call__(self, s: Floats) -> float:
        return float(self.g @ s + s @ self.H @ s / 2)

    def centred_at(self, s: Floats) -> QuadraticModel:
        return QuadraticModel(self.g + self.H @ s, self.H, self.g_covariance)

    def with_drawn_gradient(self, rng: np.random.Generator) -> QuadraticModel:
        """Another model that fits the data. Its minimum leads to where the slope is in doubt."""
        variances, directions = np.linalg.eigh(self.g_covariance)
        doubt = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(len(self.g))
        return QuadraticModel(self.g + directions @ doubt, self.H, self.g_covariance)


def fit(steps: Floats, changes: Floats) -> QuadraticModel | None:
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
    quadratic = kernels.quadratic(X, X, _DIAGONAL, _ISOTROPIC)
    cubic = inner * (inner**2 + np.outer(lengths, lengths)) + _NUGGET * np.diag(lengths**3)

    priors = list(itertools.product(_GRADIENT, _CUBIC))
    best = likeliest((a * inner + quadratic + b * cubic for a, b in priors), y)
    if best is None:
        return None

    (linear, _), w = priors[best.index], best.weights
    H = (X.T * w) @ X + np.diag(_DIAGONAL * w @ squares + _ISOTROPIC * w @ lengths)
    covariance = best.posterior_covariance(linear * np.eye(n), linear * X)
    return QuadraticModel(linear * w @ X / unit, 2 * H / unit**2, covariance / unit**2)
