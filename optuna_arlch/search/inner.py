"""Wishes from another Optuna sampler."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, BruteForceSampler, GridSampler, QMCSampler, RandomSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.guard.guard import Guard, Wish
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.history.store import stop_optimizing
from optuna_arlch.history.view import Views
from optuna_arlch.history.wrapped import GridPoints, innermost
from optuna_arlch.search.grid_walk import GridWalk
from optuna_arlch.search.tree_walk import TreeWalk
from optuna_arlch.space.axes import Axis, contains
from optuna_arlch.space.region import Region
from optuna_arlch.space.uniform import random_point

Space = dict[str, BaseDistribution]

_QMC_DRAWS = 30


class InnerSampler:
    """Asks a sampler for the values in rows all at once, so that the guard can plan with them.

    The guard moves a wish to the nearest feasible point. A sampler that spreads its points would
    so pile them on the boundary, and draws again instead.
    """

    is_exhaustive = False  # Its values must not be moved.

    def __init__(self, sampler: BaseSampler, guards: StudyGuard) -> None:
        self._sampler, self._kind = sampler, innermost(sampler)
        self._views, self._guards = Views(guards.reader), guards

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._sampler.before_trial(self._view(study), trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._sampler.after_trial(self._view(study), trial, state, values)

    def relative_space(self, study: Study, trial: FrozenTrial) -> Space:
        return self._sampler.infer_relative_search_space(self._view(study), trial)

    def wish(self, study: Study, trial: FrozenTrial, guard: Guard, space: Space | None) -> Wish:
        view, outlook = self._view(study), guard.outlook
        if space is None:
            space = self._sampler.infer_relative_search_space(view, trial)
        relative = self._sampler.sample_relative(view, trial, space)
        if not (outlook.is_ready and outlook.in_rows):
            # Values in rows wait until they are asked for, when discovery can check them.
            free = () if guard.is_naming_columns else relative.keys() - outlook.in_rows
            return Wish({name: relative[name] for name in free})

        values, region = self._completed(view, trial, guard, relative)
        is_qmc = isinstance(self._kind, QMCSampler)
        for _ in range(_QMC_DRAWS if is_qmc and relative else 0):
            # No point of the sequence meets an equality of floats.
            if _holds(region, values) or (region and region.is_flat):
                break
            relative = self._sampler.sample_relative(view, trial, space)
            values, region = self._completed(view, trial, guard, relative)
        if is_qmc or isinstance(self._kind, RandomSampler):
            is_rejected = not _holds(region, values)
        else:  # A sampler that learns nothing from a dead end would wish for it again and again.
            is_rejected = guard.is_stuck
        if region and is_rejected:
            rng = self._guards.make_rng(trial.number, values)
            values |= region.axes.external(random_point(region, rng))
        return Wish(values)

    def value(
        self,
        study: Study,
        trial: FrozenTrial,
        guard: Guard,
        name: str,
        distribution: BaseDistribution,
    ) -> Any:
        return self._sampler.sample_independent(self._view(study), trial, name, distribution)

    def _view(self, study: Study) -> Study:
        return self._views.of(study, self._guards.rows)

    def _completed(
        self, view: Study, trial: FrozenTrial, guard: Guard, relative: Mapping[str, Any]
    ) -> tuple[dict[str, Any], Region | None]:
        """The relative values, those of switches and rows, and the region that these lie in."""
        outlook, values = guard.outlook, {**relative, **guard.fixed}

        def draw(names: Iterable[str]) -> None:
            for name in names:
                distribution = outlook.ranges.get(name)
                if name in guard.fixed or distribution is None:
                    continue
                if distribution.single():
                    values[name] = (axis := Axis.of(distribution)).external(axis.low)
                elif name not in values or not contains(distribution, values[name]):
                    values[name] = self._sampler.sample_independent(view, trial, name, distribution)

        draw(outlook.switches)
        scenarios = outlook.scenarios(values)
        draw(outlook.in_order(outlook.row_axes.keys() - scenarios[0].absent))
        return values, outlook.region(scenarios[0])


class _InnerGrid(InnerSampler):
    is_exhaustive = True

    def __init__(self, sampler: BaseSampler, guards: StudyGuard, grid: GridSampler) -> None:
        super().__init__(sampler, guards)
        self._walk = GridWalk(grid, guards)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        has_values = GridPoints.has_values(trial)
        with self._guards.lock:
            super().before_trial(study, trial)
            if not has_values:
                self._walk.assign(trial)

    def wish(self, study: Study, trial: FrozenTrial, guard: Guard, space: Space | None) -> Wish:
        return Wish({})

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        super().after_trial(study, trial, state, values)
        if self._walk.is_complete(self._guards.learn_early(trial, state)):
            stop_optimizing(study)


class _InnerBruteForce(InnerSampler):
    is_exhaustive = True

    def __init__(self, sampler: BaseSampler, guards: StudyGuard, kind: BruteForceSampler) -> None:
        super().__init__(sampler, guards)
        self._walk = TreeWalk(kind, guards.reader.store)

    def wish(self, study: Study, trial: FrozenTrial, guard: Guard, space: Space | None) -> Wish:
        return Wish({})

    def value(
        self,
        study: Study,
        trial: FrozenTrial,
        guard: Guard,
        name: str,
        distribution: BaseDistribution,
    ) -> Any:
        if name in guard.fixed:
            return guard.fixed[name]
        return self._walk.value(trial, guard.outlook, name, distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if self._walk.is_complete(self._guards.learn_early(trial, state), trial):
            stop_optimizing(study)


def inner_sampler(sampler: BaseSampler, guards: StudyGuard) -> InnerSampler:
    kind = innermost(sampler)
    if len(guards.problem.declaration.rows):
        if isinstance(kind, GridSampler):
            return _InnerGrid(sampler, guards, kind)
        if isinstance(kind, BruteForceSampler):
            return _InnerBruteForce(sampler, guards, kind)
    return InnerSampler(sampler, guards)


def _holds(region: Region | None, values: Mapping[str, Any]) -> bool:
    return region is not None and region.projector.accepts(region.axes.internal(values))
