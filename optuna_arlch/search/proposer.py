"""The interface of every way to choose a trial's point."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from optuna_arlch.guard.guard import Proposal
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.search.options import Options
from optuna_arlch.search.randomness import Randomness
from optuna_arlch.search.trials import Observation, TrialTable
from optuna_arlch.storage.reader import Cursor

DrawChoice = Callable[[str, BaseDistribution], Any]


@dataclass(frozen=True, eq=False)
class Context:
    """What the proposers of one study share."""

    guards: StudyGuard
    options: Options
    trials: TrialTable
    randomness: Randomness
    searches_choices: bool  # Whether the categoricals that are not numbers are ours to choose.


@dataclass(eq=False)
class Request:
    """One trial's call for a point."""

    trial: FrozenTrial
    number: int
    inferred: InferredSpace
    given: Mapping[str, Any]  # The values that the user has enqueued for it.
    running: Sequence[FrozenTrial]  # The other trials in flight.
    cursor: Cursor  # Which trials have been observed.
    draw_choice: DrawChoice  # Gives a value to a categorical that is not ours to choose.


class Proposer(Protocol):
    """It must be able to rebuild its state from the trials, which is how workers share it.

    What it needs beyond their results goes into the `notes` of its proposals' `Draws`.
    """

    @property
    def origins(self) -> Collection[str]:
        """The origins of those of its proposals by which the portfolio judges it."""

    def observe(self, observation: Observation) -> None:
        """Hears of each finished trial once, whoever proposed it."""

    def propose(self, request: Request) -> Proposal | None:
        """None passes the trial on. The guard moves any infeasible proposal into the region."""
