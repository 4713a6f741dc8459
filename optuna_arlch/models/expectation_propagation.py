"""One step of expectation propagation, for trials that fail where a latent function is positive.

Elsewhere they fail with a small chance. Each trial's likelihood is approximated by a Gaussian site,
in natural parameters. See Rasmussen and Williams (2006), Section 3.6.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from optuna_arlch.arrays import Floats, Mask

_LEAST_SHARE = 1e-6  # Keeps a variance, or a precision, from falling to zero in one update.


class Sites(NamedTuple):
    precisions: Floats
    shifts: Floats  # The precisions times the means.

    def moved_toward(self, other: Sites, share: float) -> Sites:
        """All sites are updated at once, which overshoots unless they go only part of the way."""
        return Sites._make(a + share * (b - a) for a, b in zip(self, other, strict=True))


class Match(NamedTuple):
    """For each trial, given all the others."""

    sites: Sites  # They match the moments of its true likelihood.
    log_likelihoods: Floats
    accidents: Floats  # The probability that it failed by chance, on the safe side.


def matched(
    sites: Sites,
    means: Floats,
    variances: Floats,
    blur: Floats | float,
    have_failed: Mask,
    chance: float,
) -> Match:
    """From the posterior at the trials. `blur` is the variance of the latent function's noise."""
    # The cavity is the posterior without a trial's own site.
    cavity_variances = variances / np.maximum(1 - sites.precisions * variances, _LEAST_SHARE)
    cavity_means = cavity_variances * (means / variances - sites.shifts)

    signs = np.where(have_failed, 1, -1)
    deviations = np.sqrt(cavity_variances + blur)
    z = signs * cavity_means / deviations
    by_latent = math.log1p(-chance) + log_ndtr(z)
    log_likelihoods = np.where(have_failed, np.logaddexp(by_latent, math.log(chance)), by_latent)
    log_densities = math.log1p(-chance) - (z**2 + math.log(2 * math.pi)) / 2
    ratios = np.exp(log_densities - log_likelihoods)

    slopes = signs * ratios / deviations
    # The likelihood of a failure is not log-concave, and a site must not have a negative precision.
    bends = np.maximum(ratios * (ratios + z), 0) / deviations**2
    precisions = bends / np.maximum(1 - bends * cavity_variances, _LEAST_SHARE)
    shifts = precisions * (cavity_means + cavity_variances * slopes) + slopes
    log_accidents = np.where(
        have_failed, math.log(chance) + log_ndtr(-z) - log_likelihoods, -np.inf
    )
    return Match(Sites(precisions, shifts), log_likelihoods, np.exp(log_accidents))
