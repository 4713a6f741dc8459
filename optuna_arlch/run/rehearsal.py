"""Generations that cost no trial: a model ranks their samples, for as long as it can tell how."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.core.landscape import Landscape
from optuna_arlch.core.ranking import ranks
from optuna_arlch.core.sampling import normal_vectors
from optuna_arlch.core.search import Generation, Search
from optuna_arlch.core.variants import Variant
from optuna_arlch.history.outcome import INFEASIBLE
from optuna_arlch.run.archive import Archive
from optuna_arlch.space.placer import Placer

_MAX_GENERATIONS = 15
_MAX_POINTS = 200
_CELL = 0.5  # In standard deviations.
# The model's own error, unlike noise, repeats in every generation, so it counts several times.
_DOUBT_WEIGHT = 3.3
_NOISY = 0.1  # The noise's variance, as a share of the signal's.


def rehearsed(
    search: Search,
    archive: Archive,
    learn: Callable[[Search, Generation, Placer], Search],
    variant: Variant,
    rng: np.random.Generator,
) -> Search:
    """The search after it has learnt from the model, and with the model's verdict on noise."""
    space, gaussian, slots = archive.space, search.gaussian, archive.finished(search.restarts)
    n, free = space.dimension, space.polytope.hull.free
    if not n or not len(slots):
        return search
    centre = Placer(space, gaussian).repaired(gaussian.mean).x[free]

    def whitened(unit: Floats) -> Floats:
        return gaussian.whiten(gaussian.mean + np.nan_to_num(unit[:, free] - centre))

    points, values = whitened(archive.points[slots]), archive.values[slots]
    chosen = _informative(points, values)
    landscape = Landscape.fit(points[chosen], values[chosen]) if len(chosen) >= n + 2 else None
    if landscape is None:
        return search
    is_lost = archive.tiers[slots] >= INFEASIBLE

    ahead, is_noisy = search, False
    for generation in range(_MAX_GENERATIONS):
        placer = Placer(space, ahead.gaussian)
        normals = normal_vectors(rng, search.population_size(variant), n, variant)
        placed = [placer.draw(z, rng, thorough=False) for z in normals]
        imagined = whitened(space.scaling.to_unit(np.array([each.values for each in placed])))
        expected, doubt = landscape.predict(imagined)
        signal = float(expected.var())
        if generation == 0:
            is_noisy = landscape.has_noise and landscape.noise > _NOISY * signal
        # The model does not know where trials fail, or break the user's own constraints.
        better_half = imagined[ranks(expected) < len(placed) / 2]
        if (
            not _DOUBT_WEIGHT * doubt + landscape.noise < signal
            or is_lost[cdist(better_half, points).argmin(axis=1)].any()
            or any(each.is_fallback for each in placed)
        ):
            break
        told = Generation(
            samples=np.array([each.repaired.sample for each in placed]),
            values=expected,
            distances=np.array([each.repaired.distance for each in placed]),
            injected=np.zeros(len(placed), dtype=bool),
        )
        ahead = learn(ahead, told, placer)
    return replace(search, cma=ahead.cma, penalty=ahead.penalty, is_noisy=is_noisy)


def _informative(points: Floats, values: Floats) -> Indices:
    """The nearest whitened points, but only the best of each heap, such as model steps leave."""
    n, valued = points.shape[1], np.flatnonzero(np.isfinite(values))
    best_first = valued[np.argsort(values[valued], kind="stable")]
    cells = np.rint(points[best_first] / _CELL)
    apart = best_first[np.unique(cells, axis=0, return_index=True)[1]]
    nearest = np.argsort(np.linalg.norm(points[apart], axis=1), kind="stable")
    return apart[nearest[: min(3 * (n + 1) * (n + 2) // 2, _MAX_POINTS)]]
