"""The samplers of Optuna's that a plain move to the nearest point would not serve."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import (
    BaseSampler,
    BruteForceSampler,
    GPSampler,
    GridSampler,
    QMCSampler,
    RandomSampler,
)
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.adapters.grid_walk import GridWalk
from optuna_arlch.adapters.inner import InnerSampler, Space, holds
from optuna_arlch.adapters.nearby import Values
from optuna_arlch.adapters.tree_walk import TreeWalk
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.guard import Guard, Proposal
from optuna_arlch.guard.inference.inferred_space import ALL_COME
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.space.region import Region
from optuna_arlch.storage.internals.store import stop_optimizing
from optuna_arlch.storage.internals.wrapped import GridPoints, heeding_constraints, innermost

_QMC_DRAWS = 30

_Walk = TypeVar("_Walk", GridWalk, TreeWalk)


def inner_sampler(sampler: BaseSampler, guards: StudyGuard, signs: Sequence[int]) -> InnerSampler:
    """`signs` make smaller values of each objective better."""
    if guards.outcomes:
        sampler = heeding_constraints(sampler)
    kind = innermost(sampler)
    if isinstance(kind, GridSampler):
        return _Grid(sampler, guards, signs, GridWalk(kind, guards))
    if isinstance(kind, BruteForceSampler):
        return _BruteForce(sampler, guards, signs, TreeWalk(kind, guards))
    if isinstance(kind, RandomSampler | QMCSampler):
        return _Spreading(sampler, guards, signs)
    if isinstance(kind, GPSampler):
        return _Modelling(sampler, guards, signs)
    return InnerSampler(sampler, guards, signs)


class _Spreading(InnerSampler):
    """Moves would pile its points on the boundary. So it draws again, and in the end we draw."""

    def _whole_point(self, view: Study, trial: FrozenTrial, guard: Guard, space: Space) -> Values:
        # A further point of a sequence keeps its evenness. A further random one gains nothing.
        is_sequence = isinstance(innermost(self._sampler), QMCSampler)
        for _ in range(_QMC_DRAWS if is_sequence else 1):
            values, region = self._draw(view, trial, guard, space)
            if holds(region, values):
                return values
            if region and region.is_flat:
                break
        return self._at_random(trial, values, region)


class _Modelling(InnerSampler):
    """A Gaussian process is drawn to where it has no data, which is wherever a constraint fails.

    So it is shown its infeasible proposals from the start. Under equalities, which no proposal
    would meet, it chooses only the values that they leave free.
    """

    def __init__(self, sampler: BaseSampler, guards: StudyGuard, signs: Sequence[int]) -> None:
        super().__init__(sampler, guards, signs)
        self._history.ignores_moves = True
        self._shown: tuple[Region, Rows] | None = None

    def _relative(self, view: Study, trial: FrozenTrial, space: Space) -> Values:
        region = self._region()
        if region is None or not region.feasibility.equal.any():
            return super()._relative(view, trial, space)
        axes = region.axes
        hull = region.relaxation.polytope.hull
        dependent = [axes.names[j] for j in hull.dependent]
        free = {name: d for name, d in space.items() if name not in dependent}
        if not (values := super()._relative(view, trial, free)):
            return values
        x = axes.internal(values)
        x = np.where(np.isnan(x), region.relaxation.centre, x)
        solved = axes.external(axes.nearest(hull.embed(x[hull.free])))
        return values | {name: solved[name] for name in dependent}

    def _shown_rows(self) -> Rows | None:
        if (region := self._region()) is None:
            return super()._shown_rows()
        shown = self._shown  # Another thread may replace it.
        if shown is None or shown[0] is not region:
            shown = region, _comparable(_with_dependent_ranges(region), region)
            self._shown = shown
        return shown[1]

    def _region(self) -> Region | None:
        inferred = self._guards.inferred
        is_steady = inferred.is_ready and not (inferred.conditions or inferred.unseen)
        return inferred.region(ALL_COME) if is_steady and inferred.in_rows else None


def _with_dependent_ranges(region: Region) -> Rows:
    axes = region.axes
    dependent = region.relaxation.polytope.hull.dependent
    A = np.eye(len(axes))[dependent]
    b = np.append(axes.high[dependent], -axes.low[dependent])
    ranges = Rows.plain(axes.names, [""] * len(b), np.vstack([A, -A]), b)
    return Rows.stacked([region.feasibility.rows, ranges]).over(axes.names)


def _comparable(rows: Rows, region: Region) -> Rows:
    """Each row in units of about its own variation. Powers of two change no verdict."""
    _, exponents = np.frexp(rows.A_size @ region.relaxation.widths)
    unit = 2.0**exponents
    A = rows.A / unit[:, None]
    A_size = rows.A_size / unit[:, None]
    return replace(rows, A=A, b=rows.b / unit, A_size=A_size, b_size=rows.b_size / unit)


class _Exhaustive(InnerSampler, Generic[_Walk]):
    is_exhaustive = True

    def __init__(
        self, sampler: BaseSampler, guards: StudyGuard, signs: Sequence[int], walk: _Walk
    ) -> None:
        super().__init__(sampler, guards, signs)
        self._walk: _Walk = walk

    def is_exhausted(self, study: Study) -> bool:
        n_trials = len(self._guards.reader.store.all_trials())
        return self._walk.is_complete(self._guards.catch_up(n_trials))

    def propose(
        self, study: Study, trial: FrozenTrial, guard: Guard, space: Space | None
    ) -> Proposal:
        return Proposal({})


class _Grid(_Exhaustive[GridWalk]):
    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        has_values = GridPoints.has_values(trial)
        with self._guards.lock:
            super().before_trial(study, trial)
            if not has_values:
                self._walk.assign(trial)

    def value(
        self,
        study: Study,
        trial: FrozenTrial,
        guard: Guard,
        name: str,
        distribution: BaseDistribution,
    ) -> Any:
        self._walk.prune_if_passed_over(trial)
        return super().value(study, trial, guard, name, distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        # The grid would count the points that were passed over, and stop before they had a turn.
        if not self._walk.has_passed_over_any():
            super().after_trial(study, trial, state, values)
        if self._walk.is_complete(self._guards.learn_early(trial, state)):
            stop_optimizing(study)


class _BruteForce(_Exhaustive[TreeWalk]):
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
        return self._walk.value(trial, guard.inferred, name, distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        ended = copy.copy(trial)
        ended.state = state
        if self._walk.is_complete(self._guards.learn_early(trial, state), ended):
            stop_optimizing(study)
