"""The search as seen on two parameters: its ellipses and its repairs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.space.frame import Frame, Scaling
from optuna_arlch.storage.snapshot import Snapshot
from optuna_arlch.visualization import canvas
from optuna_arlch.visualization.canvas import GREY, ORANGE, Detail, Trace
from optuna_arlch.visualization.survey import Survey

DEVIATIONS = 2
_EARLIER_ELLIPSES = 4
# A point that rests on a face has a distance of rounding size, which is no repair to show.
LEAST_DISTANCE = 1e-6


def search(survey: Survey, pair: tuple[str, str], detail: Detail) -> list[Trace]:
    states = states_with(survey, pair)
    if not states:
        return []
    # A converged ellipse is too small to see, so a few earlier ones of its run show the way there.
    restarts = states[-1].strategy.restarts
    run = [state for state in states[:-1] if state.strategy.restarts == restarts]
    picks = np.geomspace(1, len(run) + 1, _EARLIER_ELLIPSES, endpoint=False).astype(int) - 1
    earlier = [ellipse(run[i], pair)[1] for i in np.unique(picks) if run]
    mean, latest = ellipse(states[-1], pair)
    name = f"search, {DEVIATIONS} s.d."
    cross = {"symbol": "cross", "color": ORANGE, "size": 9}
    dotted = {"color": ORANGE, "width": 1, "dash": "dot"}
    traces = [
        canvas.path("earlier", _joined(earlier), detail, line=dotted),
        canvas.path(name, latest, detail, line={"color": ORANGE, "width": 2}),
        canvas.path("mean", mean[None], detail, mode="markers", marker=cross),
    ]
    return [{**each, "legendgroup": name, "showlegend": each["name"] == name} for each in traces]


def arrows(moves: Floats, detail: Detail) -> Trace:
    # Only the end of each move gets a head, which stops short of the trial's own marker.
    heads = {
        "symbol": "arrow",
        "angleref": "previous",
        "size": [0, 8, 0] * len(moves),
        "standoff": 4,
        "line": {"width": 0},
    }
    style = {"mode": "lines+markers", "marker": heads, "line": {"color": GREY, "width": 0.8}}
    return canvas.path("repair", _joined(moves), detail, **style)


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


def _joined(paths: Sequence[Floats] | Floats) -> Floats:
    """One path with gaps, since a trace for each would be slow."""
    gap = np.full((1, 2), np.nan)
    return np.vstack([gap[:0], *(part for path in paths for part in (path, gap))])


def _values(frame: Frame, shown: list[int], unit: Floats) -> Floats:
    whole = frame.scaling
    with np.errstate(over="ignore"):  # A diverging search can leave a log axis far behind.
        return Scaling(whole.log[shown], whole.start[shown], whole.width[shown]).to_values(unit)
