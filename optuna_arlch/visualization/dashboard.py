"""Keeps the figures on a study's page in optuna-dashboard."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from time import monotonic
from typing import Any

import optuna
from optuna.study import Study
from optuna.trial import FrozenTrial

from optuna_arlch.visualization.adaptation import adaptation_figure, generation_count
from optuna_arlch.visualization.canvas import COMPACT, require
from optuna_arlch.visualization.constraints import constraints_figure
from optuna_arlch.visualization.prices import prices_figure
from optuna_arlch.visualization.region import as_pair, region_figure
from optuna_arlch.visualization.survey import Survey

_logger = optuna.logging.get_logger("optuna.arlch")

# A pause of this many times an update's duration keeps updates to a twentieth of the time. That
# leaves room below a tenth for updates that get slower as the study grows.
_PAUSE = 19
_LEAST_GENERATIONS = 3  # Fewer states of CMA-ES make no curve worth a card.
# A figure is stored in pieces, which two writers at once would mix. Held here, the lock leaves
# callbacks picklable.
_writing = threading.RLock()


def update_dashboard(study: Study, params: Sequence[str] | None = None) -> None:
    """Put the figures on the study's dashboard page, in place of their earlier versions.

    They are the slacks, the region and the prices, and the adaptation once CMA-ES has any to show.

    Args:
        study: A study that either of our samplers has sampled. It need not have its sampler now.
        params: The two parameters for `plot_feasible_region`.
    """
    save = _saver()
    pair = as_pair(params)
    with _writing:
        survey = Survey(study)
        save(study, constraints_figure(survey, COMPACT), graph_object_id="arlch-constraints")
        save(study, prices_figure(study, COMPACT), graph_object_id="arlch-prices")
        if generation_count(survey.timeline) >= _LEAST_GENERATIONS:
            adaptation = adaptation_figure(survey.timeline, COMPACT)
            save(study, adaptation, graph_object_id="arlch-adaptation")
        # Last, since a parameter that no trial has had yet should not hold up the others.
        save(study, region_figure(survey, COMPACT, pair), graph_object_id="arlch-region")


class DashboardCallback:
    """A callback for `study.optimize` that keeps the figures current in optuna-dashboard.

    It updates after the first trial, and then as often as a twentieth of the time allows. It
    cannot tell which trial is the last, so call `update_dashboard` when the study is done. An
    update that fails is logged, and never fails the study.

    Args:
        params: The two parameters for `plot_feasible_region`.
    """

    def __init__(self, params: Sequence[str] | None = None) -> None:
        _saver()  # A missing package should be reported before the study starts.
        self._params = as_pair(params)
        self._due: dict[str, float] = {}
        self._logged: set[type[Exception]] = set()

    def __call__(self, study: Study, trial: FrozenTrial) -> None:
        if not _writing.acquire(blocking=False):
            return
        try:
            start = monotonic()
            if start >= self._due.get(study.study_name, start):
                self._update(study)
                end = monotonic()
                self._due[study.study_name] = end + _PAUSE * (end - start)
        finally:
            _writing.release()

    def _update(self, study: Study) -> None:
        try:
            update_dashboard(study, self._params)
        except Exception as error:
            # Logged, since a filter can turn a warning into an error.
            if type(error) not in self._logged:
                self._logged.add(type(error))
                _logger.warning(f"DashboardCallback failed, and will keep trying: {error!r}")


def _saver() -> Any:
    require("plotly.graph_objects", "dashboard")
    return require("optuna_dashboard", "dashboard").save_plotly_graph_object
