"""Prior covariances between the rows of X and those of Y."""

import numpy as np

from optuna_arlch.arrays import Floats


def quadratic(X: Floats, Y: Floats, diagonal: float, isotropic: float) -> Floats:
    """Of x @ H @ x, for any H, plus a diagonal one and a multiple of I with these variances."""
    X2 = X**2
    Y2 = Y**2
    lengths = np.outer(X2.sum(axis=1), Y2.sum(axis=1))
    return np.asarray((X @ Y.T) ** 2 + diagonal * X2 @ Y2.T + isotropic * lengths)


def matern_5_2(X: Floats, Y: Floats, length: float) -> Floats:
    r = _distances(X, Y, 5 / length**2)
    return np.asarray((1 + r * (1 + r / 3)) * np.exp(-r))


def matern_5_2_with_slopes(X: Floats) -> tuple[Floats, Floats]:
    """`matern_5_2(X, X, 1)`, and minus twice its derivative by the squared distance."""
    r = _distances(X, X, 5)
    decay = np.exp(-r)
    first = (1 + r) * decay
    return first + r * r * decay / 3, 5 / 3 * first


def matern_blend(X: Floats, Y: Floats, smoothness: float) -> Floats:
    """From Matérn 3/2, at a `smoothness` of 0, to Matérn 5/2 at 1. Both decay at the same rate."""
    r = _distances(X, Y, 3)
    return np.asarray((1 + r * (1 + smoothness / 3 * r)) * np.exp(-r))


def matern_blend_with_slopes(X: Floats, smoothness: float) -> tuple[Floats, Floats, Floats]:
    """`matern_blend(X, X, smoothness)`, and two of its derivatives.

    They are minus twice that by the squared distance, and that by the smoothness.
    """
    r = _distances(X, X, 3)
    decay = np.exp(-r)
    by_smoothness = r * r * decay / 3
    by_distance = (3 + smoothness * (r - 2)) * decay
    return (1 + r) * decay + smoothness * by_smoothness, by_distance, by_smoothness


def _distances(X: Floats, Y: Floats, factor: float) -> Floats:
    """Times the root of `factor`."""
    # One product gives |x|² - 2 x·y + |y|².
    left = np.ones((len(X), X.shape[1] + 2))
    left[:, :-2] = X
    left[:, -2] = np.einsum("ij,ij->i", X, X)
    right = np.ones((len(Y), Y.shape[1] + 2))
    right[:, :-2] = -2 * Y
    right[:, -1] = np.einsum("ij,ij->i", Y, Y)
    squared = left @ (factor * right.T)
    # Rounding can make a square of 0 slightly negative.
    return np.asarray(np.sqrt(np.abs(squared, out=squared), out=squared))
