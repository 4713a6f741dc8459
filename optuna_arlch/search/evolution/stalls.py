"""Ends a run whose best value has stood still, where the distribution alone would not tell."""

from __future__ import annotations

import math

import numpy as np

from optuna_arlch.cma.strategy import Strategy
from optuna_arlch.search.local.window import Window

# In trials for each coordinate.
_GRID_PATIENCE = 15
_BASIN_PATIENCE = 5
# Standard deviations, as shares of a range.
_IN_ONE_BASIN = 0.02
_AT_THE_BOTTOM = 1e-6
_NEGLIGIBLE_RADIUS = 1e-3  # As a share of the largest standard deviation.
_NEGLIGIBLE_GAP = 1e-4  # As a share of what the steps have gained on the best sample.
_AGREEING_STEPS = 3  # Under noise a single one may match the best value by luck.


def is_stuck_on_grid(window: Window, strategy: Strategy, number: int) -> bool:
    """A search without floats never freezes, so it has converged when it stops improving."""
    domain = window.domain
    best = window.best(strategy.restarts, samples_only=True)
    return (
        not domain.continuous.any()
        and domain.dimension > 0
        and _has_stalled(window, strategy, best, number, _GRID_PATIENCE * domain.dimension)
    )


def is_polished(window: Window, strategy: Strategy, number: int) -> bool:
    """Whether the bottom of a basin has been found, so that the distribution only follows."""
    domain = window.domain
    restarts = strategy.restarts
    floats = strategy.gaussian.deviations[domain.continuous]
    if not len(floats) or floats.max() > _IN_ONE_BASIN:
        return False
    best = window.best(restarts)
    steps = window.latest_steps(restarts, _AGREEING_STEPS)
    sample = window.best(restarts, samples_only=True)
    if best is None or not steps or sample is None:
        return False
    if not _has_stalled(window, strategy, best, number, _BASIN_PATIENCE * (domain.dimension + 2)):
        return False
    bottom, sampled = window.values[[best, sample]].tolist()
    stepped = float(np.fmax.reduce(window.values[steps]))
    steps_have_converged = (
        window.steps[steps[-1]].radius <= _NEGLIGIBLE_RADIUS * floats.max()
        # Under noise the radius shrinks too, but the values stay apart.
        and stepped - bottom < _NEGLIGIBLE_GAP * (sampled - bottom)
    )
    return bool(steps_have_converged or floats.max() <= _AT_THE_BOTTOM)


def _has_stalled(
    window: Window, strategy: Strategy, best: int | None, number: int, patience: int
) -> bool:
    """Whether the `best` slot has stood for so many trials, with all grids down to one level."""
    domain = window.domain
    age = math.inf if best is None else number - window.numbers[best]
    is_narrow = domain.is_continuous or domain.spans_at_most(1, strategy.gaussian)
    return bool(is_narrow and age >= patience)
