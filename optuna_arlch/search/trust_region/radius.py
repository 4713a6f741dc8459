"""Updates the radius by the last step's outcome, and decides whether the next step is due."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from optuna_arlch.search.local.interpolation_set import InterpolationSet
from optuna_arlch.search.local.window import TrustRegionStep, Window
from optuna_arlch.settings import PauseSettings
from optuna_arlch.settings import TrustRegionSettings as Settings
from optuna_arlch.storage.outcome import INFEASIBLE

_LEAST_RADIUS = 1e-12


def first_radius(dimension: int) -> float:
    return Settings.FIRST_RADIUS * math.sqrt(dimension)


def next_state(
    window: Window, best: int, number: int, restarts: int, running: Sequence[int]
) -> TrustRegionStep | None:
    """The trust region for trial `number`, around the slot `best`. None if no step is due."""
    n = window.domain.dimension
    # The trial before may be about to take this very step, on another worker.
    if number - 1 in running and not window.has_values(number - 1):
        return None
    if not (latest := window.latest_steps(restarts, 1)):
        return TrustRegionStep(first_radius(n))
    (last,) = latest
    step = window.steps[last]
    trials_since = number - window.numbers[last]
    # One step is in flight at a time, unless its worker seems to have died.
    if window.outcomes[last] is None and trials_since <= 2 * len(running):
        return None

    is_hit = best == last
    is_near_miss = step.misses < Settings.NEAR_MISSES and _is_near_miss(window, best, last)
    if is_hit:
        radius, misses = _after_hit(step)
    elif is_near_miss:  # The models now know that spot, so the next step is a correction.
        radius, misses = step.radius, step.misses + 1
    else:
        radius, misses = _after_miss(step)
    if window.numbers[best] > window.numbers[last]:  # Another proposer has moved the centre.
        distance = np.linalg.norm(np.nan_to_num(window.points[best] - window.points[last]))
        radius = max(radius, float(distance) / 2)
        misses = int(misses * PauseSettings.MISSES_KEPT)
    if _is_pausing(trials_since, misses, step.earlier, n):
        return None
    return TrustRegionStep(
        radius=min(max(radius, _LEAST_RADIUS), math.sqrt(n)),
        misses=misses,
        earlier=step.earlier + 1,
        improves_geometry=not (is_hit or is_near_miss or step.improves_geometry),
    )


def _after_hit(step: TrustRegionStep) -> tuple[float, int]:
    """The radius and the count of misses. A geometry step says nothing about the radius."""
    if step.improves_geometry:
        return step.radius, step.misses // 2
    return max(Settings.GROWTH * step.length, step.radius / Settings.GROWTH), 0


def _after_miss(step: TrustRegionStep) -> tuple[float, int]:
    if step.improves_geometry:
        return step.radius, step.misses + 1
    length = max(step.length, Settings.LEAST_LENGTH * step.radius)
    return Settings.SHRINKAGE * length, step.misses + 1


def _is_near_miss(window: Window, best: int, last: int) -> bool:
    """Whether the last step lowered the objective, and only just broke some measured limits."""
    if window.tiers[last] != INFEASIBLE or not window.objectives[last] < window.values[best]:
        return False
    size = 2 * window.domain.dimension
    points = InterpolationSet.around(window, best, ~np.isnan(window.objectives), size)
    distances = np.linalg.norm(points.steps, axis=1)
    tolerance = Settings.NEAR_MISS * window.steps[last].length
    for excesses in window.excesses.values():
        if excesses[last] > 0:
            # The steepest slope nearby turns the excess into a distance.
            with np.errstate(over="ignore", invalid="ignore"):
                slopes = np.abs(excesses[points.slots] - excesses[best]) / distances
            steepest = float(slopes.max(where=np.isfinite(slopes), initial=0))
            if excesses[last] >= tolerance * steepest:
                return False
    return True


def _is_pausing(trials_since: int, misses: int, steps: int, n: int) -> bool:
    """A model that keeps missing gets ever fewer trials, and none gets them all for long."""
    too_many = misses - PauseSettings.FREE_MISSES_PER_COORDINATE * n - PauseSettings.FREE_MISSES
    doublings = max(too_many / 2, steps // (PauseSettings.STEPS_PER_DOUBLING * (n + 2)))
    return trials_since < PauseSettings.LONGEST and math.log2(max(trials_since, 0.5)) < doublings
