"""The solutions of linear equalities, in terms of the coordinates that they leave free."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask

_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Subspace:
    """The points offset + basis @ x[free]. `origin` is one of them.

    Reduced coordinates are original ones, not rotated ones, so that a step size per coordinate
    and a grid keep their meaning.
    """

    free: Indices
    basis: Floats
    offset: Floats
    origin: Floats

    @classmethod
    def solving(
        cls, A: Floats, b: Floats, centre: Floats, scales: Floats, keep_free: Mask | None = None
    ) -> Subspace:
        """Solve A x = b, with the origin nearest `centre`. Dependent rows are not checked."""
        n = len(centre)
        length = np.linalg.norm(A * scales, axis=1)
        A = A[length > 0] / length[length > 0, None]
        b = b[length > 0] / length[length > 0]
        rows, pivots = _pivots(A * scales, np.zeros(n, bool) if keep_free is None else keep_free)
        free = np.setdiff1d(np.arange(n), pivots)
        basis = np.eye(n)[:, free]
        offset = np.zeros(n)
        if not pivots:
            return cls(free, basis, offset, centre)
        A = A[rows]
        b = b[rows]
        solved = np.linalg.solve((A * scales)[:, pivots], np.column_stack([-A[:, free], b]))
        slopes = np.where(np.abs(solved[:, :-1] * scales[free]) < 1e-15, 0, solved[:, :-1])
        basis[pivots] = scales[pivots, None] * slopes
        offset[pivots] = scales[pivots] * solved[:, -1]
        nearest = centre + scales * np.linalg.lstsq(A * scales, b - A @ centre, rcond=None)[0]
        return cls(free, basis, offset, offset + basis @ nearest[free])

    @property
    def is_whole_space(self) -> bool:
        return len(self.free) == len(self.offset)

    @cached_property
    def dependent(self) -> Indices:
        return np.setdiff1d(np.arange(len(self.offset)), self.free)

    def embed(self, reduced: Floats) -> Floats:
        return reduced if self.is_whole_space else self.offset + reduced @ self.basis.T

    def embed_steps(self, steps: Floats) -> Floats:
        return steps if self.is_whole_space else self.basis @ steps

    def is_normal(self, A: Floats, scales: Floats) -> Mask:
        """Which rows are constant on the subspace."""
        steps = self.basis * scales[self.free]
        along = np.linalg.norm(A @ steps, axis=1)
        return np.asarray(along <= _NEGLIGIBLE * np.linalg.norm(A * scales, axis=1))

    def condition(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance, in reduced coordinates, of a Gaussian cut by the subspace."""
        if self.is_whole_space:
            return mean, covariance
        whitened = np.linalg.solve(
            np.linalg.cholesky(covariance), np.column_stack([self.basis, mean - self.offset])
        )
        inverse = np.linalg.pinv(whitened[:, :-1], 1e-15)
        return inverse @ whitened[:, -1], inverse @ inverse.T


def _pivots(A: Floats, keep_free: Mask) -> tuple[list[int], list[int]]:
    """The rows and columns that Gaussian elimination with complete pivoting would choose."""
    rest = A.copy()
    rows: list[int] = []
    columns: list[int] = []
    for _ in range(min(A.shape)):
        preference = np.abs(rest) * np.where(keep_free, 1e-4, 1) * (np.abs(rest) > _NEGLIGIBLE)
        row, column = divmod(int(preference.argmax()), A.shape[1])
        if preference[row, column] == 0:
            break
        rest -= np.outer(rest[:, column], rest[row] / rest[row, column])
        rows.append(row)
        columns.append(column)
    return rows, columns
