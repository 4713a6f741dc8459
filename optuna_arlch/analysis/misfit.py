"""Widens the interval of a gain by how badly the objective's model fits.

Draws from a model allow only for what that model knows it does not know. On a rugged objective
the true gain is often a multiple of theirs, or is made in a basin that the trials have missed. The
constants were chosen on other tasks than those that the benchmarks report.
"""

from __future__ import annotations

import math

import numpy as np

from optuna_arlch.analysis.limits import Limit
from optuna_arlch.analysis.process import Process
from optuna_arlch.arrays import Floats

_GROWTH = 2.5  # Of the logarithm of the factor by which a gain may be wrong, with the misfit.
# At a misfit of 1, a hidden slope may make this share of the values' spread over a limit's range.
_HIDDEN_SLOPE = 1.0


def allowing_for_misfit(
    low: Floats, high: Floats, steps: Floats, objective: Process, limit: Limit
) -> tuple[Floats, Floats]:
    """For the gains of moving `limit` by `steps`. Where no draw gains, the interval stays."""
    factor = math.exp(_GROWTH * objective.misfit)
    shares = np.minimum(np.abs(steps) / (limit.span or np.inf), 1)
    hidden = _HIDDEN_SLOPE * objective.misfit * objective.tame_spread * shares
    return np.where(low > 0, low / factor, low), np.where(high > 0, high * factor + hidden, high)
