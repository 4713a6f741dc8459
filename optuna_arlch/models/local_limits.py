"""Models of measured limits around a centre, which also say how wrong they may be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri

from optuna_arlch.arrays import Floats
from optuna_arlch.models import taylor_series
from optuna_arlch.models.marginal_likelihood import Posterior, likeliest_for_each
from optuna_arlch.settings import LocalLimitSettings as Settings

_PRIORS = np.array(Settings.PRIORS)
_SERIES = slice(4)  # The columns of a prior for the terms of degree 1 to 4.
_KINKS = 4
_NOISE = 5
# A share of the prior variance. Below it, the posterior variance is mostly rounding error.
_RESOLUTION = 1e-10


@dataclass(frozen=True, eq=False)
class LimitRegression:
    """A Taylor series for each of some limits that the same trials have measured.

    Each predicts an increasing function of its limit's excess, which has the sign of the excess.
    """

    unit: float
    X: Floats  # The steps to the trials, in that unit.
    # The first axis of the rest is the limit.
    at_centre: Floats
    priors: Floats
    amplitudes: Floats  # The factor of the prior's variances.
    inverse_factors: Floats  # L⁻¹ of the prior covariance L Lᵀ of the changes.
    whitened: Floats  # L⁻¹ times the changes.

    @classmethod
    def fit(cls, steps: Floats, excesses: Floats) -> LimitRegression | None:
        """`excesses` has a column for each limit, in which the centre comes before the `steps`.

        No column is constant. Marginal likelihood chooses each limit's prior and warping.
        """
        unit = taylor_series.typical_length(steps)
        X = steps / unit
        kinks = np.diag((X**2).sum(axis=1))
        noise = np.eye(len(X)) + 1  # The centre's noise is part of every change.
        terms = *taylor_series.covariances_by_degree(X), kinks, noise
        warped, surcharges = _warpings(excesses)
        changes = warped[1:] - warped[0]
        handicaps = np.where(_PRIORS[:, _NOISE] > 0, Settings.NOISE_SURCHARGE, 0.0)
        posteriors = likeliest_for_each(_PRIORS, terms, changes.reshape(len(X), -1), handicaps)
        if not posteriors:
            return None
        costs = np.reshape([each.cost for each in posteriors], surcharges.shape) + surcharges
        chosen = np.arange(len(costs)) * costs.shape[1] + costs.argmin(axis=1)
        return cls._of(unit, X, warped[0].ravel()[chosen], [posteriors[i] for i in chosen])

    @classmethod
    def _of(
        cls, unit: float, X: Floats, at_centre: Floats, posteriors: list[Posterior]
    ) -> LimitRegression:
        return cls(
            unit,
            X,
            at_centre,
            priors=_PRIORS[[each.index for each in posteriors]],
            amplitudes=np.array([each.variance for each in posteriors]),
            inverse_factors=np.array([dtrtri(each.L, lower=1)[0] for each in posteriors]),
            whitened=np.array([each.whitened for each in posteriors]),
        )

    def predict(self, steps: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of a new measurement, by limit and by step."""
        Y = steps / self.unit
        series = self.priors[:, _SERIES]
        noise = self.priors[:, _NOISE, None]
        terms = np.array(taylor_series.covariances_by_degree(self.X, Y)).reshape(4, -1)
        with_data = (series @ terms + noise).reshape(len(series), len(self.X), len(Y))
        explained = self.inverse_factors @ with_data
        mean = self.at_centre[:, None] + (self.whitened[:, None] @ explained)[:, 0]
        by_degree = taylor_series.variances_by_degree(Y)
        prior = series @ by_degree + self.priors[:, _KINKS, None] * by_degree[0] + 2 * noise
        variance = np.maximum(prior - (explained**2).sum(axis=1), 0) + _RESOLUTION * prior
        return mean, np.sqrt(self.amplitudes[:, None] * variance)


def _warpings(excesses: Floats) -> tuple[Floats, Floats]:
    """The excesses under each warping, on a new last axis, and its cost in log-likelihood.

    A latency or a stress is closer to a polynomial in its logarithm. The excess does not tell where
    such a quantity is zero, so there are a few guesses, beyond either end of the values.
    """
    e = (excesses / np.abs(excesses).max(axis=0))[:, :, None]
    typical = np.maximum(np.median(np.abs(e), axis=0), 1e-12)
    below = np.maximum(-e.min(axis=0), 0.1 * typical) * Settings.ORIGINS
    above = np.maximum(e.max(axis=0), 0.1 * typical) * Settings.ORIGINS
    origins = np.concatenate([below, -above], axis=1)
    logs = np.log1p(e / origins)
    warped = np.concatenate([e, origins * logs, typical * np.arcsinh(e / typical)], axis=2)
    log_slopes = np.concatenate([0 * e, -logs, -np.log1p((e / typical) ** 2) / 2], axis=2)
    surcharges = Settings.WARPING_SURCHARGE - log_slopes[1:].sum(axis=0)
    surcharges[:, 0] = 0
    return warped, surcharges
