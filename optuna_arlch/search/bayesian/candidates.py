"""Hundreds of points at a time for the global model to choose from, all about feasible.

They are repaired together and roughly. The one that is chosen still gets the exact check.
"""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.search.bayesian.activation import ActivationModel
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.search.bayesian.ruled_candidates import RuledCandidates
from optuna_arlch.search.bayesian.thin_region import ThinRegion
from optuna_arlch.settings import CandidateSettings as Settings
from optuna_arlch.space.linear.batch_projection import CLOSE_ENOUGH, projected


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
        book = encoding.book
        self._ruled = RuledCandidates(book, encoding, activation, self._free) if book else None
        region = encoding.region
        self._thin = ThinRegion(encoding, region) if region and encoding.is_thin else None

    def middle(self) -> Floats:
        return np.where(self._encoding.unordered, self._anywhere(1), 0.5 * self._free)

    def random(self, count: int) -> Floats:
        """Anywhere in the cube, or in a thin region anywhere in that."""
        points = self._anywhere(count)
        return self._thin.random(points, self._rng) if self._thin else points

    def mutated(self, parents: Floats, count: int, reach: float = 1.0) -> Floats:
        """Each changes one parameter, about three, or all of them.

        In a thin region most take one or two moves that stay within it. There may then be fewer.
        """
        encoding = self._encoding
        rng = self._rng
        n = parents.shape[1]
        chosen = rng.integers(len(parents), size=count)
        anywhere = self._anywhere(count)
        may_move = (self._free & ~np.isnan(self._activation.masked(parents)))[chosen]
        starts = np.where(np.isnan(parents)[chosen], anywhere, parents[chosen])
        luck = np.where(may_move, rng.random((count, n)), np.inf)
        chance = np.array([[0], [3 / n], [1]])[np.arange(count) % 3]
        moves = may_move & ((luck < chance) | (luck == luck.min(axis=1, keepdims=True)))

        ratio = Settings.MOST_SCALE / Settings.LEAST_SCALE
        scales = reach * Settings.LEAST_SCALE * ratio ** rng.random((count, 1))
        steps = scales * rng.standard_normal((count, n))
        # A few parameters that are to change do so, however small the step.
        steps = np.copysign(np.maximum(np.abs(steps), encoding.cube.gaps * (chance < 1)), steps)
        moves &= ~encoding.unordered | (chance < 1) | (luck < scales)
        mutated = np.where(moves, np.where(encoding.unordered, anywhere, starts + steps), starts)
        if self._thin is None:
            return mutated
        whole = np.where(np.isnan(parents), self._anywhere(len(parents)), parents)
        return self._thin.mutated(whole, starts, mutated, 2 if reach >= 1 else 1, rng)

    def recombined(self, ranked: Floats, count: int) -> Floats:
        """Of points that come best first. None in a thin region, which they would leave.

        Half take each value from one of two points. The others go on from one of the best, in the
        direction from a worse point to a better, and so follow a ridge (differential evolution).
        """
        if self._thin:
            return ranked[:0]
        rng = self._rng
        leaders = ranked[rng.integers(len(ranked[: Settings.LEADERS]), size=count)]
        better, worse = ranked[np.sort(rng.integers(len(ranked), size=(2, count)), axis=0)]
        crossed = np.where(rng.random(leaders.shape) < 0.5, leaders, worse)
        strides = rng.uniform(*Settings.STRIDES, size=(count, 1)) * ~self._encoding.unordered
        is_crossed = np.arange(count)[:, None] % 2 == 0
        return np.where(is_crossed, crossed, leaders + strides * (better - worse))

    def repaired(self, points: Floats, *, asks_functions: bool = True) -> Floats:
        """Those that could be brought close enough to the region, on their grids.

        A function may be slow, so it is asked only until a few have passed. A caller that ranks the
        points does better to ask through `best_feasible`, after that.
        """
        inside = points[:0]
        if self._thin:
            rounded = self._encoding.cube.rounded(self._within_bounds(points))
            are_inside = self._thin.contains(rounded)
            inside = rounded[are_inside]
            points = points[~are_inside]
        if len(points):
            points = self._onto_rows(points)
        if self._ruled and len(points):
            points = self._ruled.repaired(points, inside)
        points = np.vstack([inside, points])
        if asks_functions and self._ruled:
            return self._ruled.first_passing(points)
        return points

    def best_feasible(self, ranked: Floats, count: int) -> Indices:
        """Of repaired points that come best first, the first few that the functions pass too."""
        return (
            self._ruled.best_passing(ranked, count)
            if self._ruled
            else np.arange(len(ranked))[:count]
        )

    def _anywhere(self, count: int) -> Floats:
        return self._encoding.cube.random(self._rng, count)

    def _within_bounds(self, points: Floats) -> Floats:
        return np.where(np.isnan(self._held), np.clip(points, 0, 1), self._held)

    def _onto_rows(self, points: Floats) -> Floats:
        encoding = self._encoding
        columns = self._encoding.in_rows
        points = points[
            : max(Settings.MAX_ENTRIES // (len(encoding.rows) + 1), Settings.LEAST_POINTS)
        ]
        points = self._within_bounds(points)
        rounded = encoding.cube.rounded(points)
        if not len(columns):
            return rounded
        cube = encoding.row_cube
        free = self._free[columns]
        present = ~np.isnan(self._activation.masked(rounded)[:, columns])
        unit, misses = projected(points[:, columns], encoding.rows, cube, present, free)
        rounded[:, columns] = unit = cube.rounded(unit)
        if cube.axes.discrete.any():
            present = ~np.isnan(self._activation.masked(rounded)[:, columns])
            floats = free & ~cube.axes.discrete
            rounded[:, columns], misses = projected(unit, encoding.rows, cube, present, floats)
        return rounded[misses <= CLOSE_ENOUGH]

    def are_feasible(self, points: Floats) -> Mask:
        """Roughly, for the points of trials."""
        encoding = self._encoding
        are_inside: Mask = np.asarray(~(np.abs(points - 0.5) > 0.5 + CLOSE_ENOUGH).any(axis=1))
        if self._ruled:
            are_inside[are_inside] = self._ruled.are_feasible(points[are_inside])
        if not len(encoding.in_rows):
            return np.asarray(are_inside)
        unit = points[:, encoding.in_rows]
        none = np.zeros(len(encoding.in_rows), dtype=bool)
        present = ~np.isnan(unit)
        cube = encoding.row_cube
        _, misses = projected(np.nan_to_num(unit), encoding.rows, cube, present, none)
        return np.asarray(are_inside & (misses <= CLOSE_ENOUGH))


def of_all_parameters(encoding: Encoding) -> Candidates:
    """Where all come and none is held. They draw the same points each time, as resuming needs."""
    n = len(encoding.axes)
    all_come = ActivationModel(np.zeros((0, n)), encoding.unordered)
    return Candidates(encoding, all_come, np.full(n, np.nan), np.random.default_rng(0))
