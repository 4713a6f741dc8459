"""A quadratic model of the objective around its best point, from scattered evaluations."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.models import taylor_series
from optuna_arlch.models.marginal_likelihood import Posterior, likeliest, likeliest_for_each
from optuna_arlch.settings import QuadraticModelSettings as Settings

_POWERS, _HEIGHTS = np.transpose(list(itertools.product(Settings.POWERS, Settings.HEIGHTS)))
# One row for each prior on offer: the variances of the terms of degree 1 to 4. The last is all but
# a plane. Without it only a regression could be so flat, and a linear cost would pass for noisy.
_PRIORS = np.array(
    [
        *(
            (gradient, 1.0, *rest)
            for gradient in Settings.GRADIENTS
            for rest in Settings.REMAINDERS
        ),
        (max(Settings.NOISY_GRADIENTS), 1.0, 0.0, 0.0),
    ]
)
# The variances of the terms of degree 1 to 3, and of one of the kinds of noise.
_NOISY_PRIORS = np.array(
    [
        (gradient, 1.0, cubic, *noise * kind)
        for gradient, cubic, noise, kind in itertools.product(
            Settings.NOISY_GRADIENTS,
            Settings.NOISY_CUBICS,
            Settings.NOISES,
            np.eye(len(Settings.NOISE_GROWTHS)),
        )
    ]
)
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
        return replace(self, g=self.g + self.H @ s)

    def with_drawn_gradient(self, rng: np.random.Generator) -> QuadraticModel:
        """Another model that fits the data. Its minimum leads to where the slope is in doubt."""
        variances, directions = np.linalg.eigh(self.g_covariance)
        doubt = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(len(self.g))
        return replace(self, g=self.g + directions @ doubt)


@dataclass(frozen=True)
class Scatter:
    """The verdict that the values are noisy, so that no interpolation should follow them."""

    deviation: float  # Of the noise near the centre, in the units of the values.


def fit(
    steps: Floats, changes: Floats, *, may_be_noisy: bool = False
) -> QuadraticModel | Scatter | None:
    """The posterior of a Taylor series, given the `changes` of f at nonzero `steps`, nearest first.

    With few points this is the interpolant with the least Hessian, as in Powell's methods. The
    remainder is noise that grows with distance, so far points count only as far as f is quadratic.
    Marginal likelihood chooses its size, and whether a power of f is more nearly quadratic. If f
    `may_be_noisy` and a regression is likelier still, the answer is the scatter around that.
    """
    n = steps.shape[1]
    if not changes.any():
        return None
    unit = taylor_series.typical_length(steps)
    X = steps / unit
    largest = float(np.abs(changes).max())
    y = changes / largest
    terms = taylor_series.covariances_by_degree(X)
    typical = float(np.median(np.abs(y[: n + 2])))
    Y, surcharges = _powers_of(y, typical)
    if not (posteriors := likeliest_for_each(_PRIORS, terms, Y)):
        return None
    # A slope is a cone of any height too. So what needs no remainder needs no power.
    _, _, remainder, _ = _PRIORS[posteriors[0].index]
    costs = [each.cost for each in posteriors] + surcharges
    if remainder <= Settings.NEGLIGIBLE_REMAINDER:
        costs = costs[:1]
    if may_be_noisy and typical > _NO_CHANGE:
        regression = likeliest(_NOISY_PRIORS, [*terms[:3], *_noises(y / typical)], y)
        if regression and regression.cost + Settings.NOISE_SURCHARGE < costs.min():
            _, _, _, *noises = _NOISY_PRIORS[regression.index]
            return Scatter(math.sqrt(sum(noises) * regression.variance) * largest)
    best = posteriors[costs.argmin()]
    return _model_of(best, X, unit, _PRIORS[best.index, 0])


def _noises(changes: Floats) -> list[Floats]:
    """The covariance of each kind of noise. The centre's error is part of every change."""
    deviations = (1 + growth * np.abs(changes) for growth in Settings.NOISE_GROWTHS)
    return [np.diag(each**2) + Settings.LUCK for each in deviations]


def _model_of(posterior: Posterior, X: Floats, unit: float, g_variance: float) -> QuadraticModel:
    """The terms of degree 1 and 2. The steps were X, in this `unit`."""
    w = posterior.weights
    squares = X**2
    diagonal = Settings.DIAGONAL * w @ squares + Settings.ISOTROPIC * w @ squares.sum(axis=1)
    H = (X.T * w) @ X + np.diag(diagonal)
    covariance = posterior.posterior_covariance(g_variance * np.eye(len(H)), g_variance * X)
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
