"""What a local proposer has to go by, when one trial is to get its point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optuna_arlch.cma.strategy import Strategy
from optuna_arlch.guard.guard import Proposal
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.local.repair_operator import FeasiblePoint, RepairOperator
from optuna_arlch.search.local.window import LazyWindow, Window
from optuna_arlch.storage.ledger import Edition
from optuna_arlch.storage.outcome import Outcome
from optuna_arlch.storage.record import NO_NOTES, Draws


@dataclass(slots=True, eq=False, kw_only=True)
class LocalProposal(Proposal):
    domain: Domain  # In whose coordinates its samples are.


@dataclass(slots=True, eq=False)
class Neighbourhood:
    """The local search runs on the incumbent's branch, and repairs in the metric of CMA-ES."""

    number: int  # Of the trial.
    running: Sequence[int]  # The numbers of the other trials in flight.
    scenario: Scenario | None  # The one whose constraints all points of the domain satisfy.
    strategy: Strategy
    edition: Edition
    repair_operator: RepairOperator
    lazy_window: LazyWindow
    has_foreign_choices: bool  # Another sampler draws some parameters, apart from these numbers.

    @property
    def domain(self) -> Domain:
        return self.repair_operator.domain

    @property
    def window(self) -> Window:
        return self.lazy_window.current()

    @property
    def is_first(self) -> bool:
        """Whether CMA-ES has begun with this very trial."""
        return self.edition == (1, self.number)

    def proposal(
        self,
        point: FeasiblePoint,
        origin: str,
        skipped: Sequence[tuple[FeasiblePoint, Outcome]] = (),
        notes: Mapping[str, Any] = NO_NOTES,
    ) -> Proposal:
        """For a point of the domain. `skipped` were drawn first, and their outcomes are known."""
        domain = self.domain
        passed_over, known = zip(*skipped, strict=True) if skipped else ((), ())
        table = np.empty((len(skipped) + 1, 1 + domain.dimension))
        for row, each in enumerate((*passed_over, point)):
            table[row, 0] = each.repaired.distance
            table[row, 1:] = each.repaired.sample
        state = self.edition.author
        draws = Draws(origin, notes, state, domain.frame.key, self.strategy.restarts, table, known)
        values = domain.axes.external(point.values)
        self.lazy_window.add(self.number, values, draws)
        if choices := self.lazy_window.choices:
            values = {**choices, **values}
        return LocalProposal(values, draws, self.scenario, domain=domain)
