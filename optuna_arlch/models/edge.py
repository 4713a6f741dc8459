"""The edge beyond which trials fail, near a centre, from nothing but which of them did.

It is a probit model on a separable quadratic, fitted by expectation propagation: the Bayes point
machine of Minka (2001). Unlike a separating plane it knows in which directions it is unsure.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.models.expectation_propagation import Sites, matched
from optuna_arlch.models.taylor_series import typical_length
from optuna_arlch.settings import EdgeSettings as Settings


@dataclass(frozen=True, eq=False)
class Edge:
    """A Gaussian posterior of a latent function, which is positive where trials fail."""

    unit: float
    mean: Floats
    root: Floats  # The covariance is root @ root.T.

    @classmethod
    def fit(cls, steps: Floats, has_failed: Mask, least_evidence: float) -> Edge | None:
        """From trials at `steps`, nearest first, around a centre that has not failed.

        None unless it predicts each trial from the others better than failures at random do, by
        `least_evidence` in log-likelihood.
        """
        unit = typical_length(steps)
        steps = np.vstack([0 * steps[0], steps])
        has_failed = np.append(False, has_failed)
        features, blur = _features(steps, unit)
        # Only signs matter, so each trial's latent value is scaled to a prior variance of 1.
        size = np.linalg.norm(features, axis=1)
        mean, root, log_fit = _propagate(features / size[:, None], blur / size**2, has_failed)
        evidence = log_fit - _log_fit_of_chance(has_failed)
        return cls(unit, mean, root) if evidence > least_evidence else None

    def predict(self, steps: Floats) -> tuple[Floats, Floats]:
        """The latent function's mean and standard deviation, as one row with a column a step."""
        features, blur = _features(steps, self.unit)
        variance = ((features @ self.root) ** 2).sum(axis=1) + blur
        return (features @ self.mean)[None], np.sqrt(variance)[None]


def _features(steps: Floats, unit: float) -> tuple[Floats, Floats]:
    """Their weights are standard normal. Also the variance of what they cannot express."""
    n = steps.shape[1]
    squares = steps**2
    lengths = squares.sum(axis=1)
    bends = Settings.CURVATURE * np.column_stack([squares, lengths])
    features = np.column_stack([np.full(len(steps), unit), steps, bends]) / math.sqrt(n)
    blur = (Settings.CROSS_CURVATURE * lengths) ** 2 + (Settings.BLUR * unit) ** 2
    return features, blur / n


def _propagate(features: Floats, blur: Floats, has_failed: Mask) -> tuple[Floats, Floats, float]:
    """The weights' mean and a root of their covariance, and the leave-one-out log-likelihood."""
    sites = Sites(np.zeros(len(features)), np.zeros(len(features)))
    identity = np.eye(features.shape[1])
    for _ in range(Settings.SWEEPS):
        precision = identity + (features.T * sites.precisions) @ features
        root = np.linalg.inv(np.linalg.cholesky(precision)).T
        projected = features @ root
        whitened_mean = sites.shifts @ projected
        variances = (projected**2).sum(axis=1)
        means = projected @ whitened_mean
        match = matched(sites, means, variances, blur, has_failed, Settings.CHANCE)
        sites = sites.moved_toward(match.sites, Settings.DAMPING)
    return root @ whitened_mean, root, float(match.log_likelihoods.sum())


def _log_fit_of_chance(has_failed: Mask) -> float:
    """Leave-one-out, if all trials fail with one probability, by Laplace's rule of succession."""
    counts = np.bincount(has_failed)
    return float(counts @ np.log(counts / (len(has_failed) + 1)))
