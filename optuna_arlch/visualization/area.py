"""The traces that show a region on two parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.nonlinear.rewriting import rewritten
from optuna_arlch.space.region import region_of
from optuna_arlch.visualization import canvas
from optuna_arlch.visualization.canvas import BLUE, Detail, Trace, as_text
from optuna_arlch.visualization.outline import outline
from optuna_arlch.visualization.shadow import Shadow, shadow

_SHADE = "#dce7f3"
_DOT = "#9dbbdc"
_DOT_SIZES = (300, 7), (1_500, 4), (5_000, 3), (np.inf, 1.5)  # In pixels, below so many dots.


def area(
    rows: Rows,
    axes: Axes,
    pair: tuple[str, str],
    known: Floats,
    detail: Detail,
    *,
    lacks_functions: bool = False,
) -> tuple[list[Trace], Floats]:
    """A polygon under linear rows, and else what a search finds. Also points that span it."""
    rows = rows.over(axes.names)
    linear, is_replaced = rewritten(rows, axes)
    path = outline(linear, axes, pair)
    is_polygon = (is_replaced == rows.are_rules).all()
    if is_polygon and not lacks_functions:
        style = {"fill": "toself", "fillcolor": _SHADE, "line": {"color": BLUE}}
        return [canvas.path("feasible", path, detail, **style)], path
    line = {"color": BLUE, "width": 1, "dash": "dot"}
    traces = [canvas.path("linear limits", path, detail, line=line)]
    if not is_polygon and (region := region_of(rows, axes)):
        traces.insert(0, shaded(shadow(region, pair, known, detail.raster), detail))
    return traces, path


def shaded(found: Shadow, detail: Detail) -> Trace:
    if found.cells is None:
        size = next(size for count, size in _DOT_SIZES if len(found.x) < count)
        marker = {"symbol": "square", "size": size, "color": _DOT}
        points = np.column_stack([found.x, found.y])
        return canvas.path("feasible", points, detail, mode="markers", marker=marker)
    return {
        "type": "heatmap",
        "name": "feasible",
        "x": detail.listed(found.x),
        "y": detail.listed(found.y),
        "z": [[1 if cell else None for cell in line] for line in found.cells.tolist()],
        "colorscale": [[0, _SHADE], [1, _SHADE]],
        "showscale": False,
        "showlegend": True,
        "hoverinfo": "skip",
    }


def plane(
    pair: tuple[str, str], axes: dict[str, Axis], in_view: Floats, detail: Detail
) -> dict[str, Any]:
    """The layout of a figure on two parameters, which shows at least these points."""
    return {
        "xaxis": _axis_layout(pair[0], axes[pair[0]], in_view[:, 0]),
        "yaxis": _axis_layout(pair[1], axes[pair[1]], in_view[:, 1]),
        "legend": {"orientation": "h", "x": 0, "y": -0.16, "yanchor": "top", "font": {"size": 11}},
        "margin": {"t": 70},
        "height": min(560, detail.height),
    }


def _axis_layout(name: str, axis: Axis, values: Floats) -> dict[str, Any]:
    scale = canvas.LOG_AXIS if axis.log else {"type": "linear"}
    layout: dict[str, Any] = {"title": {"text": as_text(name), "standoff": 8}, **scale}
    if axis.choices:
        layout["tickvals"] = list(axis.levels)
        layout["ticktext"] = [as_text(str(choice), 24) for choice in axis.choices]
    elif axis.integers is not None and not axis.log and axis.high - axis.low <= 8:
        layout["dtick"] = axis.step  # Plotly would label halves.
    # Left to itself, Plotly would zoom out to fit the first ellipse.
    values = np.log10(values[values > 0]) if axis.log else values
    span = np.ptp(values) if len(values) else 0
    if span > 0:
        margin = 0.6 if axis.is_unordered else 0.08 * span
        layout["range"] = [float(values.min() - margin), float(values.max() + margin)]
    if axis.log and span > 0.8:
        # With more ticks, Plotly labels every digit, and 7, 8 and 9 overlap.
        layout["nticks"] = int(min(3 * span + 1, 8))
    return layout
