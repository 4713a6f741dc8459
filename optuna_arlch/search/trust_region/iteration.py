"""One iteration: fit models around the best trial, and take a step that gains or improves them.

The method keeps no state of its own. Each step stores the trust region with its trial, and the next
reads it from the window, so any worker can go on. Under noise, `noisy_iteration` takes the step.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.guard.guard import Proposal
from optuna_arlch.models.quadratic_model import QuadraticModel, Scatter, fit
from optuna_arlch.search.local.interpolation_set import InterpolationSet
from optuna_arlch.search.local.limits import LocalLimits
from optuna_arlch.search.local.neighbourhood import Neighbourhood
from optuna_arlch.search.local.window import TrustRegionStep, Window
from optuna_arlch.search.noise import SCATTER
from optuna_arlch.search.proposer import Context, Request
from optuna_arlch.search.trials import Observation
from optuna_arlch.search.trust_region.noisy_iteration import NoisyIteration
from optuna_arlch.search.trust_region.radius import first_radius, next_state
from optuna_arlch.search.trust_region.subproblem import Step, Subproblem
from optuna_arlch.search.trust_region.worth import if_worth_a_trial
from optuna_arlch.settings import TrustRegionSettings as Settings

STEP = "model"  # The origin that is stored with its trials.

_SAME_LEAP = 1e-6  # A leap that ends this close to a trial, in unit coordinates, repeats it.
_ROUNDING = 1e-11  # The relative error that a long computation in floats may gather.


class TrustRegion:
    origins = (STEP,)

    def __init__(
        self, context: Context, neighbourhood: Callable[[Request], Neighbourhood | None]
    ) -> None:
        self._randomness = context.randomness
        self._trials = context.trials
        self._neighbourhood = neighbourhood

    def observe(self, observation: Observation) -> None:
        """The neighbourhood's window has the trials, in the coordinates that the steps need."""

    def propose(self, request: Request) -> Proposal | None:
        near = self._neighbourhood(request)
        is_noisy = self._trials.is_noisy
        # Until a repeat has shown noise the model interpolates, and a fine relief would mislead it.
        if near is None or (near.strategy.is_noisy and not is_noisy):
            return None
        window = near.window
        restarts = near.strategy.restarts
        if (best := _centre(window, restarts)) is None:
            return None
        if (state := next_state(window, best, near.number, restarts, near.running)) is None:
            return None
        rng = self._randomness.borrowed(request.number)
        iteration, has_scatter = _iteration(near, best, state, is_noisy, rng)
        if iteration is None:
            return None
        step, state = iteration.step(state)
        if step is None:
            return None
        notes = {"step": state._replace(length=step.length), SCATTER: has_scatter}
        return near.proposal(step.point, STEP, notes=notes)


def _iteration(
    near: Neighbourhood,
    best: int,
    state: TrustRegionStep,
    is_noisy: bool | None,
    rng: np.random.Generator,
) -> tuple[_Iteration | NoisyIteration | None, bool]:
    """The kind that suits the values near the slot `best`, and whether those look like noise."""
    if is_noisy:
        return NoisyIteration.near(near, best, rng), True
    window = near.window
    objectives = window.objectives_to_learn
    points = InterpolationSet.around(window, best, np.isfinite(objectives))
    may_be_noisy = is_noisy is None and _is_suspicious(state) and _can_show_noise(window, points)
    changes = points.changes(objectives)
    if (model := fit(points.steps, changes, may_be_noisy=may_be_noisy)) is None:
        return None, False
    if isinstance(model, Scatter):
        is_real = _exceeds_rounding(model, changes, objectives[best])
        return NoisyIteration.near(near, best, rng), is_real
    limits = LocalLimits.around(window, best)
    subproblem = Subproblem(near.repair_operator, points.centre, model, limits)
    return _Iteration(window, subproblem, points, rng), False


def _can_show_noise(window: Window, points: InterpolationSet) -> bool:
    """On a grid no points lie close enough together."""
    needed = Settings.NOISY_POINTS_PER_COORDINATE * window.domain.dimension + 2
    return bool(window.domain.continuous.any()) and len(points.steps) >= needed


def _exceeds_rounding(scatter: Scatter, changes: Floats, centre_value: float) -> bool:
    """Rounding alone makes values scatter, once a smooth search has converged."""
    size = max(np.abs(changes).max(), abs(centre_value))
    return bool(scatter.deviation > _ROUNDING * size)


def _is_suspicious(state: TrustRegionStep) -> bool:
    has_missed = state.misses >= Settings.SUSPICIOUS_MISSES
    return has_missed and state.radius > Settings.LEAST_NOISY_RADIUS


def _centre(window: Window, restarts: int) -> int | None:
    """The slot of this run's best trial, valid or not, once there are enough for a model."""
    n = window.domain.dimension
    is_usable = np.isfinite(window.objectives_to_learn)
    count = np.count_nonzero(is_usable & (window.restarts == restarts))
    if not n or count < Settings.POINTS_PER_COORDINATE * n + 2:
        return None
    best = window.best_or_least_invalid(restarts)
    return best if best is not None and is_usable[best] else None


class _Iteration:
    def __init__(
        self,
        window: Window,
        subproblem: Subproblem,
        points: InterpolationSet,
        rng: np.random.Generator,
    ) -> None:
        self._window = window
        self._subproblem = subproblem
        self._distances = points.distances
        self._centre_slot = points.centre_slot
        self._rng = rng
        self._n = window.domain.dimension

    def step(self, state: TrustRegionStep) -> tuple[Step | None, TrustRegionStep]:
        """A step to a new point, if there is one, and the trust region as of that step."""
        step = self._new_minimum(self._subproblem.model, state.radius)
        is_stationary = step is None or step.length < Settings.NEGLIGIBLE_STEP * state.radius
        if leap := self._leap(step, state.radius, is_stationary):
            return leap, state._replace(improves_geometry=False)
        if step is None and self._is_centre_lucky():
            return None, state

        if step is None or (state.misses and is_stationary):
            # The criticality step: the model sees no way on, so check that from closer by.
            step = None
            radius = Settings.CRITICAL_SHRINKAGE * state.radius
            state = state._replace(radius=radius, misses=state.misses + 1, improves_geometry=True)
        elif self._has_enough_points_within(Settings.NEAR * state.radius):
            state = state._replace(improves_geometry=False)

        if state.improves_geometry:
            step = self._geometry_step(state.radius) or step
        if step is None:
            step = self._random_step(state.radius)
            state = state._replace(misses=state.misses + self._n // 2)
        return step, state

    def _leap(self, step: Step | None, radius: float, is_stationary: bool) -> Step | None:
        """A step to another piece of the region or to other levels, if that beats this `step`."""
        domain = self._window.domain
        subproblem = self._subproblem
        model = subproblem.model
        reach = max(radius, first_radius(self._n)) if is_stationary else radius
        offers = [subproblem.solve_in_any_piece(reach)] if domain.has_pieces else []
        if domain.is_mixed and (is_stationary or radius < Settings.POLISHING_RADIUS):
            offers.append(subproblem.solve_at_other_levels(first_radius(self._n), self._rng))
        to_beat = Settings.LEAP_ADVANTAGE * min(model(step.vector), 0) if step else 0
        for offer in offers:
            leap = if_worth_a_trial(offer, subproblem, self._window, self._centre_slot, _SAME_LEAP)
            is_far = leap is not None and leap.length > Settings.NEGLIGIBLE_STEP * reach
            if leap and is_far and model(leap.vector) < to_beat:
                return leap
        return None

    def _geometry_step(self, radius: float) -> Step | None:
        """A gradient drawn from the posterior leads to where the model is least sure."""
        return self._new_minimum(self._subproblem.model.with_drawn_gradient(self._rng), radius)

    def _random_step(self, radius: float) -> Step | None:
        model = self._subproblem.model
        slope = replace(model, g=self._rng.standard_normal(self._n), H=0 * model.H)
        return self._new_minimum(slope, radius)

    def _is_centre_lucky(self) -> bool:
        """Whether it kept a noisy limit by chance. Shorter steps would all be beyond that, too."""
        is_valid = not math.isnan(self._window.values[self._centre_slot])
        return is_valid and not self._subproblem.is_expected_to_hold(np.zeros(self._n))

    def _has_enough_points_within(self, distance: float) -> bool:
        """Enough, that is, to determine a gradient."""
        return bool(np.count_nonzero(self._distances < distance) > self._n + 1)

    def _new_minimum(self, model: QuadraticModel, radius: float) -> Step | None:
        step = replace(self._subproblem, model=model).solve(radius)
        return if_worth_a_trial(step, self._subproblem, self._window, self._centre_slot)
