"""Whether a step is worth a trial."""

from __future__ import annotations

import math

import numpy as np

from optuna_arlch.search.local.window import Window
from optuna_arlch.search.trust_region.subproblem import Step, Subproblem

_SAME_STEP = 1e-13


def if_worth_a_trial(
    step: Step | None,
    subproblem: Subproblem,
    window: Window,
    centre_slot: int,
    tolerance: float = _SAME_STEP,
) -> Step | None:
    """Not if its point is known, or is probably invalid while the centre is valid.

    A step that ends within the `tolerance` of a trial, in unit coordinates, repeats it.
    """
    if step is None:
        return None
    is_centre_valid = not math.isnan(window.values[centre_slot])
    if is_centre_valid and not subproblem.is_expected_to_hold(step.vector):
        return None
    values = step.point.values
    is_known, _ = window.look_up(values, np.full(len(values), tolerance))
    return None if is_known else step
