"""Model steps: a trust-region search from the best trial, in between the samples of CMA-ES.

It keeps no state of its own. Each step's record says where the search stood, and the next step
reads the last one from the archive.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.core.model import Model, fit
from optuna_arlch.core.search import Search
from optuna_arlch.core.trust_region import trust_region_step
from optuna_arlch.history.record import ModelStep
from optuna_arlch.run.archive import WINDOW, Archive
from optuna_arlch.run.proposals import Proposal
from optuna_arlch.space.placer import Placed, Placer

_FIRST_RADIUS = 0.2  # In unit coordinates, times the root of the dimension.
_MAX_POINTS = 200
_MAX_PAUSE = 30
_IN_ONE_BASIN, _AT_THE_BOTTOM = 0.02, 1e-6  # Standard deviations, as shares of a range.
_NEGLIGIBLE = 1e-3


def model_step(
    placer: Placer,
    archive: Archive,
    number: int,
    restarts: int,
    running: Sequence[int],
    rng: np.random.Generator,
) -> Proposal | None:
    """The next model step, or None if this trial should be a sample."""
    space = placer.space
    n, free = space.dimension, space.polytope.hull.free
    best = archive.best(restarts)
    usable = np.flatnonzero(np.isfinite(archive.values))
    has_points = np.count_nonzero(archive.restarts[usable] == restarts) >= 0.4 * n + 2
    if not (n and has_points) or best is None or math.isinf(archive.values[best]):
        return None
    state = _next_state(archive, best, number, restarts, running)
    if state is None:
        return None

    centre = np.where(np.isnan(archive.points[best]), space.polytope.interior, archive.points[best])
    steps = np.nan_to_num(archive.points[usable] - centre)[:, free]
    distances = np.linalg.norm(steps, axis=1)
    nearest = np.lexsort((archive.numbers[usable], distances))
    nearest = nearest[distances[nearest] > 1e-14][: min(3 * (n + 1) * (n + 2) // 4, _MAX_POINTS)]
    # Halved first, so that the difference of huge values cannot overflow.
    model = fit(steps[nearest], archive.values[usable[nearest]] / 2 - archive.values[best] / 2)
    if model is None:
        return None

    def minimum(model: Model, radius: float) -> Placed | None:
        placed = _minimum(model, placer, centre, radius)
        is_taken = placed is None or archive.look_up(placed.values, np.full(len(centre), 1e-13))[0]
        return None if is_taken else placed

    def length(placed: Placed) -> float:
        return float(np.linalg.norm((space.scaling.to_unit(placed.values) - centre)[free]))

    radius, misses = state.radius, state.misses
    placed = minimum(model, radius)
    if placed is None or (misses and length(placed) < 1e-3 * radius):
        # The model sees no way on. Make sure of that from closer by.
        placed, radius, misses, explores = None, 0.3 * radius, misses + 1, True
    else:
        # After a miss, first improve the model, unless enough points lie near already.
        explores = state.explores and int((distances < 3 * radius).sum()) <= n + 1
    if explores:
        placed = minimum(model.with_drawn_gradient(rng), radius) or placed
    if placed is None:
        slope = Model(rng.standard_normal(n), 0 * model.H, model.g_covariance)
        placed, misses = minimum(slope, radius), misses + n // 2
    if placed is None:
        return None
    step = ModelStep(radius, length(placed), misses, state.earlier, explores)
    return Proposal(placed, "model", step=step)


def is_polished(archive: Archive, search: Search, number: int) -> bool:
    """Whether the bottom of a basin has been found, so that the distribution only follows."""
    space, gaussian = archive.space, search.gaussian
    floats = gaussian.deviations[space.continuous]
    if not len(floats) or floats.max() > _IN_ONE_BASIN:
        return False
    if space.is_mixed and not space.spans_at_most(1, gaussian):
        return False
    best, last = archive.best(search.restarts), archive.last_step(search.restarts)
    sample = archive.best(search.restarts, model_steps=False)
    if best is None or last is None or sample is None:
        return False
    if number - archive.numbers[best] < 5 * (space.dimension + 2):
        return False
    bottom, stepped, sampled = archive.values[[best, last, sample]].tolist()
    steps_have_converged = (
        archive.steps[last].radius <= _NEGLIGIBLE * floats.max()
        # Under noise the radius shrinks too, but the values stay apart.
        and stepped - bottom < _NEGLIGIBLE * (sampled - bottom)
    )
    return bool(steps_have_converged or floats.max() <= _AT_THE_BOTTOM)


def _next_state(
    archive: Archive, best: int, number: int, restarts: int, running: Sequence[int]
) -> ModelStep | None:
    """The trust region after the last step's outcome, or None during a pause."""
    n = archive.space.dimension
    # The trial before may be about to take this very step, on another worker.
    if number - 1 in running and np.isnan(archive.points[(number - 1) % WINDOW]).all():
        return None
    last = archive.last_step(restarts)
    if last is None:
        return ModelStep(_FIRST_RADIUS * math.sqrt(n), 0, 0, 0, explores=False)
    step, since = archive.steps[last], number - archive.numbers[last]
    # One step at a time, unless its worker seems to have died.
    if archive.outcomes[last] is None and since <= 2 * len(running):
        return None

    radius, misses = step.radius, step.misses + 1
    if best == last and step.explores:
        misses = step.misses // 2
    elif best == last:
        radius, misses = max(2 * step.length, radius / 2), 0
    elif not step.explores:
        radius = 0.6 * max(step.length, 0.2 * radius)
    if archive.numbers[best] > archive.numbers[last]:  # A sample has found a better point since.
        leap = np.linalg.norm(np.nan_to_num(archive.points[best] - archive.points[last]))
        radius, misses = max(radius, float(leap) / 2), misses * 3 // 4

    # A model that keeps missing gets ever fewer trials, and none gets them all for long.
    doublings = max((misses - n / 4 - 2) / 2, step.earlier // (20 * (n + 2)))
    if since < min(2 ** min(doublings, 10), _MAX_PAUSE):
        return None
    radius = min(max(radius, 1e-12), math.sqrt(n))
    return ModelStep(radius, 0, misses, step.earlier + 1, best != last and not step.explores)


def _minimum(model: Model, placer: Placer, centre: Floats, radius: float) -> Placed | None:
    """The feasible point near the centre that the model likes best."""
    space = placer.space
    free = space.polytope.hull.free
    G, h, equal = space.rows_around(centre)
    # However small the radius, a discrete parameter may move to the next level.
    reach = np.maximum(radius, 1.5 * space.level_gaps(centre))

    def place(step: Floats) -> tuple[Placed, Floats]:
        placed = placer.place(centre[free] + step, thorough=False)
        return placed, (space.scaling.to_unit(placed.values) - centre)[free]

    s = trust_region_step(model.g * reach, model.H * np.outer(reach, reach), G * reach, h, equal)
    if s is None:
        return None
    placed, step = place(reach * s)
    if not space.is_mixed:
        return placed

    # Fit the floats again to the rounded levels, and to the centre's own.
    floats, candidates = space.continuous, [(placed, step)]
    for start in (np.where(floats, 0, step), 0 * step):
        g, H = (model.g + model.H @ start)[floats], model.H[np.ix_(floats, floats)]
        moved, wide = G[:, floats].any(axis=1), max(radius, float(np.linalg.norm(start)))
        rows = wide * G[np.ix_(moved, floats)], (h - G @ start)[moved], equal[moved]
        if (s := trust_region_step(wide * g, wide**2 * H, *rows)) is not None:
            start[floats] = wide * s
            candidates.append(place(start))
    return min(candidates, key=lambda candidate: model(candidate[1]))[0]
