"""First distributions that profit from trials which CMA-ES did not draw."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.search.incumbent import best_first
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.local.window import Window
from optuna_arlch.search.trials import Observation
from optuna_arlch.settings import StartSettings as Settings


def warm_start(
    observations: Sequence[Observation], domain: Domain, sigma0: float | None
) -> Gaussian:
    """A Gaussian over the best of earlier trials, after Nomura et al. (2021).

    It is centred on the best one, since an average of good points need not be good.
    """
    floor = domain.home(Settings.WARM_SIGMA, sigma0=sigma0)
    pairs = [
        (domain.axes.internal(observation.trial.params), observation.outcome)
        for observation in observations
    ]
    pairs.sort(key=lambda pair: (not domain.admits(pair[0]), pair[1]))
    best = pairs[: math.ceil(Settings.WARM_SHARE * len(pairs))]
    samples = np.clip([domain.encode(values, floor.mean) for values, _ in best], 0, 1)
    spread = samples - samples.mean(axis=0)
    covariance = floor.factor @ floor.factor.T
    if sigma0 is None:
        covariance += spread.T @ spread / len(best)
    return domain.unfrozen(Gaussian.from_covariance(samples[0], covariance))


def around_best(window: Window, best: int) -> Gaussian:
    """Centred on this slot, and wider in the parameters in which the next best trials differ."""
    domain = window.domain
    slots = np.flatnonzero(np.isfinite(window.values))
    ranked = slots[best_first(window.values[slots], window.numbers[slots])]
    points = window.points[:, domain.polytope.hull.free]
    offsets = np.nan_to_num(points[ranked[ranked != best][: Settings.RUNNERS_UP]] - points[best])
    spread = np.minimum(
        np.sqrt((offsets**2).sum(axis=0) / Settings.RUNNERS_UP) / 2, Settings.MOST_SPREAD
    )
    floor = domain.home(Settings.LEAST_SIGMA)
    mean = np.where(np.isnan(points[best]), floor.mean, points[best])
    covariance = floor.factor @ floor.factor.T + np.diag(spread**2)
    return domain.unfrozen(Gaussian.from_covariance(mean, covariance))
