"""The best trial under today's constraints, which Optuna cannot know of earlier trials."""

from __future__ import annotations

import copy

from optuna.study import Study
from optuna.trial import FrozenTrial

from optuna_arlch.guarded import GuardedSampler
from optuna_arlch.storage.internals.wrapped import innermost
from optuna_arlch.storage.timeline import NO_ROWS, Timeline
from optuna_arlch.storage.verdict import best_of, stored_excesses


def best_feasible_trial(study: Study) -> FrozenTrial:
    """The best complete trial that satisfies the study's latest constraints.

    `study.best_trial` can break them if it ran under looser ones, or came from `add_trial`. The
    latest are those of the study's sampler if it has any, and else those of the last trial. With
    several objectives, the first one decides.

    Raises:
        ValueError: If no complete trial is feasible, or the study has no constraints on record.
    """
    sampler = innermost(study.sampler)
    rows = sampler._latest_rows(study) if isinstance(sampler, GuardedSampler) else None
    timeline = Timeline(study, must_be_ours=rows is None)
    if timeline.trials and rows is None and (rows := timeline.rows) is None:
        raise ValueError(NO_ROWS)
    trials = timeline.trials
    best = None if rows is None else best_of(trials, stored_excesses(rows, trials), timeline.sign)
    if best is None:
        raise ValueError("No complete trial satisfies the constraints yet. Run more trials.")
    return copy.deepcopy(trials[best])
