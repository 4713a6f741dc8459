"""Decides when a run of CMA-ES is over. The trials can tell that before its distribution does."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from optuna_arlch.cma.strategy import Strategy
from optuna_arlch.search.evolution.feasible_domain import RegionDomain
from optuna_arlch.search.local.window import Window
from optuna_arlch.settings import RestartSettings as Settings


def continued_or_restarted(
    before: Strategy,
    after: Strategy,
    window: Window,
    feasible_domain: RegionDomain,
    *,
    reads_values: bool,
) -> Strategy:
    """The strategy to go on with, given those `before` and `after` the last generation.

    Unless it `reads_values`, the decision depends on their order alone.
    """
    number = feasible_domain.number
    if _is_stuck_on_grid(window, before, number):  # That counts as a generation of equal values.
        after = replace(after, flat_generations=before.flat_generations + 1)
    if after.is_spent_in(feasible_domain) or (reads_values and _is_polished(window, after, number)):
        return after.restarted(feasible_domain)
    return after


def _is_stuck_on_grid(window: Window, strategy: Strategy, number: int) -> bool:
    """A search without floats never freezes, so it has converged when it stops improving."""
    domain = window.domain
    if domain.is_continuous or domain.is_mixed:
        return False
    best = window.best(strategy.restarts, samples_only=True)
    return _has_stalled(window, strategy, best, number, Settings.GRID_PATIENCE * domain.dimension)


def _is_polished(window: Window, strategy: Strategy, number: int) -> bool:
    """Whether the bottom of a basin has been found, so that the distribution only follows."""
    domain = window.domain
    restarts = strategy.restarts
    floats = strategy.gaussian.deviations[domain.continuous]
    if not len(floats) or floats.max() > Settings.IN_ONE_BASIN:
        return False
    best = window.best(restarts)
    steps = window.latest_steps(restarts, Settings.AGREEING_STEPS)
    sample = window.best(restarts, samples_only=True)
    if best is None or not steps or sample is None:
        return False
    patience = Settings.BASIN_PATIENCE * (domain.dimension + 2)
    if not _has_stalled(window, strategy, best, number, patience):
        return False
    if floats.max() <= Settings.AT_THE_BOTTOM:
        return True
    if window.steps[steps[-1]].radius > Settings.NEGLIGIBLE_RADIUS * floats.max():
        return False
    # Under noise the radius shrinks too, but the steps' values stay apart.
    bottom = float(window.values[best])
    best_sample = float(window.values[sample])
    worst_step = float(np.fmax.reduce(window.values[steps]))
    return worst_step - bottom < Settings.NEGLIGIBLE_GAP * (best_sample - bottom)


def _has_stalled(
    window: Window, strategy: Strategy, best: int | None, number: int, patience: int
) -> bool:
    """Whether the `best` slot has stood for so many trials, with all grids down to one level."""
    domain = window.domain
    age = math.inf if best is None else number - window.numbers[best]
    is_narrow = domain.is_continuous or domain.spans_at_most(1, strategy.gaussian)
    return bool(is_narrow and age >= patience)
