"""Minimises a quadratic model over a polytope, within a trust region."""

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.numerics.least_distance import least_distance

_ATTEMPTS = 8


def trust_region_step(g: Floats, H: Floats, G: Floats, h: Floats, equal: Mask) -> Floats | None:
    """About the least g @ s + s @ H @ s / 2 with G s <= h (or ==) and |s| <= 1.

    As in Levenberg and Marquardt's method, added curvature stands in for the radius.
    """
    size = np.linalg.norm(g) + np.linalg.norm(H)
    if not 0 < size < np.inf:
        return None
    g = g / size
    H = H / size
    length = np.linalg.norm(G, axis=1)
    near = (length > 0) & (equal | (h < 2 * length))  # The others lie beyond the radius.
    G = G[near] / length[near, None]
    h = h[near] / length[near]
    equal = equal[near]

    # Curvature across the rows that the centre lies on changes nothing along them. Adding it
    # can make the model convex while keeping what it knows of the face.
    across = G[equal | (h < 1e-9)]
    for weight in (0, 0.3, 3, 30):
        curvatures, directions = np.linalg.eigh(H + weight * np.linalg.norm(H) * across.T @ across)
        if curvatures[0] > 0 or not len(across):
            break
    curvatures = np.maximum(curvatures, 0)

    def solve(damping: float) -> Floats | None:
        root = directions / np.sqrt(curvatures + damping)
        free_minimum = -root @ (g @ root)
        rows = G @ root
        scale = np.linalg.norm(rows, axis=1)
        slack = (h - G @ free_minimum) / scale
        u = least_distance(rows / scale[:, None], slack, 1e-12 / scale, equal)
        return None if u is None else np.asarray(free_minimum + root @ u)

    # The step is within the radius at the upper end. Bisect the damping's logarithm.
    upper = float(np.linalg.norm(g)) + 1e-14
    lower = 1e-7 * upper
    step = solve(lower)
    if step is not None and np.linalg.norm(step) <= 1:
        return step
    best = None
    for _ in range(_ATTEMPTS):
        damping = np.sqrt(lower * upper)
        step = solve(damping)
        if step is None or np.linalg.norm(step) > 1:
            lower = damping
        else:
            best = step
            upper = damping
            if np.linalg.norm(step) > 0.85:
                break
    return solve(upper) if best is None else best
