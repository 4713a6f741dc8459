"""Prior covariances between the rows of X and those of Y."""

import numpy as np

from optuna_arlch.arrays import Floats


def quadratic(X: Floats, Y: Floats, diagonal: float, isotropic: float) -> Floats:
    """Of x @ H @ x, for any H, plus a diagonal one and a multiple of I with these variances."""
    X2, Y2 = X**2, Y**2
    lengths = np.outer(X2.sum(axis=1), Y2.sum(axis=1))
    return np.asarray((X @ Y.T) ** 2 + diagonal * X2 @ Y2.T + isotropic * lengths)


def matern(X: Floats, Y: Floats, length: float) -> Floats:
    """Matérn 5/2."""
    squared = (X**2).sum(axis=1)[:, None] + (Y**2).sum(axis=1) - 2 * X @ Y.T
    r = np.sqrt(5 * np.maximum(squared, 0)) / length
    return np.asarray((1 + r + r**2 / 3) * np.exp(-r))
