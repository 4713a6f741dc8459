"""Finished trials as samples that the search can learn from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from optuna.trial import FrozenTrial

from optuna_arlch.arrays import Floats
from optuna_arlch.core.gaussian import Gaussian
from optuna_arlch.core.search import Generation
from optuna_arlch.history.outcome import Outcome, as_values
from optuna_arlch.history.record import Draws, Record
from optuna_arlch.space.placer import Placer
from optuna_arlch.space.search_space import SearchSpace

_WARM_SHARE = 0.1
_WARM_SIGMA = 0.1


@dataclass(slots=True, eq=False)
class Result:
    trial: FrozenTrial
    outcome: Outcome
    record: Record | None
    draws: Draws | None  # None unless this search drew the trial's point.

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        """One for each sample that the trial tells about."""
        return (*self.draws.known, self.outcome) if self.draws else (self.outcome,)

    def sample(self, space: SearchSpace, default: Floats) -> Floats:
        """The parameters in reduced coordinates, with `default` for any that the trial lacks."""
        return space.encode(space.axes.internal(self.trial.params), default)


def as_generation(results: Sequence[Result], placer: Placer, state: int) -> Generation:
    """`state` identifies the Gaussian of `placer`. Samples of any other are injected."""
    space, mean = placer.space, placer.gaussian.mean
    samples: list[Floats] = []
    distances: list[float] = []
    outcomes: list[Outcome] = []
    injected: list[bool] = []
    for result in results:
        draws = result.draws
        if draws and draws.frame == space.frame.key and draws.samples.shape[1] == len(mean):
            late = draws.state != state
            samples += list(draws.samples)
            distances += draws.distances.tolist()
            outcomes += result.outcomes
            injected += [late] * len(draws.known) + [late or draws.origin != "sample"]
        else:
            samples.append(result.sample(space, mean))
            distances.append(placer.repaired(samples[-1]).distance)
            outcomes.append(result.outcome)
            injected.append(True)
    return Generation(
        np.array(samples), as_values(outcomes), np.array(distances), np.array(injected)
    )


def warm_start(results: Sequence[Result], space: SearchSpace, sigma0: float | None) -> Gaussian:
    """A Gaussian over the best of earlier trials, after Nomura et al. (2021).

    It is centred on the best one, since an average of good points need not be good.
    """
    floor = space.home(_WARM_SIGMA, sigma0=sigma0)
    pairs = [(space.axes.internal(result.trial.params), result.outcome) for result in results]
    pairs.sort(key=lambda pair: (not space.admits(pair[0]), pair[1]))
    best = pairs[: math.ceil(_WARM_SHARE * len(pairs))]
    samples = np.clip([space.encode(values, floor.mean) for values, _ in best], 0, 1)
    spread = samples - samples.mean(axis=0)
    covariance = floor.factor @ floor.factor.T
    if sigma0 is None:
        covariance += spread.T @ spread / len(best)
    return space.unfrozen(Gaussian.from_covariance(samples[0], covariance))
