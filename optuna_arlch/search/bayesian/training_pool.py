"""The trials that the global step's models may learn from. However long the study, they are few."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from typing import Any

from optuna_arlch.search.incumbent import Incumbent
from optuna_arlch.search.trials import Observation, Status
from optuna_arlch.settings import TrainingSettings as Settings


class TrainingPool:
    def __init__(self) -> None:
        self.count = 0  # Of the trials that it was offered.
        self._recent: deque[Observation] = deque(maxlen=Settings.RECENT)
        self._global_steps: deque[Observation] = deque(maxlen=Settings.GLOBAL_STEPS)
        self._foreign: list[Observation] = []
        self._best_proposed = Incumbent()

    def observe(self, observation: Observation) -> None:
        if not observation.params or (observation.status is Status.DEAD_END and observation.is_own):
            return
        self.count += 1
        self._recent.append(observation)
        if draws := observation.draws:
            self._best_proposed.observe(observation)
            if draws.is_global:
                self._global_steps.append(observation)
            return
        self._foreign.append(observation)
        if len(self._foreign) >= 2 * Settings.BEST_FOREIGN:
            self._foreign.sort(key=lambda each: each.outcome)
            del self._foreign[Settings.BEST_FOREIGN :]

    def observations(self) -> list[Observation]:
        """The best first."""
        kept = {*self._recent, *self._global_steps, *self._foreign}
        if best := self._best_proposed.observation:
            kept.add(best)
        return sorted(kept, key=lambda each: (each.outcome, each.number))


def inputs_of(observation: Observation) -> Mapping[str, Any]:
    """Where the guard has moved a global step, the models must learn what proposing it led to."""
    draws = observation.draws
    if observation.record and draws and draws.is_global:
        return {**observation.params, **observation.record.proposed}
    return observation.params
