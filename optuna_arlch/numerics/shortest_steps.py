"""Least-norm solutions of many small linear systems at once."""

import numpy as np

from optuna_arlch.arrays import Floats


def shortest_steps(normals: Floats, depths: Floats, ridge: float) -> Floats:
    """For each point, the shortest s with normals @ s = depths.

    The normals have a length of about 1 or of 0. The `ridge` copes with those that are dependent.
    """
    grams = normals @ normals.transpose(0, 2, 1) + ridge * np.eye(depths.shape[1])
    is_scalar = depths.shape[1] == 1
    depths = depths[..., None]
    multipliers = depths / grams if is_scalar else np.linalg.solve(grams, depths)
    return np.asarray((multipliers * normals).sum(axis=1))
