"""Prior covariances between the rows of X and those of Y."""

import numpy as np

from optuna_arlch.arrays import Floats


def quadratic(X: Floats, Y: Floats, diagonal: float, isotropic: float) -> Floats:
    """Of x @ H @ x, for any H, plus a diagonal one and a multiple of I with these variances."""
    X2 = X**2
    Y2 = Y**2
    lengths = np.outer(X2.sum(axis=1), Y2.sum(axis=1))
    return np.asarray((X @ Y.T) ** 2 + diagonal * X2 @ Y2.T + isotropic * lengths)


def matern(X: Floats, Y: Floats, length: float) -> Floats:
    """Matérn 5/2."""
    r = _distances(X, Y, length)
    return np.asarray((1 + r * (1 + r / 3)) * np.exp(-r))


def matern_with_slopes(X: Floats) -> tuple[Floats, Floats]:
    """`matern(X, X, 1)`, and minus twice its derivative by the squared distance."""
    r = _distances(X, X, 1)
    decay = np.exp(-r)
    first = (1 + r) * decay
    return first + r * r * decay / 3, 5 / 3 * first


def _distances(X: Floats, Y: Floats, length: float) -> Floats:
    """In lengths, and times the root of 5."""
    factor = 5 / length**2
    squared = X @ (-2 * factor * Y.T)
    squared += factor * (X**2).sum(axis=1)[:, None]
    squared += factor * (Y**2).sum(axis=1)
    return np.asarray(np.sqrt(np.maximum(squared, 0, out=squared), out=squared))
