"""The figure of each row's slack over the trials."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from optuna.study import Study

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.errors import with_near_matches
from optuna_arlch.storage.timeline import NO_ROWS
from optuna_arlch.visualization import canvas
from optuna_arlch.visualization.canvas import BLUE, ORANGE, RED, Detail, as_text
from optuna_arlch.visualization.survey import NO_TRIALS, Survey

_TITLE = "Slack of each constraint"
_MAX_PANELS = 5
# The heat map's scale runs from -0.3 to 1: two bands, then the slack as a share of the largest.
_BROKEN = -0.225
_AT_LIMIT = -0.075
_BANDS = [(-0.3, RED), (-0.15, RED), (-0.15, ORANGE), (0, ORANGE), (0, "#eef4fa"), (1, "#1d4f86")]

_Drawing = tuple[Indices, list[dict[str, Any]], dict[str, Any]]  # Trials shown, traces, layout.


def plot_constraints(study: Study, rows: Iterable[str] | None = None) -> canvas.Figure:
    """Plot each constraint's slack over the trials, and mark those that bind at the best trial.

    Up to five rows get a panel each. More make a heat map, with the tightest rows on top.

    Args:
        study: A study that either of our samplers has sampled. It need not have its sampler now.
        rows: The names of the rows to show, as `constraint_table` lists them. The default is all.
    """
    return constraints_figure(Survey(study), canvas.FULL, rows)


def constraints_figure(
    survey: Survey, detail: Detail, names: Iterable[str] | None = None
) -> canvas.Figure:
    if not survey.trials:
        return canvas.blank(_TITLE, NO_TRIALS)
    if not len(survey.rows):
        unconstrained = survey.timeline.rows is not None
        return canvas.blank(_TITLE, "The sampler has no constraints." if unconstrained else NO_ROWS)
    asked = _positions(survey.rows.labels, names)
    if len(asked) <= _MAX_PANELS:
        rows = asked
        draw = _panels
    else:
        rows = _tightest_first(survey, asked)[: detail.rows]
        draw = _heat_map
    trials, traces, layout = draw(survey, rows, detail)
    layout["height"] = min(max(layout["height"], 450), detail.height)

    verdict = "No feasible trial is complete"
    if survey.best is not None:
        count = f"{survey.binding.sum()} of {len(survey.rows)}"
        verdict = f"Binding at the best trial (#{survey.numbers[survey.best]}): {count}"
    notes = [
        verdict,
        canvas.portion(len(rows), len(asked), "constraints"),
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


def _shares(survey: Survey, rows: Indices) -> Floats:
    """Slack as a share of the row's largest, which makes rows of different units comparable."""
    slack = survey.slack[:, rows]
    largest = np.fmax.reduce(slack, axis=0)
    return np.asarray(slack / np.where(largest > 0, largest, 1))


def _tightest_first(survey: Survey, rows: Indices) -> Indices:
    share = _shares(survey, rows)[-1 if survey.best is None else survey.best]
    binds = survey.binding[rows]
    # An equality always binds, so it is no news.
    return rows[np.lexsort((np.where(binds, 0, share), ~binds, survey.rows.equal[rows]))]


def _label(survey: Survey, row: int, most: int) -> str:
    name = as_text(survey.rows.labels[row], most)
    if survey.binding[row]:
        return f'<b>{name}</b>  <span style="color:{ORANGE}"><b>binds</b></span>'
    if survey.best is None or np.isnan(slack := survey.slack[survey.best, row]):
        return name
    rule = survey.rows.rule_at(row)
    best = survey.trials[survey.best]
    room = "holds" if rule and not rule.sides(best.params) and slack == 1 else f"slack {slack:.3g}"
    return f'{name}  <span style="color:{BLUE}">{room}</span>'


def _panels(survey: Survey, rows: Indices, detail: Detail) -> _Drawing:
    every = np.ones(len(survey.trials), dtype=bool)
    trials = canvas.thinned(survey, every, detail.markers // len(rows))
    traces: list[dict[str, Any]] = []
    layout: dict[str, Any] = {"height": 130 + 120 * len(rows), "annotations": []}
    for panel, row in enumerate(rows.tolist(), start=1):
        slack = survey.slack[:, row]
        groups = [
            ("inside", trials[slack[trials] > 0], {"color": BLUE, "size": 4}),
            ("at the limit", trials[slack[trials] == 0], {"color": ORANGE, "size": 4}),
            ("broken", trials[slack[trials] < 0], {"color": RED, "size": 7, "symbol": "x"}),
            ("best", trials[trials == survey.best], canvas.BEST_MARKER),
        ]
        traces += [
            {
                "name": name,
                "x": survey.numbers[members].tolist(),
                "y": detail.listed(slack[members]),
                "xaxis": f"x{panel}",
                "yaxis": f"y{panel}",
                "mode": "markers",
                "marker": marker,
                "cliponaxis": False,
                "hovertemplate": "Trial %{x}<br>slack %{y:.6g}",
            }
            for name, members, marker in groups
            if len(members)
        ]
        bottom = 1 - panel / len(rows)
        layout[f"xaxis{panel}"] = canvas.trial_axis(panel, labelled=panel == len(rows))
        layout[f"yaxis{panel}"] = {
            "anchor": f"x{panel}",
            "domain": [bottom, bottom + 1 / len(rows) - 0.08],
            "rangemode": "tozero",
            "nticks": 4,
        }
        layout["annotations"].append(canvas.caption(_label(survey, row, 64), panel))
    layout["margin"] = {"t": 55}
    return trials, traces, layout


def _heat_map(survey: Survey, rows: Indices, detail: Detail) -> _Drawing:
    every = np.ones(len(survey.trials), dtype=bool)
    trials = canvas.thinned(survey, every, min(detail.cells // len(rows), 1_000))
    shares = _shares(survey, rows)[trials]
    colours = np.select([shares < 0, shares == 0], [_BROKEN, _AT_LIMIT], shares.round(2))
    height = min(130 + 15 * len(rows), detail.height)
    trace = {
        "type": "heatmap",
        "x": survey.numbers[trials].tolist(),
        "z": [detail.listed(line) for line in colours.T],
        "customdata": [detail.listed(survey.slack[trials, row]) for row in rows],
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
    labels = [_label(survey, row, 32) for row in rows.tolist()]
    layout = {
        "height": height,
        "margin": {"t": 100, "b": 15},
        # On top, since the bottom of a long map is off the screen.
        "xaxis": {**canvas.trial_axis(1, labelled=True), "side": "top", "showgrid": False},
        "yaxis": {
            "tickvals": list(range(len(rows))),
            "ticktext": labels,
            "tickfont": {"size": 11},
            "autorange": "reversed",
            "showgrid": False,
        },
    }
    return trials, [trace], layout
