"""How far inside the measured limits a step aims."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.numerics.nonlinear_step import Excesses
from optuna_arlch.settings import LocalLimitSettings as Settings


def with_margins(
    predict: Callable[[Floats], tuple[Floats, Floats]], g: Floats, H: Floats
) -> Excesses:
    """The limits for a step in the unit ball, on which the objective has the model g and H.

    A step is chosen where the models are most hopeful, so it breaks a limit more often than their
    errors say. Hence it also gives up a small share of its gain for a wider margin, as in methods
    of feasible directions. Both margins vanish with the errors, so the steps still converge.
    """
    n = len(g)
    means, errors = predict(np.vstack([np.zeros(n), np.eye(n)]))
    # A limit's own units must not matter, so each is measured by its change in one radius.
    changes = np.linalg.norm(means[:, 1:] - means[:, :1], axis=1)
    scales = (changes + errors.max(axis=1))[:, None]
    slope = float(np.linalg.norm(g)) or np.inf

    def excesses(points: Floats) -> Floats:
        means, errors = predict(points)
        gains = -(points @ g + ((points @ H) * points).sum(axis=1) / 2) / slope
        affordable = Settings.SHARE_OF_GAIN * np.maximum(gains, 0)
        ample = Settings.AMPLE_CAUTION * errors / scales
        # This is a smooth minimum of the two.
        extra = affordable * ample / (affordable + ample)
        return np.asarray((means + Settings.CAUTION * errors) / scales + extra)

    return excesses
