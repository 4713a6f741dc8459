"""Maximises an acquisition over the feasible points, by a few rounds of mutation and selection."""

from __future__ import annotations

import numpy as np

from optuna_arlch.acquisition.base import Acquisition
from optuna_arlch.arrays import Floats
from optuna_arlch.search.bayesian.candidates import Candidates
from optuna_arlch.search.bayesian.training_data import TrainingData
from optuna_arlch.settings import MaximiserSettings as Settings


def maximize(
    acquisition: Acquisition,
    candidates: Candidates,
    parents: Floats,
    data: TrainingData,
    reach: float = 1.0,
) -> Floats:
    """A few points that no trial has had, the best first. The search starts from `parents`."""
    mutated = candidates.mutated(parents, Settings.FIRST_MUTATIONS, reach)
    points = np.vstack([mutated, candidates.random(Settings.RANDOM)])
    points = candidates.repaired(points, asks_functions=False)
    best = _best_new(acquisition, points, candidates, data)
    for round_ in range(1, Settings.ROUNDS):
        offspring = _offspring(best, candidates, reach * Settings.NARROWING**round_)
        points = np.vstack([best, candidates.repaired(offspring, asks_functions=False)])
        best = _best_new(acquisition, points, candidates, data)
    return best


def _offspring(best: Floats, candidates: Candidates, reach: float) -> Floats:
    if not len(best):  # The last new points of a small grid can be anywhere.
        return candidates.random(Settings.LATER_MUTATIONS)
    mutated = candidates.mutated(best[: Settings.LATER_PARENTS], Settings.LATER_MUTATIONS, reach)
    return np.vstack([mutated, candidates.recombined(best, Settings.RECOMBINATIONS)])


def _best_new(
    acquisition: Acquisition, points: Floats, candidates: Candidates, data: TrainingData
) -> Floats:
    features = data.features(points)
    are_new = data.are_new(features)
    order = np.argsort(-acquisition(features[are_new]), kind="stable")
    ranked = points[are_new][order]
    return ranked[candidates.best_feasible(ranked, Settings.SURVIVORS)]
