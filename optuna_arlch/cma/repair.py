"""The repair operator (Section 4.1)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import EPS, Floats, Indices, Mask, row_norms
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.numerics.least_distance import least_distance
from optuna_arlch.numerics.polytope import Polytope

_RESAMPLINGS = 50
_REFINEMENTS = 3
_EASY_ROUNDS = 3
_MAX_EASY_ROWS = 48
_RIDGE = 1e-15
_LONGEST_MULTIPLIERS = 1e3  # Times the deepest violation. Longer ones come of dependent rows.


@dataclass(slots=True, eq=False)
class Repaired:
    """A sample, in reduced coordinates, and the feasible point that is evaluated in its place."""

    sample: Floats
    x: Floats
    distance: float = 0.0  # g_Sigma: the squared Mahalanobis distance between the two.
    n_active: int = 0


class Repair:
    """Moves points into a polytope, by the shortest way in the metric of one Gaussian.

    With `movable`, only those reduced coordinates move, in the metric of their marginal. With
    `nearest`, Eq. (5) is skipped.
    """

    def __init__(
        self,
        polytope: Polytope,
        gaussian: Gaussian,
        movable: Mask | None = None,
        nearest: bool = False,
    ) -> None:
        self.polytope = polytope
        self.gaussian = gaussian
        self._nearest = nearest
        factor = gaussian.factor if movable is None else gaussian.factor * movable[:, None]
        self.factor = polytope.hull.embed_steps(factor)

    @cached_property
    def whitened_faces(self) -> tuple[Floats, Floats]:
        """The faces' unit normals in whitened coordinates, and their lengths before scaling."""
        G = self.polytope.faces.A @ self.factor
        length = row_norms(G)
        return G / length[:, None], length

    def draw(self, z: Floats, rng: np.random.Generator) -> Repaired:
        """The repaired sample for a standard normal z, or another where that cannot be repaired."""
        for _ in range(1 + _RESAMPLINGS):
            sample = self.gaussian.sample(z)
            if repaired := self.project(sample):
                return repaired
            z = rng.standard_normal(len(z))
        return self._step_back(sample)

    def __call__(self, sample: Floats) -> Repaired:
        """Repair a given point, such as the mean."""
        return self.project(sample) or self._step_back(sample)

    def project(self, sample: Floats) -> Repaired | None:
        """Eq. (5), else Eq. (6); None if both fail."""
        faces = self.polytope.faces
        x = self.polytope.hull.embed(sample)
        excess = faces.A @ x - faces.b
        rounding = faces.rounding(x)
        violated = excess > -rounding
        if not np.count_nonzero(violated):
            return Repaired(sample, x)
        margin = self._margin(excess, rounding)
        on_all = None if self._nearest else self._solve(sample, x, excess, margin, violated)
        return on_all or self._solve(sample, x, excess, margin, np.zeros_like(violated))

    def project_easy(self, samples: Floats) -> tuple[Floats, Floats, Indices, Mask]:
        """`project` for many samples: points, distances, active rows, and where it worked.

        Each sample moves onto the rows that it breaks. Any that it breaks on its way there join
        them, which is the solution if their multipliers come out positive.
        """
        faces = self.polytope.faces
        G, length = self.whitened_faces
        start = self.polytope.hull.embed(samples)
        x = start
        excess = x @ faces.A.T - faces.b
        rounding = faces.rounding(x)
        broken = excess > -rounding
        active = broken
        pinned = active & (not self._nearest)  # Eq. (5) holds these, whatever their multipliers.
        depths = (excess + self._margin(excess, rounding)) / length
        steps = np.zeros(samples.shape)
        is_optimal = np.ones(len(samples), dtype=bool)
        for _ in range(_EASY_ROUNDS):
            if not broken.any():
                break
            used = np.flatnonzero((active | broken).any(axis=0))
            if len(used) > _MAX_EASY_ROWS:
                break
            active = active | broken
            multipliers, are_sound = _onto_planes(G[used], depths[:, used], active[:, used])
            is_optimal = are_sound & ((multipliers >= 0) | pinned[:, used]).all(axis=1)
            steps = multipliers @ G[used]
            x = start - steps @ self.factor.T
            broken = x @ faces.A.T - faces.b > -faces.rounding(x)
        counts = active.sum(axis=1)
        is_easy = is_optimal & ~broken.any(axis=1) & (counts <= samples.shape[1])
        return x, (steps**2).sum(axis=1), counts, is_easy

    def _margin(self, excess: Floats, rounding: Floats) -> Floats:
        """The paper's margin, made relative: the rounding of each row, and of the step to come."""
        _, length = self.whitened_faces
        farthest = (excess / length).max(axis=-1, keepdims=True, initial=0)
        margin = 2 * rounding + 16 * EPS * farthest * length
        return np.asarray(np.minimum(margin, self.polytope.room / 2))

    def _solve(
        self, sample: Floats, x: Floats, excess: Floats, margin: Floats, equal: Mask
    ) -> Repaired | None:
        faces = self.polytope.faces
        G, length = self.whitened_faces
        u = np.zeros(len(sample))
        # A solution can miss by the solver's own rounding; solving again from there removes it.
        for _ in range(_REFINEMENTS):
            step = least_distance(G, -(excess + margin) / length, margin / length / 4, equal)
            if step is None:
                return None
            x = x + self.factor @ step
            u = u + step
            excess = faces.A @ x - faces.b
            rounding = faces.rounding(x)
            if np.count_nonzero(excess <= -rounding) == len(excess):
                n_active = np.count_nonzero(excess > -2 * margin - 1e-9 * length)
                return Repaired(sample, x, float(u @ u), min(int(n_active), len(u)))
            margin = np.maximum(margin, 2 * rounding)
            equal = np.zeros_like(equal)
        return None

    def _step_back(self, sample: Floats) -> Repaired:
        """The last resort: the farthest feasible point on the way from the interior point."""
        faces = self.polytope.faces
        hull = self.polytope.hull
        x = self.polytope.interior
        way = hull.embed(sample) - x
        reach = 1 / (faces.A @ way / self.polytope.room).max(initial=1)
        for share in (1 - 1e-12, 1 - 1e-6, 0.5):
            if faces.contains(candidate := x + share * reach * way):
                x = candidate
                break
        u = self.gaussian.whiten(x[hull.free]) - self.gaussian.whiten(sample)
        return Repaired(sample, x, float(u @ u), 1)


def _onto_planes(G: Floats, depths: Floats, active: Mask) -> tuple[Floats, Mask]:
    """For each row of `active`, the multipliers of the shortest u with G u = depths in those rows.

    They are not sound where the rows are nearly dependent.
    """
    depths = depths * active
    if len(G) == 1:
        return depths, np.ones(len(depths), dtype=bool)
    diagonals = np.eye(len(G)) * np.where(active, _RIDGE, 1)[:, None]
    grams = (G @ G.T) * (active[:, None] & active[:, :, None]) + diagonals
    try:
        multipliers = np.asarray(np.linalg.solve(grams, depths[..., None])[..., 0], dtype=float)
    except np.linalg.LinAlgError:
        return 0 * depths, np.zeros(len(depths), dtype=bool)
    longest = _LONGEST_MULTIPLIERS * np.abs(depths).max(axis=1)
    return multipliers, np.abs(multipliers).max(axis=1) <= longest
