"""A model of a noisy objective around a centre, which weighs all trials by what they can tell.

The surface is a Taylor series up to the fourth degree, plus a Matérn term for what no polynomial
fits. A trial's error is the noise, plus a part that grows with its height above the best value.
That part stands for a poor fit far up the slopes, and for noise that is a share of the value.
Marginal likelihood sets the variance of every term and every part.
"""

from __future__ import annotations

import math

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.models import kernels
from optuna_arlch.models.quadratic_model import QuadraticModel
from optuna_arlch.models.variance_components import VarianceComponents
from optuna_arlch.settings import ResponseSurfaceSettings as Settings

_PRIORS = np.array([*Settings.TERM_PRIORS.values(), *Settings.ERROR_PRIORS.values()])


class ResponseSurface:
    """The posterior, given `scores` at `steps` from the centre, which are not all 0.

    `heights` are those of the true scores above the least, as far as they are known. The search for
    the variances goes on from those of an `earlier` surface, if there is one.
    """

    def __init__(
        self, steps: Floats, scores: Floats, heights: Floats, earlier: ResponseSurface | None = None
    ) -> None:
        distances = np.linalg.norm(steps, axis=1)
        self.unit = float(np.quantile(distances[distances > 0], Settings.UNIT))
        self._X = X = steps / self.unit
        errors = _errors(heights)
        components = VarianceComponents(_terms(X, X), errors, Settings.CONSTANT, _PRIORS)
        if earlier:
            variances = components.likeliest(scores, earlier._variances, Settings.LATER_EVALUATIONS)
        else:
            variances = components.likeliest(scores, None, Settings.FIRST_EVALUATIONS)
        self._variances: Floats = variances
        self._of_terms, self._of_errors = np.split(variances, [len(Settings.TERM_PRIORS)])
        self._whitener = components.whitener(variances)
        self._weights = (self._whitener @ scores) @ self._whitener
        residuals = (self._of_errors @ errors) * self._weights
        self.fitted: Floats = scores - residuals  # The posterior mean at the steps.
        self.explained = float(1 - residuals.var() / scores.var())  # As a share of the variance.

    def posterior(self, steps: Floats) -> tuple[Floats, Floats]:
        """The mean and the covariance of the true scores."""
        X = steps / self.unit
        with_data = self._prior(X, self._X)
        explained = with_data @ self._whitener.T
        return with_data @ self._weights, self._prior(X, X) - explained @ explained.T

    def error_variances(self, heights: Floats) -> Floats:
        """Of new trials."""
        return np.asarray(self._of_errors @ _errors(heights))

    def quadratic(self) -> QuadraticModel:
        """The posterior mean's gradient and Hessian at the centre, where higher degrees vanish."""
        X = self._X
        w = self._weights
        n = X.shape[1]
        linear, isotropic, quadratic, _, _, relief = self._of_terms
        # The Matérn term's gradient is `slope` x, and its Hessian `bend` x xᵀ - `slope` I.
        rate = math.sqrt(5) / Settings.RELIEF_LENGTH
        r = rate * np.linalg.norm(X, axis=1)
        slopes = relief * rate**2 / 3 * (1 + r) * np.exp(-r)
        bends = relief * rate**4 / 3 * np.exp(-r)

        with_gradient = (linear + slopes)[:, None] * X
        explained = self._whitener @ with_gradient
        covariance = (linear + relief * rate**2 / 3) * np.eye(n) - explained.T @ explained
        H = (X.T * (w * (2 * n * quadratic + bends))) @ X
        H += w @ (2 * isotropic * (X**2).sum(axis=1) - slopes) * np.eye(n)
        g = w @ with_gradient
        return QuadraticModel(g / self.unit, H / self.unit**2, covariance / self.unit**2)

    def _prior(self, X: Floats, Y: Floats) -> Floats:
        return np.asarray(np.tensordot(self._of_terms, _terms(X, Y), 1) + Settings.CONSTANT)


def around_the_best(
    points: Floats, values: Floats, may_lead: Mask
) -> tuple[ResponseSurface, int] | None:
    """A surface, and the position of its centre: the best of the points that `may_lead`.

    A first fit around the first point finds that one, and the heights. If none may lead, the first
    stays. There is no surface if all points or all values are equal.
    """
    rises = values / 2 - values.min() / 2  # Halved, so that huge values cannot overflow.
    steps = points - points[0]
    if not (rises.any() and steps.any()):
        return None
    scores = _scores(rises)
    floor = np.sort(scores)[: Settings.LUCKY_TRIALS + 1].max()
    first = ResponseSurface(steps, scores, np.maximum(scores - floor, 0))
    fitted = first.fitted
    leader = int(np.where(may_lead, fitted + Settings.OWN_WEIGHT * scores, np.inf).argmin())
    # By its own value alone, a lucky trial would weigh more than an unlucky one.
    levels = (fitted + np.maximum(scores, fitted)) / 2
    return ResponseSurface(points - points[leader], scores, levels - levels.min(), first), leader


def _scores(rises: Floats) -> Floats:
    """In typical rises above the least value. Those of diverged runs grow as a logarithm."""
    typical = np.quantile(rises[rises > 0], Settings.TYPICAL, method="lower")
    with np.errstate(over="ignore"):
        scores = np.minimum(rises / typical, Settings.FARTHEST_VALUE)
    return np.asarray(Settings.KNEE * np.arcsinh(scores / Settings.KNEE))


def _terms(X: Floats, Y: Floats) -> Floats:
    """Their covariances, in the order of their priors."""
    n = X.shape[1]
    inner = X @ Y.T
    aligned = inner * inner
    radial = np.outer((X**2).sum(axis=1), (Y**2).sum(axis=1))
    cubic = inner * (aligned + radial)
    quartic = aligned * aligned + radial * radial
    relief = kernels.matern_5_2(X, Y, Settings.RELIEF_LENGTH)
    return np.array([inner, radial, n * aligned, cubic, quartic, relief])


def _errors(heights: Floats) -> Floats:
    """Their variances in each trial, in the order of their priors."""
    return np.array([np.ones(len(heights)), heights**2])
