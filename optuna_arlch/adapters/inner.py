"""Wishes from another Optuna sampler."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.guard import Guard, Proposal
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.space.axes import Axis, contains
from optuna_arlch.space.region import Region
from optuna_arlch.space.sampling import random_point
from optuna_arlch.storage.internals.view import Views

Space = dict[str, BaseDistribution]
Values = dict[str, Any]


class InnerSampler:
    """Asks a sampler for the values in rows all at once, so that the guard can plan with them.

    The guard moves that wish to the nearest feasible point. For a sampler that learns, this beats
    drawing again, which seldom reaches the boundary, where the best points tend to lie.
    """

    is_exhaustive = False  # Its values must not be moved.

    def __init__(self, sampler: BaseSampler, guards: StudyGuard) -> None:
        self._sampler = sampler
        self._guards = guards
        self._views = Views(guards.reader, guards.outcomes)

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
        view = self._view(study)
        inferred = guard.inferred
        space = self.relative_space(study, trial) if space is None else space
        if inferred.is_ready and inferred.in_rows:
            return Proposal(self._whole_point(view, trial, guard, space))
        # Values in rows wait until they are asked for, when discovery can check them.
        relative = self._sampler.sample_relative(view, trial, space)
        free = () if guard.is_naming_columns else relative.keys() - inferred.in_rows
        return Proposal({name: relative[name] for name in free})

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
        # A sampler that learns nothing from a dead end would wish for it again and again.
        return self._at_random(trial, values, region) if guard.is_stuck else values

    def _draw(
        self, view: Study, trial: FrozenTrial, guard: Guard, space: Space
    ) -> tuple[Values, Region | None]:
        """The relative values, those of the switches and in rows, and the region for the last."""
        inferred = guard.inferred
        values = self._relative(view, trial, space) | guard.fixed

        def draw(names: Iterable[str]) -> None:
            for name in names:
                distribution = inferred.ranges.get(name)
                if name in guard.fixed or distribution is None:
                    continue
                if distribution.single():
                    values[name] = (axis := Axis.of(distribution)).external(axis.low)
                elif name not in values or not contains(distribution, values[name]):
                    values[name] = self._sampler.sample_independent(view, trial, name, distribution)

        draw(inferred.switches)
        scenario = inferred.scenarios(values)[0]
        draw(inferred.in_order(inferred.row_axes.keys() - scenario.absent))
        return values, inferred.region(scenario)

    def _relative(self, view: Study, trial: FrozenTrial, space: Space) -> Values:
        return self._sampler.sample_relative(view, trial, space)

    def _at_random(self, trial: FrozenTrial, values: Values, region: Region | None) -> Values:
        if region is None:
            return values
        rng = self._guards.make_rng(trial.number, values)
        return values | region.axes.external(random_point(region, rng))

    def _view(self, study: Study) -> Study:
        return self._views.of(study, self._shown_rows())

    def _shown_rows(self) -> Rows | None:
        return self._guards.rows


def holds(region: Region | None, values: Mapping[str, Any]) -> bool:
    return region is not None and region.projector.accepts(region.axes.internal(values))
