"""The figure of each constraint's slack over the trials."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from optuna.study import Study

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.errors import with_near_matches
from optuna_arlch.storage.timeline import NO_ROWS
from optuna_arlch.visualization import canvas
from optuna_arlch.visualization.canvas import BLUE, MUTED, ORANGE, RED, Detail, as_text, coloured
from optuna_arlch.visualization.survey import NO_TRIALS, Survey

_TITLE = "Slack of each constraint"
_MAX_PANELS = 5
_MAX_FOOTNOTES = 3  # Beside panels. A figure with nothing else has room for more.
_MAX_LINES = 12
_UNSEEN = 0.01  # Of a panel's largest slack.
_INFINITE = 1e299  # An infinite measurement is stored as more than this.
_LINE = 17  # Pixels.
# A measurement far beyond its limit is drawn at this many times the size of the usual slack.
_FARTHEST = 3
_FAR_BEYOND = {"color": RED, "size": 8, "symbol": "triangle-down"}
# The heat map's scale runs from -0.3 to 1: two bands, then the slack as a share of the largest.
_BROKEN = -0.225
_AT_LIMIT = -0.075
_BANDS = [(-0.3, RED), (-0.15, RED), (-0.15, ORANGE), (0, ORANGE), (0, "#eef4fa"), (1, "#1d4f86")]


class _Drawing(NamedTuple):
    trials: Indices  # Those that are shown.
    traces: list[dict[str, Any]]
    layout: dict[str, Any]


def plot_constraints(study: Study, rows: Iterable[str] | None = None) -> canvas.Figure:
    """Plot the slack of each constraint and measured limit over the trials, and mark what binds.

    Up to five get a panel each. More make a heat map, with the tightest on top. Equalities and
    logic have no slack to show, and are only named unless a trial broke them.

    Args:
        study: A study that either of our samplers has sampled. It need not have its sampler now.
        rows: The names of those to show, as `constraint_table` lists them. The default is all.
    """
    return constraints_figure(Survey(study), canvas.FULL, rows)


def constraints_figure(
    survey: Survey, detail: Detail, names: Iterable[str] | None = None
) -> canvas.Figure:
    if not survey.trials:
        return canvas.blank(_TITLE, NO_TRIALS)
    if not survey.labels:
        unconstrained = survey.timeline.rows is not None
        return canvas.blank(_TITLE, "The sampler has no constraints." if unconstrained else NO_ROWS)
    asked = _positions(survey.labels, names)
    is_flat = np.array([_is_flat(survey, column) for column in asked])
    flat = asked[is_flat].tolist()
    varying = asked[~is_flat]
    if not len(varying):
        return _list_figure(_footnotes(survey, flat, _MAX_LINES))

    if len(varying) <= _MAX_PANELS:
        columns = varying
        trials, traces, layout = _panels(survey, columns, detail)
    else:
        columns = _tightest_first(survey, varying)[: detail.rows]
        trials, traces, layout = _heat_map(survey, columns, detail)
    _add_footnotes(layout, _footnotes(survey, flat, _MAX_FOOTNOTES))
    layout["height"] = min(max(layout["height"], 450), detail.height)
    notes = [
        _verdict(survey, varying),
        canvas.portion(len(columns), len(varying), "constraints"),
        canvas.portion(len(trials), len(survey.trials), "trials"),
    ]
    return canvas.figure(_TITLE, notes, traces, showlegend=False, **layout)


def _positions(labels: tuple[str, ...], names: Iterable[str] | None) -> Indices:
    if names is None:
        return np.arange(len(labels))
    names = [names] if isinstance(names, str) else list(names)
    if not names:
        raise ValueError("`rows` must name at least one constraint.")
    if unknown := [str(name) for name in names if name not in labels]:
        raise ValueError(f"The study has no constraint {with_near_matches(unknown, labels)}.")
    return np.array([labels.index(name) for name in names])


def _is_flat(survey: Survey, column: int) -> bool:
    slack = survey.slack[:, column]
    has_no_slack = survey.is_equality(column) or survey.is_logic(column) or np.isnan(slack).all()
    return bool(has_no_slack and not (slack < 0).any())


def _verdict(survey: Survey, columns: Indices) -> str:
    if survey.best is None:
        return "No feasible trial is complete"
    count = f"{survey.binding[:, columns].any(axis=0).sum()} of {len(columns)}"
    if len(survey.signs) > 1:
        return f"Binding on the front of {canvas.counted(len(survey.front), 'trial')}: {count}"
    return f"Binding at the best trial (#{survey.numbers[survey.best]}): {count}"


def _footnotes(survey: Survey, columns: list[int], most: int) -> list[str]:
    shown = columns if len(columns) <= most else columns[: most - 1]
    lines = []
    for column in shown:
        remark = "always held"
        if np.isnan(survey.slack[:, column]).all():
            remark = "never applied" if column < len(survey.rows) else "never measured"
        lines.append(f"{as_text(survey.labels[column], 64)}  {coloured(remark, MUTED)}")
    if more := len(columns) - len(shown):
        lines.append(coloured(f"and {more:,} more that no trial broke", MUTED))
    return lines


def _list_figure(lines: list[str]) -> canvas.Figure:
    trace = {
        "name": "held",
        "x": [0] * len(lines),
        "y": list(range(len(lines))),
        "text": lines,
        "mode": "text",
        "textposition": "middle right",
        "hoverinfo": "skip",
    }
    layout: dict[str, Any] = {
        "xaxis": {"visible": False, "range": [0, 1]},
        "yaxis": {"visible": False, "range": [_MAX_LINES, -1]},
    }
    return canvas.figure(
        _TITLE, ["No constraint has a slack to show"], [trace], height=450, **layout
    )


def _add_footnotes(layout: dict[str, Any], lines: list[str]) -> None:
    top = layout["margin"]["b"]
    place = {"xref": "paper", "yref": "paper", "x": 0, "y": 0, "xanchor": "left", "yanchor": "top"}
    for i, text in enumerate(lines):
        note = {"text": text, "showarrow": False, "yshift": -top - _LINE * i, **place}
        layout["annotations"].append(note)
    layout["margin"]["b"] += _LINE * len(lines) + 8 * bool(lines)
    layout["height"] += _LINE * len(lines)


def _at_limit(survey: Survey, columns: Indices) -> Floats:
    """The slack up to which trials get the colour of "binds": that of a leader where it does."""
    slack = survey.slack[:, columns]
    binds = survey.binding[:, columns]
    # A trial that the eye cannot tell from the limit should not have another colour.
    largest = np.max(slack, axis=0, where=slack < _INFINITE, initial=0)
    unseen = _UNSEEN * largest * binds.any(axis=0)
    return np.asarray(
        np.maximum(np.max(slack[survey.leaders], axis=0, where=binds, initial=0), unseen)
    )


def _shares(survey: Survey, columns: Indices) -> Floats:
    """Slack as a share of the largest, which makes constraints of different units comparable."""
    slack = np.clip(survey.slack[:, columns], -1e300, 1e300)
    largest = np.fmax.reduce(slack, axis=0)
    with np.errstate(over="ignore"):
        return np.asarray(slack / np.where(largest > 0, largest, 1))


def _tightest_first(survey: Survey, columns: Indices) -> Indices:
    leaders = survey.leaders if len(survey.leaders) else [-1]
    share = np.fmin.reduce(_shares(survey, columns)[leaders], axis=0)
    binds = survey.binding[:, columns].sum(axis=0)
    return columns[np.lexsort((np.where(binds, 0, share), -binds))]


def _label(survey: Survey, column: int, most: int) -> str:
    name = as_text(survey.labels[column], most)
    binds = survey.binding[:, column]
    if binds.any():
        where = "" if binds.all() else f" on {binds.mean():.0%} of the front".replace("%", "&#37;")
        return f"<b>{name}</b>  {coloured(f'<b>binds</b>{where}', ORANGE)}"
    slack = np.fmin.reduce(survey.slack[survey.leaders, column], initial=np.nan)
    if np.isnan(slack):
        return name
    room = "holds" if survey.is_logic(column) else f"slack {slack:.3g}"
    return f"{name}  {coloured(room, BLUE)}"


def _in_view(slack: Floats) -> Floats:
    """One run that measured a thousand times its limit should not flatten all the others."""
    sizes = np.abs(slack[np.abs(slack) < _INFINITE])
    usual = max(np.quantile(sizes, 0.9), slack[slack < _INFINITE].max()) if len(sizes) else 0
    farthest = _FARTHEST * (usual or sizes.max(initial=0) or 1)
    return np.asarray(np.clip(slack, -farthest, farthest))


def _panels(survey: Survey, columns: Indices, detail: Detail) -> _Drawing:
    every = np.ones(len(survey.trials), dtype=bool)
    trials = survey.thinned(every, detail.markers // len(columns))
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {
        "height": 130 + 120 * len(columns),
        "margin": {"t": 55, "b": 45},
        "annotations": [],
    }
    limits = _at_limit(survey, columns)
    for panel, (column, at_limit) in enumerate(zip(columns, limits, strict=True), start=1):
        slack = survey.slack[:, column]
        drawn = slack if column < len(survey.rows) else _in_view(slack)
        own = slack[trials]
        is_in_view = drawn[trials] == own
        colours = np.where(survey.binding[:, column], ORANGE, BLUE).tolist()
        leaders = canvas.leader_marker(len(survey.leaders)) | {"color": colours}
        groups: list[tuple[str, Indices, dict[str, Any]]] = [
            ("inside", trials[own > at_limit], {"color": BLUE, "size": 4}),
            ("at the limit", trials[(own >= 0) & (own <= at_limit)], {"color": ORANGE, "size": 4}),
            ("broken", trials[(own < 0) & is_in_view], {"color": RED, "size": 6, "symbol": "x"}),
            ("far beyond", trials[(own < 0) & ~is_in_view], _FAR_BEYOND),
            ("best" if len(survey.signs) == 1 else "front", survey.leaders, leaders),
        ]
        for name, members, marker in groups:
            if not len(members):
                continue
            trace = {
                "name": name,
                "x": survey.numbers[members].tolist(),
                "y": detail.listed(drawn[members]),
                "xaxis": f"x{panel}",
                "yaxis": f"y{panel}",
                "mode": "markers",
                "marker": marker,
                "cliponaxis": False,
                "hovertemplate": "Trial %{x}<br>slack %{y:.6g}",
            }
            if (drawn[members] != slack[members]).any():
                trace["text"] = [f"{value:.6g}" for value in slack[members]]
                trace["hovertemplate"] = "Trial %{x}<br>slack %{text}"
            traces.append(trace)
        bottom = 1 - panel / len(columns)
        layout[f"xaxis{panel}"] = canvas.trial_axis(panel, labelled=panel == len(columns))
        layout[f"yaxis{panel}"] = {
            "anchor": f"x{panel}",
            "domain": [bottom, bottom + 1 / len(columns) - 0.09],
            "rangemode": "tozero",
            "zeroline": True,
            "zerolinecolor": "#b9bec5",
            "nticks": 4,
        }
        layout["annotations"].append(canvas.caption(_label(survey, column, 64), panel))
    return _Drawing(trials, traces, layout)


def _heat_map(survey: Survey, columns: Indices, detail: Detail) -> _Drawing:
    every = np.ones(len(survey.trials), dtype=bool)
    trials = survey.thinned(every, min(detail.cells // len(columns), 1_000))
    slack = survey.slack[trials][:, columns]
    shares = np.maximum(_shares(survey, columns)[trials], 0).round(2)
    bands = [slack < 0, slack <= _at_limit(survey, columns)]
    colours = np.select(bands, [_BROKEN, _AT_LIMIT], np.maximum(shares, 0.01))
    trace = {
        "type": "heatmap",
        "x": survey.numbers[trials].tolist(),
        "z": [detail.listed(line) for line in colours.T],
        "customdata": [detail.listed(line) for line in slack.T],
        "zmin": -0.3,
        "zmax": 1,
        "colorscale": [[(z + 0.3) / 1.3, colour] for z, colour in _BANDS],
        "colorbar": {
            "tickvals": [_BROKEN, _AT_LIMIT, 0.5, 1],
            "ticktext": ["broken", "at the limit", "half", "its<br>largest"],
            "thickness": 12,
            "outlinewidth": 0,
            "lenmode": "pixels",
            "len": 280,
            "y": 1,
            "yanchor": "top",
        },
        "ygap": 1,
        "hoverongaps": False,
        "hovertemplate": "%{y}<br>Trial %{x}: slack %{customdata:.6g}<extra></extra>",
    }
    layout = {
        "height": 130 + 15 * len(columns),
        "margin": {"t": 100, "b": 15},
        "annotations": [],
        # On top, since the bottom of a long map is off the screen.
        "xaxis": {**canvas.trial_axis(1, labelled=True), "side": "top", "showgrid": False},
        "yaxis": {
            "tickvals": list(range(len(columns))),
            "ticktext": [_label(survey, column, 32) for column in columns.tolist()],
            "tickfont": {"size": 11},
            "autorange": "reversed",
            "showgrid": False,
        },
    }
    return _Drawing(trials, [trace], layout)
