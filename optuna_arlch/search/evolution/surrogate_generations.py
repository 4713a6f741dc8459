"""Generations that cost no trial: a model ranks their samples, for as long as it can tell how."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.cma.ranking import ranks
from optuna_arlch.cma.sampling import normal_vectors
from optuna_arlch.cma.strategy import Generation, Strategy
from optuna_arlch.cma.variants import Variant
from optuna_arlch.models.local_process import GaussianProcess
from optuna_arlch.search.evolution.feasible_domain import RegionDomain
from optuna_arlch.search.local.window import Window
from optuna_arlch.settings_local import SurrogateGenerationSettings as Settings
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
    gaussian = strategy.gaussian
    slots = window.finished(strategy.restarts)
    n = domain.dimension
    free = domain.polytope.hull.free
    if not n or not len(slots):
        return strategy
    centre = feasible_domain.repaired_mean(gaussian).x[free]

    def whitened(unit: Floats) -> Floats:
        return gaussian.whiten(gaussian.mean + np.nan_to_num(unit[:, free] - centre))

    points = whitened(window.points[slots])
    values = window.values[slots]
    chosen = _informative(points, values)
    process = GaussianProcess.fit(points[chosen], values[chosen]) if len(chosen) >= n + 2 else None
    if process is None:
        return strategy
    is_invalid = window.tiers[slots] >= INFEASIBLE

    ahead = strategy
    is_noisy = False
    for generation in range(Settings.MAX_GENERATIONS):
        repair_operator = feasible_domain.repair_operator(ahead.gaussian)
        normals = normal_vectors(rng, strategy.population_size(variant), n, variant)
        drawn = [
            repair_operator.easy_draw(normals, i, thorough=False)
            or repair_operator.draw(z, rng, thorough=False)
            for i, z in enumerate(normals)
        ]
        unseen = whitened(domain.scaling.to_unit(np.array([each.values for each in drawn])))
        expected, error = process.predict(unseen)
        signal = float(expected.var())
        if generation == 0:
            is_noisy = process.has_noise and process.noise > Settings.NOISY * signal
        # The model does not know where trials fail, or break the user's own constraints.
        better_half = unseen[ranks(expected) < len(drawn) / 2]
        if (
            not Settings.ERROR_WEIGHT * error + process.noise < signal
            or is_invalid[cdist(better_half, points).argmin(axis=1)].any()
            or any(each.is_fallback for each in drawn)
        ):
            break
        told = Generation(
            samples=np.array([each.repaired.sample for each in drawn]),
            values=expected,
            distances=np.array([each.repaired.distance for each in drawn]),
            injected=np.zeros(len(drawn), dtype=bool),
        )
        ahead = ahead.learnt(told, feasible_domain, variant)
    return replace(strategy, cma=ahead.cma, penalty=ahead.penalty, is_noisy=is_noisy)


def _informative(points: Floats, values: Floats) -> Indices:
    """The nearest whitened points. Of a heap, such as the trust region leaves, only the best."""
    n = points.shape[1]
    valued = np.flatnonzero(np.isfinite(values))
    best_first = valued[np.argsort(values[valued], kind="stable")]
    cells = np.rint(points[best_first] / Settings.CELL)
    apart = best_first[np.unique(cells, axis=0, return_index=True)[1]]
    nearest = np.argsort(np.linalg.norm(points[apart], axis=1), kind="stable")
    most = min(Settings.POINTS_PER_COEFFICIENT * (n + 1) * (n + 2) // 2, Settings.MAX_POINTS)
    return apart[nearest[:most]]
