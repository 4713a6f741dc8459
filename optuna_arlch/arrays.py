"""The array types that are used throughout the package."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)


def row_norms(A: Floats) -> Floats:
    """As `np.linalg.norm(A, axis=1)`, which on a small matrix spends most of its time on checks."""
    return np.asarray(np.sqrt(np.add.reduce(A * A, axis=1)))
