"""A polytope with its equalities, declared or implied, and a point inside it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

from optuna_arlch.arrays import EPS, Floats, Indices, Mask
from optuna_arlch.numerics.subspace import Subspace

# A region has no room for repair unless it is this many rounding errors wide.
_THINNEST = 4


class EmptyPolytopeError(Exception):
    """No point satisfies the rows."""


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """A x <= b. `bulk` is the size of terms that were folded into b, which also round."""

    A: Floats
    b: Floats
    bulk: Floats

    @classmethod
    def stacked(cls, *blocks: HalfSpaces) -> HalfSpaces:
        A, b, bulk = zip(*((block.A, block.b, block.bulk) for block in blocks), strict=True)
        return cls(np.vstack(A), np.concatenate(b), np.concatenate(bulk))

    def __getitem__(self, rows: Mask | Indices) -> HalfSpaces:
        return HalfSpaces(self.A[rows], self.b[rows], self.bulk[rows])

    @cached_property
    def _rounding(self) -> tuple[Floats, Floats]:
        relative = relative_rounding(self.A)
        return relative[:, None] * np.abs(self.A), relative * (np.abs(self.b) + self.bulk)

    def rounding(self, x: Floats) -> Floats:
        """A bound on the difference between two evaluations of A x - b, for x or each row of it."""
        per_term, constant = self._rounding
        return np.abs(x) @ per_term.T + constant

    def contains(self, x: Floats) -> bool:
        """Whether every row holds at x, in any order of summation."""
        return bool((self.A @ x - self.b + self.rounding(x) <= 0).all())


def relative_rounding(A: Floats) -> Floats:
    """For each row, the rounding of two sums of its terms, as a share of the terms' size."""
    return np.asarray(EPS * (np.count_nonzero(A, axis=1) + 4))


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points of `hull` that satisfy `faces`, each of which has slack at `interior`."""

    faces: HalfSpaces
    hull: Subspace
    interior: Floats
    tight: Mask  # Which of the rows given to `of` hold with equality throughout.

    @cached_property
    def room(self) -> Floats:
        """The slack of each face at `interior`."""
        return self.faces.b - self.faces.A @ self.interior

    @classmethod
    def of(
        cls,
        rows: HalfSpaces,
        equal: Mask,
        centre: Floats,
        scales: Floats,
        keep_free: Mask | None = None,
    ) -> Polytope:
        """Analyse rows, of which `equal` marks the declared equalities. No limit is +inf.

        `centre` and `scales` say roughly where, and how large, the region is. Equalities
        eliminate the coordinates in `keep_free` last.
        """
        if np.isinf(rows.b).any():
            raise EmptyPolytopeError
        tight = equal.copy()
        while True:
            hull = Subspace.solving(rows.A[tight], rows.b[tight], centre, scales, keep_free)
            x = hull.origin
            noise = _THINNEST * rows.rounding(np.abs(x) + scales)
            slack = rows.b - rows.A @ x
            constant = tight | hull.is_normal(rows.A, scales)
            # Elimination amplifies rounding, so rows that it has made constant get more tolerance.
            if (np.where(tight, np.abs(slack), -slack) > 64 * noise)[constant].any():
                raise EmptyPolytopeError
            tight |= constant & (slack <= noise)
            varying = np.flatnonzero(~constant)
            x, room, blocking = _deepest_point(rows[varying], hull, scales)
            if room > 0:
                return cls(rows[varying], hull, x, tight)
            if room < 0:
                raise EmptyPolytopeError
            tight[varying[blocking]] = True
            centre = x

    @cached_property
    def extents(self) -> Floats:
        """The width along each reduced coordinate; infinite where it is unbounded or unknown."""
        G = self.faces.A @ self.hull.basis
        h = self.faces.b - self.faces.A @ self.interior
        rows = csr_array(G / h[:, None])

        def reach(direction: Floats) -> float:
            result = linprog(-direction, rows, np.ones(len(h)), bounds=(None, None))
            return -result.fun if result.success and result.fun < 0 else np.inf

        return np.array([reach(axis) + reach(-axis) for axis in np.eye(G.shape[1])])


def conflict(rows: HalfSpaces, centre: Floats, scales: Floats) -> Indices:
    """A minimal set of rows that no point satisfies, given that no point satisfies all."""
    void = np.count_nonzero(rows.A, axis=1) == 0
    if (hopeless := np.isinf(rows.b) | (void & (rows.b < 0))).any():
        return np.flatnonzero(hopeless)[:1]
    everywhere = Subspace.solving(rows.A[:0], rows.b[:0], centre, scales)
    _, _, blocking = _deepest_point(rows[~void], everywhere, scales)
    return np.asarray(np.flatnonzero(~void)[blocking])


def _deepest_point(rows: HalfSpaces, hull: Subspace, scales: Floats) -> tuple[Floats, int, Mask]:
    """A point of `hull` well inside the rows, the sign of its depth, and the rows that limit it.

    Depth 0 means that the limiting rows hold with equality throughout the region. Depth -1 means
    that they conflict; they are a minimal such set, as the support of a basic dual solution.
    """
    steps = hull.basis * scales[hull.free]
    normals = rows.A @ steps
    length = np.linalg.norm(normals, axis=1)
    x = hull.origin
    blocking = np.zeros(len(length), dtype=bool)

    def depths() -> tuple[Floats, Floats]:
        noise = _THINNEST * rows.rounding(np.abs(x) + 1e-3 * scales)
        return (rows.b - rows.A @ x) / length, noise / length

    depth, noise = depths()
    if (depth > np.maximum(noise, 0.05)).all():
        return x, 1, blocking

    # Chebyshev's centre. The solver resolves 1e-7 or so: zoom in until the answer is clear.
    with_radius = csr_array(np.column_stack([normals / length[:, None], np.ones(len(length))]))
    cost = np.append(np.zeros(steps.shape[1]), -1)
    bounds = [(None, None)] * steps.shape[1] + [(None, 1)]
    zoom = max(1.0, -1e-3 * depth.min())
    while zoom > EPS:
        result = linprog(cost, with_radius, (depth - noise) / zoom, bounds=bounds, method="highs")
        if not result.success:
            raise ValueError(
                f"The constraints are too badly scaled to analyse ({result.message}). Choose units "
                "in which the ranges and coefficients are of more similar size."
            )
        duals = -result.ineqlin.marginals
        blocking = duals > 1e-9
        doubt = duals @ noise
        x = x + steps @ (zoom * result.x[:-1])
        depth, noise = depths()
        if (depth > noise).all():
            return x, 1, blocking
        if zoom * result.x[-1] + doubt < -max(1e-4 * zoom, doubt):
            return x, -1, blocking
        if 1e-5 * zoom < doubt:
            break
        zoom *= 1e-5
    return x, 0, blocking if blocking.any() else depth <= noise
