"""Users' arrays and numbers, checked with messages that name the argument."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.sparse import issparse

from optuna_arlch.arrays import Floats


def as_floats(value: Any, name: str, *, allow_infinite: bool = False) -> Floats:
    """A copy as an array of floats, without NaN."""
    try:
        raw = np.asarray(value.toarray() if issparse(value) else value)
        if raw.dtype.kind in "cSU":
            raise TypeError(f"found entries of type {raw.dtype.type.__name__}")
        array = np.array(raw, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            f"`{name}` must hold real numbers, in rows of equal length: {error}"
        ) from None
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if bad.any():
        index = np.argwhere(np.atleast_1d(bad))[0].tolist()
        kind = "NaN" if np.isnan(array[bad][0]) else "infinite"
        raise ValueError(f"`{name}{index if array.ndim else ''}` is {kind}.")
    return array


def as_system(A: Any, b: Any, A_name: str = "A", b_name: str = "b") -> tuple[Floats, Floats]:
    """A matrix and its right-hand side. One flat row may come with a scalar."""
    if A is None or b is None:
        raise ValueError(f"`{A_name}` and `{b_name}` must be given together.")
    matrix = as_floats(A, A_name)
    limits = as_floats(b, b_name, allow_infinite=True)
    if matrix.ndim == 1:
        matrix = matrix.reshape(1 if matrix.size else 0, matrix.size)
    if matrix.ndim != 2:
        raise ValueError(f"`{A_name}` must be a matrix or one row, but has shape {matrix.shape}.")
    if limits.shape not in [(len(matrix),), (len(matrix), 1)] + [()] * (len(matrix) == 1):
        raise ValueError(
            f"`{A_name}` has shape {matrix.shape}, so `{b_name}` needs one entry for each of its "
            f"{len(matrix)} rows, but has shape {limits.shape}."
        )
    return matrix, limits.reshape(-1)


def as_positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"`{name}` must be a positive, finite number, but got {value!r}.")
    return float(value)


def as_optional_integer(value: Any, name: str, least: int) -> int | None:
    if value is None:
        return None
    is_whole = isinstance(value, Integral) or (isinstance(value, Real) and value % 1 == 0)
    if isinstance(value, bool) or not is_whole or int(value) < least:
        raise ValueError(f"`{name}` must be an integer of at least {least}, but got {value!r}.")
    return int(value)


def as_flag(value: Any, name: str) -> bool:
    """Any text would count as true, "False" too."""
    if isinstance(value, str | bytes):
        raise TypeError(f"`{name}` is the text {value!r}. Write True or False, without quotes.")
    return bool(value)
