"""The best attainable value as one limit moves, under many functions that fit the trials.

The points that could be best are collected first. Each draw from the models then gives a value to
all of them at once, and has its own best point under each bound. So the difference between two
bounds is taken within a draw, and what the two optima share cancels.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from optuna_arlch.analysis.solver import Solver
from optuna_arlch.analysis.surrogate import Bounds, Points, Surrogate
from optuna_arlch.arrays import Floats

TAILS = 0.05, 0.95
_DRAWS = 400
_FIRST_GENERATIONS = 5
_LATER_GENERATIONS = 2
_MAX_CONTENDERS = 60  # For one bound.
_ALL_CONTENDERS = 250
_OPTIMISM = 2.0  # In standard deviations: so much better than expected a point may turn out.
_WAY = np.linspace(-1, 2, 19)[:, None]  # Along the line from one optimum to the next.


class Attainable:
    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate = surrogate
        # A fixed seed, so that a study always gets the same answer.
        self._rng = np.random.default_rng(0)
        self._solver = Solver(surrogate, self._rng)
        self._today = self._solved(surrogate.tried, surrogate.today, _FIRST_GENERATIONS)

    @property
    def best_levels(self) -> Floats:
        """Those of the point that is expected to be best under today's limits."""
        return np.asarray(self._today.levels[0])

    def losses(self, index: int, ends: Sequence[tuple[float, float]]) -> Floats:
        """A row for each draw, with a column for each of `ends`. Infinite if nothing fits them.

        `ends` are the lower and upper bounds of the limit `index`, in the order of their levels.
        One of them is today's.
        """
        surrogate = self._surrogate
        today = surrogate.today
        every_bounds = [today.moved(index, *each) for each in ends]
        start = list(ends).index((today.lower[index], today.upper[index]))
        count = min(_MAX_CONTENDERS, _ALL_CONTENDERS // len(ends))
        found = [self._contenders(self._today, count)]
        for outward in (every_bounds[start:], every_bounds[start::-1]):
            last = found[0]
            for before, bounds in pairwise(outward):
                if len(step := self._step(last, bounds, count)):
                    found += [step, *self._partners(last, step, index, before, bounds)]
                    last = step
        return self._drawn(Points.joined(found).best_first(), index, every_bounds)

    def _solved(self, known: Points, bounds: Bounds, generations: int) -> Points:
        pool = self._solver.evolved(known, bounds, generations)
        if not len(pool):
            return pool
        return Points.joined([pool, self._solver.polished(pool.unit[0], bounds)]).best_first()

    def _step(self, last: Points, bounds: Bounds, count: int) -> Points:
        """The contenders under new bounds, from those under the last."""
        moved = self._solver.placed(last.unit, bounds)
        known = Points.joined([self._surrogate.tried, last, moved])
        return self._contenders(self._solved(known, bounds, _LATER_GENERATIONS), count)

    def _partners(
        self, last: Points, step: Points, index: int, before: Bounds, bounds: Bounds
    ) -> list[Points]:
        """For the contenders under each of two bounds, points like them under the other.

        Without these, a draw that favours one contender would see no gain for want of a neighbour
        across the limit, or a false one for want of a neighbour within it.
        """
        solver = self._solver
        shift = np.nan_to_num(step.unit[0] - last.unit[0]) * self._surrogate.coordinates.is_ordered
        if index in self._surrogate.models:
            anywhere = bounds.moved(index, -np.inf, np.inf)
            way = last.unit[0] + _WAY * shift
            moved = np.vstack([last.unit + shift, step.unit - shift, way])
            partners = [solver.placed(moved, anywhere)]
            starts = step
        else:
            is_raised = bounds.upper[index] != before.upper[index]
            end = bounds.upper[index] if is_raised else bounds.lower[index]
            shifted = solver.placed(last.unit + shift, bounds)
            pushed = solver.on_declared(last.unit, bounds.moved(index, end, end))
            starts = solver.placed(np.vstack([step.unit, shifted.unit, pushed.unit]), before)
            partners = [shifted, pushed, starts]
        # The new optimum may lie in a basin that the search under the last bounds has missed.
        if len(starts) and not before.hold(step.levels[:1]).all():
            partners.append(solver.polished(starts.best_first().unit[0], before))
        return partners

    def _contenders(self, pool: Points, count: int) -> Points:
        """The best trials, the points that are expected best, and those that may be."""
        surrogate = self._surrogate
        belief = surrogate.objective.posterior(surrogate.coordinates.features(pool.unit))
        hopes = np.argsort(belief.mean - _OPTIMISM * belief.deviation)
        trials = np.flatnonzero(pool.are_tried)
        orders = np.arange(len(pool)), hopes, trials
        return pool[np.unique(np.concatenate([order[: count // 3] for order in orders]))]

    def _drawn(self, points: Points, index: int, every_bounds: Sequence[Bounds]) -> Floats:
        surrogate = self._surrogate
        points = points[surrogate.today.moved(index, -np.inf, np.inf).hold(points.levels)]
        X = surrogate.coordinates.features(points.unit)
        scores = surrogate.objective.draws(X, _DRAWS, self._rng)
        levels = points.levels[:, index]
        if model := surrogate.models.get(index):
            drawn = model.warp.values(model.draws(X, _DRAWS, self._rng))
            levels = np.where(points.are_tried, levels, drawn)
        tolerance = surrogate.limits[index].tolerance
        best = []
        for bounds in every_bounds:
            too_high = levels > bounds.upper[index] + tolerance
            too_low = levels < bounds.lower[index] - tolerance
            best.append(np.where(too_high | too_low, np.inf, scores).min(axis=1, initial=np.inf))
        least = np.transpose(best)
        return np.where(np.isfinite(least), surrogate.objective.warp.values(least), np.inf)
