"""The figures of what loosening a limit would gain."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np
from optuna.study import Study

from optuna_arlch.analysis import price_curve, shadow_prices
from optuna_arlch.arrays import Floats
from optuna_arlch.visualization import canvas
from optuna_arlch.visualization.canvas import (
    BLUE,
    FULL,
    GREY,
    INK,
    MUTED,
    ORANGE,
    Detail,
    Trace,
    as_text,
    coloured,
)
from optuna_arlch.visualization.survey import objective_names

_TITLE = "What loosening each limit would gain"
_BAND = "rgba(59,117,175,0.18)"
_UNTRIED = "rgba(140,147,155,0.15)"
_MAX_BARS = 8
_MAX_OBJECTIVES = 3
_LINE_LENGTH = 64  # Characters that fit across a card of the dashboard.


def plot_shadow_price(study: Study, name: str, objective: int = 0) -> canvas.Figure:
    """Plot the best attainable value against a limit, with its interval and the trials.

    Where no trial has been, the curve is an extrapolation, and the figure is shaded grey.

    Args:
        study: A study that either of our samplers has sampled. It need not have its sampler now.
        name: A declared constraint or a measured limit, as `shadow_prices` names it.
        objective: Which objective, if there are several.

    Raises:
        ValueError: If the name is unknown or has no price, or the trials are too few to tell.
    """
    curve = price_curve(study, name, objective)
    limits = curve.limits
    is_known = ~np.isnan(curve.value)
    lower = np.column_stack([limits, curve.low])[is_known]
    upper = np.column_stack([limits, curve.high])[is_known]
    band = {"fill": "toself", "fillcolor": _BAND, "line": {"width": 0}}
    line = {"line": {"color": BLUE, "width": 2}, **_hover("Limit %{x:.6g}: %{y:.6g}")}
    shown = canvas.spread(len(curve.trial_numbers), FULL.markers)
    trials = np.column_stack([curve.trial_levels, curve.trial_values])[shown]
    dots = {
        "mode": "markers",
        "marker": {"color": INK, "size": 4, "opacity": 0.55},
        "text": curve.trial_numbers[shown].tolist(),
        **_hover("Trial %{text} at %{x:.6g}: %{y:.6g}"),
    }
    traces = [
        canvas.path("90% interval", np.vstack([lower, upper[::-1]]), FULL, **band),
        canvas.path("best attainable", np.column_stack([limits, curve.value]), FULL, **line),
        canvas.path("trials", trials, FULL, **dots),
    ]

    today = float(curve.limit)
    shapes = [_upright(today, today, type="line", line={"color": ORANGE, "dash": "dash"})]
    annotations = [_heading(coloured(f"today: {today:.6g}", ORANGE), today, y=1, yanchor="bottom")]
    least, most = curve.tried
    for start, end in ((limits[0], min(least, limits[-1])), (max(most, limits[0]), limits[-1])):
        if end > start:
            style = {"fillcolor": _UNTRIED, "line": {"width": 0}, "layer": "below"}
            shapes.append(_upright(start, end, type="rect", **style))
        if end - start > 0.12 * np.ptp(limits):
            text = coloured("no trial has<br>been here", MUTED)
            annotations.append(_heading(text, (start + end) / 2, y=0.5, yanchor="middle"))

    # Poor trials would leave the curve no room, so the view is the curve's.
    values = np.append(lower[:, 1], upper[:, 1])
    y_axis: dict[str, Any] = {"title": {"text": objective_names(study)[objective]}}
    if len(values) and (margin := 0.25 * np.ptp(values)) > 0:
        y_axis["range"] = [float(values.min() - margin), float(values.max() + margin)]
    return canvas.figure(
        f"What another limit would give: {as_text(name, 44)}",
        ["Estimated from the trials, with all other limits as they are"],
        traces,
        xaxis={
            "title": {"text": "Limit", "standoff": 6},
            "range": [float(limits[0]), float(limits[-1])],
        },
        yaxis=y_axis,
        shapes=shapes,
        annotations=annotations,
        legend={"orientation": "h", "x": 0, "y": -0.16, "yanchor": "top"},
        height=480,
    )


def prices_figure(study: Study, detail: Detail) -> canvas.Figure:
    """All prices as bars. With several objectives, each has a panel for its end of the front."""
    objectives = objective_names(study)[:_MAX_OBJECTIVES]
    try:
        lists = [shadow_prices(study, objective=k) for k in range(len(objectives))]
    except ValueError as error:
        return canvas.blank(_TITLE, *_lines(str(error)))
    priced = [{each.name: each for each in own if not math.isnan(each.gain)} for own in lists]
    ranked = {each.name: each for own in priced for each in own.values()}
    if not ranked:
        reason = "None of the constraints has a price." if lists[0] else "The study has no limits."
        return canvas.blank(_TITLE, reason)

    names = list(ranked)[:_MAX_BARS]
    labels = [
        f"{as_text(name, 36)}<br>"
        + coloured(f"{ranked[name].limit:.5g} → {ranked[name].loosened:.5g}", MUTED)
        for name in names
    ]
    # A lone bar should not fill the card.
    rows = {"range": [max(len(names), 4) - 0.5, -0.5], "showgrid": False}
    layout: dict[str, Any] = {
        "yaxis": {"tickvals": list(range(len(names))), "ticktext": labels, **rows},
        "height": min(450, detail.height),
        "margin": {"t": 70},
        "annotations": [],
    }
    traces = []
    for panel, (objective, own) in enumerate(zip(objectives, priced, strict=True), start=1):
        places = [i for i, name in enumerate(names) if name in own]
        numbers = np.array([own[names[i]][-3:] for i in places]).reshape(-1, 3)
        caveats = [lists[panel - 1].notes.get(names[i], "") for i in places]
        traces.append(_bars(places, numbers, caveats, panel, detail))
        for place in np.array(places)[~numbers.any(axis=1)].tolist():
            note = {"text": coloured(" no gain", MUTED), "showarrow": False, "xanchor": "left"}
            layout["annotations"].append({"x": 0, "xref": f"x{panel}", "y": place, **note})
        width = 1 / len(objectives)
        layout[f"xaxis{panel}"] = {
            "domain": [(panel - 1) * width, panel * width - 0.06 * (len(objectives) > 1)],
            "title": {"text": f"Gain in {objective.replace('Objective', 'objective')}"},
            "rangemode": "tozero",
            "zeroline": True,
            "zerolinecolor": GREY,
            "nticks": 6 // len(objectives) + 1,
        }
    has_caveats = any(name in own.notes for own in lists for name in names)
    unpriced = len(lists[0]) - len(ranked)
    notes = [
        "Estimates with 90&#37; intervals",
        "at each objective's end of the front" if len(objectives) > 1 else "",
        "grey bars have a caveat" if has_caveats else "",
        canvas.portion(len(names), len(ranked), "limits"),
        f"{unpriced} without a price" if unpriced else "",
    ]
    return canvas.figure(_TITLE, notes, traces, showlegend=False, **layout)


def _bars(
    places: list[int], numbers: Floats, caveats: list[str], panel: int, detail: Detail
) -> Trace:
    """`numbers` has a gain and the ends of its interval in each row. A caveat makes a bar grey."""
    gain, low, high = numbers.T
    texts = [
        "<br>".join(["{:.3g} ({:.3g} to {:.3g})".format(*own), *_lines(caveat)])
        for own, caveat in zip(numbers.tolist(), caveats, strict=True)
    ]
    return {
        "type": "bar",
        "name": "gain",
        "orientation": "h",
        "x": detail.listed(gain),
        "y": places,
        "xaxis": f"x{panel}",
        "width": 0.45,
        "marker": {"color": ["#d3d6da" if caveat else "#9dbbdc" for caveat in caveats]},
        "error_x": {
            "array": detail.listed(high - gain),
            "arrayminus": detail.listed(gain - low),
            "color": INK,
            "thickness": 1.2,
        },
        "hovertext": texts,
        "hoverinfo": "text",
    }


def _lines(sentence: str) -> list[str]:
    lines = textwrap.wrap(sentence, _LINE_LENGTH, max_lines=8)
    return [as_text(line, _LINE_LENGTH) for line in lines]


def _hover(text: str) -> dict[str, Any]:
    return {"hoverinfo": None, "hovertemplate": f"{text}<extra></extra>"}


def _upright(start: float, end: float, **style: Any) -> dict[str, Any]:
    return {"x0": float(start), "x1": float(end), "yref": "paper", "y0": 0, "y1": 1, **style}


def _heading(text: str, x: float, **place: Any) -> dict[str, Any]:
    return {"text": text, "x": float(x), "yref": "paper", "showarrow": False, **place}
