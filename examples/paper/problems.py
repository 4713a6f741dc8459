"""Convex quadratics on a box, seen in three coordinate systems (Sections 5.1 to 5.3)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

Floats = NDArray[np.float64]

FUNCTIONS = ("sphere", "ellipsoid", "rotated-ellipsoid")
DENSE = "dense-ellipsoid"  # Not in the paper, whose rotation only couples pairs of coordinates.
SYSTEMS = ("Box", "rotBox", "illrotBox")
SIGMA = 1.25  # The first step size: a quarter of the box's width.


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise a quadratic of x = P y subject to lower <= x <= upper, that is, A y <= b.

    The fields are in the box's coordinates x; the methods take and return the search's y.
    """

    hessian: Floats
    lower: Floats
    upper: Floats
    P: Floats
    x_star: Floats
    gradient: Floats  # At x_star, where it is exactly zero in the free coordinates.

    @property
    def n(self) -> int:
        return len(self.P)

    @property
    def A(self) -> Floats:
        return np.vstack([-self.P, self.P])  # Eqs. (4) and (14)

    @property
    def b(self) -> Floats:
        return np.concatenate([-self.lower, self.upper])

    @property
    def optimum(self) -> Floats:
        return np.linalg.solve(self.P, self.x_star)

    @property
    def cov(self) -> Floats:
        """The first covariance matrix, which is the identity in the box's coordinates."""
        return np.linalg.inv(self.P.T @ self.P)

    def unconstrained(self) -> Problem:
        """The same function, measured from its free minimum. The box only places the start."""
        return replace(self, x_star=np.zeros(self.n), gradient=np.zeros(self.n))

    def first_mean(self, rng: np.random.Generator) -> Floats:
        return np.linalg.solve(self.P, (self.lower + self.upper) / 2 + rng.uniform(-1, 1, self.n))

    def f(self, y: Floats) -> Floats:
        """f - f* at a point, or at each row.

        On the ellipsoids f* is about 1e6, so f itself would round away the last decades of the
        search. The expansion about the optimum ranks points as f does, and has no constant.
        """
        step = y @ self.P.T - self.x_star
        # A repaired point is some ulps off its bounds, which slopes of 1e6 would turn into noise.
        step[np.abs(step) < 1e-12] = 0
        return step @ self.gradient + ((step @ self.hessian) * step).sum(axis=-1) / 2

    def distance(self, y: Floats) -> float:
        """The measure of progress in Section 5.4, |x - x*|^2 in the Hessian's norm."""
        step = self.P @ y - self.x_star
        return float(step @ self.hessian @ step)

    def within_bounds(self, y: Floats) -> NDArray[np.bool_]:
        """For each of the box's coordinates, whether it is in its range."""
        x = y @ self.P.T
        return (self.lower <= x) & (x <= self.upper)


def make_problem(function: str, system: str = "Box", n: int = 20) -> Problem:
    """One of FUNCTIONS, or DENSE, in one of SYSTEMS. The dimension is even."""
    if n < 2 or n % 2:
        raise ValueError(f"The dimension must be even and positive, but is {n}.")
    root = _root(function, n)
    hessian = 2 * root.T @ root
    lower = np.tile([-1.0, 1.0], n // 2)
    upper = lower + 5

    # The solver only picks the active bounds. The KKT conditions give the rest: the gradient
    # vanishes in the free coordinates, and its other entries are the multipliers.
    side = lsq_linear(root, np.zeros(n), (lower, upper), method="bvls", tol=1e-14).active_mask
    free = side == 0
    x_star = np.where(free, 0, np.where(side < 0, lower, upper))
    x_star[free] = np.linalg.solve(hessian[np.ix_(free, free)], -hessian[free] @ x_star)
    gradient = np.where(free, 0, hessian @ x_star)
    return Problem(hessian, lower, upper, _basis(system, n), x_star, gradient)


def _root(function: str, n: int) -> Floats:
    """The matrix R of f(x) = |R x|^2."""
    axes = np.diag(np.logspace(0, 3, n))
    match function:
        case "sphere":
            return np.eye(n)
        case "ellipsoid":
            return axes
        case "rotated-ellipsoid":
            # This sense of rotation gives the optimum of Section 5.3; the other flips its sign.
            return axes @ _rotation(-math.pi / 6, n)
        case "dense-ellipsoid":
            return axes @ np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    raise ValueError(f"The function must be one of {[*FUNCTIONS, DENSE]}, not {function!r}.")


def _basis(system: str, n: int) -> Floats:
    Q = _rotation(math.pi / 4, n)
    match system:
        case "Box":
            return np.eye(n)
        case "rotBox":
            return Q
        case "illrotBox":
            return Q.T @ np.diag(np.tile([1.0, 10.0], n // 2)) @ Q
    raise ValueError(f"The coordinate system must be one of {list(SYSTEMS)}, not {system!r}.")


def _rotation(angle: float, n: int) -> Floats:
    """Turns each pair of coordinates anticlockwise."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.kron(np.eye(n // 2), [[cos, -sin], [sin, cos]])
