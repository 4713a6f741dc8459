"""The figure of how the search adapts, after Figure 5 of the paper."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from optuna.study import Study

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.storage.snapshot import Snapshot
from optuna_arlch.storage.timeline import Timeline
from optuna_arlch.visualization import canvas
from optuna_arlch.visualization.canvas import BLUE, GREY, ORANGE, RED, Detail, coloured, counted
from optuna_arlch.visualization.overlays import LEAST_DISTANCE

_TITLE = "Adaptation of the search"
_MAX_AXES = 10
_MAX_EVENTS = 100
_CAPTIONS = (
    "Step size, as a share of a range",
    "Axis lengths, in step sizes",
    f"{coloured('<b>alpha</b>', BLUE)} and {coloured('<b>d_m</b>', ORANGE)} (target 1)",
    "Share of samples repaired",
)


def plot_adaptation(study: Study) -> canvas.Figure:
    """Plot the step size, axis lengths, alpha, d_m, share of repaired samples and restarts.

    Args:
        study: A study that `ARLCHSampler` has sampled. It need not have its sampler now.
    """
    return adaptation_figure(Timeline(study), canvas.FULL)


def adaptation_figure(timeline: Timeline, detail: Detail) -> canvas.Figure:
    states = _states(timeline)
    if not states:
        return canvas.blank(_TITLE, "The study has stored no search distribution yet.")
    numbers = np.array(list(states))[canvas.spread(len(states), detail.generations)]
    searches = [states[number].strategy for number in numbers]
    lengths = [np.linalg.svd(search.gaussian.factor, compute_uv=False) for search in searches]
    # Diagonal decoding has no single sigma, so take the one that leaves the shape a unit volume.
    steps = np.array([np.exp(np.log(np.maximum(each, 1e-300)).mean()) for each in lengths])
    count = min(max(map(len, lengths)), _MAX_AXES)
    axes = np.array(
        [each[np.linspace(0, len(each) - 1, count).round().astype(int)] for each in lengths]
    )
    d_m = np.array([search.penalty.d_m for search in searches])

    def line(
        name: str, panel: int, y: Floats, colour: str = BLUE, width: float = 1.5
    ) -> dict[str, Any]:
        return {
            "name": name,
            "x": numbers.tolist(),
            "y": detail.listed(y),
            "xaxis": f"x{panel}",
            "yaxis": f"y{panel}",
            # A value between two gaps has no line to show it.
            "mode": "lines+markers" if name == "d_m" or len(numbers) < 20 else "lines",
            "marker": {"size": 3},
            "line": {"color": colour, "width": width},
            "hovertemplate": "Trial %{x}: %{y:.4g}",
        }

    traces = [
        line("step size", 1, steps),
        *(line("axis length", 2, axis / steps, width=1) for axis in axes.T),
        line("d_m", 3, np.where(d_m > LEAST_DISTANCE, d_m, np.nan), ORANGE, width=0.7),
        line("alpha", 3, np.array([search.penalty.alpha for search in searches])),
        line("repaired", 4, _repaired_shares(timeline, numbers)),
    ]
    restarts, changes = _events(states)
    shapes = [_level(3, 1), *_verticals(restarts, RED), *_verticals(changes, GREY)]
    notes = [
        counted(generation_count(timeline), "generation"),
        coloured(f"{counted(len(restarts), 'restart')} (dashed)", RED)
        if restarts
        else "no restart",
        f"{counted(len(changes), 'change')} of settings (grey)" if changes else "",
        f"{counted(len(timeline.damaged), 'damaged trial')} skipped" if timeline.damaged else "",
    ]
    layout = _grid() | {"shapes": shapes, "height": min(560, detail.height)}
    return canvas.figure(_TITLE, notes, traces, showlegend=False, **layout)


def generation_count(timeline: Timeline) -> int:
    return len({(state.config, state.strategy.generation) for state in _states(timeline).values()})


def _states(timeline: Timeline) -> dict[int, Snapshot]:
    """Without those of a search that has nothing to vary."""
    return {n: state for n, state in timeline.states.items() if len(state.strategy.gaussian.mean)}


def _repaired_shares(timeline: Timeline, starts: Indices) -> Floats:
    """The share of repaired samples in the trials from each of `starts` up to the next."""
    repaired, total = np.zeros((2, len(starts)))
    for number, record in timeline.records.items():
        if (draws := record.draws) and number >= starts[0]:
            # An injected point says nothing of where the distribution lies.
            distances = draws.distances if draws.origin == "sample" else draws.distances[:-1]
            span = np.searchsorted(starts, number, side="right") - 1
            repaired[span] += np.count_nonzero(distances > LEAST_DISTANCE)
            total[span] += len(distances)
    return np.asarray(repaired / np.where(total > 0, total, np.nan))


def _events(states: dict[int, Snapshot]) -> tuple[list[int], list[int]]:
    """The trials at which the search restarted, and those at which its settings changed."""
    restarts = []
    changes = []
    for (_, before), (number, after) in pairwise(states.items()):
        if after.config != before.config:
            changes.append(number)
        elif after.strategy.restarts > before.strategy.restarts:
            restarts.append(number)
    return restarts, changes


def _level(panel: int, y: float) -> dict[str, Any]:
    place = {"xref": f"x{panel} domain", "yref": f"y{panel}", "x0": 0, "x1": 1, "y0": y, "y1": y}
    return {"type": "line", "line": {"color": GREY, "width": 1}, "layer": "below", **place}


def _verticals(numbers: list[int], colour: str) -> list[dict[str, Any]]:
    """A line down each column of panels at each of these trials."""
    style = {"type": "line", "line": {"color": colour, "width": 1, "dash": "dash"}}
    return [
        {**style, "xref": x, "x0": numbers[i], "x1": numbers[i], "yref": "paper", "y0": 0, "y1": 1}
        for i in canvas.spread(len(numbers), _MAX_EVENTS)
        for x in ("x", "x2")
    ]


def _grid() -> dict[str, Any]:
    captions = [canvas.caption(text, panel) for panel, text in enumerate(_CAPTIONS, start=1)]
    layout: dict[str, Any] = {"annotations": captions}
    log_axis = {**canvas.LOG_AXIS, "nticks": 3}  # More would crowd a panel of one decade.
    for panel in range(1, 5):
        is_left = panel % 2
        is_top = panel <= 2
        columns = [0, 0.44] if is_left else [0.56, 1]
        layout[f"xaxis{panel}"] = {**canvas.trial_axis(panel, not is_top), "domain": columns}
        layout[f"yaxis{panel}"] = {
            "anchor": f"x{panel}",
            "domain": [0.56, 1] if is_top else [0, 0.44],
            **(log_axis if panel < 4 else {"range": [-0.05, 1.05], "tickformat": ".0%"}),
        }
    return layout
