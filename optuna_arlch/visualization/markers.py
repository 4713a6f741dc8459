"""A study's trials as markers on two parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
from optuna.trial import TrialState

from optuna_arlch.arrays import Indices, Mask
from optuna_arlch.visualization import canvas
from optuna_arlch.visualization.canvas import GREY, INK, RED, Detail, Trace, as_text
from optuna_arlch.visualization.survey import Survey

_MAX_NAMED = 3  # Broken constraints, in one trial's hover text.


class Markers:
    def __init__(self, survey: Survey, pair: tuple[str, str], detail: Detail) -> None:
        self._survey = survey
        self._pair = pair
        self._detail = detail
        self.points = survey.points(pair)
        self.has_both: Mask = np.asarray(~np.isnan(self.points).any(axis=1))
        among = self.has_both.copy()
        valid = np.flatnonzero(self.has_both & survey.valid)
        if len(valid) > detail.markers:
            # Even spacing alone would keep the heap at the optimum, and lose the exploration.
            among[np.setdiff1d(valid, self._on_top(valid, spots=200))] = False
        self.shown = survey.thinned(among, detail.markers)

    def of_trials(self) -> list[Trace]:
        survey = self._survey
        # A trial that crashed counts as that, whatever it had measured by then.
        has_failed = np.array([trial.state == TrialState.FAIL for trial in survey.trials])
        over_limit = survey.over_limit & ~has_failed
        is_broken = survey.infeasible | over_limit
        kinds = [
            ("pruned or failed", ~survey.complete & ~is_broken, "x-thin", INK),
            ("not measured", survey.complete & ~survey.valid & ~is_broken, "circle-open", GREY),
            ("broke a measured limit", over_limit, "triangle-up-open", RED),
            ("infeasible", survey.infeasible, "x", RED),
        ]
        traces = []
        for name, is_of_kind, symbol, colour in kinds:
            if len(members := self.shown[is_of_kind[self.shown]]):
                line = {"color": colour, "width": 0 if symbol == "x" else 1.3}
                marker = {"symbol": symbol, "size": 7, "color": colour, "line": line}
                traces.append(self._trace(name, members, marker))
        if len(valid := self.shown[survey.valid[self.shown]]):
            traces.append(self._coloured(valid))
        return traces

    def of_leaders(self) -> list[Trace]:
        survey = self._survey
        leaders = survey.leaders[self.has_both[survey.leaders]]
        if not len(leaders):
            return []
        if len(survey.signs) == 1:
            return [self._trace("best", leaders, canvas.leader_marker(1))]
        # A ring leaves the colour in view, which tells where on the front a trial lies.
        ring = {"symbol": "circle-open", "size": 11, "color": INK, "line": {"width": 1.2}}
        return [self._trace("front", leaders, ring)]

    def _coloured(self, members: Indices) -> Trace:
        """By the first objective."""
        survey = self._survey
        sign = survey.signs[0]
        losses = survey.losses[:, 0]
        # Better trials are drawn later, on top.
        members = members[np.argsort(-losses[members], kind="stable")]
        values = sign * losses[members]
        # A linear scale would spend its colours on outliers, and ranks on the heap at the optimum.
        levels = np.union1d(sign * losses[self._on_top(members, spots=50)], values[0])
        ticks = canvas.spread(len(levels), 5)
        marker = {
            "size": 7,
            "color": np.interp(values, levels, np.arange(len(levels))).round(1).tolist(),
            "colorscale": "Viridis",
            "reversescale": sign < 0,
            "line": {"color": "#fff", "width": 0.4},
            "colorbar": {
                "title": {"text": survey.objective_names[0], "side": "right"},
                "tickvals": ticks.tolist(),
                "ticktext": [f"{value:.5g}" for value in levels[ticks]],
                "thickness": 12,
                "outlinewidth": 0,
            },
        }
        return {**self._trace("complete", members, marker), "showlegend": False}

    def _trace(self, name: str, members: Indices, marker: dict[str, Any]) -> Trace:
        x_name, y_name = map(as_text, self._pair)
        style = {
            "mode": "markers",
            "marker": marker,
            "text": [self._described(i) for i in members],
            "hoverinfo": None,
            "hovertemplate": (
                f"Trial %{{text}}<br>{x_name} = %{{x}}<br>{y_name} = %{{y}}<extra></extra>"
            ),
        }
        return canvas.path(name, self.points[members], self._detail, **style)

    def _described(self, i: int) -> str:
        survey = self._survey
        trial = survey.trials[i]
        result = trial.state.name.lower()
        if result == "complete":
            result = ", ".join(f"{value:.7g}" for value in trial.values)
        broken = np.flatnonzero(survey.slack[i] < 0)[:_MAX_NAMED]
        lines = [f"broke {as_text(survey.labels[column])}" for column in broken]
        return "<br>".join([f"{trial.number}: {result}", *lines])

    def _on_top(self, members: Indices, spots: int) -> Indices:
        """The best of these trials in each cell of a grid over the figure, `spots` cells wide."""
        survey = self._survey
        members = members[np.argsort(survey.losses[members, 0], kind="stable")]
        points = self.points[members]
        log = [survey.axes.by_name[name].log for name in self._pair]
        places = np.where(log, np.log(np.maximum(points, 1e-300)), points)
        cells = np.rint(spots * (places - places[0]) / np.maximum(np.ptp(places, axis=0), 1e-300))
        return members[np.unique(cells, axis=0, return_index=True)[1]]
