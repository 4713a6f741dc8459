"""The global step: the feasible point that an acquisition values most, anywhere in the region."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from optuna_arlch.acquisition.improvement import ExpectedImprovement
from optuna_arlch.arrays import Floats
from optuna_arlch.cma.ranking import ranks
from optuna_arlch.guard.guard import Proposal
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.models.global_model import (
    GlobalModel,
    count_of_hyperparameters,
    likeliest_hyperparameters,
)
from optuna_arlch.models.warping import scores_of
from optuna_arlch.search.bayesian.candidates import Candidates
from optuna_arlch.search.bayesian.design import design_points, is_in_design
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.search.bayesian.maximiser import maximize
from optuna_arlch.search.bayesian.training_data import ModelSpace, TrainingData
from optuna_arlch.search.bayesian.training_pool import TrainingPool
from optuna_arlch.search.incumbent import best_first
from optuna_arlch.search.proposer import Context, Request
from optuna_arlch.search.randomness import GLOBAL
from optuna_arlch.search.trials import Observation
from optuna_arlch.settings import (
    AcquisitionSettings,
    GaussianProcessSettings,
    MaximiserSettings,
    TrainingSettings,
)
from optuna_arlch.storage.envelope import pack, unpack
from optuna_arlch.storage.outcome import COMPLETE, as_values
from optuna_arlch.storage.record import Draws

DESIGN = "design"
MODELLED = "global"


class GlobalStep:
    """It needs nothing of the local search, and chooses among all branches of the objective."""

    origins = (MODELLED,)

    def __init__(self, context: Context) -> None:
        self._context = context
        self._pool = TrainingPool()
        self._space: ModelSpace | None = None
        self._fit: tuple[int, Floats] | None = None

    def observe(self, observation: Observation) -> None:
        self._pool.observe(observation)
        if observation.params and observation.draws and "fit" in observation.draws.notes:
            trials, packed = observation.draws.notes["fit"]
            self._fit = trials, unpack(packed, -1)

    def propose(self, request: Request) -> Proposal | None:
        if (space := self._space_for(request.inferred)) is None:
            return None
        encoding = space.encoding
        held = encoding.point(self._held_values(request, encoding))
        if not (encoding.varies & np.isnan(held)).any():
            return None
        pending = self._context.trials.pending
        latest = sorted(pending)[-TrainingSettings.MAX_PENDING :]
        data = TrainingData(space, self._pool.observations(), [pending[n] for n in latest])
        rng = self._context.randomness.of_trial(request.number, GLOBAL)
        candidates = Candidates(encoding, data.activation, held, rng)

        if is_in_design(data) or data.observations[0].outcome == data.observations[-1].outcome:
            draws = Draws(DESIGN)
            points = design_points(candidates, data)
        else:
            model, notes = self._model(data)
            draws = Draws(MODELLED, notes)
            fitted = model.fitted[: len(data.X)]
            # A trial under earlier constraints may be better than any point can be today.
            order = best_first(fitted, np.arange(len(fitted)), candidates.are_feasible(data.points))
            incumbent = model.fitted[len(order) :].min(initial=fitted[order[0]])
            acquisition = ExpectedImprovement(model, incumbent - AcquisitionSettings.LEAST_GAIN)
            parents = data.points[order[: MaximiserSettings.PARENTS]]
            points = maximize(acquisition, candidates, parents, data)

        # A trial whose values have not shown yet may be choosing from the same data.
        latest_running = request.running[-MaximiserSettings.PARENTS :]
        rivals = sum(trial.number not in pending for trial in latest_running)
        for point in np.roll(points, -rivals, axis=0)[: MaximiserSettings.MAX_CHECKED]:
            if proposal := _checked(point, request.inferred, data, draws):
                return proposal
        return None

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
        """The choices that the user has fixed, or has left to another sampler."""
        held = {p: v for p, v in request.inferred.fixed.items() if p in encoding.choices}
        if not self._context.searches_choices:
            for name, distribution in encoding.choices.items():
                if not (name in held or distribution.single()):
                    held[name] = request.draw_choice(name, distribution)
        return held

    def _model(self, data: TrainingData) -> tuple[GlobalModel, Mapping[str, Any]]:
        """With its hyperparameters, if they are new."""
        outcomes = [each.outcome for each in data.observations]
        values = [each.value if each.tier == COMPLETE else np.nan for each in outcomes]
        y = scores_of(ranks(as_values(outcomes)), np.array(values))
        features = data.space.features
        count = self._pool.count
        notes = {}
        trials, start = self._fit or (0, None)
        if start is not None and len(start) != count_of_hyperparameters(features.groups):
            start = None
        if start is None or not trials <= count < GaussianProcessSettings.REFIT_GROWTH * trials:
            start = likeliest_hyperparameters(data.X, y, features.groups, features.extent, start)
            notes = {"fit": [count, pack(start)]}
        return GlobalModel(data.X, y, features.groups, start, data.X_pending), notes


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
