"""Finished trials as samples that the search can learn from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.cma.strategy import Generation
from optuna_arlch.search.evolution.origins import SAMPLE
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.local.repair_operator import RepairOperator
from optuna_arlch.search.trials import Observation
from optuna_arlch.storage.outcome import Outcome, as_values
from optuna_arlch.storage.record import Draws


def outcomes_of(observation: Observation) -> tuple[Outcome, ...]:
    """One for each sample that the trial tells about."""
    draws = observation.draws
    return (*draws.known, observation.outcome) if draws else (observation.outcome,)


def draws_in(observation: Observation, domain: Domain) -> Draws | None:
    """The trial's draws, if their coordinates mean the same in this domain."""
    draws = observation.draws
    if draws is None or draws.frame != domain.frame.key:
        return None
    return draws if draws.table.shape[1] == 1 + domain.dimension else None


def is_within(observation: Observation, domain: Domain) -> bool:
    values = domain.axes.internal(observation.params)
    return not ((values < domain.axes.low) | (values > domain.axes.high)).any()


def sample_of(observation: Observation, domain: Domain, default: Floats) -> Floats:
    """The parameters in reduced coordinates, with `default` for any that the trial lacks."""
    return domain.encode(domain.axes.internal(observation.params), default)


def _detour(observation: Observation, repair_operator: RepairOperator) -> float:
    """The squared distance by which the guard moved the point, which counts as repair."""
    if not (observation.record and (proposed := observation.record.proposed)):
        return 0.0
    axes = repair_operator.domain.axes
    to_unit = repair_operator.domain.scaling.to_unit
    moves = to_unit(axes.internal(observation.params)) - to_unit(axes.internal(proposed))
    return float(np.nansum((moves / repair_operator.deviations) ** 2))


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
        if draws := draws_in(observation, domain):
            late = draws.state != state
            samples += list(draws.samples)
            distances += draws.distances.tolist()
            distances[-1] += _detour(observation, repair_operator)
            outcomes += outcomes_of(observation)
            injected += [late] * len(draws.known) + [late or draws.origin != SAMPLE]
        else:
            samples.append(sample_of(observation, domain, mean))
            distances.append(repair_operator.repaired(samples[-1]).distance)
            outcomes.append(observation.outcome)
            injected.append(True)
    return Generation(
        np.array(samples), as_values(outcomes), np.array(distances), np.array(injected)
    )
