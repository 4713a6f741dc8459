"""The best attainable value against one limit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from optuna.study import Study

from optuna_arlch.analysis.attainable import TAILS, Attainable
from optuna_arlch.analysis.history import History
from optuna_arlch.analysis.limits import Limit
from optuna_arlch.analysis.misfit import allowing_for_misfit
from optuna_arlch.analysis.process import Process
from optuna_arlch.analysis.surrogate import Surrogate
from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.errors import with_near_matches

_TIGHTER = np.array([1.0, 0.75, 0.5, 0.3, 0.15])  # Shares of the way to the tight end.
_LOOSER = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5])  # Shares of the limit's size.


class PriceCurve(NamedTuple):
    """All is in the user's units: the limit's as it was typed, and the objective's."""

    name: str
    relation: str  # "<=", ">=" or "==".
    limit: float  # Today's.
    limits: Floats  # Ascending, with today's among them.
    # The best attainable value under each, and its 90% interval. NaN if no point was found.
    value: Floats
    low: Floats
    high: Floats
    tried: tuple[float, float]  # The least and the most that a trial with a value has had.
    # The trials that have a value and keep all other constraints.
    trial_levels: Floats
    trial_values: Floats
    trial_numbers: Indices


def price_curve(study: Study, name: str, objective: int = 0) -> PriceCurve:
    """For the limit that `shadow_prices` lists under this name.

    Raises:
        ValueError: As `shadow_prices` does, or if no limit with a price has this name.
    """
    history = History(study, objective)
    surrogate = Surrogate(history)
    index = _index_of(name, surrogate)
    limit = surrogate.limits[index]
    tried = limit.tried[history.has_value & (np.abs(limit.tried) < 1e150)]
    tried = tried if len(tried) else np.array([limit.bound])
    bounds = _bounds_to_try(limit, float(tried.min()))
    ends = [(each if limit.is_equality else -np.inf, limit.highest(each)) for each in bounds]
    losses = Attainable(surrogate).losses(index, ends)
    # No interpolation, since a draw under which nothing fits is infinite.
    quantiles = np.quantile(losses, [0.5, *TAILS], axis=0, method="nearest")
    quantiles = np.where(np.isfinite(quantiles).all(axis=0), quantiles, np.nan)
    quantiles = _widened(quantiles, bounds, surrogate.objective, limit)
    value, *interval = history.sign * quantiles[:, :: limit.sign]

    levels = surrogate.tried.levels
    is_shown = surrogate.today.moved(index, -np.inf, np.inf).hold(levels)
    shown = surrogate.positions_tried[is_shown & (np.abs(levels[:, index]) < 1e150)]
    least, most = sorted(limit.shown(float(level)) for level in (tried.min(), tried.max()))
    return PriceCurve(
        name=name,
        relation=limit.relation,
        limit=limit.shown(limit.bound),
        limits=limit.sign * bounds[:: limit.sign] + 0.0,
        value=value,
        low=np.min(interval, axis=0),
        high=np.max(interval, axis=0),
        tried=(least, most),
        trial_levels=limit.sign * limit.tried[shown],
        trial_values=history.sign * history.losses[shown],
        trial_numbers=np.array([history.trials[i].number for i in shown], dtype=np.intp),
    )


def _widened(quantiles: Floats, bounds: Floats, objective: Process, limit: Limit) -> Floats:
    """The losses under looser bounds get intervals as wide as their prices do."""
    median, least, most = quantiles
    today = median[bounds == limit.bound]
    steps = bounds - limit.bound
    low, high = allowing_for_misfit(today - most, today - least, steps, objective, limit)
    is_looser = (steps != 0 if limit.is_equality else steps > 0) & ~np.isnan(today)
    return np.where(is_looser, [median, today - high, today - low], quantiles)


def _index_of(name: str, surrogate: Surrogate) -> int:
    if not isinstance(name, str):
        raise TypeError(f"`name` must be the name of a constraint, but is {name!r}.")
    if name in surrogate.unpriced:
        raise ValueError(f"The constraint {name!r} has no price. {surrogate.unpriced[name]}")
    priced = {each.name: i for i, each in enumerate(surrogate.limits) if not each.why_unpriced}
    if name not in priced:
        known = f"Those with a price are {with_near_matches(priced, ())}."
        raise ValueError(
            f"The study has no constraint {with_near_matches([name], priced)}. "
            + (known if priced else "It has none with a price.")
        )
    return priced[name]


def _bounds_to_try(limit: Limit, least_tried: float) -> Floats:
    """From half of the limit's size below it, if trials were there, to as much above."""
    reach = _LOOSER[-1] * limit.size
    if not limit.is_equality:
        reach = min(reach, max(limit.bound - least_tried, _LOOSER[0] * limit.size))
    steps = np.concatenate([-reach * _TIGHTER, [0], limit.size * _LOOSER])
    return np.unique(limit.bound + steps)
