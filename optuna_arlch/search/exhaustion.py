"""What to propose when a small grid is nearly used up, and the other proposers find nothing new."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

from optuna_arlch.guard.guard import Proposal
from optuna_arlch.search.proposer import Context, Request
from optuna_arlch.search.randomness import EXHAUSTION
from optuna_arlch.search.trials import Observation, Status
from optuna_arlch.settings import PortfolioSettings as Settings
from optuna_arlch.space.axes import contains, is_continuous
from optuna_arlch.space.sampling import random_point
from optuna_arlch.storage.record import REPEAT, Draws

RANDOM = "random"

_Key = frozenset[tuple[str, Any]]


class Exhaustion:
    """A random point that is new, or else a repeat of a good one: never of one that crashes."""

    origins = ()

    def __init__(self, context: Context) -> None:
        self._context = context
        self._uncounted: list[Observation] = []  # Most studies never need the counts.
        self._visits: Counter[_Key] = Counter()

    def observe(self, observation: Observation) -> None:
        self._uncounted.append(observation)

    def propose(self, request: Request) -> Proposal | None:
        inferred = request.inferred
        trials = self._context.trials
        is_ours = self._context.searches_choices or inferred.axes.keys() >= inferred.ranges.keys()
        if not (inferred.is_ready and is_ours) or request.given:
            return None
        self._visits.update(_key(each.params) for each in self._uncounted)
        self._uncounted = []
        best = trials.front.members or [each for each in [trials.incumbent.observation] if each]
        known = [each.params for each in best if each.status is Status.COMPLETE and each.is_own]
        if not known:
            return None
        taken = self._visits + Counter(map(_key, trials.pending.values()))
        template = min(known, key=lambda params: taken[_key(params)])
        scenario = inferred.scenarios(template)[0]
        ranges = inferred.ranges
        if not all(name in ranges and contains(ranges[name], template[name]) for name in template):
            return None
        region = inferred.region(scenario)
        if region and not any(map(is_continuous, ranges.values())):
            rng = self._context.randomness.of_trial(request.number, EXHAUSTION)
            for _ in range(Settings.LAST_DRAWS):
                drawn = region.axes.external(random_point(region, rng))
                values = {name: drawn.get(name, value) for name, value in template.items()}
                if not taken[_key(values)]:
                    return Proposal(values, Draws(RANDOM))
        return Proposal(dict(template), Draws(REPEAT))


def _key(params: Mapping[str, Any]) -> _Key:
    return frozenset((name, repr(value)) for name, value in params.items())
