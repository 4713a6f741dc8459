"""Proposals from another Optuna sampler."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.adapters.history import History
from optuna_arlch.adapters.nearby import Surroundings, Values, repaired
from optuna_arlch.adapters.presentation import Presentation
from optuna_arlch.adapters.tried import changed_values
from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.guard import Guard, Proposal
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.space.axes import Axis, contains, is_continuous, levels_of
from optuna_arlch.space.region import Region
from optuna_arlch.space.sampling import random_points
from optuna_arlch.storage.internals.view import Views

Space = dict[str, BaseDistribution]

_OTHER_BRANCHES = 16  # Draws of the switches, to leave a branch in which every point has crashed.
_LARGEST_BATCH = 64


class InnerSampler:
    """Asks a sampler for all values in constraints at once, so that the guard can plan with them.

    That proposal moves to the nearest feasible point. For a sampler that learns, this beats drawing
    again, which seldom reaches the boundary, where the best points tend to lie. If the move would
    make a repeat, or the point keeps crashing, the nearest untried point takes its place.
    """

    is_exhaustive = False  # If so, its values must not be moved.

    def __init__(self, sampler: BaseSampler, guards: StudyGuard, signs: Sequence[int]) -> None:
        self._sampler = sampler
        self._guards = guards
        self._history = History(guards)
        self._presentation = Presentation(guards, self._history, signs)
        self._views = Views(self._presentation)
        self._stock = _Stock()

    def is_exhausted(self, study: Study) -> bool:
        """Whether it has no point left, which only an exhaustive sampler can come to."""
        return False

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        self._sampler.before_trial(self._view(study), trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._sampler.after_trial(self._view(study), trial, state, values)

    def relative_space(self, study: Study, trial: FrozenTrial) -> Space:
        return self._sampler.infer_relative_search_space(self._view(study), trial)

    def propose(
        self, study: Study, trial: FrozenTrial, guard: Guard, space: Space | None
    ) -> Proposal:
        with self._guards.lock:
            self._history.catch_up(trial.number)
        view = self._view(study)
        inferred = guard.inferred
        space = self.relative_space(study, trial) if space is None else space
        if not inferred.is_ready:
            # Values in constraints wait until they are asked for, when discovery can check them.
            relative = self._sampler.sample_relative(view, trial, space)
            free = () if guard.is_naming_columns else relative.keys() - inferred.in_rows
            return Proposal({name: relative[name] for name in free})
        if inferred.in_rows:
            values = self._whole_point(view, trial, guard, space)
        else:
            values = self._sampler.sample_relative(view, trial, space)
        if guard.own or not self._may_repeat(inferred):
            return Proposal(values, asks_for_moves=True)
        point = self._worth_a_trial(view, trial, guard, values)
        return Proposal(point, asks_for_moves=True, replaced=changed_values(values, point))

    def value(
        self,
        study: Study,
        trial: FrozenTrial,
        guard: Guard,
        name: str,
        distribution: BaseDistribution,
    ) -> Any:
        return self._sampler.sample_independent(self._view(study), trial, name, distribution)

    def _whole_point(self, view: Study, trial: FrozenTrial, guard: Guard, space: Space) -> Values:
        values, region = self._draw(view, trial, guard, space)
        # A sampler that learns nothing from a dead end would propose it again and again.
        return self._at_random(trial, values, region) if guard.is_stuck else values

    def _draw(
        self, view: Study, trial: FrozenTrial, guard: Guard, space: Space
    ) -> tuple[Values, Region | None]:
        """The relative values, the switches and the values in constraints, with their region."""
        values = self._relative(view, trial, space) | guard.fixed
        return self._with_constrained(view, trial, guard, values)

    def _relative(self, view: Study, trial: FrozenTrial, space: Space) -> Values:
        return self._sampler.sample_relative(view, trial, space)

    def _with_constrained(
        self, view: Study, trial: FrozenTrial, guard: Guard, values: Values
    ) -> tuple[Values, Region | None]:
        inferred = guard.inferred
        values = self._with(inferred.switches, view, trial, guard, values)
        scenario = inferred.scenarios(values)[0]
        values = self._with(inferred.row_axes.keys() - scenario.absent, view, trial, guard, values)
        return values, inferred.region(scenario)

    def _with(
        self, names: Iterable[str], view: Study, trial: FrozenTrial, guard: Guard, values: Values
    ) -> Values:
        """The values, and one from the sampler for each of these names that has none in range."""
        values = dict(values)
        for name in guard.inferred.in_order(names):
            distribution = guard.inferred.ranges.get(name)
            if name in guard.fixed:
                values[name] = guard.fixed[name]
            elif distribution is None:
                continue
            elif distribution.single():
                axis = Axis.of(distribution)
                values[name] = axis.external(axis.low)
            elif name not in values or not contains(distribution, values[name]):
                values[name] = self._sampler.sample_independent(view, trial, name, distribution)
        return values

    def _at_random(self, trial: FrozenTrial, values: Values, region: Region | None) -> Values:
        if region is None:
            return values
        rng = self._guards.make_rng(trial.number, values)
        with self._guards.lock:
            return values | region.axes.external(self._stock.take(region, rng))

    def _may_repeat(self, inferred: InferredSpace) -> bool:
        """Floats seldom do, so a study with any is not watched until it has given cause."""
        with self._guards.lock:
            tried = self._history.tried
            if tried.has_crashes:
                return True
        return bool(inferred.in_rows) and (tried.has_repeats or _is_on_grid(inferred))

    def _is_bad_move(self, inferred: InferredSpace, point: Values) -> bool:
        """On a thin grid nearly every proposal is moved, so the moves must shun crashes too."""
        history = self._history
        if history.tried.is_tried(point):
            return True
        return _is_on_grid(inferred) and history.is_among_crashes(point)

    def _worth_a_trial(
        self, view: Study, trial: FrozenTrial, guard: Guard, values: Values
    ) -> Values:
        """A feasible point for these values, or the values themselves if the guard must find it."""
        if (point := self._in_same_branch(view, trial, guard, values)) is not None:
            return point
        with self._guards.lock:
            has_crashes = self._history.tried.has_crashes
        inferred = guard.inferred
        switches = {
            name: levels
            for name in inferred.switches
            if name not in guard.fixed and (levels := levels_of(inferred.ranges[name]))
        }
        rng = self._guards.make_rng(trial.number, values)
        for _ in range(_OTHER_BRANCHES if has_crashes and switches else 0):
            drawn = {
                name: levels[int(rng.integers(len(levels)))] for name, levels in switches.items()
            }
            other, _ = self._with_constrained(view, trial, guard, values | drawn)
            if (point := self._in_same_branch(view, trial, guard, other)) is not None:
                return point
        return values

    def _in_same_branch(
        self, view: Study, trial: FrozenTrial, guard: Guard, values: Values
    ) -> Values | None:
        """None if no point with these switches is feasible, or all of them have been given up."""
        inferred = guard.inferred
        region = inferred.region(inferred.scenarios(values)[0]) if inferred.in_rows else None
        if inferred.in_rows and region is None:
            return None
        if (nearest := repaired(inferred, region, values)) is None:
            return None
        is_moved = bool(changed_values(values, nearest))
        tried = self._history.tried
        with self._guards.lock:
            is_at_risk = is_moved or tried.is_given_up(nearest)
            undecided = tried.undecided(nearest) if is_at_risk else set()
        nearest = self._with(undecided, view, trial, guard, nearest)
        with self._guards.lock:
            point: Values | None = nearest
            if tried.is_given_up(nearest) or (is_moved and self._is_bad_move(inferred, nearest)):
                others = Surroundings(inferred, region, nearest | values)
                rng = self._guards.make_rng(trial.number, values)
                candidates = chain([nearest], others.around(nearest, rng))
                point = self._history.first_worth_trying(candidates)
            if point is not None:
                self._history.plan(trial.number, point)
        return point

    def _view(self, study: Study) -> Study:
        self._presentation.judge_by(self._shown_rows())
        return self._views.of(study)

    def _shown_rows(self) -> Rows | None:
        return self._guards.rows


class _Stock:
    """Random points of the latest region. In a thin one, a batch costs little more than one."""

    def __init__(self) -> None:
        self._region: Region | None = None
        self._points: list[Floats] = []
        self._batch = 1

    def take(self, region: Region, rng: np.random.Generator) -> Floats:
        if not region.suits_moves:
            # Without a chain of moves a batch would gain nothing, and be lost on resuming.
            return random_points(region, rng, 1).ravel()
        if region is not self._region:
            self._region = region
            self._points = []
            self._batch = 1
        if not self._points:
            # Batches grow with use, so that no more points are wasted than have been taken.
            self._points = list(random_points(region, rng, self._batch))
            self._batch = min(2 * self._batch, _LARGEST_BATCH)
        return self._points.pop()


def _is_on_grid(inferred: InferredSpace) -> bool:
    return not any(map(is_continuous, inferred.ranges.values()))


def holds(region: Region | None, values: Mapping[str, Any]) -> bool:
    return region is not None and region.projector.accepts(region.axes.internal(values))
