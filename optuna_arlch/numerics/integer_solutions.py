"""The whole solutions of a linear system, which form a shifted lattice."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from optuna_arlch.arrays import Floats

_LOVASZ = 0.9
_SWAPS_PER_ENTRY = 40  # Limits the reduction, which rounding could make cycle.
_LARGEST = 2**48  # Floats count exactly up to here, with room for sums.


class IntegerSolutions:
    """All whole k with M k = r, for any r. Lengths are those of `weights * k`.

    Raises `OverflowError` if the numbers get too large for floats.
    """

    def __init__(self, M: Sequence[Sequence[int]], weights: Floats) -> None:
        self._weights = weights
        self._echelon, transform, self._pivot_rows = _column_echelon(np.array(M, dtype=object))
        rank = len(self._pivot_rows)
        self._particular = transform[:, :rank]
        self.basis = _reduced(_as_floats(transform[:, rank:].T), weights)  # One vector a row.
        self._Q, self._R = np.linalg.qr((self.basis * weights).T)

    def nearest(self, r: Sequence[int], target: Floats) -> Floats | None:
        """A solution near `target`, by Babai's (1986) nearest plane; None if there is none."""
        y = np.zeros(len(self._pivot_rows), dtype=object)
        for j, i in enumerate(self._pivot_rows):
            y[j] = (r[i] - self._echelon[i] @ y) // self._echelon[i, j]
        if (self._echelon @ y).tolist() != list(r):
            return None
        k = _as_floats(self._particular @ y)
        # The second pass removes what rounding left of a long first step.
        for _ in range(2):
            way = self._Q.T @ (self._weights * (target - k))
            steps = np.zeros(len(way))
            for j in reversed(range(len(way))):
                steps[j] = round((way[j] - self._R[j] @ steps) / self._R[j, j])
            k = k + steps @ self.basis
            if np.abs(steps).max(initial=0) < 1e6:
                break
        return k


def _column_echelon(
    M: NDArray[np.object_],
) -> tuple[NDArray[np.object_], NDArray[np.object_], list[int]]:
    """H, a unimodular U with M U = [H, 0], and the row of each of H's pivots. Euclid's method."""
    m, n = M.shape
    both = np.vstack([M, np.eye(n, dtype=int).astype(object)])
    pivot_rows: list[int] = []
    for i in range(m):
        rank = len(pivot_rows)
        while len(left := rank + np.flatnonzero(both[i, rank:])) > 1:
            # Taking the second largest from the largest keeps the entries of U small.
            second, largest = left[np.argsort(np.abs(both[i, left]))[-2:]]
            both[:, largest] -= both[i, largest] // both[i, second] * both[:, second]
        if len(left):
            both[:, [rank, left[0]]] = both[:, [left[0], rank]]
            pivot_rows.append(i)
    return both[:m, : len(pivot_rows)], both[m:], pivot_rows


def _reduced(basis: Floats, weights: Floats) -> Floats:
    """Short vectors that span the same lattice, after Lenstra, Lenstra and Lovász (1982)."""
    basis = basis.copy()
    _, R = np.linalg.qr((basis * weights).T)
    k = 1
    for _ in range(_SWAPS_PER_ENTRY * basis.size):
        if k >= len(basis):
            break
        if not R.diagonal()[: k + 1].all():
            raise OverflowError
        _shorten(basis, R, k, [k - 1])
        if _LOVASZ * R[k - 1, k - 1] ** 2 <= R[k - 1, k] ** 2 + R[k, k] ** 2:
            _shorten(basis, R, k, range(k - 2, -1, -1))
            k += 1
            continue
        basis[[k - 1, k]] = basis[[k, k - 1]]
        R[:, [k - 1, k]] = R[:, [k, k - 1]]
        a, b = R[k - 1 : k + 1, k - 1]
        R[k - 1 : k + 1] = np.array([[a, b], [-b, a]]) / math.hypot(a, b) @ R[k - 1 : k + 1]
        k = max(k - 1, 1)
    return _as_floats(basis)


def _shorten(basis: Floats, R: Floats, k: int, others: Sequence[int]) -> None:
    for j in others:
        if multiple := round(R[j, k] / R[j, j]):
            basis[k] -= multiple * basis[j]
            R[:, k] -= multiple * R[:, j]


def _as_floats(integers: NDArray[np.generic]) -> Floats:
    floats = np.array(integers, dtype=float)
    if np.abs(floats).max(initial=0) > _LARGEST:
        raise OverflowError
    return floats
