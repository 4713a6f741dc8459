"""The interface of all ways to choose a trial's point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_arlch.cma.strategy import Strategy
from optuna_arlch.cma.variants import Variant
from optuna_arlch.guard.guard import Proposal
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.search.local.archive import Archive
from optuna_arlch.search.local.repair_operator import FeasiblePoint, RepairOperator
from optuna_arlch.search.randomness import Randomness
from optuna_arlch.storage.ledger import Edition
from optuna_arlch.storage.outcome import Outcome
from optuna_arlch.storage.record import Draws, ModelStep

DrawChoice = Callable[[str, BaseDistribution], Any]


@dataclass(slots=True, eq=False)
class Turn:
    """All that there is to go by, when one trial is to get its point."""

    number: int
    running: Sequence[int]  # The numbers of the other trials in flight.
    inferred: InferredSpace
    scenario: Scenario | None  # The one whose rows all points of the domain satisfy.
    variant: Variant
    strategy: Strategy
    edition: Edition
    repair_operator: RepairOperator
    archive: Archive
    randomness: Randomness
    has_only_failures: bool
    # Gives the categoricals that are not numbers, if there are any and they are not ours to choose.
    draw_choice: DrawChoice | None

    def propose(
        self,
        placed: FeasiblePoint,
        origin: str = "sample",
        skipped: Sequence[tuple[FeasiblePoint, Outcome]] = (),
        step: ModelStep | None = None,
    ) -> Proposal:
        """For a point of the domain. `skipped` were drawn first, and their outcomes are known."""
        domain = self.repair_operator.domain
        drawn = [each for each, _ in skipped] + [placed]
        table = np.empty((len(drawn), 1 + domain.dimension))
        for row, each in enumerate(drawn):
            table[row, 0] = each.repaired.distance
            table[row, 1:] = each.repaired.sample
        known = tuple([outcome for _, outcome in skipped])
        state = self.edition.author, domain.frame.key, self.strategy.restarts
        draws = Draws(*state, table, known, origin, step)
        return Proposal(domain.axes.external(placed.values), draws, self.scenario)


# A proposer passes its turn on by returning None. It keeps no state but what trials store.
Proposer = Callable[[Turn], Proposal | None]
