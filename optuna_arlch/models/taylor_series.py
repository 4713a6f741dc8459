"""A Gaussian prior over Taylor series around a centre, for the models of the trust region."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.settings import QuadraticModelSettings as Settings


def typical_length(steps: Floats) -> float:
    """Of `steps`, nearest first: the distance within which they determine a gradient."""
    count, n = steps.shape
    return float(np.linalg.norm(steps[min(n, count - 1)]))


def covariances_by_degree(X: Floats, Y: Floats | None = None) -> tuple[Floats, ...]:
    """Between the changes at the steps X and at the steps Y, or else among those at X.

    Part of the remainder, which is all beyond the second degree, is independent in each trial.
    """
    other = X if Y is None else Y
    squares = X * X
    other_squares = other * other
    lengths = squares.sum(axis=1)
    other_lengths = other_squares.sum(axis=1)
    inner = X @ other.T
    aligned = inner * inner
    radial = lengths[:, None] * other_lengths
    # As `kernels.quadratic`, from the parts that the higher degrees share. Each step of a solver
    # under a limit comes here.
    diagonal = Settings.DIAGONAL * squares @ other_squares.T
    quadratic = aligned + diagonal + Settings.ISOTROPIC * radial
    cubic = inner * (aligned + radial)
    quartic = aligned * aligned + lengths[:, None] ** 2 * other_lengths**2
    if Y is None:
        cubic += Settings.NUGGET * np.diag(lengths**3)
        quartic += Settings.NUGGET * np.diag(lengths**4)
    return inner, quadratic, cubic, quartic


def variances_by_degree(X: Floats) -> tuple[Floats, ...]:
    """The diagonals of `covariances_by_degree(X)`."""
    squares = X**2
    lengths = squares.sum(axis=1)
    quadratic = (1 + Settings.ISOTROPIC) * lengths**2 + Settings.DIAGONAL * (squares**2).sum(axis=1)
    remainder = 2 + Settings.NUGGET
    return lengths, quadratic, remainder * lengths**3, remainder * lengths**4
