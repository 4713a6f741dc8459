"""The shortest vector that satisfies linear rows: the quadratic program behind every repair."""

import numpy as np
import quadprog
from scipy.linalg.lapack import dgeqp3, dorgqr, dtrtrs

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.numerics.nnls import nnls

# A unit row this close to the span of others depends on them.
_DEPENDENT = 1e-11
# quadprog has no iteration limit and cycles on dependent rows, so it only gets rows far from that.
_SAFE_FOR_QUADPROG = 1e-3
_MAX_FOR_QUADPROG = 100  # Rows. Beyond that it is the slower solver.


def least_distance(G: Floats, h: Floats, tolerance: Floats, equal: Mask) -> Floats | None:
    """Minimise |u| subject to G u <= h, with equality in the rows marked `equal`.

    Rows have unit length, and each may miss by its tolerance. Returns None if there is no
    solution. Rounding can leave a larger miss, so the caller checks what it builds from u.
    """
    planes = equal.nonzero()[0]
    if len(planes):
        start, span = _on_planes(G[planes], h[planes])
        if span.shape[1] < len(planes):  # The dependent ones may contradict the others.
            miss = np.abs(G[planes] @ start - h[planes])
            if (miss > tolerance[planes] + 1e-9 * np.linalg.norm(start)).any():
                return None
    else:
        start = np.zeros(G.shape[1])
        span = np.zeros((G.shape[1], 0))

    # Most rows never matter: each joins the problem when a solution first breaks it.
    u = start
    taken = equal
    while np.count_nonzero(broken := (G @ u - h > tolerance) & ~taken):
        taken = taken | broken
        if np.count_nonzero(taken) > len(planes) + _MAX_FOR_QUADPROG and len(h) <= 5 * len(u):
            taken = np.ones_like(equal)  # One large solve is then cheaper than several.
        working = taken & ~equal
        rows = G[working]
        slack = h[working] - rows @ start
        rows = rows - (rows @ span) @ span.T
        length = np.linalg.norm(rows, axis=1)
        free = length > _DEPENDENT
        if broken[working][~free].any():
            return None
        step = _within_half_spaces(rows[free] / length[free, None], slack[free] / length[free])
        if step is None:
            return None
        u = start + step
    return u


def _factorise(G: Floats) -> tuple[Floats, Floats, Indices]:
    """Q, R and the indices of independent rows, with G[indices].T = Q @ triu(R)."""
    packed, order, tau, _, _ = dgeqp3(G.T)
    rank = np.count_nonzero(np.abs(packed.diagonal()) > _DEPENDENT)
    Q, _, _ = dorgqr(packed[:, :rank], tau[:rank])
    return Q, packed[:rank, :rank], order[:rank] - 1


def _on_planes(G: Floats, h: Floats) -> tuple[Floats, Floats]:
    """The shortest u with G u = h in the independent rows, and an orthonormal basis of these."""
    if len(h) == 1:
        return G[0] * h[0], G.T
    Q, R, independent = _factorise(G)
    w, _ = dtrtrs(R, h[independent], trans=1)
    return Q @ w, Q


def _within_half_spaces(G: Floats, h: Floats) -> Floats | None:
    if len(h) == 1:
        return np.asarray(G[0] * h[0])
    worst = -h.min()
    if len(h) <= min(G.shape[1], _MAX_FOR_QUADPROG):
        Q, R, order = _factorise(G)
        if len(order) == len(h) and abs(R[-1, -1]) > _SAFE_FOR_QUADPROG:
            return np.asarray(worst * Q @ _by_quadprog(np.triu(R).T, h[order] / worst))
    u = _by_nnls(G, h / worst)
    return None if u is None else worst * u


def _by_quadprog(G: Floats, h: Floats) -> Floats:
    """For a square, well-conditioned G, which always has a solution."""
    n = len(h)
    # Unequal nudges break the ties between multipliers on which an active-set method could cycle.
    nudged = h - 1e-13 * np.sqrt(np.arange(1, n + 1))
    active = quadprog.solve_qp(np.eye(n), np.zeros(n), -G.T, -nudged, factorized=True)[5] - 1
    return _on_planes(G[active], h[active])[0]


def _by_nnls(G: Floats, h: Floats) -> Floats | None:
    """Lawson and Hanson's least-distance programming, which ends on degenerate rows too."""
    target = np.zeros(G.shape[1] + 1)
    target[-1] = 1
    if (multipliers := nnls(-np.vstack([G.T, h]), target)) is None:
        return None
    # The residual gives u as well, but loses its digits when u is long.
    active = multipliers > 0
    u, _ = _on_planes(G[active], h[active])
    return u if (G @ u - h).max() <= 1e-6 + 1e-12 * np.linalg.norm(u) else None
