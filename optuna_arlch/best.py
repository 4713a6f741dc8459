"""The best trial under today's constraints, which Optuna cannot know of earlier trials."""

from __future__ import annotations

import copy
import math

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.constraints.outcomes import NO_OUTCOME_CONSTRAINTS
from optuna_arlch.guarded import GuardedSampler
from optuna_arlch.storage.internals.wrapped import innermost
from optuna_arlch.storage.limits import keeps_limits
from optuna_arlch.storage.timeline import NO_ROWS, Timeline
from optuna_arlch.storage.verdict import stored_excesses


def best_feasible_trial(study: Study) -> FrozenTrial:
    """The best complete trial that satisfies the study's latest constraints.

    `study.best_trial` can break them if it ran under looser ones, or came from `add_trial`. The
    latest are those of the study's sampler if it has any, and else those of the last trial. With
    several objectives, the first one decides.

    Raises:
        ValueError: If no complete trial is feasible, or the study has no constraints on record.
    """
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
    rows = timeline.rows if rows is None else rows

    def loss(trial: FrozenTrial) -> float:
        return float(timeline.sign * trial.values[0])

    complete = [t for t in timeline.trials if t.state == TrialState.COMPLETE and loss(t) < math.inf]
    feasible = [trial for trial in complete if keeps_limits(trial, outcomes)]
    if rows is not None:
        are_broken = stored_excesses(rows, feasible) > 0
        feasible = [t for t, broken in zip(feasible, are_broken, strict=True) if not broken.any()]
    if not feasible:
        raise ValueError("No complete trial satisfies the constraints yet. Run more trials.")
    return copy.deepcopy(min(feasible, key=loss))
