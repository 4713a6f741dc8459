"""The goal of a study with one objective: the expected improvement on the incumbent."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from optuna_arlch.acquisition.base import Product
from optuna_arlch.acquisition.improvement import ExpectedImprovement
from optuna_arlch.acquisition.remoteness import Remoteness
from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.cma.ranking import ranks
from optuna_arlch.models.base import Model, Normal, Regression
from optuna_arlch.models.learning_curves import final_values
from optuna_arlch.models.warping import compressed, scores_of, standardised
from optuna_arlch.search.bayesian.fitting import Dataset, objective_name
from optuna_arlch.search.bayesian.goal import Evidence, Goal
from optuna_arlch.search.bayesian.training_data import TrainingData
from optuna_arlch.search.incumbent import best_first
from optuna_arlch.search.noise import LEADER, LUCKY
from optuna_arlch.search.trials import Status
from optuna_arlch.settings import AcquisitionSettings as Settings
from optuna_arlch.settings import (
    CrashSettings,
    CurveSettings,
    LimitedGoalSettings,
    MaximiserSettings,
    NoiseSettings,
)

_NO_CURVE: Mapping[int, float] = {}


def better_value(evidence: Evidence) -> Goal | None:
    if evidence.validity.seeks_valid:
        return _first_valid_trial(evidence)
    data = evidence.data
    if (dataset := _dataset(evidence)) is None:
        return None
    model = evidence.fit_model(dataset)
    estimates = model.fitted[: len(data.X)]
    order = best_first(estimates, data.numbers, evidence.are_valid)
    if evidence.has_given_values:
        return _for_given_values(evidence, model, data.points[order])
    believed = model.fitted[len(data.X) :][evidence.validity.are_likely_valid(data.X_pending)]
    incumbent = believed.min(initial=estimates[order[0]])
    target = incumbent - _least_gain(evidence, model)
    notes = _notes_on_luck(data, int(order[0]), model.noise)
    parents = data.points[order[: MaximiserSettings.PARENTS]]
    if not evidence.validity.factors:
        acquisition = ExpectedImprovement(model, target)
        return Goal(acquisition, parents, notes=notes, hopeless=Settings.HOPELESS)
    # Where little else is likely to be valid, a point beside a valid trial wins. The models would
    # count the two as one and learn nothing, so that it would win again and again.
    spacing = 0.0 if data.is_noisy else Settings.SPACING
    if not evidence.validity.has_limits:
        acquisition = ExpectedImprovement(model, target, Settings.FLOOR)
        return Goal(acquisition, parents, notes=notes, spacing=spacing)
    improvement = ExpectedImprovement(
        model, target, LimitedGoalSettings.FLOOR, LimitedGoalSettings.DISTRUST
    )
    product = Product(improvement, _away_from(data.X[order[0]], data))
    parents = np.vstack([parents, _near_misses(data, estimates < estimates[order[0]])])
    return Goal(product, parents, notes=notes, rounds=LimitedGoalSettings.ROUNDS, spacing=spacing)


def _first_valid_trial(evidence: Evidence) -> Goal | None:
    """The probabilities lead. The objective only keeps the search from where its values are poor.

    But only at first: a region that takes longer to find is small, and may lie just there.
    """
    data = evidence.data
    attempts = sum(each.draws is not None for each in data.observations)
    if attempts >= LimitedGoalSettings.CHOOSY_TRIALS or (dataset := _dataset(evidence)) is None:
        return None
    model = evidence.fit_model(dataset)
    poor = float(np.quantile(model.fitted, LimitedGoalSettings.POOR))
    improvement = ExpectedImprovement(model, poor, LimitedGoalSettings.FLOOR_UNTIL_VALID)
    return Goal(improvement, data.points[: MaximiserSettings.PARENTS])


def _near_misses(data: TrainingData, are_better: Mask) -> Floats:
    """The latest trials that would be the incumbent, had they been valid.

    They lie by stretches of the limit that mutations of the valid trials seldom reach.
    """
    by_age = np.argsort(data.numbers[are_better])
    return data.points[are_better][by_age[-LimitedGoalSettings.NEAR_MISSES :]]


def _away_from(incumbent: Floats, data: TrainingData) -> Remoteness:
    """A limit makes local optima of the stretches of its edge.

    Both models are surest near the incumbent, so their product alone would keep to that stretch.
    """
    extent = data.space.features.inputs.extent
    return Remoteness(incumbent, LimitedGoalSettings.REMOTENESS_LENGTH * extent)


def _least_gain(evidence: Evidence, model: Regression) -> float:
    """A pruner makes a long shot cheap, while a small gain costs a whole trial.

    So under a pruner the search aims higher, unless its model predicts the trials well.
    """
    usual = LimitedGoalSettings.LEAST_GAIN if evidence.validity.has_limits else Settings.LEAST_GAIN
    if not (pruned_share := evidence.data.have_status(Status.PRUNED).mean()):
        return usual
    boldness = np.interp(pruned_share, CurveSettings.PRUNED_SHARES, (0, 1))
    boldness *= np.interp(model.misfit, CurveSettings.MISFITS, (0, 1))
    return float(np.interp(boldness, (0, 1), (usual, CurveSettings.LEAST_GAIN)))


def _notes_on_luck(data: TrainingData, leader: int, noise: float) -> dict[str, int]:
    """From the position of a model's best trial, and its noise as a share of the variance."""
    notes = {LEADER: int(data.numbers[leader])}
    # The errors of the estimates for pruned trials look like noise too.
    is_mostly_estimated = data.have_status(Status.PRUNED).mean() > 0.5
    if leader and noise > NoiseSettings.SUSPICIOUS and not is_mostly_estimated:
        notes[LUCKY] = int(data.numbers[0])
    return notes


def _for_given_values(evidence: Evidence, model: Model, points: Floats) -> Goal | None:
    """No trial may have had these values, so the incumbent is the model's best point with them."""
    points = evidence.candidates.repaired(evidence.candidates.mutated(points, len(points), 0.0))
    if not len(points):
        return None
    X = evidence.data.features(points)
    estimates = model.posterior(X).mean
    order = best_first(estimates, np.arange(len(X)), evidence.validity.are_likely_valid(X))
    acquisition = ExpectedImprovement(model, estimates[order[0]])
    return Goal(acquisition, points[order[: MaximiserSettings.PARENTS]])


def _dataset(evidence: Evidence) -> Dataset | None:
    """A trial that broke a limit counts with its value."""
    data = evidence.data
    values, deviations = _final_values(data)
    values = np.where(evidence.validity.are_lost, np.nan, values)
    order = ranks(values)
    if order.min() == order.max():
        return None
    if evidence.has_given_values and np.isfinite(values).all():
        # The model must resolve the values of every context alike, not just the best ones.
        knee = float(np.quantile(values, Settings.KNEE_WITH_GIVEN_VALUES))
        scores = standardised(compressed(values, knee))
    else:
        scores = scores_of(order, values, is_noisy=data.is_noisy)
    scores = _with_stand_ins(scores, evidence.validity.are_lost)
    doubts = evidence.validity.doubts + _in_scores(deviations, values, scores) ** 2
    has_limits = evidence.validity.has_limits
    stretch = LimitedGoalSettings.STRETCH if has_limits else 1.0
    if data.have_status(Status.PRUNED).any():
        trend = CurveSettings.TREND
    else:
        trend = LimitedGoalSettings.TREND if has_limits else 0.0
    name = objective_name(0)
    return Dataset(name, data.X, scores, data.X_pending, doubts, trend, stretch=stretch)


def _with_stand_ins(scores: Floats, are_lost: Mask) -> Floats:
    """A crash counts as an ordinary poor result, unless the others have nothing to tell.

    The best values often lie at the edge of where runs die. If a crash ranked last, the model would
    see a cliff there, and keep away. To keep within the edge is the classifier's work.
    """
    others = scores[~are_lost]
    if not (are_lost.any() and np.ptp(others)):
        return scores
    stand_in = np.quantile(others, CrashSettings.STAND_IN)
    return standardised(np.where(are_lost, stand_in, scores))


def _final_values(data: TrainingData) -> Normal:
    """Those of pruned trials are estimates."""
    values = data.objectives[:, 0]
    are_pruned = data.have_status(Status.PRUNED)
    if not are_pruned.any():
        return Normal(values, np.zeros(len(values)))
    curves = [
        each.curve if each.status is not Status.FAILED else _NO_CURVE for each in data.observations
    ]
    means, deviations = final_values(curves, values)
    if len(finals := values[np.isfinite(values)]):
        means[are_pruned] = _within_belief(means[are_pruned], finals)
    return Normal(means, deviations)


def _within_belief(estimates: Floats, finals: Floats) -> Floats:
    """The search must not settle where trials look good, but are never allowed to finish.

    So no estimate is better than the best final value. One that lies further below the best than a
    poor value lies above it is too good to be true, and counts as poor, like a crash.
    """
    best = finals.min()
    poor = np.quantile(finals, CrashSettings.STAND_IN, method="lower")
    # Halved, so that huge values cannot overflow.
    are_too_good = best / 2 - estimates / 2 > poor / 2 - best / 2
    return np.where(are_too_good, poor, np.maximum(estimates, best))


def _in_scores(deviations: Floats, values: Floats, scores: Floats) -> Floats:
    """Standard deviations of values, as those of their scores."""
    if not deviations.any():
        return deviations
    finite = np.flatnonzero(np.isfinite(values))
    order = finite[np.argsort(values[finite])]
    above = np.interp(values + deviations, values[order], scores[order])
    below = np.interp(values - deviations, values[order], scores[order])
    return np.asarray(np.nan_to_num(above - below) / 2)
