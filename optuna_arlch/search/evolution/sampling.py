"""A sample of CMA-ES for one trial, and the way past points that are known already."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.cma.variants import Variant
from optuna_arlch.guard.guard import Proposal
from optuna_arlch.search.evolution.models import WhitenedTrials
from optuna_arlch.search.evolution.origins import SAMPLE, WIDE
from optuna_arlch.search.local.neighbourhood import Neighbourhood
from optuna_arlch.search.local.repair_operator import FeasiblePoint, RepairOperator
from optuna_arlch.search.randomness import Randomness
from optuna_arlch.settings import SamplingSettings as Settings
from optuna_arlch.storage.outcome import FAILED, Outcome
from optuna_arlch.storage.record import REPEAT

# Two points are one if they differ by less than the sum of these, in ranges and in deviations.
_SAME_UNITS = 1e-14
_SAME_DEVIATIONS = 1e-10

# Samples that get no trial, and what CMA-ES is told of them.
_Skipped = list[tuple[FeasiblePoint, Outcome]]


def sample(
    near: Neighbourhood, variant: Variant, randomness: Randomness, *, screens: bool
) -> Proposal:
    """If it `screens`, a model passes over samples that are likely to break a measured limit."""
    repair_operator = near.repair_operator
    number = near.number
    n = repair_operator.domain.dimension
    popsize = near.strategy.population_size(variant)
    normals, row = randomness.normals(near.edition.author, number, n, popsize, variant)
    rng = None  # Most trials need no generator, and seeding one takes time.
    point: FeasiblePoint | None
    # With another trial running, that one may be taking the centre too.
    if variant.centre_first and near.is_first and not near.running:
        point = repair_operator.place(near.strategy.gaussian.mean)
    else:
        point = repair_operator.easy_draw(normals, row)
    if point is None:
        rng = randomness.borrowed(number)
        point = repair_operator.draw(normals[row], rng)
    if n == 0:
        return near.proposal(point, REPEAT)
    skipped: _Skipped = []
    if screens and (is_expected_invalid := _screen(near)):
        rng = rng or randomness.borrowed(number)
        while len(skipped) < Settings.MAX_SCREENED and is_expected_invalid(point):
            skipped.append((point, Outcome(FAILED)))
            point = repair_operator.draw(rng.standard_normal(n), rng, thorough=False)
    # Floats on a face that is no vertex almost surely make a new point.
    is_new = repair_operator.domain.is_continuous and 0 < point.repaired.n_active < n
    # Where others sample some parameters, equal numbers do not make an equal trial.
    if is_new or near.has_foreign_choices or not variant.skip_known_points:
        return near.proposal(point, SAMPLE, skipped)
    rng = rng or randomness.borrowed(number)
    return _first_new_point(near, point, skipped, rng, popsize)


def _screen(near: Neighbourhood) -> Callable[[FeasiblePoint], bool] | None:
    """Tells whether a model expects a point to be invalid. None until there is such a model."""
    if not near.lazy_window.has_seen_invalid_trials:
        return None
    domain = near.domain
    window = near.window
    gaussian = near.strategy.gaussian
    centre = near.repair_operator.repaired(gaussian.mean).x[domain.polytope.hull.free]
    trials = WhitenedTrials(window, window.finished(near.strategy.restarts), gaussian, centre)
    if not np.isfinite(window.values[trials.slots]).any():
        return None
    if (model := trials.validity_model()) is None:
        return None

    def is_expected_invalid(point: FeasiblePoint) -> bool:
        excess, _ = model.predict(trials.whiten(domain.scaling.to_unit(point.values[None])))
        return bool(excess[0] > model.zero)

    return is_expected_invalid


def _first_new_point(
    near: Neighbourhood,
    first: FeasiblePoint,
    skipped: _Skipped,
    rng: np.random.Generator,
    popsize: int,
) -> Proposal:
    """`first`, or if the window has it, another of this Gaussian, or else of a wider one."""
    repair_operator = near.repair_operator
    window = near.window
    point = first
    n = repair_operator.domain.dimension
    tolerance = _SAME_UNITS + _SAME_DEVIATIONS * np.minimum(repair_operator.deviations, 1)
    fallbacks = 0
    popsize = min(popsize, Settings.MAX_SKIPPED)
    for attempt in range(1, popsize + Settings.WIDER_DRAWS):
        is_known, outcome = window.look_up(point.values, tolerance)
        if not is_known:
            return near.proposal(point, SAMPLE if attempt <= popsize else WIDE, skipped)
        if outcome is not None and attempt <= popsize and not point.is_fallback:
            skipped.append((point, outcome))
        fallbacks += point.is_fallback
        if fallbacks > Settings.MAX_FALLBACKS:
            break
        z = rng.standard_normal(n)
        if attempt < popsize:
            point = repair_operator.draw(z, rng, thorough=point.is_fallback and fallbacks == 1)
        else:
            sample = _wider(repair_operator, z, (attempt - popsize + 1) / Settings.WIDER_DRAWS, rng)
            point = repair_operator.place(sample, thorough=False)
    # Draws may never come near some points of a small grid.
    domain = repair_operator.domain
    for values in rng.permutation(domain.every_point):
        if not window.look_up(values, tolerance)[0] and domain.region.projector.accepts(values):
            return near.proposal(repair_operator.as_it_is(values), WIDE, skipped)
    # Everything within reach has been tried, so a repeat it is.
    return near.proposal(first, REPEAT, [pair for pair in skipped if pair[0] is not first])


def _wider(
    repair_operator: RepairOperator, z: Floats, progress: float, rng: np.random.Generator
) -> Floats:
    """A sample that spreads from the Gaussian over the whole ranges as `progress` goes to 1."""
    if progress > 0.5:
        return rng.uniform(size=len(z))
    gaussian = repair_operator.gaussian
    growth = max(2.0, 0.5 / gaussian.deviations.max()) ** (2 * progress)
    return gaussian.sample(growth * z)
