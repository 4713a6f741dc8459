"""The search as seen on two parameters: its ellipses and its repairs."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.space.frame import Frame, Scaling
from optuna_arlch.storage.snapshot import Snapshot
from optuna_arlch.visualization.survey import Survey

DEVIATIONS = 2
# A point that rests on a face has a distance of rounding size, which is no repair to show.
LEAST_DISTANCE = 1e-6


def states_with(survey: Survey, pair: tuple[str, str]) -> list[Snapshot]:
    """The states of the latest configuration that search both parameters."""
    timeline = survey.timeline
    return [
        state
        for state in timeline.states.values()
        if state.config == timeline.config and set(pair) <= set(state.frame.names)
    ]


def ellipse(state: Snapshot, pair: tuple[str, str]) -> tuple[Floats, Floats]:
    """The mean, and a closed path `DEVIATIONS` standard deviations around it."""
    frame = state.frame
    gaussian = state.strategy.gaussian
    shown = [frame.names.index(name) for name in pair]
    factor = frame.hull.embed_steps(gaussian.factor)[shown]
    variances, directions = np.linalg.eigh(factor @ factor.T)
    angles = np.linspace(0, 2 * np.pi, 49)
    circle = DEVIATIONS * np.column_stack([np.cos(angles), np.sin(angles)])
    mean = frame.hull.embed(gaussian.mean)[shown]
    path = mean + (circle * np.sqrt(np.maximum(variances, 0))) @ directions.T
    return _values(frame, shown, mean), _values(frame, shown, path)


def repairs(survey: Survey, pair: tuple[str, str]) -> Floats:
    """For each repaired trial, its sample and then its values: an array of shape (n, 2, 2)."""
    timeline = survey.timeline
    frames = {state.frame.key: state.frame for state in states_with(survey, pair)}
    moves = []
    for trial, point in zip(survey.trials, survey.points(pair), strict=True):
        record = timeline.records.get(trial.number)
        draws = record.draws if record and record.config == timeline.config else None
        if draws is None or draws.is_global:
            continue
        if draws.distances[-1] > LEAST_DISTANCE and (frame := frames.get(draws.frame)):
            shown = [frame.names.index(name) for name in pair]
            moves.append([_values(frame, shown, frame.hull.embed(draws.samples[-1])[shown]), point])
    array = np.array(moves).reshape(-1, 2, 2)
    return np.asarray(array[np.isfinite(array).all(axis=(1, 2))])


def _values(frame: Frame, shown: list[int], unit: Floats) -> Floats:
    whole = frame.scaling
    with np.errstate(over="ignore"):  # A diverging search can leave a log axis far behind.
        return Scaling(whole.log[shown], whole.start[shown], whole.width[shown]).to_values(unit)
