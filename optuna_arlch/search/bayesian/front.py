"""The goal of a study with several objectives: the expected improvement of the hypervolume.

Trials take turns. One fills in the front as it stands. The next counts only large gains, and up to
a farther reference point, which leads to the front's ends and to other parts of the region.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optuna_arlch.acquisition.hypervolume import ExpectedHypervolumeImprovement
from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.models.warping import compressed
from optuna_arlch.numerics.pareto import are_nondominated, nondominated_boxes
from optuna_arlch.search.bayesian.fitting import Dataset, objective_name
from optuna_arlch.search.bayesian.goal import Evidence, Goal
from optuna_arlch.settings import FrontSettings as Settings

_LARGEST = 1e300
_TIE = 1e-9


def better_front(evidence: Evidence) -> Goal | None:
    data = evidence.data
    validity = evidence.validity
    values = np.clip(data.objectives, -_LARGEST, _LARGEST)
    have_values = ~(np.isnan(values[:, 0]) | validity.are_lost)
    varying = [j for j, column in enumerate(values[have_values].T) if len(set(column)) > 1]
    if validity.seeks_valid or not varying:
        return None
    are_valid = evidence.are_valid if evidence.are_valid.any() else have_values

    turn = evidence.number
    explores = turn % Settings.EXPLORES_EVERY == 0
    valid = values[are_valid]
    reference = _beyond_worst(valid[are_nondominated(valid)])
    ordinary = _ordinary(values[have_values], data.numbers[have_values], turn)
    reference = np.maximum(reference, ordinary)
    if data.sector is not None:
        reference = np.minimum(reference, data.sector)

    models = []
    corner = np.zeros(len(varying))
    ideal = np.zeros(len(varying))
    for column, j in enumerate(varying):
        known = np.where(have_values, values[:, j], np.nan)
        scores, corner[column] = _scores(known, reference[j])
        ideal[column] = _evident_minimum(scores)
        name = objective_name(j)
        dataset = Dataset(
            name,
            data.X,
            scores,
            data.X_pending,
            validity.doubts,
            Settings.TREND,
            may_be_rough=True,
            stretch=Settings.STRETCH,
        )
        models.append(evidence.fit_model(dataset))

    # A trial in flight counts as if it had its expected values.
    estimates = np.column_stack([model.fitted for model in models])
    counted = np.flatnonzero(np.append(are_valid, validity.are_likely_valid(data.X_pending)))
    members = counted[are_nondominated(estimates[counted])]
    margin = explores * Settings.LEAST_GAIN * min(1, Settings.GAIN_FADES_FROM / max(turn, 1)) ** 2
    # If the boxes do not suffice for all members, the trials in flight are the ones to keep.
    boxes = nondominated_boxes(estimates[members[::-1]] - margin, corner, Settings.MAX_BOXES)

    finished = members[members < len(data.X)]
    within = finished[(estimates[finished] < corner).all(axis=1)]
    parents = data.points[within if len(within) else np.flatnonzero(are_valid)]
    reach = 1.0 if data.sector is None or explores else Settings.REACH_IN_A_SECTOR
    acquisition = ExpectedHypervolumeImprovement(models, boxes, ideal=ideal)
    if turn % Settings.WIDEST_EVERY == 0:
        # As trials crowd on the known front, the models grow too sure of what lies elsewhere.
        distrust = float(np.interp(turn, Settings.DISTRUST_TRIALS, (1, Settings.MOST_DISTRUST)))
        acquisition = replace(acquisition, distrust=distrust, ideal=-np.inf)
    if validity.factors:  # Among hopeless points, the one that is likeliest to be valid should win.
        acquisition = replace(acquisition, floor=Settings.FLOOR)
    return Goal(acquisition, parents, reach, rounds=Settings.ROUNDS)


def _evident_minimum(scores: Floats) -> float:
    """An objective on whose least value several trials agree, such as 0, can go no lower.

    A model cannot know that, and would spend trials all along that edge of the region.
    """
    ties = np.count_nonzero(scores <= scores.min() + _TIE)
    return float(scores.min()) if ties >= Settings.TIES_AT_A_MINIMUM else -np.inf


def _beyond_worst(values: Floats) -> Floats:
    return np.asarray(values.max(axis=0) + Settings.BEYOND_NADIR * np.ptp(values, axis=0))


def _ordinary(values: Floats, numbers: Indices, turn: int) -> Floats:
    """The least reference point. Without it, a front that is still narrow would stay so."""
    if turn % Settings.WIDEST_EVERY == 0:  # A front can have a piece beyond every trial so far.
        return _beyond_worst(values)
    if turn % Settings.EXPLORES_EVERY:
        return np.asarray(np.median(values, axis=0))
    # Later trials crowd near the front, so the first ones tell what is ordinary in the region.
    earliest = np.argsort(numbers)[: Settings.EARLY_TRIALS]
    return np.asarray(np.quantile(values[earliest], Settings.ORDINARY, axis=0))


def _scores(values: Floats, reference: float) -> tuple[Floats, float]:
    """Standardised scores, and the reference point's. A trial without a value is the worst."""
    known = values[~np.isnan(values)]
    values = np.where(np.isnan(values), known.max(), values)
    knee = float(np.quantile(known, Settings.KNEE))
    scores = compressed(np.append(values, max(reference, known.min())), knee)
    scores = (scores - scores[:-1].mean()) / scores[:-1].std()
    return scores[:-1], float(scores[-1])
