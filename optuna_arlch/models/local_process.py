"""A Gaussian process of the objective, on the scale of the search distribution."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.models import kernels
from optuna_arlch.models.marginal_likelihood import Posterior, likeliest
from optuna_arlch.settings import LocalProcessSettings as Settings

# The variances of the trend, the relief and the noise.
_PRIORS = np.array(list(itertools.product([1.0], Settings.RELIEFS, Settings.NOISES)))


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A quadratic trend, a smooth relief on it, and noise, which includes any finer ruggedness.

    Points are whitened, and values are known only up to a shift and a positive factor.
    """

    points: Floats
    posterior: Posterior
    relief: float
    noise: float  # Its variance, or without `has_noise` the least that the model resolves.
    has_noise: bool
    zero: float  # The prediction that stands for a value of 0.

    @classmethod
    def fit(cls, points: Floats, values: Floats) -> GaussianProcess | None:
        """None if the values are all equal."""
        rises = values / 2 - values.min() / 2  # Halved, so that huge values cannot overflow.
        if not rises.any():
            return None
        y = rises / rises.max()
        terms = *_kernels(points, points), np.eye(len(y))
        best = likeliest(_PRIORS, terms, y - y.mean())
        if best is None:
            return None
        _, relief_share, noise_share = _PRIORS[best.index].tolist()
        return cls(
            points,
            best,
            relief=relief_share,
            noise=noise_share * best.variance,
            has_noise=noise_share > Settings.NOISES[0],
            zero=-float(values.min()) / 2 / float(rises.max()) - float(y.mean()),
        )

    def predict(self, points: Floats) -> tuple[Floats, float]:
        """The expected values, and the posterior variance of their deviations from their mean."""
        with_data = self._prior(self.points, points)
        covariance = self.posterior.posterior_covariance(self._prior(points, points), with_data)
        variance = covariance.diagonal().mean() - covariance.mean()
        return self.posterior.weights @ with_data, max(float(variance), 0.0)

    def _prior(self, X: Floats, Y: Floats) -> Floats:
        trend, relief = _kernels(X, Y)
        return trend + self.relief * relief


def _kernels(X: Floats, Y: Floats) -> tuple[Floats, Floats]:
    """The prior covariances of the trend and of the relief."""
    n = X.shape[1]
    curvature = kernels.quadratic(X, Y, diagonal=n, isotropic=1) / n**2
    trend = 1 + Settings.LINEAR * X @ Y.T / n + Settings.QUADRATIC * curvature
    return trend, kernels.matern_5_2(X, Y, Settings.RELIEF_LENGTH * n**0.5)
