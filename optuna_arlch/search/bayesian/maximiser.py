"""Maximises an acquisition over the feasible points, by a few rounds of mutation and selection."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.search.bayesian.candidates import Candidates
from optuna_arlch.search.bayesian.goal import Goal
from optuna_arlch.search.bayesian.training_data import TrainingData
from optuna_arlch.settings import MaximiserSettings as Settings


def maximize(goal: Goal, candidates: Candidates, data: TrainingData) -> Floats:
    """A few points that no trial has had, the best first."""
    mutated = candidates.mutated(goal.parents, Settings.FIRST_MUTATIONS, goal.reach)
    points = np.vstack([mutated, candidates.random(Settings.RANDOM)])
    points = candidates.repaired(points, asks_functions=False)
    best, worth = _best_new(goal, points, candidates, data)
    for round_ in range(1, goal.rounds):
        if len(best) and worth < goal.hopeless:
            break
        offspring = _offspring(best, candidates, goal.reach * Settings.NARROWING**round_)
        points = np.vstack([best, candidates.repaired(offspring, asks_functions=False)])
        best, worth = _best_new(goal, points, candidates, data)
    return best


def _offspring(best: Floats, candidates: Candidates, reach: float) -> Floats:
    if not len(best):  # The last new points of a small grid can be anywhere.
        return candidates.random(Settings.FIRST_MUTATIONS)
    mutated = candidates.mutated(best[: Settings.LATER_PARENTS], Settings.LATER_MUTATIONS, reach)
    return np.vstack([mutated, candidates.recombined(best, Settings.RECOMBINATIONS)])


def _best_new(
    goal: Goal, points: Floats, candidates: Candidates, data: TrainingData
) -> tuple[Floats, float]:
    """With the highest worth of any. If a function refused that point, one near it may pass."""
    features = data.features(points)
    are_new = data.are_new(features)
    if goal.spacing:
        are_new &= data.are_apart(features, goal.spacing)
    worths = goal.acquisition(features[are_new])
    order = np.argsort(-worths, kind="stable")
    survivors = order[candidates.best_feasible(points[are_new][order], Settings.SURVIVORS)]
    return points[are_new][survivors], float(worths.max(initial=-np.inf))
