"""The best trial under today's constraints, which Optuna cannot know of earlier trials."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.constraints.outcomes import NO_OUTCOME_CONSTRAINTS, OutcomeConstraints
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.inference.ranges import Range
from optuna_arlch.guarded import GuardedSampler
from optuna_arlch.space.axes import Axis, contains, is_number
from optuna_arlch.storage.internals.wrapped import innermost
from optuna_arlch.storage.limits import keeps_limits
from optuna_arlch.storage.timeline import NO_ROWS, Timeline
from optuna_arlch.storage.verdict import stored_excesses


def best_feasible_trial(study: Study) -> FrozenTrial:
    """The best complete trial that satisfies the study's latest constraints.

    `study.best_trial` can break them if it ran under looser ones, or came from `add_trial`. The
    latest are those of the study's sampler if it has any, and else those of the last trial. With
    several objectives, the first one decides.

    Outcome constraints count too, so all trials are judged by today's limits. Ranges do not, but
    it warns if the trial lies outside the latest ones.

    Raises:
        ValueError: If no complete trial is feasible, or the study has no constraints on record.
    """
    timeline, rows, outcomes = latest_constraints(study)

    def loss(trial: FrozenTrial) -> float:
        return float(timeline.sign * trial.values[0])

    complete = [t for t in timeline.trials if t.state == TrialState.COMPLETE and loss(t) < math.inf]
    feasible = [trial for trial in complete if keeps_limits(trial, outcomes)]
    if rows is not None:
        are_broken = stored_excesses(rows, feasible) > 0
        feasible = [t for t, broken in zip(feasible, are_broken, strict=True) if not broken.any()]
    if not feasible:
        raise ValueError("No complete trial satisfies the constraints yet. Run more trials.")
    best = min(feasible, key=loss)
    sampler = innermost(study.sampler)
    declared = sampler._problem.search_space if isinstance(sampler, GuardedSampler) else {}
    _warn_if_out_of_range(best, {**_latest_ranges(timeline.trials, best.params), **declared})
    return copy.deepcopy(best)


def latest_constraints(study: Study) -> tuple[Timeline, Rows | None, OutcomeConstraints]:
    """The study's trials, and the constraints of its sampler or else of its last trial."""
    sampler = innermost(study.sampler)
    rows = None
    outcomes = NO_OUTCOME_CONSTRAINTS
    if isinstance(sampler, GuardedSampler):
        rows = sampler._latest_rows(study)
        outcomes = sampler._outcomes
    sampler_has_any = rows is not None or bool(outcomes)
    timeline = Timeline(study, must_be_ours=not sampler_has_any)
    if not sampler_has_any:
        if timeline.trials and timeline.rows is None:
            raise ValueError(NO_ROWS)
        outcomes = timeline.outcomes
    return timeline, timeline.rows if rows is None else rows, outcomes


def _latest_ranges(
    trials: Sequence[FrozenTrial], names: Iterable[str]
) -> dict[str, BaseDistribution]:
    """As a sampler would plan for them, which allows for a range that depends on other values."""
    ranges = {}
    for name in names:
        first, *later = (t.distributions[name] for t in trials if name in t.distributions)
        known = Range(first)
        for distribution in later:
            known.learn(distribution)
        ranges[name] = known.assumed
    return ranges


def _warn_if_out_of_range(trial: FrozenTrial, ranges: Mapping[str, BaseDistribution]) -> None:
    outside = [
        f"{name} = {value!r} is not {Axis.of(ranges[name]).describe()}"
        for name, value in trial.params.items()
        if not _has_value(ranges[name], value)
    ]
    if outside:
        warnings.warn(
            f"Trial {trial.number} is the best that satisfies the constraints, but it lies outside "
            f"today's ranges: {'; '.join(outside)}. To rule such trials out, state the range as a "
            "constraint too.",
            stacklevel=3,
        )


def _has_value(distribution: BaseDistribution, value: Any) -> bool:
    is_comparable = is_number(value) or isinstance(distribution, CategoricalDistribution)
    return is_comparable and contains(distribution, value)
