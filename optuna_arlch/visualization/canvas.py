"""What the figures share: their look, their size limits and the way to Plotly."""

from __future__ import annotations

import html
import importlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from optuna_arlch.arrays import Floats, Indices

if TYPE_CHECKING:
    from plotly.graph_objects import Figure as Figure  # type: ignore[import, unused-ignore]

BLUE = "#3b75af"
ORANGE = "#e07b00"
RED = "#c51b3c"
GREY = "#8c939b"
INK = "#22272e"
MUTED = "#59616b"
# Plotly's own labels for a log axis would show 0.2 as a small "2".
LOG_AXIS = {"type": "log", "tickformat": ".4~g", "hoverformat": ".6~g"}

_AXIS = {
    "gridcolor": "#eceef1",
    "zeroline": False,
    "automargin": True,
    "exponentformat": "e",
    "minexponent": 6,
}
# Plotly's default template would double what the dashboard has to store.
_TEMPLATE = {
    "layout": {
        "font": {"color": INK, "size": 12},
        "hovermode": "closest",
        "margin": {"l": 55, "r": 20, "t": 85, "b": 45},
        "title": {"x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 22}},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}

Trace = dict[str, Any]


@dataclass(frozen=True)
class Detail:
    """The most that one figure holds."""

    markers: int
    cells: int  # Of the slack's heat map.
    raster: int  # Cells or points that show a region.
    rows: int
    generations: int
    digits: int
    height: int

    def listed(self, values: Floats) -> list[float | None]:
        """A list, since older dashboards cannot read the binary form that Plotly gives arrays."""
        return [
            float(f"{x:.{self.digits}g}") if math.isfinite(x) else None for x in values.tolist()
        ]


FULL = Detail(
    markers=12_000,
    cells=60_000,
    raster=20_000,
    rows=200,
    generations=1_000,
    digits=15,
    height=4_000,
)
# The dashboard stores a figure in one transaction for every 2 KB, and shows it 450 pixels high.
COMPACT = Detail(
    markers=500, cells=1_500, raster=2_700, rows=20, generations=120, digits=6, height=450
)


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise ImportError(
            f"This needs {package}, which could not be imported. Run `pip install {package}`, or "
            f"install optuna-arlch with its `{extra}` extra."
        ) from error


def as_text(name: str, most: int = 60) -> str:
    """A user's name, shortened, that Plotly will take neither for markup, TeX nor a template."""
    name = " ".join(name.splitlines())
    if len(name) > most:
        name = f"{name[: most // 2]}…{name[1 - most // 2 :]}"
    return html.escape(name, quote=False).replace("$", "&#36;").replace("%", "&#37;")


def spread(count: int, most: int) -> Indices:
    """At most `most` of the positions below `count`, evenly spaced, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def coloured(text: str, colour: str) -> str:
    return f'<span style="color:{colour}">{text}</span>'


def leader_marker(count: int) -> dict[str, Any]:
    """For the best trial, or for so many trials of a front."""
    line = {"color": INK, "width": 1.2 if count == 1 else 0.6}
    return {"symbol": "star", "size": 15 if count == 1 else 9, "color": "#fff", "line": line}


def path(name: str, points: Floats, detail: Detail, **style: Any) -> Trace:
    x, y = map(detail.listed, points.T)
    return {"name": name, "x": x, "y": y, "mode": "lines", "hoverinfo": "skip", **style}


def portion(shown: int, total: int, what: str) -> str:
    return f"{shown:,} of {total:,} {what} shown" if shown < total else ""


def trial_axis(panel: int, labelled: bool) -> dict[str, Any]:
    """The x axis of the panel with this number, counted from 1. All panels zoom together."""
    return {
        "anchor": f"y{panel}",
        "matches": "x" if panel > 1 else None,
        "exponentformat": "none",
        "showticklabels": labelled,
        "title": {"text": "Trial" if labelled else "", "standoff": 6},
    }


def caption(text: str, panel: int) -> dict[str, Any]:
    """A heading above a panel."""
    suffix = panel if panel > 1 else ""
    place = {"xref": f"x{suffix} domain", "yref": f"y{suffix} domain", "x": 0, "y": 1}
    return {"text": text, "showarrow": False, "xanchor": "left", "yanchor": "bottom", **place}


def figure(title: str, notes: Iterable[str], traces: Sequence[Trace], **layout: Any) -> Figure:
    if subtitle := " · ".join(filter(None, notes)):
        title += f'<br><span style="font-size:11px;color:{MUTED}">{subtitle}</span>'
    # `uirevision` keeps the reader's zoom when the dashboard redraws.
    layout = {"template": _TEMPLATE, "title": {"text": title}, "uirevision": "kept", **layout}
    return require("plotly.graph_objects", "plots").Figure(list(traces), layout)


def blank(title: str, *lines: str) -> Figure:
    """A figure that says why it has nothing to show."""
    place = {"showarrow": False, "xref": "paper", "yref": "paper", "x": 0.5, "y": 0.5}
    messages = [
        {"text": text, "yshift": 20 * ((len(lines) - 1) / 2 - i), **place}
        for i, text in enumerate(lines)
    ]
    hidden = {"visible": False}
    return figure(title, [], [], annotations=messages, xaxis=hidden, yaxis=hidden, height=450)
