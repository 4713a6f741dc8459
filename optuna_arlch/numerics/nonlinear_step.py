"""Minimises a quadratic model within a trust region, under linear rows and smooth limits."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.numerics.trust_region import trust_region_step

# For steps, one a row, the excess of each limit, one a row. It changes by about 1 in a radius.
Excesses = Callable[[Floats], Floats]

_MAX_ITERATIONS = 8  # From a start on the limits' tangent planes, more gain next to nothing.
# As a share of the model's change across the trust region. Near an optimum on a limit nearly all of
# that change lies across the limit, and the gain along it is a tiny share.
_TOLERANCE = 1e-10
_DIFFERENCE = 1e-5  # The step of finite differences, in radii.
_WIDE_DIFFERENCE = 0.01  # Of the central ones that give the tangent planes.
_SHARES = np.geomspace(1, 1e-4, 20)  # Of the step along those planes.
_INFEASIBILITY_WEIGHT = 100.0


def step_within_limits(
    g: Floats, H: Floats, rows: tuple[Floats, Floats, Mask], excesses: Excesses, start: Floats
) -> Floats | None:
    """A local minimum of g @ s + s @ H @ s / 2 with |s| <= 1, the `rows`, and excesses(s) <= 0.

    The rows are G, h and which are equalities, for G s <= h. Limits that s = 0 breaks may be out
    of reach. They are elastic: a last variable, at a high price, keeps a share of each such excess.
    The search begins at the minimum under the limits' tangent planes, or at `start` if none exists.
    """
    n = len(g)
    size = float(np.linalg.norm(g) + np.linalg.norm(H)) or 1.0
    if not size < np.inf:
        return None
    g = g / size
    H = H / size

    def objective(z: Floats) -> tuple[float, Floats]:
        s = z[:-1]
        value = g @ s + s @ H @ s / 2 + _INFEASIBILITY_WEIGHT * z[-1]
        return float(value), np.append(g + H @ s, _INFEASIBILITY_WEIGHT)

    # SLSQP would creep along a limit for many iterations, until it has learnt how flat that is.
    if (linearised := _step_within_tangents(g, H, rows, excesses, np.zeros(n))) is not None:
        start = _shortened(linearised, g, H, excesses)
    constraints = [_within_radius(), _within_box(n), _elastic_limits(excesses, n)]
    result = minimize(
        objective,
        np.append(start, 0),
        jac=True,
        method="SLSQP",
        constraints=constraints + _linear_rows(*rows),
        options={"maxiter": _MAX_ITERATIONS, "ftol": _TOLERANCE},
    )
    if not np.isfinite(result.x).all():
        return None
    s = result.x[:-1] / max(1.0, float(np.linalg.norm(result.x[:-1])))
    return s if result.success else _restored(s, rows, excesses)


def _step_within_tangents(
    g: Floats, H: Floats, rows: tuple[Floats, Floats, Mask], excesses: Excesses, at: Floats
) -> Floats | None:
    """The model's minimum under the rows, and the limits' tangent planes `at` a step."""
    G, h, equal = rows
    n = len(g)
    offsets = _WIDE_DIFFERENCE * np.eye(n)
    values = excesses(at + np.vstack([np.zeros(n), offsets, -offsets]))
    if not np.isfinite(values).all():
        return None
    there, above, below = np.hsplit(values, [1, n + 1])
    slopes = (above - below) / (2 * _WIDE_DIFFERENCE)
    are_equalities = np.append(equal, np.zeros(len(slopes), dtype=bool))
    levels = slopes @ at - there[:, 0]
    return trust_region_step(g, H, np.vstack([G, slopes]), np.append(h, levels), are_equalities)


def _restored(step: Floats, rows: tuple[Floats, Floats, Mask], excesses: Excesses) -> Floats:
    """The nearest step within the limits, to first order, unless they are out of reach.

    Short of convergence SLSQP ends just beyond a limit. The caller would refuse that step, take the
    centre for stationary, and shrink a radius that was right.
    """
    if (excesses(step[None]) <= 0).all():
        return step
    nearest = _step_within_tangents(-step, np.eye(len(step)), rows, excesses, step)
    return step if nearest is None or nearest @ nearest > 1 else nearest


def _shortened(step: Floats, g: Floats, H: Floats, excesses: Excesses) -> Floats:
    """To where a limit begins to curve away faster than the model falls along it."""
    steps = _SHARES[:, None] * step
    values = steps @ g + ((steps @ H) * steps).sum(axis=1) / 2
    return np.asarray(steps[np.argmin(values + np.maximum(excesses(steps), 0).sum(axis=0))])


def _within_radius() -> dict[str, object]:
    return {
        "type": "ineq",
        "fun": lambda z: (1 - z[:-1] @ z[:-1]) / 2,
        "jac": lambda z: np.append(-z[:-1], 0),
    }


def _within_box(n: int) -> dict[str, object]:
    """|s| <= 1 in each coordinate, and a share in [0, 1]. As `bounds` they make SciPy warn."""
    A = np.vstack([np.eye(n + 1), -np.eye(n + 1)])
    b = np.append(np.ones(2 * n + 1), 0)
    return {"type": "ineq", "fun": lambda z: b - A @ z, "jac": lambda z: -A}


def _elastic_limits(excesses: Excesses, n: int) -> dict[str, object]:
    stencil = np.vstack([np.zeros(n), np.eye(n)])
    at_centre = np.maximum(excesses(stencil[:1])[:, 0], 0)

    # A whole stencil costs little more than one point, and SLSQP mostly wants both.
    @lru_cache(maxsize=1)
    def around(step: bytes) -> Floats:
        return excesses(np.frombuffer(step) + _DIFFERENCE * stencil)

    def slacks(z: Floats) -> Floats:
        return np.asarray(z[-1] * at_centre - around(z[:-1].tobytes())[:, 0])

    def jacobian(z: Floats) -> Floats:
        values = around(z[:-1].tobytes())
        return np.column_stack([(values[:, :1] - values[:, 1:]) / _DIFFERENCE, at_centre])

    return {"type": "ineq", "fun": slacks, "jac": jacobian}


def _linear_rows(G: Floats, h: Floats, equal: Mask) -> list[dict[str, object]]:
    length = np.linalg.norm(G, axis=1)
    is_near = (length > 0) & (equal | (h < length))

    def constraint(kind: str, chosen: Mask) -> dict[str, object]:
        A = np.pad(G[chosen] / length[chosen, None], ((0, 0), (0, 1)))
        b = h[chosen] / length[chosen]
        return {"type": kind, "fun": lambda z: b - A @ z, "jac": lambda z: -A}

    kinds = {"eq": is_near & equal, "ineq": is_near & ~equal}
    return [constraint(kind, chosen) for kind, chosen in kinds.items() if chosen.any()]
