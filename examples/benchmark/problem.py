"""One benchmark problem, and the geometry that its solvers and its scoring need."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import optuna
from numpy.typing import NDArray
from scipy.linalg import null_space

from optuna_arlch.numerics.nnls import nnls

Array = NDArray[np.float64]

# A share of each range. It forgives the rounding of solvers that step onto a boundary.
FEASIBILITY_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Minimise ``objective`` subject to ``A x <= b``, ``A_eq x = b_eq``, ``lower <= x <= upper``.

    The first ``n_integers`` variables are integers. ``noise`` turns a value into what a solver is
    told. ``targets`` are regrets, so that they mean the same on every problem.
    """

    name: str
    objective: Callable[[Array], float]
    minimum: float
    lower: Array
    upper: Array
    A: Array
    b: Array
    A_eq: Array = field(default_factory=lambda: np.empty((0, 0)))
    b_eq: Array = field(default_factory=lambda: np.empty(0))
    n_integers: int = 0
    noise: Callable[[float, np.random.Generator], float] | None = None
    targets: Array = field(default_factory=lambda: np.logspace(-0.5, -8, 16))
    max_trials: int = 1000

    @property
    def n(self) -> int:
        return len(self.lower)

    @property
    def n_rows(self) -> int:
        return len(self.b) + len(self.b_eq)

    @property
    def is_noisy(self) -> bool:
        return self.noise is not None

    @cached_property
    def names(self) -> list[str]:
        return [f"x{i:02}" for i in range(self.n)]

    @property
    def constraint_arguments(self) -> dict[str, Any]:
        """For our samplers, which have to discover the ranges as their peers do."""
        rows = {"A": self.A, "b": self.b} if len(self.b) else {}
        if len(self.b_eq):
            rows |= {"A_eq": self.A_eq, "b_eq": self.b_eq}
        return rows | {"param_names": self.names}

    def suggest(self, trial: optuna.Trial) -> Array:
        ranges = list(zip(self.names, self.lower.tolist(), self.upper.tolist(), strict=True))
        k = self.n_integers
        x = [trial.suggest_int(name, int(low), int(high)) for name, low, high in ranges[:k]]
        return np.array(x + [trial.suggest_float(*each) for each in ranges[k:]], dtype=float)

    def observe(self, x: Array, rng: np.random.Generator) -> tuple[float, float]:
        """What a solver is told, and the true value."""
        value = float(self.objective(x))
        return self.noise(value, rng) if self.noise else value, value

    @cached_property
    def width(self) -> Array:
        return self.upper - self.lower

    @cached_property
    def centre(self) -> Array:
        """A feasible central point. Unlike the usual centres, this one needs no interior."""
        sample = np.random.default_rng(0).uniform(self.lower, self.upper, (100, self.n))
        return self.project(np.mean([self.project(x) for x in sample], axis=0))

    @cached_property
    def gap(self) -> float:
        return float(self.objective(self.centre) - self.minimum)

    def regret(self, value: float) -> float:
        """The value on a scale from 0 at the minimum to 1 at the central point."""
        return (value - self.minimum) / self.gap

    @cached_property
    def unit_inequalities(self) -> tuple[Array, Array]:
        """G and h of ``G z <= h``, with unit rows, where z runs from 0 to 1 over each range."""
        return self._to_unit_cube(self.A, self.b)

    @cached_property
    def unit_equalities(self) -> tuple[Array, Array]:
        return self._to_unit_cube(self.A_eq.reshape(-1, self.n), self.b_eq)

    def _to_unit_cube(self, A: Array, b: Array) -> tuple[Array, Array]:
        norms = np.linalg.norm(A * self.width, axis=1)
        return A * self.width / norms[:, None], (b - A @ self.lower) / norms

    def violations(self, x: Array) -> Array:
        """The range-scaled distance beyond each row: at most 0 where the row holds."""
        z = (x - self.lower) / self.width
        (G, h), (E, e) = self.unit_inequalities, self.unit_equalities
        return np.concatenate([G @ z - h, np.abs(E @ z - e)]) - FEASIBILITY_TOLERANCE

    def is_feasible(self, x: Array) -> bool:
        integers, slack = x[: self.n_integers], FEASIBILITY_TOLERANCE * self.width
        return bool(
            (self.violations(x) <= 0).all()
            and ((self.lower - slack <= x) & (x <= self.upper + slack)).all()
            and (integers == integers.round()).all()
        )

    def project(self, x: Array) -> Array:
        """The nearest feasible point in range-scaled coordinates.

        With integers that is a hard problem, so the relaxed projection is rounded: to the nearest
        corner of its grid cell that the continuous variables can complete.
        """
        if self.is_feasible(x):
            return x
        k = self.n_integers
        relaxed = self._project_with_fixed_head(x, np.empty(0))
        assert relaxed is not None, f"{self.name} has no feasible point"
        if k == 0:
            return relaxed
        head = relaxed[:k].round(9)
        corners = np.array(list(itertools.product(*({np.floor(v), np.ceil(v)} for v in head))))
        for corner in corners[np.argsort(np.sum(((corners - head) / self.width[:k]) ** 2, axis=1))]:
            if (point := self._project_with_fixed_head(x, corner)) is not None:
                return point
        raise ValueError(f"No rounding of {relaxed} is feasible for {self.name}.")

    def _project_with_fixed_head(self, x: Array, head: Array) -> Array | None:
        k = len(head)
        G, h, basis, inverse = self._subspaces[k]
        z = (x - self.lower) / self.width
        z[:k] = (head - self.lower[:k]) / self.width[:k]
        E, e = self.unit_equalities
        z[k:] -= inverse @ (E @ z - e)
        step = least_distance(G[:, k:] @ basis, h - G @ z)
        if step is None:
            return None
        z[k:] += basis @ step
        point = np.clip(self.lower + self.width * z, self.lower, self.upper)
        point[:k] = head
        return point

    @cached_property
    def _subspaces(self) -> dict[int, tuple[Array, Array, Array, Array]]:
        """What a projection reuses, by the number of leading variables that it holds fixed."""
        (G, h), (E, _) = self.unit_inequalities, self.unit_equalities
        identity = np.eye(self.n)
        G, h = np.r_[G, identity, -identity], np.r_[h, np.ones(self.n), np.zeros(self.n)]
        return {
            k: (G, h, _kernel(E[:, k:]), np.linalg.pinv(E[:, k:])) for k in {0, self.n_integers}
        }


def least_distance(G: Array, h: Array) -> Array | None:
    """The shortest u with ``G u <= h``, or None if there is none.

    This is Lawson and Hanson's reduction to non-negative least squares, which copes with the
    degenerate vertices of COCO's problems.
    """
    if (h >= 0).all():  # Includes having no rows, which crashes nnls.
        return np.zeros(G.shape[1])
    # The slack keeps a row that is constant and tight from failing by a rounding error.
    system = -np.vstack([G.T, h + 1e-13])
    last = np.zeros(len(system))
    last[-1] = 1
    if (weights := nnls(system, last)) is None:
        raise RuntimeError("The projection did not converge.")
    residual = system @ weights - last
    return None if np.linalg.norm(residual) < 1e-6 else -residual[:-1] / residual[-1]


def _kernel(E: Array) -> Array:
    return null_space(E) if E.size else np.eye(E.shape[1])  # SciPy before 1.14 needs entries.
