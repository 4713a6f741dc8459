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
from optuna_arlch.history.outcome import FAILED, Outcome, as_values
from optuna_arlch.history.record import Draws
from optuna_arlch.space.search_space import DEFAULT_SIGMA, Placer, SearchSpace

_WARM_SHARE = 0.1
_WARM_SIGMA = 0.1


@dataclass(frozen=True, eq=False)
class Result:
    trial: FrozenTrial
    outcome: Outcome
    drawn_under: str  # The configuration of the search that drew the point, if one did.
    draws: Draws | None  # None unless this search drew the trial's point.

    @property
    def size(self) -> int:
        """The number of samples that it tells about."""
        return len(self.draws.distances) if self.draws else 1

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
            outcomes += [*draws.known, result.outcome]
            injected += [late] * len(draws.known) + [late or draws.origin != "sample"]
        else:
            samples.append(result.sample(space, mean))
            distances.append(placer.place(samples[-1], thorough=False).repaired.distance)
            outcomes.append(result.outcome)
            injected.append(True)
    return Generation(
        np.array(samples), as_values(outcomes), np.array(distances), np.array(injected)
    )


def warm_start(
    results: Sequence[Result], space: SearchSpace, home: Gaussian, sigma0: float | None
) -> Gaussian:
    """A Gaussian over the best of earlier trials, after Nomura et al. (2021).

    It is centred on the best one, since an average of good points need not be good.
    """
    usable = [result for result in results if result.outcome.tier != FAILED]
    values = [space.axes.internal(result.trial.params) for result in usable]

    def is_infeasible(x: Floats) -> bool:
        x = np.where(np.isnan(x), space.region.low, x)
        outside = (x < space.axes.low) | (x > space.axes.high)
        return bool(outside.any() or (space.region.check.report(x) > 0).any())

    order = sorted(range(len(usable)), key=lambda i: (is_infeasible(values[i]), usable[i].outcome))
    best = order[: math.ceil(_WARM_SHARE * len(order))]
    samples = np.clip([space.encode(values[i], home.mean) for i in best], 0, 1)
    spread = samples - samples.mean(axis=0)
    floor = home.factor if sigma0 else space.default_home.factor * _WARM_SIGMA / DEFAULT_SIGMA
    covariance = spread.T @ spread / len(best) + floor @ floor.T
    return Gaussian.from_covariance(samples[0], covariance)
