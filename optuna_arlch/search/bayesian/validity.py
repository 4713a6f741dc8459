"""Models of what can make a trial invalid: each measured limit, crashes, and a pruner."""

from __future__ import annotations

import math

import numpy as np

from optuna_arlch.acquisition.base import Acquisition
from optuna_arlch.acquisition.feasibility import CompletionPerCost, ProbabilityOfFeasibility
from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.models.base import Model
from optuna_arlch.models.warping import limit_scores
from optuna_arlch.search.bayesian.fitting import Dataset, FitModel, Fitter
from optuna_arlch.search.bayesian.training_data import TrainingData
from optuna_arlch.search.trials import Status
from optuna_arlch.settings import CrashSettings, CurveSettings, LimitSettings

_LARGEST = 1e300


class Validity:
    """What the trials say about where the next one would be valid.

    Attributes:
        factors: The probabilities that belong in every acquisition.
        are_lost: Whether each trial crashed, or broke a limit that says only yes or no. The
            objectives' models take such a trial for a poor one.
        doubts: The variance of that verdict, which is large where the trial likely had bad luck.
        has_limits: Whether a limit has come so near to binding that it has a model.
        seeks_valid: Whether no trial has kept the limits yet, and their models can lead to one.
    """

    def __init__(self, data: TrainingData, fit_model: FitModel, fitter: Fitter) -> None:
        self.factors: list[Acquisition] = []
        self.are_lost: Mask = data.have_status(Status.FAILED)
        self.doubts: Floats = np.zeros(len(data.X))

        graded = {}
        for name, excesses in _excesses(data).items():
            if _tells_only_the_side(excesses):
                self.are_lost |= excesses > 0
            elif _may_bind(excesses):
                graded[name] = _with_slack(excesses, data.are_valid)
        most_broken = sorted(graded, key=lambda name: -np.count_nonzero(graded[name] > 0))
        keep_limits = np.ones(len(data.X), dtype=bool)
        for excesses in graded.values():
            keep_limits &= ~(excesses > 0)
        caution = _caution(keep_limits, len(data.X_pending))
        distrust = _distrust(len(data.X))
        for name in most_broken[: LimitSettings.MAX_MODELS]:
            model, threshold = _limit_model(name, graded[name], data, fit_model)
            self.factors.append(ProbabilityOfFeasibility(model, threshold, caution, distrust))
        self.has_limits = bool(graded)
        self.seeks_valid = self.has_limits and not (keep_limits & ~self.are_lost).any()

        if self.are_lost.any() and not self.are_lost.all():
            classifier = fitter.classifier("crashes", data.X, self.are_lost)
            self.factors.append(ProbabilityOfFeasibility(classifier, 0))
            accidents = classifier.accidents
            self.doubts = CrashSettings.ACCIDENT_DOUBT * accidents**CrashSettings.ACCIDENT_POWER

        are_pruned = data.have_status(Status.PRUNED)[~self.are_lost]
        if are_pruned.sum() >= CurveSettings.LEAST_PRUNED and not are_pruned.all():
            classifier = fitter.classifier("pruning", data.X[~self.are_lost], are_pruned)
            completion = ProbabilityOfFeasibility(classifier, 0)
            self.factors.append(CompletionPerCost(completion, CurveSettings.PRUNED_COST))

    def are_likely_valid(self, X: Floats) -> Mask:
        are_likely = np.ones(len(X), dtype=bool)
        for factor in self.factors if len(X) else ():
            are_likely &= factor(X) > math.log(LimitSettings.LIKELY)
        return are_likely


def _excesses(data: TrainingData) -> dict[str, Floats]:
    """For each limit, with NaN for the trials that did not measure it."""
    names = sorted({name for each in data.observations for name in each.limits})
    table = [[each.limits.get(name, np.nan) for each in data.observations] for name in names]
    return dict(zip(names, np.clip(np.array(table, dtype=float), -_LARGEST, _LARGEST), strict=True))


def _tells_only_the_side(excesses: Floats) -> bool:
    """As a flag does, or infinity or one huge number for any failure. Those are like crashes."""
    distinct = np.unique(excesses[~np.isnan(excesses)])
    if len(distinct) <= 2:
        return True
    return bool(distinct[-2] <= 0 and distinct[-1] / LimitSettings.MERE_FLAG > -distinct[0])


def _may_bind(excesses: Floats) -> bool:
    highest = np.nanmax(excesses)
    return bool(highest + LimitSettings.REACH * (highest - np.nanmin(excesses)) > 0)


def _with_slack(excesses: Floats, are_valid: Mask) -> Floats:
    """Some users report 0, or nothing, where a limit holds. A model needs to see it hold."""
    if (excesses < 0).any():
        return excesses
    return np.where(
        are_valid | (excesses == 0), -np.quantile(excesses[excesses > 0], 0.25), excesses
    )


def _caution(keep_limits: Mask, in_flight: int) -> float:
    """Trials near a limit teach most, so the search is bold for as long as few of them break it."""
    broken = np.count_nonzero(~keep_limits) - LimitSettings.FREE_BREACHES - in_flight
    share = broken / max(len(keep_limits), LimitSettings.LEAST_TRIALS)
    return float(np.interp(share, LimitSettings.BROKEN_SHARES, LimitSettings.CAUTIONS))


def _distrust(n_points: int) -> float:
    """As trials crowd on one stretch of a limit, its model grows too sure of what lies elsewhere.

    It would write off valid parts of the region where no trial has been.
    """
    factors = 1, LimitSettings.MOST_DISTRUST
    return float(np.interp(n_points, LimitSettings.DISTRUST_POINTS, factors))


def _limit_model(
    name: str, excesses: Floats, data: TrainingData, fit: FitModel
) -> tuple[Model, float]:
    """With the score at which the limit lies."""
    known = ~np.isnan(excesses)
    X = data.X[known]
    scores, threshold = limit_scores(excesses[known], X)
    dataset = Dataset(f"limit {name}", X, scores, data.X_pending, trend=LimitSettings.TREND)
    return fit(dataset), threshold
