"""A sample of CMA-ES for one trial, and the way past points that are known already."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.cma.variants import Variant
from optuna_arlch.guard.guard import Proposal
from optuna_arlch.search.evolution.origins import SAMPLE, WIDE
from optuna_arlch.search.local.neighbourhood import Neighbourhood
from optuna_arlch.search.local.repair_operator import FeasiblePoint, RepairOperator
from optuna_arlch.search.randomness import Randomness
from optuna_arlch.storage.outcome import Outcome
from optuna_arlch.storage.record import REPEAT

_MAX_SKIPPED = 20
_WIDER_DRAWS = 24
# Points that lie closer than their sum are one.
_SAME_UNITS = 1e-14
_SAME_DEVIATIONS = 1e-10
# Where local moves keep failing to find a grid point, more draws are slow and find little.
_MAX_FALLBACKS = 4


def sample(near: Neighbourhood, variant: Variant, randomness: Randomness) -> Proposal:
    repair_operator = near.repair_operator
    number = near.number
    n = repair_operator.domain.dimension
    popsize = near.strategy.population_size(variant)
    normals, row = randomness.normals(near.edition.author, number, n, popsize, variant)
    rng = None  # Most trials need none.
    # With another trial running, that one may be taking the centre too.
    if variant.centre_first and near.is_first and not near.running:
        placed = repair_operator.place(near.strategy.gaussian.mean)
    else:
        easy = repair_operator.easy_draw(normals, row)
        placed = easy or repair_operator.draw(normals[row], rng := randomness.borrowed(number))
    if n == 0:
        return near.proposal(placed, REPEAT)
    # Floats on a face that is no vertex almost surely make a new point.
    is_new = repair_operator.domain.is_continuous and 0 < placed.repaired.n_active < n
    # Where others sample some parameters, equal numbers do not make an equal trial.
    if is_new or near.has_foreign_choices or not variant.skip_known_points:
        return near.proposal(placed, SAMPLE)
    rng = rng or randomness.borrowed(number)
    return _first_new_point(near, placed, rng, popsize)


def _first_new_point(
    near: Neighbourhood, first: FeasiblePoint, rng: np.random.Generator, popsize: int
) -> Proposal:
    """`first`, or if the window has it, another of this Gaussian, or else of a wider one."""
    repair_operator = near.repair_operator
    window = near.window
    placed = first
    n = repair_operator.domain.dimension
    skipped: list[tuple[FeasiblePoint, Outcome]] = []
    tolerance = _SAME_UNITS + _SAME_DEVIATIONS * np.minimum(repair_operator.deviations, 1)
    fallbacks = 0
    popsize = min(popsize, _MAX_SKIPPED)
    for attempt in range(1, popsize + _WIDER_DRAWS):
        taken, outcome = window.look_up(placed.values, tolerance)
        if not taken:
            return near.proposal(placed, SAMPLE if attempt <= popsize else WIDE, skipped)
        if outcome is not None and attempt <= popsize and not placed.is_fallback:
            skipped.append((placed, outcome))
        fallbacks += placed.is_fallback
        if fallbacks > _MAX_FALLBACKS:
            break
        z = rng.standard_normal(n)
        if attempt < popsize:
            placed = repair_operator.draw(z, rng, thorough=placed.is_fallback and fallbacks == 1)
        else:
            sample = _wider(repair_operator, z, (attempt - popsize + 1) / _WIDER_DRAWS, rng)
            placed = repair_operator.place(sample, thorough=False)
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
