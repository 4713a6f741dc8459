"""A quadratic model of the objective around its best point, from scattered evaluations."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.models import taylor_series
from optuna_arlch.models.marginal_likelihood import likeliest_for_each
from optuna_arlch.settings import QuadraticModelSettings as Settings

_POWERS, _HEIGHTS = np.transpose(list(itertools.product(Settings.POWERS, Settings.HEIGHTS)))
_NO_CHANGE = 1e-30  # As a share of the largest.


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """f(centre + s) - f(centre) has the sign of g @ s + s @ H @ s / 2, and grows with it."""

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
    remainder is noise that grows with distance, so far points count only as far as f is quadratic.
    Marginal likelihood chooses its size, and whether a power of f is more nearly quadratic.
    """
    n = steps.shape[1]
    if not changes.any():
        return None
    unit = taylor_series.typical_length(steps)
    X = steps / unit
    y = changes / np.abs(changes).max()
    linear, quadratic, cubic, quartic = taylor_series.covariances_by_degree(X)
    priors = taylor_series.PRIORS
    covariances = (a * linear + quadratic + c * cubic + d * quartic for a, _, c, d in priors)
    Y, surcharges = _powers_of(y, typical=float(np.median(np.abs(y[: n + 2]))))
    if not (posteriors := likeliest_for_each(covariances, Y)):
        return None
    # A slope is a cone of any height too. So what needs no remainder needs no power.
    best = posteriors[0]
    _, _, remainder, _ = priors[best.index]
    if remainder > Settings.NEGLIGIBLE_REMAINDER:
        best = posteriors[np.argmin([each.cost for each in posteriors] + surcharges)]

    g_variance = priors[best.index, 0]
    w = best.weights
    squares = X**2
    diagonal = Settings.DIAGONAL * w @ squares + Settings.ISOTROPIC * w @ squares.sum(axis=1)
    H = (X.T * w) @ X + np.diag(diagonal)
    covariance = best.posterior_covariance(g_variance * np.eye(n), g_variance * X)
    return QuadraticModel(g_variance * w @ X / unit, 2 * H / unit**2, covariance / unit**2)


def _powers_of(y: Floats, typical: float) -> tuple[Floats, Floats]:
    """Columns of y and its Box-Cox transforms, and what each adds to minus the log-likelihood."""
    if typical < _NO_CHANGE:
        return y[:, None], np.zeros(1)
    heights = _HEIGHTS * typical
    logs = np.log1p(np.abs(y)[:, None] / heights)
    powers = np.sign(y)[:, None] * heights * np.expm1(_POWERS * logs) / _POWERS
    log_jacobians = (_POWERS - 1) * logs.sum(axis=0)
    return np.column_stack([y, powers]), np.append(0, Settings.POWER_SURCHARGE - log_jacobians)
