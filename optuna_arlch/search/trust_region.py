"""Model steps: a trust-region search from the best trial, in between the samples of CMA-ES.

It keeps no state of its own. Each step's record says where the search stood, and the next step
reads the last one from the archive.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.guard.guard import Proposal
from optuna_arlch.models.quadratic_model import QuadraticModel, fit
from optuna_arlch.numerics.trust_region import trust_region_step
from optuna_arlch.search.local.neighbourhood import Neighbourhood
from optuna_arlch.search.local.repair_operator import FeasiblePoint, RepairOperator
from optuna_arlch.search.local.window import WINDOW, TrustRegionStep, Window
from optuna_arlch.search.proposer import Context, Request
from optuna_arlch.search.trials import Observation

# Radii and distances are in unit coordinates.
# The first is times the root of the dimension.
_FIRST_RADIUS = 0.2
_LEAST_RADIUS = 1e-12
_SAME_POINT = 1e-14
_SAME_STEP = 1e-13
_SAME_LEAP = 1e-6
_POINTS_PER_COORDINATE = 0.4  # So many, and two more, make a first model.
_POINTS_PER_COEFFICIENT = 1.5
_MAX_POINTS = 200
_NO_STEP = 1e-3  # As a share of the radius.
_CLEARLY = 1.01  # Another piece must promise so much more than the centre's own.
_NEAR = 3  # In radii.
# What the radius is multiplied by: when the model sees no way on, after a hit and after a miss.
_CLOSER = 0.3
_GROWTH = 2
_SHRINKAGE = 0.6
_LEAST_LENGTH = 0.2  # A shorter miss counts as this share of the radius.
_LEVEL_REACH = 1.5  # In gaps between levels.
_MAX_PAUSE = 30  # In trials.
# Each two beyond so many double the pause.
_MISSES_PER_COORDINATE = 0.25
_FREE_MISSES = 2
_REMEMBERED = 0.75  # The share of the misses that outlasts a better sample.
_STEPS_PER_DOUBLING = 20  # Of the pause, for each coordinate.


STEP = "model"


class TrustRegion:
    origins = (STEP,)

    def __init__(
        self, context: Context, neighbourhood: Callable[[Request], Neighbourhood | None]
    ) -> None:
        self._randomness = context.randomness
        self._neighbourhood = neighbourhood

    def observe(self, observation: Observation) -> None:
        """The neighbourhood's window has the trials, in the coordinates that the steps need."""

    def propose(self, request: Request) -> Proposal | None:
        if (near := self._neighbourhood(request)) is None:
            return None
        return _step(near, self._randomness.borrowed(request.number))


def _step(near: Neighbourhood, rng: np.random.Generator) -> Proposal | None:
    """The next model step, or None if this trial should be a sample."""
    if near.strategy.is_noisy:  # Model steps interpolate, so noise would only mislead them.
        return None
    repair_operator = near.repair_operator
    window = near.window
    restarts = near.strategy.restarts
    domain = repair_operator.domain
    n = domain.dimension
    free = domain.polytope.hull.free
    best = window.best(restarts)
    usable = np.flatnonzero(np.isfinite(window.values))
    in_this_run = np.count_nonzero(window.restarts[usable] == restarts)
    has_points = in_this_run >= _POINTS_PER_COORDINATE * n + 2
    if not (n and has_points) or best is None or math.isinf(window.values[best]):
        return None
    state = _next_state(window, best, near.number, restarts, near.running)
    if state is None:
        return None

    centre = np.where(np.isnan(window.points[best]), domain.polytope.interior, window.points[best])
    steps = np.nan_to_num(window.points[usable] - centre)[:, free]
    distances = np.linalg.norm(steps, axis=1)
    most = min(int(_POINTS_PER_COEFFICIENT * (n + 1) * (n + 2) / 2), _MAX_POINTS)
    nearest = np.lexsort((window.numbers[usable], distances))
    nearest = nearest[distances[nearest] > _SAME_POINT][:most]
    # Halved first, so that the difference of huge values cannot overflow.
    model = fit(steps[nearest], window.values[usable[nearest]] / 2 - window.values[best] / 2)
    if model is None:
        return None

    def if_new(placed: FeasiblePoint | None, tolerance: float) -> FeasiblePoint | None:
        tolerances = np.full(len(centre), tolerance)
        return None if placed is None or window.look_up(placed.values, tolerances)[0] else placed

    def minimum(model: QuadraticModel, radius: float) -> FeasiblePoint | None:
        return if_new(_minimum(model, repair_operator, centre, radius), _SAME_STEP)

    def step_to(placed: FeasiblePoint) -> Floats:
        return np.asarray((domain.scaling.to_unit(placed.values) - centre)[free])

    def length(placed: FeasiblePoint) -> float:
        return float(np.linalg.norm(step_to(placed)))

    radius = state.radius
    misses = state.misses
    placed = minimum(model, radius)
    is_stuck = placed is None or length(placed) < _NO_STEP * radius
    if domain.has_pieces:
        reach = max(radius, _FIRST_RADIUS * math.sqrt(n)) if is_stuck else radius
        leap = if_new(_minimum_in_any_piece(model, repair_operator, centre, reach), _SAME_LEAP)
        to_beat = _CLEARLY * min(model(step_to(placed)), 0) if placed else 0
        if leap and length(leap) > _NO_STEP * reach and model(step_to(leap)) < to_beat:
            step = TrustRegionStep(radius, length(leap), misses, state.earlier, explores=False)
            return near.proposal(leap, STEP, notes={"step": step})
    if placed is None or (misses and is_stuck):
        # The model sees no way on. Make sure of that from closer by.
        placed = None
        radius = _CLOSER * radius
        misses = misses + 1
        explores = True
    else:
        # After a miss, first improve the model, unless enough points lie near already.
        explores = state.explores and int((distances < _NEAR * radius).sum()) <= n + 1
    if explores:
        placed = minimum(model.with_drawn_gradient(rng), radius) or placed
    if placed is None:
        slope = QuadraticModel(rng.standard_normal(n), 0 * model.H, model.g_covariance)
        placed = minimum(slope, radius)
        misses = misses + n // 2
    if placed is None:
        return None
    step = TrustRegionStep(radius, length(placed), misses, state.earlier, explores)
    return near.proposal(placed, STEP, notes={"step": step})


def _next_state(
    window: Window, best: int, number: int, restarts: int, running: Sequence[int]
) -> TrustRegionStep | None:
    """The trust region after the last step's outcome, or None during a pause."""
    n = window.domain.dimension
    # The trial before may be about to take this very step, on another worker.
    if number - 1 in running and np.isnan(window.points[(number - 1) % WINDOW]).all():
        return None
    if not (latest := window.latest_steps(restarts, 1)):
        return TrustRegionStep(_FIRST_RADIUS * math.sqrt(n), 0, 0, 0, explores=False)
    (last,) = latest
    step = window.steps[last]
    since = number - window.numbers[last]
    # One step at a time, unless its worker seems to have died.
    if window.outcomes[last] is None and since <= 2 * len(running):
        return None

    radius = step.radius
    misses = step.misses + 1
    if best == last and step.explores:
        misses = step.misses // 2
    elif best == last:
        radius = max(_GROWTH * step.length, radius / _GROWTH)
        misses = 0
    elif not step.explores:
        radius = _SHRINKAGE * max(step.length, _LEAST_LENGTH * radius)
    if window.numbers[best] > window.numbers[last]:  # A sample has found a better point since.
        leap = np.linalg.norm(np.nan_to_num(window.points[best] - window.points[last]))
        radius = max(radius, float(leap) / 2)
        misses = int(misses * _REMEMBERED)

    # A model that keeps missing gets ever fewer trials, and none gets them all for long.
    too_many = misses - _MISSES_PER_COORDINATE * n - _FREE_MISSES
    doublings = max(too_many / 2, step.earlier // (_STEPS_PER_DOUBLING * (n + 2)))
    if since < _MAX_PAUSE and math.log2(max(since, 0.5)) < doublings:
        return None
    radius = min(max(radius, _LEAST_RADIUS), math.sqrt(n))
    return TrustRegionStep(radius, 0, misses, step.earlier + 1, best != last and not step.explores)


def _minimum_in_any_piece(
    model: QuadraticModel, repair_operator: RepairOperator, centre: Floats, radius: float
) -> FeasiblePoint | None:
    """Step as if there were no rules, and then do best in the piece of the region nearest there."""
    domain = repair_operator.domain
    free = domain.polytope.hull.free
    G, h, equal = domain.rows_around(centre, ruled=False)
    s = trust_region_step(model.g * radius, model.H * radius**2, G * radius, h, equal)
    if s is None:
        return None
    landing = domain.scaling.to_unit(
        repair_operator.place(centre[free] + radius * s, thorough=False).values
    )
    return _minimum(model.centred_at((landing - centre)[free]), repair_operator, landing, radius)


def _minimum(
    model: QuadraticModel, repair_operator: RepairOperator, centre: Floats, radius: float
) -> FeasiblePoint | None:
    """The feasible point near the centre that the model likes best."""
    domain = repair_operator.domain
    free = domain.polytope.hull.free
    G, h, equal = domain.rows_around(centre)
    # However small the radius, a discrete parameter may move to the next level.
    reach = np.maximum(radius, _LEVEL_REACH * domain.level_gaps(centre))

    def place(step: Floats) -> tuple[FeasiblePoint, Floats]:
        placed = repair_operator.place(centre[free] + step, thorough=False)
        return placed, (domain.scaling.to_unit(placed.values) - centre)[free]

    s = trust_region_step(model.g * reach, model.H * np.outer(reach, reach), G * reach, h, equal)
    if s is None:
        return None
    placed, step = place(reach * s)
    if not domain.is_mixed:
        return placed

    # Fit the floats again to the rounded levels, and to the centre's own.
    floats = domain.continuous
    candidates = [(placed, step)]
    for start in (np.where(floats, 0, step), 0 * step):
        g = (model.g + model.H @ start)[floats]
        H = model.H[np.ix_(floats, floats)]
        moved = G[:, floats].any(axis=1)
        wide = max(radius, float(np.linalg.norm(start)))
        rows = wide * G[np.ix_(moved, floats)], (h - G @ start)[moved], equal[moved]
        if (s := trust_region_step(wide * g, wide**2 * H, *rows)) is not None:
            start[floats] = wide * s
            candidates.append(place(start))
    return min(candidates, key=lambda candidate: model(candidate[1]))[0]
