"""The figure of the feasible region and the trials, on two parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from optuna.study import Study
from scipy.stats import rankdata

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.functions import Recorded
from optuna_arlch.errors import with_near_matches
from optuna_arlch.region import FeasibleRegion
from optuna_arlch.space.axes import Axes
from optuna_arlch.storage.timeline import NO_ROWS
from optuna_arlch.visualization import canvas, overlays
from optuna_arlch.visualization.area import area, plane
from optuna_arlch.visualization.bare_region import TITLE, bare_region_figure
from optuna_arlch.visualization.canvas import Detail, Trace
from optuna_arlch.visualization.markers import Markers
from optuna_arlch.visualization.survey import NO_TRIALS, Survey

_MAX_ARROWS = 60
_LEAST_MEASURED = 10  # Trials, before their limits say which parameters to show.


def plot_feasible_region(
    study: Study | FeasibleRegion, params: Sequence[str] | None = None, *, repairs: bool = False
) -> canvas.Figure:
    """Plot the feasible region's projection on two parameters, with the trials and the search.

    Args:
        study: A study that either of our samplers has sampled, with or without its sampler now. Or
            a `FeasibleRegion`, which has no trials to show.
        params: The parameters for the x and y axes; for a study, numeric ones. The default is the
            first two that the constraints mention, or those that the measured limits follow most.
        repairs: Whether to draw arrows from infeasible samples to the trials that they became.
    """
    if isinstance(study, FeasibleRegion):
        return bare_region_figure(study, as_pair(params))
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
        return canvas.blank(TITLE, NO_TRIALS)
    axes = survey.axes.by_name
    pair = pair or _default_pair(survey)
    if pair is None:
        return canvas.blank(TITLE, "The trials have fewer than two numeric parameters that vary.")
    if unknown := [name for name in pair if name not in axes]:
        raise ValueError(f"No trial has a numeric parameter {with_near_matches(unknown, axes)}.")
    markers = Markers(survey, pair, detail)
    notes = [canvas.portion(len(markers.shown), len(survey.trials), "trials")]

    traces: list[Trace] = []
    in_view = [markers.points[markers.shown]]
    if survey.timeline.rows is None:
        notes.append(NO_ROWS)
    else:
        traces, reach = _region(survey, pair, markers.has_both, detail)
        in_view.append(reach)
        if any(isinstance(rule, Recorded) for rule in survey.rows.rules):
            notes.append("Functions are not drawn")
        if survey.limits:
            notes.append("The shade shows declared constraints only")
        if others := set(survey.rows.mentioned) - set(pair):
            notes.insert(0, f"Projected from {len(others) + 2} parameters")
    if repairs:
        moves = overlays.repairs(survey, pair)
        drawn = moves[canvas.spread(len(moves), _MAX_ARROWS)]
        traces.append(overlays.arrows(drawn, detail))
        in_view.append(drawn[:, 0])
        notes.append(canvas.portion(len(drawn), len(moves), "repairs"))
    traces += markers.of_trials() + overlays.search(survey, pair, detail) + markers.of_leaders()
    return canvas.figure(TITLE, notes, traces, **plane(pair, axes, np.vstack(in_view), detail))


def _default_pair(survey: Survey) -> tuple[str, str] | None:
    axes = survey.axes.by_name
    names = dict.fromkeys([*survey.rows.mentioned, *_by_sway_over_limits(survey)])
    varying = [name for name in names if name in axes and axes[name].low < axes[name].high]
    return (varying[0], varying[1]) if len(varying) > 1 else None


def _by_sway_over_limits(survey: Survey) -> list[str]:
    """The numeric parameters, by their largest rank correlation with a limit that was broken."""
    names = survey.axes.names
    points = survey.points(names)
    sway = np.zeros(len(names))
    for slack in survey.measured_slack.T[(survey.measured_slack < 0).any(axis=0)]:
        for j, values in enumerate(points.T):
            both = np.column_stack([values, slack])
            ranks = rankdata(both[~np.isnan(both).any(axis=1)], axis=0)
            if len(ranks) >= _LEAST_MEASURED and np.ptp(ranks, axis=0).all():
                sway[j] = max(sway[j], abs(np.corrcoef(ranks.T)[0, 1]))
    order = np.argsort(-sway, kind="stable")
    # The first two keep their order, so that the axes do not swap between updates.
    return [names[j] for j in (*sorted(order[:2]), *order[2:])]


def _region(
    survey: Survey, pair: tuple[str, str], has_both: Mask, detail: Detail
) -> tuple[list[Trace], Floats]:
    """The traces that show the region, and points that span it."""
    # A conditional parameter takes up no budget while absent, so its range must not count.
    complete = has_both & survey.complete & ~survey.infeasible
    trials = [survey.trials[i] for i in np.flatnonzero(complete if complete.any() else has_both)]
    kept = {*pair, *(p for p in survey.rows.mentioned if all(p in t.params for t in trials))}
    axes = Axes({name: axis for name, axis in survey.all_axes.items() if name in kept})
    rows = survey.rows.without(set(survey.rows.mentioned) - set(axes.names))
    is_function = np.array([isinstance(rows.rule_at(i), Recorded) for i in range(len(rows))], bool)
    known = np.array([axes.internal(trial.params) for trial in trials]).reshape(-1, len(axes))
    known = known[~np.isnan(known).any(axis=1)]
    lacks_functions = any(isinstance(rule, Recorded) for rule in survey.rows.rules)
    return area(rows[~is_function], axes, pair, known, detail, lacks_functions=lacks_functions)
