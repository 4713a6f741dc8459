"""A Gaussian process classifier of whether a run crashes, by expectation propagation.

A run crashes where a latent function is positive, and anywhere else with a small chance. So a crash
among runs that survive is put down to bad luck, while a group of them marks a region, whose edge
gets sharper with each trial near it. See Rasmussen and Williams (2006), Section 3.6.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import ndtr

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.models.base import Normal
from optuna_arlch.models.global_model import Kernel
from optuna_arlch.settings import CrashSettings as Settings

_SMALLEST_PRECISION = 1e-9


class CrashClassifier:
    """Its posterior is that of the latent function with its unit noise: a run survives below 0."""

    def __init__(self, kernel: Kernel, X: Floats, have_crashed: Mask) -> None:
        self._kernel = kernel
        K = Settings.AMPLITUDE * kernel(X)[0]
        # Each trial's likelihood is approximated by a Gaussian site, in natural parameters.
        precisions = np.full(len(X), _SMALLEST_PRECISION)
        shifts = np.zeros(len(X))
        mean = np.zeros(len(X))
        variance = K.diagonal()
        accident_rate = Settings.ACCIDENT_RATE
        for _ in range(Settings.SWEEPS):
            cavity_variance = 1 / (1 / variance - precisions)
            cavity_mean = cavity_variance * (mean / variance - shifts)
            cavity = Normal(cavity_mean, np.sqrt(cavity_variance))
            new_precisions, new_shifts, accidents = _sites(cavity, have_crashed, accident_rate)
            precisions += Settings.DAMPING * (new_precisions - precisions)
            shifts += Settings.DAMPING * (new_shifts - shifts)
            accident_rate = _accident_rate(accidents, have_crashed)

            roots = np.sqrt(precisions)
            L, _ = dpotrf(np.eye(len(X)) + roots[:, None] * K * roots, lower=1)
            self._whitener = dtrtri(L, lower=1)[0] * roots
            explained = self._whitener @ K
            self._weights = shifts - self._whitener.T @ (explained @ shifts)
            mean = K @ self._weights
            variance = K.diagonal() - np.einsum("ij,ij->j", explained, explained)
        self.accidents: Floats = (
            accidents  # For each trial, the chance that it crashed by bad luck.
        )

    def posterior(self, X: Floats) -> Normal:
        with_data, own = self._kernel(X)
        with_data *= Settings.AMPLITUDE
        explained = with_data @ self._whitener.T
        left = Settings.AMPLITUDE * own - np.einsum("ij,ij->i", explained, explained)
        return Normal(with_data @ self._weights, np.sqrt(1 + np.maximum(left, 0)))


def _sites(cavity: Normal, have_crashed: Mask, rate: float) -> tuple[Floats, Floats, Floats]:
    """The sites that match each trial's moments, and the chance that it was an accident."""
    signs = np.where(have_crashed, 1.0, -1.0)
    variance = cavity.deviation**2
    scale = np.sqrt(1 + variance)
    z = np.maximum(signs * cavity.mean / scale, -30)
    by_luck = have_crashed * rate / (1 - rate)
    evidence = by_luck + ndtr(z)
    ratio = np.exp(-z * z / 2) / math.sqrt(2 * math.pi) / evidence
    slope = signs * ratio / scale
    # The likelihood of a crash is not log-concave, and a site must not have a negative precision.
    curvature = np.maximum(ratio * (z + ratio), 0) / scale**2
    precisions = np.maximum(curvature / (1 - variance * curvature), _SMALLEST_PRECISION)
    shifts = precisions * (cavity.mean + variance * slope) + slope
    return precisions, shifts, by_luck * ndtr(-z) / evidence


def _accident_rate(accidents: Floats, have_crashed: Mask) -> float:
    """Among the runs outside the crashing region, with a prior that counts as a few more runs."""
    runs = accidents.sum() + np.count_nonzero(~have_crashed)
    prior = Settings.ACCIDENT_RATE * Settings.PRIOR_RUNS
    return float((accidents.sum() + prior) / (runs + Settings.PRIOR_RUNS))
