"""Global steps: points spread over the region, and then those that a model expects most of."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.acquisition.improvement import log_expected_improvement
from optuna_arlch.arrays import Floats
from optuna_arlch.guard.guard import Proposal
from optuna_arlch.models.global_model import (
    GlobalModel,
    count_of_hyperparameters,
    likeliest_hyperparameters,
)
from optuna_arlch.search.bayesian.candidates import Candidates
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.search.bayesian.features import Features
from optuna_arlch.search.bayesian.memory import Logbook
from optuna_arlch.search.bayesian.training_data import Evidence
from optuna_arlch.search.proposals import Turn
from optuna_arlch.search.randomness import GLOBAL
from optuna_arlch.storage.record import Draws, Fit

_FIRST_POINTS = 8
_LEAST_RESULTS = 4
_NEAR_THE_MIDDLE = 0.15  # In unit coordinates.
_CHOICES_FOR_A_FIRST_POINT = 6  # The farthest of many would always be a corner.
_REFIT_GROWTH = 1.15  # Of the number of trials.
_RANDOM = 40
_FIRST_MUTATIONS = 160
_LATER_MUTATIONS = 80
# Each round's mutations are so much smaller.
_PARENTS = 5
_ROUNDS = 5
_NARROWING = 0.75
_LEAST_GAIN = 0.2  # In scores. Smaller gains are the local search's to find.
_MAX_JUDGED = 4


class GlobalSteps:
    """A proposer. It needs no domain, and so chooses among all branches of the objective."""

    def __init__(self, logbook: Logbook) -> None:
        self._logbook = logbook
        self._view: tuple[Encoding, Features] | None = None

    def __call__(self, turn: Turn) -> Proposal | None:
        if self._view is None or not self._view[0].fits(turn.inferred):
            self._view = (encoding := Encoding(turn.inferred)), Features(encoding)
        encoding, features = self._view
        held = encoding.point(_held_choices(turn, encoding))
        if not (encoding.varies & np.isnan(held)).any():
            return None
        evidence = Evidence(self._logbook, encoding, features)
        rng = turn.randomness.of_trial(turn.number, GLOBAL)
        candidates = Candidates(encoding, evidence.activation, held, rng)

        results = len(evidence.points)
        fit = None
        is_early = results < max(_LEAST_RESULTS, _FIRST_POINTS - len(evidence.X_pending))
        if is_early or not evidence.has_contrast:
            origin = "design"
            ranked = _farthest(candidates, evidence)
        else:
            model, fit = self._model(evidence, features)
            origin = "global"
            ranked = _most_promising(candidates, evidence, model)
        # The sample of the Gaussian that others record does not exist here.
        draws = Draws(-1, 0, turn.strategy.restarts, np.zeros((1, 1)), origin=origin, fit=fit)
        # A trial whose values have not shown yet may be choosing from the same evidence.
        rivals = sum(number not in self._logbook.shown for number in turn.running[-_PARENTS:])
        ranked = np.roll(ranked, -rivals, axis=0)
        proposals = (_checked(x, turn, encoding, evidence, draws) for x in ranked[:_MAX_JUDGED])
        return next(filter(None, proposals), None)

    def _model(self, evidence: Evidence, features: Features) -> tuple[GlobalModel, Fit | None]:
        """With its hyperparameters, if they are new."""
        X = evidence.X
        y = evidence.scores()
        last = self._logbook.fit
        count = self._logbook.count
        fit = None
        start = last.hyperparameters if last else None
        if start is not None and len(start) != count_of_hyperparameters(features.groups):
            start = None
        if start is None or (last and not last.trials <= count < _REFIT_GROWTH * last.trials):
            start = likeliest_hyperparameters(X, y, features.groups, features.extent, start)
            fit = Fit(count, start)
        return GlobalModel(X, y, features.groups, start, evidence.X_pending), fit


def _held_choices(turn: Turn, encoding: Encoding) -> dict[str, object]:
    """Those that the user has fixed, or has left to another sampler."""
    held = {name: value for name, value in turn.inferred.fixed.items() if name in encoding.choices}
    if draw := turn.draw_choice:
        left = {p: d for p, d in encoding.choices.items() if not (p in held or d.single())}
        held |= {name: draw(name, distribution) for name, distribution in left.items()}
    return held


def _farthest(candidates: Candidates, evidence: Evidence) -> Floats:
    """The middle of the region if it is still free, and else random points far from all trials."""
    taken = np.vstack([evidence.X, evidence.X_pending])
    middle = candidates.middle()
    points = candidates.repaired(candidates.random(_RANDOM))
    middle = np.vstack([candidates.repaired(middle), middle])[:1]
    points = points[evidence.are_new(evidence.features(points))][:_CHOICES_FOR_A_FIRST_POINT]
    gaps = cdist(evidence.features(points), taken).min(axis=1, initial=np.inf)
    is_free = len(taken) < 2 and (cdist(evidence.features(middle), taken) > _NEAR_THE_MIDDLE).all()
    return np.vstack([middle[: int(is_free)], points[np.argsort(-gaps, kind="stable")]])


def _most_promising(candidates: Candidates, evidence: Evidence, model: GlobalModel) -> Floats:
    """By expected improvement, among mutations of the best trials and then of the best of those."""
    # A trial under earlier constraints may be better than any point can be today.
    order = np.argsort(model.fitted[: len(evidence.points)], kind="stable")
    order = order[np.argsort(~candidates.are_feasible(evidence.points[order]), kind="stable")]
    incumbent = model.fitted[len(order) :].min(initial=model.fitted[order[0]]) - _LEAST_GAIN
    parents = evidence.points[order[:_PARENTS]]
    points = np.vstack([candidates.mutated(parents, _FIRST_MUTATIONS), candidates.random(_RANDOM)])

    best = points[:0]
    worth = np.zeros(0)
    for round_ in range(_ROUNDS):
        points = np.vstack([best, candidates.repaired(points)])
        features = evidence.features(points)
        are_new = evidence.are_new(features)
        worth = log_expected_improvement(*model.predict(features[are_new]), incumbent)
        best = points[are_new][np.argsort(-worth, kind="stable")[:_PARENTS]]
        if round_ == _ROUNDS - 1 or not len(best):
            break
        points = candidates.mutated(best, _LATER_MUTATIONS, _NARROWING ** (round_ + 1))
    return best


def _checked(
    point: Floats, turn: Turn, encoding: Encoding, evidence: Evidence, draws: Draws
) -> Proposal | None:
    """The wish for the nearest point that passes the judge, unless a trial has had that."""
    values = encoding.params(point) | {
        p: v for p, v in turn.inferred.fixed.items() if p in encoding.choices
    }
    scenario = turn.inferred.scenarios(values)[0]
    if (region := turn.inferred.region(scenario)) is None:
        return None
    axes = region.axes
    widths = region.relaxation.widths
    if (exact := region.projector.nearest(axes.internal(values), widths, thorough=False)) is None:
        return None
    values |= axes.external(exact)
    is_new = evidence.are_new(evidence.features(encoding.point(values)[None])).all()
    return Proposal(values, draws, scenario) if is_new else None
