"""A `FeasibleRegion` on two parameters, before any trial."""

from __future__ import annotations

import numpy as np

from optuna_arlch.errors import with_near_matches
from optuna_arlch.region import FeasibleRegion
from optuna_arlch.region.branch import Branch
from optuna_arlch.region.search_space import level_count
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.region import region_of
from optuna_arlch.visualization import canvas
from optuna_arlch.visualization.area import area, plane, shaded
from optuna_arlch.visualization.canvas import FULL, GREY, Trace
from optuna_arlch.visualization.shadow import Shadow, shadow

TITLE = "Feasible region"
_MAX_BRANCHES = 32  # More are shown by random points.
_RANDOM_POINTS = 300
_FEW_LEVELS = 40  # With so few on both axes, single points matter more than the outline.


def bare_region_figure(region: FeasibleRegion, pair: tuple[str, str] | None) -> canvas.Figure:
    whole = region._region
    axes = {name: Axis.of(each) for name, each in whole.space.distributions.items()}
    pair = pair or _default_pair(whole.rows.mentioned, axes)
    if pair is None:
        return canvas.blank(TITLE, "The search space has fewer than two parameters that vary.")
    if unknown := [name for name in pair if name not in axes]:
        raise ValueError(f"The search space has no parameter {with_near_matches(unknown, axes)}.")

    notes = [region.summary().headline]
    if others := set(whole.rows.mentioned) - set(pair):
        notes.append(f"Projected from {len(others) + 2} parameters")
    branches = [each for each in whole.listed or () if set(pair) <= each.run.params.keys()]
    if whole.listed and len(branches) <= _MAX_BRANCHES:
        traces = [trace for each in branches if each.region for trace in _area(each, pair, axes)]
    else:
        shown = Axes({name: axes[name] for name in pair})
        points = np.array([shown.internal(each) for each in region.sample(_RANDOM_POINTS, seed=0)])
        points = points[~np.isnan(points).any(axis=1)]
        traces = [shaded(Shadow(*points.T), FULL)] if len(points) else []
        notes.append("Random points")
    if not traces:
        return canvas.blank(TITLE, "No feasible point has both of these parameters.")

    x, y = (axes[name] for name in pair)
    corners = [(x.low, y.low), (x.high, y.low), (x.high, y.high), (x.low, y.high), (x.low, y.low)]
    box = np.array(corners)
    if not (x.is_unordered or y.is_unordered):
        traces.append(canvas.path("ranges", box, FULL, line={"color": GREY, "width": 1}))
    names = [trace["name"] for trace in traces]
    for i, trace in enumerate(traces):  # Branches share their entries in the legend.
        trace |= {"legendgroup": names[i], "showlegend": names.index(names[i]) == i}
    return canvas.figure(TITLE, notes, traces, **plane(pair, axes, box, FULL))


def _default_pair(mentioned: tuple[str, ...], axes: dict[str, Axis]) -> tuple[str, str] | None:
    """The first two that constraints mention, numbers before other choices."""
    constrained = sorted(axes.keys() & mentioned, key=mentioned.index)
    constrained.sort(key=lambda name: axes[name].is_unordered)
    varying = [p for p in dict.fromkeys([*constrained, *axes]) if axes[p].low < axes[p].high]
    return (varying[0], varying[1]) if len(varying) > 1 else None


def _area(branch: Branch, pair: tuple[str, str], whole: dict[str, Axis]) -> list[Trace]:
    axes = Axes(branch.axes.by_name | {name: branch.axis(name) for name in pair})
    shown = [axes.by_name[name] for name in pair]
    nothing = np.zeros((0, len(axes)))
    has_few_points = all((level_count(axis) or np.inf) <= _FEW_LEVELS for axis in shown)
    if not (has_few_points or any(whole[name].is_unordered for name in pair)):
        return area(branch.rows, axes, pair, nothing, FULL)[0]
    if (region := region_of(branch.rows.over(axes.names), axes)) is None:
        return []
    x, y, cells = shadow(region, pair, nothing, FULL.raster)
    if cells is not None:
        rows, columns = np.nonzero(cells)
        x = x[columns]
        y = y[rows]
    # A branch may have fewer choices than the whole space, and so other positions for them.
    places = [
        np.array([whole[name].internal(axis.external(value)) for value in values.tolist()])
        for name, axis, values in zip(pair, shown, (x, y), strict=True)
    ]
    return [shaded(Shadow(*places), FULL)]
