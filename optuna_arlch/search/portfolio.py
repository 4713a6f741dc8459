"""Divides the trials among the proposers, by what has lately paid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from optuna_arlch.guard.guard import Proposal
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.search.incumbent import Incumbent
from optuna_arlch.search.proposer import Context, Proposer, Request
from optuna_arlch.search.trials import Observation, Status
from optuna_arlch.settings import PortfolioSettings as Settings
from optuna_arlch.space.axes import is_continuous

_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples fall below any share at even intervals.


class Portfolio:
    """Asks its proposers in turn, until one has a new point. Any of them may be left out.

    Args:
        openers: Asked first in every trial. They pass unless their moment has come.
        explorer: Asked next in its share of the trials, and whenever the rest have no new point.
        refiner: Asked next. When its point is the new incumbent, it gets the next trial too.
        fallback: Asked next.
        last_resort: Asked when all of them have run out of new points.
    """

    def __init__(
        self,
        context: Context,
        *,
        openers: Sequence[Proposer] = (),
        explorer: Proposer | None = None,
        refiner: Proposer | None = None,
        fallback: Proposer | None = None,
        last_resort: Proposer | None = None,
    ) -> None:
        self._context = context
        self._openers = tuple(openers)
        self._explorer = explorer
        self._refiner = refiner
        self._local = tuple(each for each in (refiner, fallback) if each)
        self._last_resort = last_resort
        self._all = [each for each in (*openers, explorer, *self._local, last_resort) if each]
        # A trial of an earlier search may be better than any can be today, so this has our own.
        self._incumbent = Incumbent()
        self._count = 0.0
        self._global_rate = Settings.FIRST_GLOBAL_RATE
        self._local_rate = Settings.FIRST_LOCAL_RATE
        self._refiner_has_hit = False

    def observe(self, observation: Observation) -> None:
        for proposer in self._all:
            proposer.observe(observation)
        if self._explorer and observation.is_own:
            self._update_hit_rates(observation, self._explorer)

    def propose(self, request: Request) -> Proposal | None:
        repeat = None
        for proposer in self._in_turn(request):
            if proposal := proposer.propose(request):
                if not (proposal.draws and proposal.draws.is_repeat):
                    return proposal
                repeat = proposal
        return repeat

    def _in_turn(self, request: Request) -> Iterator[Proposer]:
        yield from self._openers
        if self._explorer is None:
            yield from self._local
        elif self._is_explorers_turn(request):
            yield from (self._explorer, *self._local)
        else:
            yield from (*self._local, self._explorer)
        if self._last_resort:
            yield self._last_resort

    def _update_hit_rates(self, observation: Observation, explorer: Proposer) -> None:
        self._count += Settings.PRUNED_WEIGHT if observation.status is Status.PRUNED else 1
        is_hit = self._incumbent.observe(observation)
        origin = observation.draws.origin if observation.draws else None
        is_refined = self._refiner is not None and origin in self._refiner.origins
        self._refiner_has_hit = is_hit and is_refined
        if origin in explorer.origins:
            self._global_rate += Settings.GLOBAL_SMOOTHING * (is_hit - self._global_rate)
        elif any(origin in proposer.origins for proposer in self._local):
            self._local_rate += Settings.LOCAL_SMOOTHING * (is_hit - self._local_rate)

    def _is_explorers_turn(self, request: Request) -> bool:
        # Only the explorer can hold values that the user has given, and choose the rest for them.
        if self._count < Settings.LEAD or request.given or not self._local:
            return True
        if self._refiner_has_hit or self._is_first_local_try(request):
            return False
        return request.number * _GOLDEN % 1 < self._explorers_share(request.inferred)

    def _is_first_local_try(self, request: Request) -> bool:
        """The larger bonus must not put it off: on a smooth objective it gains at once."""
        has_lead_ended = int(self._count) == Settings.LEAD
        return has_lead_ended and not request.running and _has_levels(request.inferred)

    def _explorers_share(self, inferred: InferredSpace) -> float:
        # Levels split the region into basins. Hits within one say little of where the best lies.
        bonus = Settings.BONUS_WITH_LEVELS if _has_levels(inferred) else Settings.GLOBAL_BONUS
        bonus *= min(1, Settings.BONUS_FADES_FROM / self._count) ** 2
        ratio = (self._global_rate + bonus) / (self._local_rate + Settings.LOCAL_BONUS)
        odds = ratio**Settings.SHARPNESS
        share = min(odds / (1 + odds), Settings.MOST_GLOBAL)
        if self._context.trials.is_noisy and not _has_levels(inferred):
            share *= Settings.KEPT_UNDER_NOISE
        least = Settings.LEAST_GLOBAL * min(1, Settings.LEAST_FADES_FROM / self._count)
        return max(share, least, self._share_of_choices(inferred))

    def _share_of_choices(self, inferred: InferredSpace) -> float:
        """Of all parameters. The local search keeps the incumbent's, so they need the explorer."""
        if not self._context.searches_choices:
            return 0.0
        varying = [name for name, each in inferred.ranges.items() if not each.single()]
        return sum(name not in inferred.axes for name in varying) / max(len(varying), 1)


def _has_levels(inferred: InferredSpace) -> bool:
    return not all(is_continuous(each) or each.single() for each in inferred.ranges.values())
