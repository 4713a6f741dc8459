"""What loosening each limit would gain."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
from optuna.study import Study

from optuna_arlch.analysis.attainable import TAILS, Attainable
from optuna_arlch.analysis.history import History
from optuna_arlch.analysis.limits import Limit
from optuna_arlch.analysis.misfit import allowing_for_misfit
from optuna_arlch.analysis.process import Process
from optuna_arlch.analysis.surrogate import Surrogate
from optuna_arlch.arrays import Floats

_ALL_ON_IT = "No trial has been off this equality, so the trials say little about its price."
_STEEPEST = 3.0  # Across an equality: so many spreads of the values, over its whole range.
_SLACK = 0.1  # A limit is slack if the best point leaves this share of its range unused.
_RESOLUTION = 1e-6  # A gain below this share of the values' spread is rounding.


class ShadowPrice(NamedTuple):
    """What moving a limit to `loosened` would gain, with a 90% interval. NaN if it has no price."""

    name: str
    limit: float
    loosened: float
    gain: float
    low: float
    high: float


class ShadowPrices(list[ShadowPrice]):
    """A list that prints as a table. `notes` says by name why a price is missing or in doubt."""

    def __init__(
        self, prices: Iterable[ShadowPrice] = (), notes: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(prices)
        self.notes = dict(notes or {})

    def __repr__(self) -> str:
        if not self:
            return "The study has no constraints."
        table = [["constraint", "limit", "loosened", "gain", "90% interval"], *map(_cells, self)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])]).rstrip()
            for name, *numbers in table
        ]
        return "\n".join(lines + [f"{name}: {note}" for name, note in self.notes.items()])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def shadow_prices(study: Study, loosen: float = 0.1, objective: int = 0) -> ShadowPrices:
    """What the objective would gain if each limit alone were loosened, the largest gain first.

    Models of the objective and of the measured limits are fitted to the trials, and the problem is
    solved on them with and without the change. No trial has been beyond a declared limit, so its
    price is an extrapolation: read the interval. Logic and functions have no price. They come
    last, with NaN for their numbers.

    Args:
        study: One that `ARLCHSampler` or `FeasibleSampler` has sampled. It needs no sampler now,
            and is not changed.
        loosen: A share of the limit's size, or of the constraint's range where the limit is 0. An
            equality may move so far in whichever direction gains more.
        objective: The position of the objective, if there are several. Gains are in its units,
            and positive is better.

    Raises:
        ValueError: If fewer than ten trials have a value, or none is valid.
    """
    if isinstance(loosen, bool) or not isinstance(loosen, Real):
        raise TypeError(f"`loosen` must be a number such as 0.1, but is {loosen!r}.")
    if not 0 < loosen < math.inf:
        raise ValueError(f"`loosen` must be a positive share such as 0.1, but is {loosen!r}.")
    surrogate = Surrogate(History(study, objective))
    limits = {i: limit for i, limit in enumerate(surrogate.limits) if not limit.why_unpriced}
    prices = []
    if limits:
        attainable = Attainable(surrogate)
        prices = [_price(surrogate, attainable, index, float(loosen)) for index in limits]
    prices.sort(key=lambda price: (-price.gain, -price.high))
    prices += [ShadowPrice(name, *[math.nan] * 5) for name in surrogate.unpriced]
    notes = {limit.name: _ALL_ON_IT for limit in limits.values() if _has_one_level(limit)}
    return ShadowPrices(prices, notes | surrogate.unpriced)


def _price(surrogate: Surrogate, attainable: Attainable, index: int, loosen: float) -> ShadowPrice:
    limit = surrogate.limits[index]
    lower = surrogate.today.lower[index]
    upper = surrogate.today.upper[index]
    step = loosen * limit.size
    ends = [(lower, upper), (lower, limit.highest(limit.bound + step))]
    if limit.is_equality:
        lowered, today, raised = attainable.losses(index, [(lower - step, upper), *ends]).T
        gains = today - raised
        if np.mean(today - lowered) > gains.mean():
            gains = today - lowered
            step = -step
    else:
        today, raised = attainable.losses(index, ends).T
        gains = today - raised
    gains[gains < _RESOLUTION * surrogate.objective.warp.typical] = 0
    loosened = limit.shown(limit.bound + step)
    is_slack = limit.bound - attainable.best_levels[index] > _SLACK * limit.span
    gain, low, high = _summary(gains, step, surrogate.objective, limit, is_slack)
    if _has_one_level(limit) and limit.span:
        # The slope across it is unknown, so the models' guess must not narrow the interval.
        low = 0.0
        high += _STEEPEST * surrogate.objective.spread * abs(step) / limit.span
    return ShadowPrice(limit.name, limit.shown(limit.bound), loosened, gain, low, high)


def _summary(
    gains: Floats, step: float, objective: Process, limit: Limit, is_slack: bool
) -> tuple[float, float, float]:
    low, high = np.quantile(gains, TAILS)
    # A few draws have another optimum at a slack limit. That is for the interval to say.
    gain = np.median(gains) if is_slack else min(gains.mean(), high)
    low, high = allowing_for_misfit(low, high, np.array(step), objective, limit)
    return float(gain), float(low), float(high)


def _has_one_level(limit: Limit) -> bool:
    return limit.is_equality and not (np.abs(limit.tried - limit.bound) > 0).any()


def _cells(price: ShadowPrice) -> list[str]:
    name = " ".join(price.name.split())
    if math.isnan(price.gain):
        return [name, "", "", "no price", ""]
    interval = f"{price.low:.3g} to {price.high:.3g}"
    return [name, f"{price.limit:.6g}", f"{price.loosened:.6g}", f"{price.gain:.3g}", interval]
