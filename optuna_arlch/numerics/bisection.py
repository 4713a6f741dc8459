"""Finds where a way out of a region crosses its boundary."""

from collections.abc import Callable

import numpy as np

from optuna_arlch.arrays import Floats, Mask


def last_shares_inside(are_inside: Callable[[Floats], Mask], count: int, halvings: int) -> Floats:
    """For `count` ways that start inside and end outside, the last share of each found inside."""
    shares = np.zeros(count)
    for step in 0.5 ** np.arange(1, halvings + 1):
        shares[are_inside(shares + step)] += step
    return shares
