"""The figure of the feasible region and the trials, on two parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna.study import Study

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints.functions import Recorded
from optuna_arlch.errors import with_near_matches
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.nonlinear.rewriting import rewritten
from optuna_arlch.space.region import region_of
from optuna_arlch.storage.timeline import NO_ROWS
from optuna_arlch.visualization import canvas, overlays
from optuna_arlch.visualization.canvas import BLUE, GREY, ORANGE, RED, Detail, as_text
from optuna_arlch.visualization.outline import outline
from optuna_arlch.visualization.shadow import Shadow, shadow
from optuna_arlch.visualization.survey import NO_TRIALS, Survey

_TITLE = "Feasible region"
_MAX_ARROWS = 60
_EARLIER_ELLIPSES = 4
_SHADE = "rgba(59,117,175,0.1)"
_CELL_SHADE = "#c5d7ea"

_Traces = list[dict[str, Any]]


def plot_feasible_region(
    study: Study, params: Sequence[str] | None = None, *, repairs: bool = False
) -> canvas.Figure:
    """Plot the feasible region's projection on two parameters, with the trials and the search.

    Args:
        study: A study that either of our samplers has sampled. It need not have its sampler now.
        params: The numeric parameters for the x and y axes. The default is the first two that
            the constraints mention.
        repairs: Whether to draw arrows from infeasible samples to the trials that they became.
    """
    return region_figure(Survey(study), canvas.FULL, as_pair(params), repairs)


def as_pair(params: Sequence[str] | None) -> tuple[str, str] | None:
    if params is None:
        return None
    names = [params] if isinstance(params, str) else list(params)
    if len(names) != 2 or names[0] == names[1] or not all(isinstance(p, str) for p in names):
        raise ValueError(f"`params` must name two different parameters, but is {params!r}.")
    return names[0], names[1]


def region_figure(
    survey: Survey, detail: Detail, pair: tuple[str, str] | None, repairs: bool = False
) -> canvas.Figure:
    if not survey.trials:
        return canvas.blank(_TITLE, NO_TRIALS)
    axes = survey.axes.by_name
    pair = pair or _default_pair(survey)
    if pair is None:
        return canvas.blank(_TITLE, "The trials have fewer than two numeric parameters that vary.")
    if unknown := [name for name in pair if name not in axes]:
        raise ValueError(f"No trial has a numeric parameter {with_near_matches(unknown, axes)}.")
    points = survey.points(pair)
    has_both = np.asarray(~np.isnan(points).any(axis=1))
    among = has_both.copy()
    valued = np.flatnonzero(has_both & survey.valued)
    if len(valued) > detail.markers:
        # Even spacing alone would keep the heap at the optimum, and lose the exploration.
        among[np.setdiff1d(valued, _on_top(survey, pair, valued, spots=200))] = False
    shown = canvas.thinned(survey, among, detail.markers)
    notes = [canvas.portion(len(shown), len(survey.trials), "trials")]

    traces: _Traces = []
    in_view = [points[shown]]
    if survey.timeline.rows is None:
        notes.append(NO_ROWS)
    else:
        traces, reach = _region(survey, pair, has_both, detail)
        in_view.append(reach)
        if any(isinstance(rule, Recorded) for rule in survey.rows.rules):
            notes.append("Functions are not drawn")
        if set(survey.rows.mentioned) - set(pair):
            notes.insert(0, f"Projected from {len({*survey.rows.mentioned, *pair})} parameters")
    if repairs:
        moves = overlays.repairs(survey, pair)
        drawn = moves[canvas.spread(len(moves), _MAX_ARROWS)]
        traces.append(_arrows(drawn, detail))
        in_view.append(drawn[:, 0])
        notes.append(canvas.portion(len(drawn), len(moves), "repairs"))
    traces += _trials(survey, pair, shown, detail) + _search(survey, pair, detail)
    if survey.best is not None and has_both[survey.best]:
        traces.append(_markers("best", survey, pair, [survey.best], detail, canvas.BEST_MARKER))

    extent = np.vstack(in_view)
    return canvas.figure(
        _TITLE,
        notes,
        traces,
        xaxis=_axis_layout(pair[0], axes[pair[0]], extent[:, 0]),
        yaxis=_axis_layout(pair[1], axes[pair[1]], extent[:, 1]),
        legend={"orientation": "h", "x": 0, "y": -0.16, "yanchor": "top", "font": {"size": 11}},
        margin={"t": 70},
        height=min(560, detail.height),
    )


def _default_pair(survey: Survey) -> tuple[str, str] | None:
    axes = survey.axes.by_name
    names = dict.fromkeys([*survey.rows.mentioned, *axes])
    varying = [name for name in names if name in axes and axes[name].low < axes[name].high]
    return (varying[0], varying[1]) if len(varying) > 1 else None


def _region(
    survey: Survey, pair: tuple[str, str], has_both: Mask, detail: Detail
) -> tuple[_Traces, Floats]:
    """The traces that show the region, and points that span it."""
    # A conditional parameter takes up no budget while absent, so its range must not count.
    complete = has_both & survey.valued
    trials = [survey.trials[i] for i in np.flatnonzero(complete if complete.any() else has_both)]
    kept = {*pair, *(p for p in survey.rows.mentioned if all(p in t.params for t in trials))}
    axes = Axes({name: axis for name, axis in survey.all_axes.items() if name in kept})
    rows = survey.rows.without(set(survey.rows.mentioned) - set(axes.names))
    rows = rows[
        np.array([not isinstance(rows.rule_at(i), Recorded) for i in range(len(rows))], bool)
    ]
    linear, is_replaced = rewritten(rows.over(axes.names), axes)
    path = outline(linear, axes, pair)
    has_more = (is_replaced != rows.are_rules).any()
    if not (has_more or any(isinstance(rule, Recorded) for rule in survey.rows.rules)):
        style = {"fill": "toself", "fillcolor": _SHADE, "line": {"color": BLUE}}
        return [_path("feasible", path, detail, **style)], path

    line = {"color": BLUE, "width": 1, "dash": "dot"}
    traces = [_path("linear limits", path, detail, line=line)]
    if has_more and (region := region_of(rows, axes)):
        known = np.array([axes.internal(trial.params) for trial in trials]).reshape(-1, len(axes))
        known = known[~np.isnan(known).any(axis=1)]
        traces.insert(
            0, _shaded(shadow(region, pair, known, math.isqrt(detail.cells // 2)), detail)
        )
    return traces, path


def _shaded(found: Shadow, detail: Detail) -> dict[str, Any]:
    if found.cells is None:
        marker = {"symbol": "square", "size": 6, "color": _CELL_SHADE}
        return _path("feasible", np.column_stack(found[:2]), detail, mode="markers", marker=marker)
    return {
        "type": "heatmap",
        "name": "feasible",
        "x": detail.listed(found.x),
        "y": detail.listed(found.y),
        "z": [[1 if cell == 1 else None for cell in line] for line in found.cells.tolist()],
        "colorscale": [[0, _CELL_SHADE], [1, _CELL_SHADE]],
        "showscale": False,
        "showlegend": True,
        "hoverinfo": "skip",
    }


def _path(name: str, points: Floats, detail: Detail, **style: Any) -> dict[str, Any]:
    x, y = map(detail.listed, points.T)
    return {"name": name, "x": x, "y": y, "mode": "lines", "hoverinfo": "skip", **style}


def _joined(paths: Sequence[Floats] | Floats) -> Floats:
    """One path with gaps, since a trace for each would be slow."""
    gap = np.full((1, 2), np.nan)
    return np.vstack([gap[:0], *(part for path in paths for part in (path, gap))])


def _arrows(moves: Floats, detail: Detail) -> dict[str, Any]:
    heads = {"symbol": "arrow", "angleref": "previous", "size": [0, 8, 0] * len(moves)}
    clear = {"standoff": 4, "line": {"width": 0}}  # Of the trial's own marker.
    style = {"marker": {**heads, **clear}, "line": {"color": GREY, "width": 0.8}}
    return _path("repair", _joined(moves), detail, mode="lines+markers", **style)


def _markers(
    name: str,
    survey: Survey,
    pair: tuple[str, str],
    members: Indices | list[int],
    detail: Detail,
    marker: dict[str, Any],
) -> dict[str, Any]:
    trials = [survey.trials[i] for i in members]
    text = [
        f"{t.number}: {t.state.name.lower() if t.values is None else format(t.values[0], '.7g')}"
        for t in trials
    ]
    x, y = map(as_text, pair)
    hover = f"Trial %{{text}}<br>{x} = %{{x}}<br>{y} = %{{y}}<extra></extra>"
    style = {"marker": marker, "text": text, "hoverinfo": None, "hovertemplate": hover}
    return _path(name, survey.points(pair)[members], detail, mode="markers", **style)


def _trials(survey: Survey, pair: tuple[str, str], shown: Indices, detail: Detail) -> _Traces:
    valued = shown[survey.valued[shown]]
    infeasible = shown[survey.infeasible[shown]]
    others = np.setdiff1d(shown, np.union1d(valued, infeasible))
    crosses = (("pruned or failed", others, GREY), ("infeasible", infeasible, RED))
    traces = [
        _markers(name, survey, pair, members, detail, {"symbol": "x", "size": 7, "color": colour})
        for name, members, colour in crosses
        if len(members)
    ]
    if not len(valued):
        return traces
    # Better trials are drawn later, on top.
    valued = valued[np.argsort(-survey.losses[valued], kind="stable")]
    values = survey.timeline.sign * survey.losses[valued]
    # A linear scale would spend its colours on outliers, and ranks on the heap at the optimum.
    visible = survey.timeline.sign * survey.losses[_on_top(survey, pair, valued, spots=50)]
    levels = np.union1d(visible, values[0])
    ticks = canvas.spread(len(levels), 5)
    marker = {
        "size": 7,
        "color": np.interp(values, levels, np.arange(len(levels))).round(1).tolist(),
        "colorscale": "Viridis",
        "reversescale": survey.timeline.sign < 0,
        "line": {"color": "#fff", "width": 0.4},
        "colorbar": {
            "title": {"text": "Objective value", "side": "right"},
            "tickvals": ticks.tolist(),
            "ticktext": [f"{value:.5g}" for value in levels[ticks]],
            "thickness": 12,
            "outlinewidth": 0,
        },
    }
    complete = _markers("complete", survey, pair, valued, detail, marker)
    return [*traces, {**complete, "showlegend": False}]


def _on_top(survey: Survey, pair: tuple[str, str], members: Indices, spots: int) -> Indices:
    """The best of these trials in each cell of a grid over the figure, `spots` cells wide."""
    members = members[np.argsort(survey.losses[members], kind="stable")]
    points = survey.points(pair)[members]
    log = [survey.axes.by_name[name].log for name in pair]
    places = np.where(log, np.log(np.maximum(points, 1e-300)), points)
    cells = np.rint(spots * (places - places[0]) / np.maximum(np.ptp(places, axis=0), 1e-300))
    return members[np.unique(cells, axis=0, return_index=True)[1]]


def _search(survey: Survey, pair: tuple[str, str], detail: Detail) -> _Traces:
    states = overlays.states_with(survey, pair)
    if not states:
        return []
    # A converged ellipse is too small to see, so a few earlier ones of its run show the way there.
    run = [
        state for state in states[:-1] if state.strategy.restarts == states[-1].strategy.restarts
    ]
    picks = np.geomspace(1, len(run) + 1, _EARLIER_ELLIPSES, endpoint=False).astype(int) - 1
    earlier = [overlays.ellipse(run[i], pair)[1] for i in np.unique(picks) if run]
    mean, path = overlays.ellipse(states[-1], pair)
    name = f"search, {overlays.DEVIATIONS} s.d."
    cross = {"symbol": "cross", "color": ORANGE}
    dotted = {"color": ORANGE, "width": 1, "dash": "dot"}
    traces = [
        _path("earlier", _joined(earlier), detail, line=dotted),
        _path(name, path, detail, line={"color": ORANGE, "width": 2}),
        _path("mean", mean[None], detail, mode="markers", marker={**cross, "size": 9}),
    ]
    return [{**t, "legendgroup": name, "showlegend": t["name"] == name} for t in traces]


def _axis_layout(name: str, axis: Axis, values: Floats) -> dict[str, Any]:
    scale = canvas.LOG_AXIS if axis.log else {"type": "linear"}
    layout: dict[str, Any] = {"title": {"text": as_text(name), "standoff": 8}, **scale}
    if axis.choices:
        layout |= {"tickvals": list(axis.levels), "ticktext": [str(c) for c in axis.choices]}
    # Left to itself, Plotly would zoom out to fit the first ellipse.
    values = np.log10(values[values > 0]) if axis.log else values
    if len(values) and (margin := 0.08 * np.ptp(values)) > 0:
        layout["range"] = [float(values.min() - margin), float(values.max() + margin)]
    if axis.log and len(values) and (decades := np.ptp(values)) > 0.8:
        # With more, Plotly labels every digit, and 7, 8 and 9 overlap.
        layout["nticks"] = int(min(3 * decades + 1, 8))
    return layout
