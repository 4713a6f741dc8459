"""The global step: the feasible point that an acquisition values most, anywhere in the region."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from optuna_arlch.acquisition.base import Product
from optuna_arlch.arrays import Floats
from optuna_arlch.guard.guard import Proposal
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.search.bayesian.best_value import better_value
from optuna_arlch.search.bayesian.candidates import Candidates
from optuna_arlch.search.bayesian.design import design_points, is_in_design
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.search.bayesian.fitting import FitModel, Fits, Fitter, fits_in
from optuna_arlch.search.bayesian.goal import Evidence, Goal, MakeGoal
from optuna_arlch.search.bayesian.maximiser import maximize
from optuna_arlch.search.bayesian.sectors import choose_sector
from optuna_arlch.search.bayesian.selection import around, informative
from optuna_arlch.search.bayesian.training_data import ModelSpace, TrainingData
from optuna_arlch.search.bayesian.training_pool import TrainingPool
from optuna_arlch.search.bayesian.validity import Validity
from optuna_arlch.search.proposer import Context, Request
from optuna_arlch.search.randomness import GLOBAL
from optuna_arlch.search.trials import Observation
from optuna_arlch.settings import MaximiserSettings, TrainingSettings
from optuna_arlch.storage.record import Draws

DESIGN = "design"
MODELLED = "global"


class GlobalStep:
    """It needs nothing of the local search, and chooses among all branches of the objective.

    Args:
        make_goal: Builds the acquisition.
        fit_model: Fits the model of an objective or a limit. By default it is a Gaussian process.
    """

    origins = (MODELLED,)

    def __init__(
        self,
        context: Context,
        make_goal: MakeGoal = better_value,
        fit_model: FitModel | None = None,
    ) -> None:
        self._context = context
        self._make_goal = make_goal
        self._fit_model = fit_model
        self._pool = TrainingPool()
        self._space: ModelSpace | None = None
        self._fits: Fits = {}

    def observe(self, observation: Observation) -> None:
        self._pool.observe(observation)
        if (draws := observation.draws) and draws.origin == MODELLED:
            self._fits |= fits_in(draws.notes)

    def propose(self, request: Request) -> Proposal | None:
        if (space := self._space_for(request.inferred)) is None:
            return None
        held = space.encoding.point(self._held_values(request, space.encoding))
        if not (space.encoding.varies & np.isnan(held)).any():
            return None
        rng = self._context.randomness.of_trial(request.number, GLOBAL)
        data = self._training_data(space, rng)
        candidates = Candidates(space.encoding, data.activation, held, rng)
        modelled = None if is_in_design(data) else self._by_models(data, candidates, request)
        points, draws = modelled or (design_points(candidates, data), Draws(DESIGN))

        # A trial whose values have not shown yet may be choosing from the same data.
        latest = request.running[-MaximiserSettings.PARENTS :]
        rivals = sum(trial.number not in self._context.trials.pending for trial in latest)
        for point in np.roll(points, -rivals, axis=0)[: MaximiserSettings.MAX_CHECKED]:
            if proposal := _checked(point, request.inferred, data, draws):
                return proposal
        return None

    def _by_models(
        self, data: TrainingData, candidates: Candidates, request: Request
    ) -> tuple[Floats, Draws] | None:
        """The most promising points, or None if all trials have fared alike."""
        fitter = Fitter(data.space.features.inputs, self._fits, self._pool.count)
        fit_model = self._fit_model or fitter.regression
        validity = Validity(data, fit_model, fitter)
        # A trial under earlier constraints may be better than any point can be today.
        are_valid = data.are_valid & candidates.are_feasible(data.points)
        evidence = Evidence(
            request.number, data, fit_model, validity, are_valid, candidates, bool(request.given)
        )
        goal = self._make_goal(evidence)
        if goal is None and validity.seeks_valid:
            goal = _any_valid_trial(evidence)
        if goal is None:
            return None
        acquisition = Product(goal.acquisition, *validity.factors)
        points = maximize(replace(goal, acquisition=acquisition), candidates, data)
        return points, Draws(MODELLED, fitter.notes | goal.notes)

    def _training_data(self, space: ModelSpace, rng: np.random.Generator) -> TrainingData:
        trials = self._context.trials
        latest = sorted(trials.pending)[-TrainingSettings.MAX_PENDING :]
        pending = [trials.pending[number] for number in latest]
        observations = self._pool.observations()
        if trials.n_objectives == 1:
            # Under noise every trial of a heap has something to tell, and so may a repeat.
            is_noisy = bool(trials.is_noisy)
            select = partial(informative, cell=None if is_noisy else TrainingSettings.CELL)
            return TrainingData(space, observations, pending, select, 1, is_noisy=is_noisy)
        members, corner = choose_sector(trials.front, rng)
        others = [each for each in observations if each not in members]
        select = partial(informative, cell=TrainingSettings.SAME_POINT)
        if corner is not None:
            select = partial(around, leading=len(members))
        return TrainingData(
            space, members + others, pending, select, trials.n_objectives, sector=corner
        )

    def _space_for(self, inferred: InferredSpace) -> ModelSpace | None:
        """None while the ranges are being discovered, or leave no feasible point."""
        if not (inferred.is_ready and inferred.ranges):
            return None
        if not (inferred.axes or self._context.searches_choices):
            return None
        if self._space is None or not self._space.encoding.fits(inferred):
            best = self._context.trials.incumbent.params
            scenarios = [*inferred.scenarios(best), *inferred.scenarios({})]
            if not any(map(inferred.region, scenarios)):
                return None
            self._space = ModelSpace(inferred)
        return self._space

    def _held_values(self, request: Request, encoding: Encoding) -> dict[str, Any]:
        """Those that the user has fixed, and the choices that are left to another sampler."""
        held = {p: v for p, v in request.inferred.fixed.items() if p in encoding.choices}
        held |= request.given
        if not self._context.searches_choices:
            for name, distribution in encoding.choices.items():
                if not (name in held or distribution.single()):
                    held[name] = request.draw_choice(name, distribution)
        return held


def _any_valid_trial(evidence: Evidence) -> Goal:
    """Only the probabilities count. The trials that broke the limits least come first."""
    return Goal(Product(), evidence.data.points[: MaximiserSettings.PARENTS])


def _checked(
    point: Floats, inferred: InferredSpace, data: TrainingData, draws: Draws
) -> Proposal | None:
    """The nearest point that passes the exact feasibility check, unless a trial has had that."""
    encoding = data.space.encoding
    fixed = {name: value for name, value in inferred.fixed.items() if name in encoding.choices}
    values = encoding.params(point) | fixed
    scenario = inferred.scenarios(values)[0]
    if (region := inferred.region(scenario)) is None:
        return None
    target = region.axes.internal(values)
    exact = region.projector.nearest(target, region.relaxation.widths, thorough=False)
    if exact is None:
        return None
    values |= region.axes.external(exact)
    is_new = data.are_new(data.features(encoding.point(values)[None])).all()
    return Proposal(values, draws, scenario) if is_new else None
