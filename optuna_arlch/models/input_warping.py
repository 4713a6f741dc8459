"""Bends the scale of a feature, so that a model sees more detail at one end of its range.

With the bend b, a unit coordinate x becomes log(1 + (exp(b) - 1) x) / b. That is the logarithmic
scale of a range whose ends have the ratio exp(b). A negative bend is its mirror image, as for a
momentum near 1. Snoek, Swersky, Zemel and Adams (2014) first learnt such warpings.
"""

import numpy as np

from optuna_arlch.arrays import Floats

_LEAST_BEND = 1e-4  # The formulas divide by the bend, and one so slight is as good as none.


def bent(X: Floats, bends: Floats) -> Floats:
    """Each column by its own bend. What lies beyond an end of the range keeps its distance."""
    bends = _nonzero(bends)
    within = np.minimum(np.maximum(X, 0), 1)
    return np.asarray(np.log1p(np.expm1(bends) * within) / bends + (X - within))


def slopes_by_bend(X: Floats, bends: Floats) -> Floats:
    """The derivative of `bent`."""
    bends = _nonzero(bends)
    within = np.minimum(np.maximum(X, 0), 1)
    rises = np.expm1(bends) * within
    return np.asarray(((rises + within) / (1 + rises) - np.log1p(rises) / bends) / bends)


def _nonzero(bends: Floats) -> Floats:
    return np.where(np.abs(bends) < _LEAST_BEND, _LEAST_BEND, bends)
