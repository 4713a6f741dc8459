"""Finds out whether the objective is noisy, and then lets the model's best trial lead.

A model cannot tell noise from a fine relief, on which the best-looking trial really is the best.
One repeat can, unless values often tie, as accuracies do. It may then agree by chance.
"""

from __future__ import annotations

from optuna_arlch.guard.guard import Proposal
from optuna_arlch.search.proposer import Request
from optuna_arlch.search.trials import REPEATS, Observation, TrialTable
from optuna_arlch.settings import NoiseSettings as Settings
from optuna_arlch.storage.outcome import COMPLETE
from optuna_arlch.storage.record import Draws

# A global step's notes: the model's noise as a share of the variance, and its best trial.
NOISE = "noise"
LEADER = "leader"
NOISE_TEST = "noise test"


class NoiseTest:
    def __init__(self, trials: TrialTable) -> None:
        self._trials = trials
        self._noise = 0.0
        self._leader: Observation | None = None
        self._repeats = 0
        self._values: set[tuple[float, ...]] = set()
        self._have_values_tied = False

    def observe(self, observation: Observation) -> None:
        trials = self._trials
        draws = observation.draws
        if draws and draws.origin == NOISE_TEST:
            self._repeats += 1
        elif observation.objectives:
            self._have_values_tied |= observation.objectives in self._values
            self._values.add(observation.objectives)
        if draws and LEADER in draws.notes:
            self._noise = draws.notes[NOISE]
            self._leader = trials.finished.get(draws.notes[LEADER])
        leader = self._leader
        is_valid = leader is not None and leader.outcome.tier == COMPLETE
        trials.incumbent.follow_model(leader if trials.is_noisy and is_valid else None)

    def propose(self, request: Request) -> Proposal | None:
        """A repeat of the best-looking trial, if the model takes it for luck."""
        best = self._trials.incumbent.best_looking
        is_suspect = self._noise > Settings.SUSPICIOUS and self._is_due(request.number)
        if not is_suspect or best is None or best is self._leader:
            return None
        # The last model has not seen a trial that became the best since.
        if not (best.is_own and best.outcome.tier == COMPLETE and best.number < request.number - 1):
            return None
        if any(best.params.items() <= params.items() for params in self._trials.pending.values()):
            return None
        return Proposal(dict(best.params), Draws(NOISE_TEST, {REPEATS: best.number}))

    def _is_due(self, number: int) -> bool:
        most = Settings.REPEATS_AMONG_TIES if self._have_values_tied else 1
        if self._trials.is_noisy or self._repeats >= most:
            return False
        return number >= Settings.TRIALS_PER_REPEAT * (self._repeats + 1)
