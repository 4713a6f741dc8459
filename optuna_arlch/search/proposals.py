"""The interface of all ways to choose a trial's point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from optuna_arlch.core.strategy import Strategy
from optuna_arlch.core.variants import Variant
from optuna_arlch.history.ledger import Edition
from optuna_arlch.history.outcome import Outcome
from optuna_arlch.history.record import Draws, ModelStep
from optuna_arlch.search.archive import Archive
from optuna_arlch.search.placer import Placed, Placer
from optuna_arlch.search.randomness import Randomness


@dataclass(slots=True, eq=False)
class Turn:
    """All that there is to go by, when one trial is to get its point."""

    number: int
    running: Sequence[int]  # The numbers of the other trials in flight.
    variant: Variant
    strategy: Strategy
    edition: Edition
    placer: Placer
    archive: Archive
    randomness: Randomness
    has_only_failures: bool
    has_choices: bool  # Some parameters are sampled by others.


@dataclass(slots=True, eq=False)
class Proposal:
    placed: Placed
    origin: str = "sample"
    # Samples that were drawn first, and led to points whose outcome is known.
    skipped: tuple[tuple[Placed, Outcome], ...] = ()
    step: ModelStep | None = None

    def draws(self, state: int, frame: int, restarts: int) -> Draws:
        drawn = [placed for placed, _ in self.skipped] + [self.placed]
        table = np.empty((len(drawn), 1 + len(self.placed.repaired.sample)))
        for row, placed in enumerate(drawn):
            table[row, 0], table[row, 1:] = placed.repaired.distance, placed.repaired.sample
        known = tuple([outcome for _, outcome in self.skipped])
        return Draws(state, frame, restarts, table, known, self.origin, self.step)


# A proposer passes its turn on by returning None. It keeps no state but what trials store.
Proposer = Callable[[Turn], Proposal | None]
