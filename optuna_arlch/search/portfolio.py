"""Divides the trials between the global model and the local search, by what has lately paid."""

from __future__ import annotations

import math

from optuna_arlch.storage.outcome import FAILED, Outcome
from optuna_arlch.storage.record import Draws

_LEAD = 22  # The first trials, which are all the global model's.
# A hit rate is a moving average of whether trials were the best so far: its start, and its pace.
_GLOBAL_RATE = (0.5, 0.2)
_LOCAL_RATE = (0.2, 0.15)
# Bonuses to the rates. While neither hits, the global model has most trials until about 150.
_GLOBAL_BONUS = 0.2
_FADES_FROM = 75
_LOCAL_BONUS = 0.05
_SHARPNESS = 3
_MOST = 0.88  # The local search cannot show that it pays without a trial now and then.
_LEAST = 0.03
_LEAST_UNTIL = 300
_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples fall below a share at even intervals.


class Shares:
    def __init__(self) -> None:
        self._count = 0
        self._best = Outcome(FAILED)
        self._global_rate = _GLOBAL_RATE[0]
        self._local_rate = _LOCAL_RATE[0]
        self._step_has_hit = False

    def enter(self, outcome: Outcome, draws: Draws | None) -> None:
        """A finished trial of this search. An earlier one may be better than any can be today."""
        is_hit = outcome < self._best
        origin = draws.origin if draws else "design"
        self._count = self._count + 1
        self._best = min(outcome, self._best)
        self._step_has_hit = is_hit and origin == "model"
        if origin == "global":
            self._global_rate += _GLOBAL_RATE[1] * (is_hit - self._global_rate)
        elif origin not in ("design", "spread"):
            self._local_rate += _LOCAL_RATE[1] * (is_hit - self._local_rate)

    def is_global(self, number: int, beyond_local: float) -> bool:
        """`beyond_local` is the share of the parameters that only the global model can search."""
        if self._count < _LEAD:
            return True
        if self._step_has_hit:
            return False
        bonus = _GLOBAL_BONUS * min(1, _FADES_FROM / self._count) ** 2
        odds = ((self._global_rate + bonus) / (self._local_rate + _LOCAL_BONUS)) ** _SHARPNESS
        least = max(beyond_local, _LEAST * min(1, _LEAST_UNTIL / self._count))
        return number * _GOLDEN % 1 < max(min(odds / (1 + odds), _MOST), least)
