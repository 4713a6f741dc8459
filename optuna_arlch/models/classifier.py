"""A Gaussian process classifier of whether a run crashes, by expectation propagation.

A run crashes where a latent function is positive, and anywhere else with a small chance. So a crash
among runs that survive is put down to bad luck, while a group of them marks a region, whose edge
gets sharper with each trial near it.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.models.base import Normal
from optuna_arlch.models.expectation_propagation import Sites, matched
from optuna_arlch.models.global_model import Kernel
from optuna_arlch.settings import CrashSettings as Settings


class CrashClassifier:
    """Its posterior is that of the latent function with its unit noise: a run survives below 0."""

    def __init__(self, kernel: Kernel, X: Floats, have_crashed: Mask) -> None:
        self._kernel = kernel
        K = Settings.AMPLITUDE * kernel(X)[0]
        sites = Sites(np.zeros(len(X)), np.zeros(len(X)))
        mean = np.zeros(len(X))
        variance = K.diagonal()
        accident_rate = Settings.ACCIDENT_RATE
        for _ in range(Settings.SWEEPS):
            match = matched(sites, mean, variance, 1.0, have_crashed, accident_rate)
            sites = sites.moved_toward(match.sites, Settings.DAMPING)
            accident_rate = _accident_rate(match.accidents, have_crashed)

            roots = np.sqrt(sites.precisions)
            L, _ = dpotrf(np.eye(len(X)) + roots[:, None] * K * roots, lower=1)
            self._whitener = dtrtri(L, lower=1)[0] * roots
            explained = self._whitener @ K
            self._weights = sites.shifts - self._whitener.T @ (explained @ sites.shifts)
            mean = K @ self._weights
            variance = K.diagonal() - np.einsum("ij,ij->j", explained, explained)
        # For each trial, the chance that it crashed by bad luck.
        self.accidents: Floats = match.accidents

    def posterior(self, X: Floats) -> Normal:
        with_data, own = self._kernel(X)
        with_data *= Settings.AMPLITUDE
        explained = with_data @ self._whitener.T
        left = Settings.AMPLITUDE * own - np.einsum("ij,ij->i", explained, explained)
        return Normal(with_data @ self._weights, np.sqrt(1 + np.maximum(left, 0)))


def _accident_rate(accidents: Floats, have_crashed: Mask) -> float:
    """Among the runs outside the crashing region, with a prior that counts as a few more runs."""
    runs = accidents.sum() + np.count_nonzero(~have_crashed)
    prior = Settings.ACCIDENT_RATE * Settings.PRIOR_RUNS
    return float((accidents.sum() + prior) / (runs + Settings.PRIOR_RUNS))
