"""An iteration under noise, where a hit is luck and says nothing about the radius.

Trials at the minimum teach little about its place, since their values differ by less than the
noise. So most steps go where they tell most about it, and only some to the minimum itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.models.quadratic_model import QuadraticModel
from optuna_arlch.models.response_surface import ResponseSurface, around_the_best
from optuna_arlch.search.local.limits import LocalLimits
from optuna_arlch.search.local.neighbourhood import Neighbourhood
from optuna_arlch.search.local.window import TrustRegionStep, Window
from optuna_arlch.search.trust_region.subproblem import Step, Subproblem
from optuna_arlch.search.trust_region.worth import if_worth_a_trial
from optuna_arlch.settings import NoisyStepSettings as Settings


class _Aim(NamedTuple):
    """The minimum of this model, within this radius."""

    model: QuadraticModel
    radius: float


@dataclass(frozen=True, eq=False)
class NoisyIteration:
    window: Window
    centre_slot: int
    surface: ResponseSurface
    subproblem: Subproblem
    rng: np.random.Generator

    @classmethod
    def near(
        cls, near: Neighbourhood, best: int, rng: np.random.Generator
    ) -> NoisyIteration | None:
        """Around the trial that a surface holds to be best, of those near the slot `best`."""
        window = near.window
        polytope = window.domain.polytope
        slots = _nearest(window, best)
        points = np.where(np.isnan(window.points[slots]), polytope.interior, window.points[slots])
        values = window.objectives_to_learn[slots]
        are_of_this_run = window.restarts[slots] == window.restarts[best]
        may_lead = are_of_this_run & ~np.isnan(window.values[slots])
        if (fit := around_the_best(points[:, polytope.hull.free], values, may_lead)) is None:
            return None
        surface, leader = fit
        slot = int(slots[leader])
        limits = LocalLimits.around(window, slot)
        subproblem = Subproblem(near.repair_operator, points[leader], surface.quadratic(), limits)
        return cls(window, slot, surface, subproblem, rng)

    def step(self, state: TrustRegionStep) -> tuple[Step | None, TrustRegionStep]:
        """A step to a new point, if there is one, and the trust region as of that step."""
        # Where noise drowns the surface, the misses add up to a pause.
        is_drowned = self.surface.explained < Settings.LEAST_EXPLAINED
        state = state._replace(misses=state.misses + 1 if is_drowned else 0)
        for model, radius in self._aims(is_greedy=state.earlier % Settings.GREEDY_EVERY == 0):
            subproblem = replace(self.subproblem, model=model)
            step = subproblem.solve(radius)
            if if_worth_a_trial(step, subproblem, self.window, self.centre_slot):
                return step, state._replace(radius=radius)
        return None, state

    def _aims(self, is_greedy: bool) -> Iterator[_Aim]:
        minimum = self._minimum()
        if is_greedy:
            yield minimum
        yield from self._most_telling(minimum)

    def _minimum(self) -> _Aim:
        """The quadratic's, within that radius at which it is best by the whole surface."""
        aims = [_Aim(self.subproblem.model, self.surface.unit * each) for each in Settings.RADII]
        mean, _ = self.surface.posterior(self._relaxed_steps(aims))
        return aims[int(mean.argmin())]

    def _most_telling(self, minimum: _Aim) -> list[_Aim]:
        """A few, by how much they would lessen the doubt about which possible minimum is lowest.

        Gradients drawn from the posterior give the possible minima. The same draws, stretched, give
        more points to choose from. There the signal is stronger, and the fit poorer.
        """
        model = minimum.model
        tilts = [model.with_drawn_gradient(self.rng).g - model.g for _ in range(Settings.DRAWS)]
        tilts += [-tilt for tilt in tilts]
        widest = self.surface.unit * max(Settings.RADII)
        reach = max(minimum.radius, Settings.LEAST_REACH * widest)
        minima = [minimum, *(_Aim(replace(model, g=model.g + tilt), reach) for tilt in tilts)]
        stretched = np.resize(Settings.STRETCHES, len(tilts))[:, None] * tilts
        aims = minima + [_Aim(replace(model, g=model.g + tilt), widest) for tilt in stretched]

        steps = self._relaxed_steps(aims)
        mean, covariance = self.surface.posterior(steps)
        with_minima = covariance[: len(minima)]
        with_differences = with_minima - with_minima.mean(axis=0)
        of_trials = covariance.diagonal() + self.surface.error_variances(mean - mean.min())
        # A trial y takes cov(f, y)² / var(y) off the variance of anything f.
        gains = (with_differences**2).sum(axis=0) / of_trials
        return [aims[i] for i in np.argsort(-gains, kind="stable")[: Settings.ATTEMPTS]]

    def _relaxed_steps(self, aims: list[_Aim]) -> Floats:
        """An aim that has no step stays at the centre."""
        steps = np.zeros((len(aims), self.window.domain.dimension))
        for i, (model, radius) in enumerate(aims):
            if (step := replace(self.subproblem, model=model).relaxed_step(radius)) is not None:
                steps[i] = step
        return steps


def _nearest(window: Window, best: int) -> Indices:
    """The slots of the trials to learn from, with `best` first."""
    usable = np.flatnonzero(np.isfinite(window.objectives_to_learn))
    distances = np.linalg.norm(np.nan_to_num(window.points[usable] - window.points[best]), axis=1)
    order = np.lexsort((window.numbers[usable], distances, usable != best))
    return usable[order[: Settings.MAX_POINTS]]
