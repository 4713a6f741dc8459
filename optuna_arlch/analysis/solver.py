"""Finds the points that the models expect most of, under some bounds.

A few generations of mutations cope with grids, choices and logic. SLSQP then settles the best one
on its limits, since a small gain is the difference of two optima, and needs both precisely.
"""

from __future__ import annotations

import warnings
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from optuna_arlch.analysis.surrogate import Bounds, Points, Surrogate
from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.numerics.shortest_steps import shortest_steps

_PARENTS = 8
_CHILDREN = 90
_LEAST_SCALE = 0.02  # Of a mutation, in unit coordinates.
_MOST_SCALE = 0.4
_PROJECTION_STEPS = 8
_MAX_PROJECTED = 12  # Limits that one step of a projection takes into account.
_MAX_POLISHED = 100  # And those that SLSQP does.
_POLISH_STEPS = 30
_REACH = 0.3  # How far SLSQP may go, in unit coordinates.
_DIFFERENCE = 1e-4
_ROUNDINGS = 12
_RIDGE = 1e-10
_MARGIN = 1e-6  # Inside a measured limit, as a share of its span.


class Solver:
    def __init__(self, surrogate: Surrogate, rng: np.random.Generator) -> None:
        self._surrogate = surrogate
        self._declared = surrogate.declared
        self._coordinates = surrogate.coordinates
        self._rng = rng
        # A function cannot be asked about new values, so those that only it limits stay as tried.
        is_held = self._declared.hidden & ~self._declared.uses.any(axis=0)
        self._may_change = self._coordinates.varies & ~is_held
        self._may_slide = self._coordinates.is_ordered & ~is_held
        self._spans = np.array([limit.span or 1.0 for limit in surrogate.limits])

    def evolved(self, known: Points, bounds: Bounds, generations: int) -> Points:
        """The points within the bounds that some generations make of these, best first."""
        pool = known[bounds.hold(known.levels)]
        if not len(pool):
            pool = self.placed(known.best_first().unit[:_CHILDREN], bounds)
        for _ in range(generations if len(pool) else 0):
            children = self._mutated(pool.best_first().unit[:_PARENTS])
            pool = Points.joined([pool, self.placed(children, bounds)])
        return pool.best_first()

    def placed(self, unit: Floats, bounds: Bounds) -> Points:
        """Those of the points that can be moved to within the bounds, and onto their grids."""
        points = self.on_declared(unit, bounds)
        return points[bounds.hold(points.levels)]

    def on_declared(self, unit: Floats, bounds: Bounds) -> Points:
        """The points as near to the declared limits as they get, be that within them or not."""
        cube = self._coordinates.cube
        unit = np.clip(unit, 0, 1)
        # A parameter that a new choice brings along starts anywhere.
        unit = np.where(np.isnan(unit), cube.random(self._rng, len(unit)), unit)
        unit[np.isnan(self._surrogate.masked(cube.rounded(unit)))] = np.nan
        unit = cube.rounded(self._projected(unit, bounds, self._may_slide))
        if cube.axes.discrete.any():
            unit = self._projected(unit, bounds, self._may_slide & ~cube.axes.discrete)
        return self._surrogate.at(unit)

    def polished(self, start: Floats, bounds: Bounds) -> Points:
        """Points within the bounds, at or around the local optimum near `start`."""
        discrete = self._coordinates.axes.discrete
        free = self._may_slide & ~np.isnan(start)
        relaxed = self._local_optimum(start, bounds, free)
        if not (free & discrete).any():
            return self.placed(relaxed[None], bounds)
        gaps = np.maximum(self._coordinates.cube.gaps, 0.01) * (free & discrete)
        shifts = self._rng.uniform(-0.5, 0.5, (_ROUNDINGS, len(start))) * gaps
        rounded = self.on_declared(np.vstack([relaxed, relaxed + shifts]), bounds)
        found = rounded[bounds.hold(rounded.levels)].best_first()
        if not len(rounded) or not (free & ~discrete).any():
            return found
        best = (found if len(found) else rounded).unit[0]
        settled = self._local_optimum(best, bounds, free & ~discrete & ~np.isnan(best))
        return Points.joined([found, self.placed(settled[None], bounds)])

    def _mutated(self, parents: Floats) -> Floats:
        """Each child differs in one parameter, in about three, or in all that are numbers."""
        rng = self._rng
        cube = self._coordinates.cube
        children = parents[rng.integers(len(parents), size=_CHILDREN)]
        may_change = self._may_change & ~np.isnan(children)
        luck = np.where(may_change, rng.random(children.shape), np.inf)
        chance = np.array([[0], [3 / children.shape[1]], [1]])[np.arange(_CHILDREN) % 3]
        changes = may_change & ((luck < chance) | (luck == luck.min(axis=1, keepdims=True)))
        changes &= ~cube.axes.unordered | (chance < 1)

        scales = _LEAST_SCALE * (_MOST_SCALE / _LEAST_SCALE) ** rng.random((_CHILDREN, 1))
        steps = scales * rng.standard_normal(children.shape)
        steps = np.copysign(np.maximum(np.abs(steps), cube.gaps * (chance < 1)), steps)
        changed = np.where(cube.axes.unordered, cube.random(rng, _CHILDREN), children + steps)
        return np.where(changes, changed, children)

    def _declared_levels(self, unit: Floats) -> Floats:
        values = self._coordinates.cube.to_values(np.nan_to_num(unit))
        return self._declared.levels(np.where(np.isnan(unit), np.nan, values))

    def _projected(self, unit: Floats, bounds: Bounds, movable: Mask) -> Floats:
        """Gauss-Newton steps. A point stays on each limit and each end that a step has met."""
        count = len(self._declared.limits)
        if not (self._declared.uses & movable).any():
            return unit
        unit = unit.copy()
        free = movable & ~np.isnan(unit)
        targets = np.full((len(unit), count), np.nan)
        left = np.arange(len(unit))
        for _ in range(_PROJECTION_STEPS):
            levels = self._declared_levels(unit[left])
            levels[np.isinf(levels)] = np.nan
            allowed = np.clip(levels, bounds.lower[:count], bounds.upper[:count])
            are_broken = np.abs(levels - allowed) > bounds.tolerances[:count] / 2
            targets[left] = np.where(are_broken, allowed, targets[left])
            levels = levels[are_broken.any(axis=1)]
            left = left[are_broken.any(axis=1)]
            if not len(left):
                break
            misses = levels - targets[left]
            urgency = np.nan_to_num(np.abs(misses) / self._spans[:count], nan=-1)
            chosen = np.argsort(-urgency, axis=1)[:, :_MAX_PROJECTED]
            misses = np.take_along_axis(misses, chosen, axis=1)
            normals = self._declared.slopes(unit[left], chosen) * free[left, None]
            moved = unit[left] - _steps_back(normals, misses)
            unit[left] = np.clip(moved, 0, 1)
            free[left] &= unit[left] == moved
        return unit

    def _local_optimum(self, start: Floats, bounds: Bounds, free: Mask) -> Floats:
        """With the `free` parameters taken for continuous, and the others as they are."""
        if not (n := np.count_nonzero(free)):
            return start
        start = np.clip(start, 0, 1)
        count = len(self._declared.limits)
        everything = np.arange(count)[None]
        steps = _DIFFERENCE * np.eye(len(start))[free]

        def point_at(x: bytes) -> Floats:
            point = start.copy()
            point[free] = np.frombuffer(x)
            return point

        @lru_cache(maxsize=1)
        def values(x: bytes) -> Floats:
            """The objective's score, and then each level as a share of its span."""
            point = point_at(x)[None]
            score, measured = self._surrogate.expected(point)
            return np.append(score, np.append(self._declared_levels(point), measured) / self._spans)

        @lru_cache(maxsize=1)
        def slopes(x: bytes) -> Floats:
            point = point_at(x)
            around = np.column_stack(self._surrogate.expected(point + np.vstack([steps, -steps])))
            modelled = (around[:n] - around[n:]).T / (2 * _DIFFERENCE)
            declared = self._declared.slopes(point[None], everything)[0][:, free]
            of_levels = np.vstack([declared, modelled[1:]]) / self._spans[:, None]
            return np.vstack([modelled[0], of_levels])

        x = start[free]
        levels = values(x.tobytes())[1:]
        is_modelled = np.arange(len(levels)) >= count
        can_move = np.append((self._declared.uses & free).any(axis=1), is_modelled[count:])
        lower = bounds.lower / self._spans
        upper = bounds.upper / self._spans - _MARGIN * is_modelled
        room = np.where(np.isfinite(levels) & can_move, upper - levels, np.inf)
        near = np.argsort(room)[:_MAX_POLISHED]
        near = near[np.isfinite(room[near])]
        is_fixed = lower[near] == upper[near]

        def constraint(kind: str, limits: Indices, ends: Floats, sign: int) -> dict[str, object]:
            def margins(x: Floats) -> Floats:
                beyond = values(x.tobytes())[limits + 1] - ends[limits]
                return sign * np.nan_to_num(beyond, posinf=1)

            def normals(x: Floats) -> Floats:
                return sign * slopes(x.tobytes())[limits + 1]

            return {"type": kind, "fun": margins, "jac": normals}

        kinds = [
            ("eq", near[is_fixed], upper, 1),
            ("ineq", near[~is_fixed], upper, -1),
            ("ineq", near[~is_fixed & np.isfinite(lower[near])], lower, 1),
        ]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            result = minimize(
                lambda x: values(x.tobytes())[0],
                x,
                jac=lambda x: slopes(x.tobytes())[0].copy(),
                method="SLSQP",
                bounds=np.clip(x[:, None] + [-_REACH, _REACH], 0, 1),
                constraints=[constraint(*each) for each in kinds if len(each[1])],
                options={"maxiter": _POLISH_STEPS, "ftol": 1e-8},
            )
        return point_at(result.x.tobytes()) if np.isfinite(result.x).all() else start


def _steps_back(normals: Floats, misses: Floats) -> Floats:
    """For each point, the shortest s with normals @ s = misses, but for misses that are NaN."""
    lengths = np.linalg.norm(normals, axis=2)
    counts = ~np.isnan(misses) & (lengths > 0)
    weights = np.divide(1, lengths, out=np.zeros_like(lengths), where=counts)
    return shortest_steps(normals * weights[..., None], np.nan_to_num(misses) * weights, _RIDGE)
