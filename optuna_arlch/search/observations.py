"""Finished trials as samples that the search can learn from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from optuna.trial import FrozenTrial

from optuna_arlch.arrays import Floats
from optuna_arlch.core.gaussian import Gaussian
from optuna_arlch.core.strategy import Generation
from optuna_arlch.history.outcome import Outcome, as_values
from optuna_arlch.history.record import Draws, Record
from optuna_arlch.search.domain import Domain
from optuna_arlch.search.placer import Placer

_WARM_SHARE = 0.1
_WARM_SIGMA = 0.1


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

    def detour(self, placer: Placer) -> float:
        """The squared distance by which the guard moved the point, which counts as repair."""
        if not (self.record and (wished := self.record.wished)):
            return 0.0
        axes, to_unit = placer.domain.axes, placer.domain.scaling.to_unit
        moves = to_unit(axes.internal(self.trial.params)) - to_unit(axes.internal(wished))
        return float(np.nansum((moves / placer.deviations) ** 2))

    def sample(self, domain: Domain, default: Floats) -> Floats:
        """The parameters in reduced coordinates, with `default` for any that the trial lacks."""
        return domain.encode(domain.axes.internal(self.trial.params), default)


def as_generation(observations: Sequence[Observation], placer: Placer, state: int) -> Generation:
    """`state` identifies the Gaussian of `placer`. Samples of any other are injected."""
    domain, mean = placer.domain, placer.gaussian.mean
    samples: list[Floats] = []
    distances: list[float] = []
    outcomes: list[Outcome] = []
    injected: list[bool] = []
    for observation in observations:
        if draws := observation.draws_in(domain):
            late = draws.state != state
            samples += list(draws.samples)
            distances += draws.distances.tolist()
            distances[-1] += observation.detour(placer)
            outcomes += observation.outcomes
            injected += [late] * len(draws.known) + [late or draws.origin != "sample"]
        else:
            samples.append(observation.sample(domain, mean))
            distances.append(placer.repaired(samples[-1]).distance)
            outcomes.append(observation.outcome)
            injected.append(True)
    return Generation(
        np.array(samples), as_values(outcomes), np.array(distances), np.array(injected)
    )


def warm_start(
    observations: Sequence[Observation], domain: Domain, sigma0: float | None
) -> Gaussian:
    """A Gaussian over the best of earlier trials, after Nomura et al. (2021).

    It is centred on the best one, since an average of good points need not be good.
    """
    floor = domain.home(_WARM_SIGMA, sigma0=sigma0)
    pairs = [
        (domain.axes.internal(observation.trial.params), observation.outcome)
        for observation in observations
    ]
    pairs.sort(key=lambda pair: (not domain.admits(pair[0]), pair[1]))
    best = pairs[: math.ceil(_WARM_SHARE * len(pairs))]
    samples = np.clip([domain.encode(values, floor.mean) for values, _ in best], 0, 1)
    spread = samples - samples.mean(axis=0)
    covariance = floor.factor @ floor.factor.T
    if sigma0 is None:
        covariance += spread.T @ spread / len(best)
    return domain.unfrozen(Gaussian.from_covariance(samples[0], covariance))
