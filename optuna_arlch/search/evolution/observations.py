"""Finished trials as samples that the search can learn from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from optuna.trial import FrozenTrial

from optuna_arlch.arrays import Floats
from optuna_arlch.cma.strategy import Generation
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.local.repair_operator import RepairOperator
from optuna_arlch.storage.outcome import Outcome, as_values
from optuna_arlch.storage.record import Draws, Record


@dataclass(slots=True, eq=False)
class Observation:
    trial: FrozenTrial
    outcome: Outcome
    record: Record | None
    draws: Draws | None  # None unless this search drew the trial's point.

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        """One for each sample that the trial tells about."""
        return (*self.draws.known, self.outcome) if self.draws else (self.outcome,)

    def draws_in(self, domain: Domain) -> Draws | None:
        """The draws, if their coordinates mean the same in this domain."""
        draws = self.draws
        if draws is None or draws.frame != domain.frame.key:
            return None
        return draws if draws.samples.shape[1] == domain.dimension else None

    def is_within(self, domain: Domain) -> bool:
        values = domain.axes.internal(self.trial.params)
        return not ((values < domain.axes.low) | (values > domain.axes.high)).any()

    def detour(self, repair_operator: RepairOperator) -> float:
        """The squared distance by which the guard moved the point, which counts as repair."""
        if not (self.record and (proposed := self.record.proposed)):
            return 0.0
        axes = repair_operator.domain.axes
        to_unit = repair_operator.domain.scaling.to_unit
        moves = to_unit(axes.internal(self.trial.params)) - to_unit(axes.internal(proposed))
        return float(np.nansum((moves / repair_operator.deviations) ** 2))

    def sample(self, domain: Domain, default: Floats) -> Floats:
        """The parameters in reduced coordinates, with `default` for any that the trial lacks."""
        return domain.encode(domain.axes.internal(self.trial.params), default)


def as_generation(
    observations: Sequence[Observation], repair_operator: RepairOperator, state: int
) -> Generation:
    """`state` identifies the Gaussian of `repair_operator`. Samples of any other are injected."""
    domain = repair_operator.domain
    mean = repair_operator.gaussian.mean
    samples: list[Floats] = []
    distances: list[float] = []
    outcomes: list[Outcome] = []
    injected: list[bool] = []
    for observation in observations:
        if draws := observation.draws_in(domain):
            late = draws.state != state
            samples += list(draws.samples)
            distances += draws.distances.tolist()
            distances[-1] += observation.detour(repair_operator)
            outcomes += observation.outcomes
            injected += [late] * len(draws.known) + [late or draws.origin != "sample"]
        else:
            samples.append(observation.sample(domain, mean))
            distances.append(repair_operator.repaired(samples[-1]).distance)
            outcomes.append(observation.outcome)
            injected.append(True)
    return Generation(
        np.array(samples), as_values(outcomes), np.array(distances), np.array(injected)
    )
