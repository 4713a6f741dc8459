"""Hundreds of points at a time for the global model to choose from, all about feasible.

They are repaired together and roughly. The one that is chosen still has to pass the judge.
"""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.search.bayesian.activation import ActivationModel
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.search.bayesian.ruled_candidates import onto_rules
from optuna_arlch.space.cube import Cube

_REPAIR_STEPS = 6
_MAX_ROWS_AT_ONCE = 8
_RIDGE = 1e-6
_CLOSE_ENOUGH = 1e-3  # As a share of the ranges.
_STRAGGLERS = 0.05  # So small a share is not worth another step.
# Under very many rows, fewer points must do.
_MAX_ENTRIES = 100_000
_LEAST_POINTS = 30
_TINY = 1e-200
# Of a mutation, in unit coordinates.
_LEAST_SCALE = 0.07
_MOST_SCALE = 0.6


class Candidates:
    """`held` has the values that are not ours to choose, and NaN for the rest.

    Its points have a value for each parameter, also for those that would be absent.
    """

    def __init__(
        self,
        encoding: Encoding,
        activation: ActivationModel,
        held: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._encoding = encoding
        self._activation = activation
        self._held = held
        self._rng = rng
        self._free: Mask = encoding.varies & np.isnan(held)

    def middle(self) -> Floats:
        return np.where(self._encoding.unordered, self.random(1), 0.5 * self._free)

    def random(self, count: int) -> Floats:
        return self._encoding.cube.random(self._rng, count)

    def mutated(self, parents: Floats, count: int, reach: float = 1.0) -> Floats:
        """Each changes one parameter, about three, or all of them."""
        encoding = self._encoding
        rng = self._rng
        n = parents.shape[1]
        chosen = rng.integers(len(parents), size=count)
        anywhere = self.random(count)
        may_move = (self._free & ~np.isnan(self._activation.masked(parents)))[chosen]
        parents = np.where(np.isnan(parents)[chosen], anywhere, parents[chosen])
        luck = np.where(may_move, rng.random((count, n)), np.inf)
        chance = np.array([[0], [3 / n], [1]])[np.arange(count) % 3]
        moves = may_move & ((luck < chance) | (luck == luck.min(axis=1, keepdims=True)))

        scales = reach * _LEAST_SCALE * (_MOST_SCALE / _LEAST_SCALE) ** rng.random((count, 1))
        steps = scales * rng.standard_normal((count, n))
        # A few parameters that are to change do so, however small the step.
        steps = np.copysign(np.maximum(np.abs(steps), encoding.cube.gaps * (chance < 1)), steps)
        moves &= ~encoding.unordered | (chance < 1) | (luck < scales)
        return np.where(moves, np.where(encoding.unordered, anywhere, parents + steps), parents)

    def repaired(self, points: Floats) -> Floats:
        """Those that could be brought close enough to the region, on their grids."""
        points = self._onto_rows(points)
        if self._encoding.book is None:
            return points
        return onto_rules(points, self._encoding, self._activation, self._free)

    def _onto_rows(self, points: Floats) -> Floats:
        encoding = self._encoding
        columns = self._encoding.in_rows
        points = points[: max(_MAX_ENTRIES // (len(encoding.rows) + 1), _LEAST_POINTS)]
        points = np.where(np.isnan(self._held), np.clip(points, 0, 1), self._held)
        rounded = encoding.cube.rounded(points)
        if not len(columns):
            return rounded
        cube = encoding.row_cube
        free = self._free[columns]
        present = ~np.isnan(self._activation.masked(rounded)[:, columns])
        unit, misses = _projected(points[:, columns], encoding.rows, cube, present, free)
        rounded[:, columns] = unit = cube.rounded(unit)
        if cube.axes.discrete.any():
            present = ~np.isnan(self._activation.masked(rounded)[:, columns])
            floats = free & ~cube.axes.discrete
            rounded[:, columns], misses = _projected(unit, encoding.rows, cube, present, floats)
        return rounded[misses <= _CLOSE_ENOUGH]

    def are_feasible(self, points: Floats) -> Mask:
        """Roughly, for the points of trials."""
        encoding = self._encoding
        are_inside: Mask = np.asarray(~(np.abs(points - 0.5) > 0.5 + _CLOSE_ENOUGH).any(axis=1))
        if encoding.book:
            are_inside[are_inside] = encoding.book.passes(encoding.values(points[are_inside]))
        if not len(encoding.in_rows):
            return np.asarray(are_inside)
        unit = points[:, encoding.in_rows]
        none = np.zeros(len(encoding.in_rows), dtype=bool)
        present = ~np.isnan(unit)
        cube = encoding.row_cube
        _, misses = _projected(np.nan_to_num(unit), encoding.rows, cube, present, none)
        return np.asarray(are_inside & (misses <= _CLOSE_ENOUGH))


def _projected(
    unit: Floats, rows: Rows, cube: Cube, present: Mask, movable: Mask
) -> tuple[Floats, Floats]:
    """Newton steps onto the rows that each point breaks, and how far each still is from them.

    A point stays on a row, or at an end of a range, once a step has put it there. For one row that
    is Michelot's (1986) projection, which leaves the small weights of a mixture at exactly 0.
    """
    applying = rows.applying(~present)
    squares = rows.A.T**2
    has_equalities = rows.equal.any()
    free = present & movable
    reached = applying & rows.equal
    for steps_left in range(_REPAIR_STEPS * bool(movable.any()), -1, -1):
        x = cube.to_values(unit) * present
        slopes = cube.scaling.slopes(x) * present
        weights = applying / np.sqrt(slopes**2 @ squares + _TINY)
        beyond = (x @ rows.A.T - rows.b) * weights
        distances = np.where(rows.equal, np.abs(beyond), beyond) if has_equalities else beyond
        misses = distances.max(axis=1)
        if not steps_left or np.count_nonzero(misses > _CLOSE_ENOUGH) <= _STRAGGLERS * len(unit):
            break
        reached |= distances > 0
        A = rows.A
        weights = weights * reached
        if len(rows) > _MAX_ROWS_AT_ONCE:
            order = np.argpartition(np.where(reached, -distances, np.inf), _MAX_ROWS_AT_ONCE)
            worst = np.arange(len(unit))[:, None], order[:, :_MAX_ROWS_AT_ONCE]
            A = A[worst[1]]
            weights = weights[worst]
            beyond = beyond[worst]
        moved = unit - _shortest_steps(A * (slopes * free)[:, None] * weights[..., None], beyond)
        unit = np.minimum(np.maximum(moved, 0), 1)
        free &= unit == moved
    return unit, misses


def _shortest_steps(normals: Floats, depths: Floats) -> Floats:
    """For each point, the shortest s with normals @ s = depths. A normal may be zero."""
    grams = normals @ normals.transpose(0, 2, 1) + _RIDGE * np.eye(depths.shape[1])
    is_scalar = depths.shape[1] == 1
    depths = depths[..., None]
    multipliers = depths / grams if is_scalar else np.linalg.solve(grams, depths)
    return np.asarray((multipliers * normals).sum(axis=1))
