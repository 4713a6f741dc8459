"""Finds out whether the objective is noisy, and then lets the model's best trial lead.

A model cannot tell noise from a fine relief, on which the best-looking trial really is the best.
One repeat can, unless values often tie, as accuracies do. It may then agree by chance.
"""

from __future__ import annotations

from optuna_arlch.guard.guard import Proposal
from optuna_arlch.search.proposer import Context, Request
from optuna_arlch.search.trials import REPEATS, Observation
from optuna_arlch.settings import NoiseSettings as Settings
from optuna_arlch.storage.outcome import COMPLETE
from optuna_arlch.storage.record import Draws

# A global step's notes: its model's best trial, and a better-looking one that it takes for luck.
LEADER = "leader"
LUCKY = "lucky"
SCATTER = "scatter"  # A trust-region step's note: whether the values near it look like noise.
NOISE_TEST = "noise test"

_ENOUGH_VALUES = 4


class NoiseTest:
    """Repeats the best-looking trial once a model suspects noise."""

    origins = ()

    def __init__(self, context: Context) -> None:
        self._trials = context.trials
        self._searches_choices = context.searches_choices
        self._has_scatter = False
        self._lucky: int | None = None
        self._leader: Observation | None = None
        self._repeats = 0
        self._trials_since_best = 0
        self._values: set[float] = set()
        self._have_values_tied = False

    def observe(self, observation: Observation) -> None:
        trials = self._trials
        is_best = observation is trials.incumbent.best_looking
        self._trials_since_best = 0 if is_best else self._trials_since_best + 1
        draws = observation.draws
        if draws and draws.origin == NOISE_TEST:
            self._repeats += 1
        elif observation.objectives and observation.outcome.tier == COMPLETE:
            self._have_values_tied |= observation.objectives[0] in self._values
            self._values.add(observation.objectives[0])
        if draws and SCATTER in draws.notes:
            self._has_scatter = draws.notes[SCATTER]
        if draws and LEADER in draws.notes:
            self._lucky = draws.notes.get(LUCKY)
            self._leader = trials.finished.get(draws.notes[LEADER])
        leader = self._leader
        is_valid = leader is not None and leader.outcome.tier == COMPLETE
        trials.incumbent.follow_model(leader if trials.is_noisy and is_valid else None)

    def propose(self, request: Request) -> Proposal | None:
        best = self._trials.incumbent.best_looking
        if best is None or not (best.is_own and best.outcome.tier == COMPLETE):
            return None
        if not (self._is_due() and self._is_suspect(best) and self._can_hold_all_values(request)):
            return None
        if any(best.params.items() <= params.items() for params in self._trials.pending.values()):
            return None
        return Proposal(dict(best.params), Draws(NOISE_TEST, {REPEATS: best.number}))

    def _is_due(self) -> bool:
        most = Settings.REPEATS_AMONG_TIES if self._have_values_tied else 1
        if self._trials.is_noisy or self._repeats >= most:
            return False
        if self._trials_since_best < Settings.LEAST_STANDING:
            return False
        return len(self._trials.finished) >= Settings.TRIALS_PER_REPEAT * (self._repeats + 1)

    def _is_suspect(self, best: Observation) -> bool:
        return self._has_scatter or (best.number == self._lucky and not self._has_converged())

    def _can_hold_all_values(self, request: Request) -> bool:
        """Not if the user or another sampler chooses some."""
        inferred = request.inferred
        choices = {name for name, each in inferred.ranges.items() if not each.single()}
        choices -= inferred.axes.keys()
        are_ours = self._searches_choices and choices.isdisjoint(inferred.fixed)
        return not request.given and (are_ours or not choices)

    def _has_converged(self) -> bool:
        """Whether the best values lie closer together than any noise that matters would allow."""
        values = sorted(self._values)
        if len(values) < _ENOUGH_VALUES:
            return False
        spread = values[len(values) * 3 // 4] - values[0]
        return values[1] - values[0] < Settings.CONVERGED * spread
