"""Generations that cost no trial: a model ranks their samples, for as long as it can tell how."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.arrays import Floats
from optuna_arlch.cma.ranking import ranks
from optuna_arlch.cma.sampling import normal_vectors
from optuna_arlch.cma.strategy import Generation, Strategy
from optuna_arlch.cma.variants import Variant
from optuna_arlch.models.local_process import GaussianProcess
from optuna_arlch.search.evolution.feasible_domain import RegionDomain
from optuna_arlch.search.evolution.models import WhitenedTrials
from optuna_arlch.search.local.repair_operator import FeasiblePoint, RepairOperator
from optuna_arlch.search.local.window import Window
from optuna_arlch.settings import SurrogateGenerationSettings as Settings
from optuna_arlch.storage.outcome import INFEASIBLE


def after_surrogate_generations(
    strategy: Strategy,
    window: Window,
    feasible_domain: RegionDomain,
    variant: Variant,
    rng: np.random.Generator,
) -> Strategy:
    """The strategy after it has learnt from the model, and with the model's verdict on noise."""
    domain = window.domain
    slots = window.finished(strategy.restarts)
    if not domain.dimension or not len(slots):
        return strategy
    centre = feasible_domain.repaired_mean(strategy.gaussian).x[domain.polytope.hull.free]
    trials = WhitenedTrials(window, slots, strategy.gaussian, centre)
    if (objective := trials.objective_model()) is None:
        return strategy
    validity = trials.validity_model()

    ahead = strategy
    is_noisy = False
    for generation in range(Settings.MAX_GENERATIONS):
        repair_operator = feasible_domain.repair_operator(ahead.gaussian)
        drawn = _draw(repair_operator, strategy.population_size(variant), variant, rng)
        unseen = trials.whiten(domain.scaling.to_unit(np.array([each.values for each in drawn])))
        expected, error = objective.predict(unseen)
        if generation == 0:
            is_noisy = objective.has_noise and objective.noise > Settings.NOISY * expected.var()
        if not _can_rank(objective, expected, error) or any(each.is_fallback for each in drawn):
            break
        if validity is None:  # Too few trials are invalid to tell where they are.
            if _leads_to_failures(trials, unseen, expected):
                break
        else:
            excesses, error = validity.predict(unseen)
            are_invalid = excesses > validity.zero
            if are_invalid.any() and not _can_rank(validity, excesses, error):
                break
            expected = np.where(are_invalid, len(drawn) + ranks(excesses), ranks(expected))
        told = Generation(
            samples=np.array([each.repaired.sample for each in drawn]),
            values=expected,
            distances=np.array([each.repaired.distance for each in drawn]),
            injected=np.zeros(len(drawn), dtype=bool),
        )
        ahead = ahead.learnt(told, feasible_domain, variant)
    return replace(strategy, cma=ahead.cma, penalty=ahead.penalty, is_noisy=bool(is_noisy))


def _draw(
    repair_operator: RepairOperator, count: int, variant: Variant, rng: np.random.Generator
) -> list[FeasiblePoint]:
    normals = normal_vectors(rng, count, repair_operator.domain.dimension, variant)
    return [
        repair_operator.easy_draw(normals, i, thorough=False)
        or repair_operator.draw(z, rng, thorough=False)
        for i, z in enumerate(normals)
    ]


def _can_rank(model: GaussianProcess, predictions: Floats, error: float) -> bool:
    """Whether the predictions vary by more than the model's error and the noise explain."""
    return bool(Settings.ERROR_WEIGHT * error + model.noise < predictions.var())


def _leads_to_failures(trials: WhitenedTrials, samples: Floats, expected: Floats) -> bool:
    """Whether the trial nearest to one of the better samples has failed or broken a limit."""
    better_half = samples[ranks(expected) < len(samples) / 2]
    nearest = trials.slots[cdist(better_half, trials.points).argmin(axis=1)]
    return bool((trials.window.tiers[nearest] >= INFEASIBLE).any())
