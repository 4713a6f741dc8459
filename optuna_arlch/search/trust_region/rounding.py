"""Chooses levels for the discrete parameters of a step, such that the measured limits hold."""

from __future__ import annotations

import itertools

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.models.quadratic_model import QuadraticModel
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.local.limits import LocalLimits
from optuna_arlch.settings import LocalLimitSettings as Settings

_ROW_TOLERANCE = 1e-9
_MAX_PAIRS = 500


def rounded_within_limits(
    domain: Domain, centre: Floats, step: Floats, model: QuadraticModel, limits: LocalLimits
) -> Floats:
    """The best safe step that differs from this one, on the grids, by a level in one or two.

    A relaxed step ends on a limit, so plain rounding breaks it about half the time. If no such
    step is safe, this is the least risky one.
    """
    steps = step + _moves(domain, centre, step)
    G, h, _ = domain.rows_around(centre)
    keeps_rows = np.asarray((steps @ G.T <= h + _ROW_TOLERANCE).all(axis=1))
    keeps_rows[0] = True  # The step itself has been repaired, so it keeps the exact rows.
    steps = steps[keeps_rows]
    risks = np.maximum(limits.risks(steps), -Settings.CAUTION)
    values = steps @ model.g + ((steps @ model.H) * steps).sum(axis=1) / 2
    return np.asarray(steps[np.lexsort((values, risks))[0]])


def _moves(domain: Domain, centre: Floats, step: Floats) -> Floats:
    """No move, each move of one parameter to the next level, and pairs of those if they are few."""
    free = domain.polytope.hull.free
    unit = domain.polytope.hull.embed(centre[free] + step)
    levels = domain.axes.nearest(domain.scaling.to_values(unit))
    singles = []
    for neighbours in domain.axes.neighbours(levels):
        gaps = (domain.scaling.to_unit(neighbours) - domain.scaling.to_unit(levels))[free]
        singles += list(np.diag(gaps)[~domain.continuous & (gaps != 0)])
    moves = [0 * step, *singles]
    if len(singles) ** 2 <= 2 * _MAX_PAIRS:
        pairs = itertools.combinations(singles, 2)
        moves += [one + other for one, other in pairs if not one @ other]
    return np.array(moves)
