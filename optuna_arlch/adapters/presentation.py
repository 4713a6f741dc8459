"""What a sampler inside ours is shown of the finished trials."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.search_space import intersection_search_space
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.adapters.history import History
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.storage.internals.wrapped import HAS_NAMED_CONSTRAINTS
from optuna_arlch.storage.limits import LIST_KEY, NAMED_PREFIX, VERDICT_KEY, listed_limits
from optuna_arlch.storage.verdict import outcome_verdict, stored_excesses

_HOLDS = -1.0  # The excess that is shown where no declared constraint has one to give.


@dataclass(eq=False)
class _Edits:
    """Trials by number, as judged by `rows`.

    Threads share it without a lock. An entry is made whole and then put in, so two that race make
    the same one twice, and nothing worse.
    """

    rows: Rows | None  # None while their columns have no names.
    trials: dict[int, FrozenTrial] = field(default_factory=dict)
    proposals: dict[int, FrozenTrial | None] = field(default_factory=dict)
    crashes: tuple[object, dict[int, FrozenTrial]] | None = None  # After what they depend on.


class Presentation:
    """Shows each finished trial with its own parameters and values, but for these changes:

    - Constraints are today's, and every trial has them all, since some samplers refuse trials that
      differ in this. The declared ones are summed up in one, by their worst excess.
    - A dead end is a failure. As a pruned trial, its few parameters would be all that relative
      sampling ever covers.

    Samplers are drawn to where they have no data, so two kinds of stand-in fill such places:

    - A crash among other crashes stands in as the worst trial of the study.
    - If the history calls for it, a trial that was moved also stands where it was proposed.
    """

    def __init__(self, guards: StudyGuard, history: History, signs: Sequence[int]) -> None:
        self._reader = guards.reader
        self._outcomes = guards.outcomes
        self._history = history
        self._signs = signs
        self._edits = _Edits(None)

    def judge_by(self, rows: Rows | None) -> None:
        if rows is not self._edits.rows:
            self._edits = _Edits(rows)

    def shown(self, trials: list[FrozenTrial], *, with_stand_ins: bool) -> list[FrozenTrial]:
        edits = self._edits
        edited = edits.trials
        if new := [t for t in trials if t.number not in edited and t.state.is_finished()]:
            edited.update({trial.number: trial for trial in self._edited(new, edits.rows)})
        shown = [edited.get(trial.number, trial) for trial in trials]
        if not with_stand_ins:
            return shown
        if crashed := self._history.clustered_crashes:
            crashes = self._crashes(shown, crashed, edits)
            stand_ins = [crashes[trial.number] for trial in shown if trial.number in crashes]
        else:
            stand_ins = []
        if self._history.ignores_moves:
            stand_ins += self._proposals(trials, edits)
        # The sort is stable, so a stand-in follows its trial.
        return sorted(shown + stand_ins, key=lambda trial: trial.number) if stand_ins else shown

    def _edited(self, trials: list[FrozenTrial], rows: Rows | None) -> list[FrozenTrial]:
        edited = []
        for trial, worst in zip(trials, _worst_excesses(rows, trials), strict=True):
            record = self._reader.record_of(trial)
            shown = copy.copy(trial)
            shown.system_attrs = self._with_constraints(trial, worst)
            if record and record.dead_end and trial.state == TrialState.PRUNED:
                shown.state = TrialState.FAIL
            edited.append(shown)
        return edited

    def _with_constraints(self, trial: FrozenTrial, worst: float | None) -> dict[str, Any]:
        attrs = {k: v for k, v in trial.system_attrs.items() if k not in (LIST_KEY, VERDICT_KEY)}
        if worst is not None:
            attrs[VERDICT_KEY] = worst
        listed = list(listed_limits(trial.system_attrs))
        outcomes = outcome_verdict(self._outcomes, trial, trial.state)
        if HAS_NAMED_CONSTRAINTS:
            for limit, excess in zip(self._outcomes.limits, outcomes, strict=True):
                attrs[f"{VERDICT_KEY}:{limit.name}"] = excess
        else:
            listed += outcomes
        if listed:
            attrs[LIST_KEY] = listed
        return attrs

    def _proposals(self, trials: list[FrozenTrial], edits: _Edits) -> list[FrozenTrial]:
        complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        for trial in complete:
            if trial.number not in edits.proposals:
                edits.proposals[trial.number] = self._as_proposed(trial, edits.rows)
        return [proposal for trial in complete if (proposal := edits.proposals[trial.number])]

    def _as_proposed(self, trial: FrozenTrial, rows: Rows | None) -> FrozenTrial | None:
        record = self._reader.record_of(trial)
        if not (record and record.proposed):
            return None
        proposal = copy.copy(trial)
        proposal.params = {
            name: _typed(record.proposed[name], trial.distributions[name], otherwise=value)
            if name in record.proposed
            else value
            for name, value in trial.params.items()
        }
        return self._edited([proposal], rows)[0]

    def _crashes(
        self, shown: list[FrozenTrial], crashed: frozenset[int], edits: _Edits
    ) -> dict[int, FrozenTrial]:
        complete = [trial for trial in shown if trial.state == TrialState.COMPLETE]
        if not complete:
            return {}
        key = (crashed, len(complete), complete[-1].number)
        known = edits.crashes
        if known is None or known[0] != key:
            worst = _Worst(complete, self._signs)
            known = key, {t.number: worst.in_place_of(t) for t in shown if t.number in crashed}
            edits.crashes = known
        return known[1]


class _Worst:
    """The worst that any complete trial has had, in each objective and each measured limit."""

    def __init__(self, complete: list[FrozenTrial], signs: Sequence[int]) -> None:
        self._shared_space = intersection_search_space(complete)
        losses = np.array([trial.values for trial in complete]) * signs
        worst = losses.max(axis=0, where=np.isfinite(losses), initial=-math.inf)
        self._values = (np.where(np.isfinite(worst), worst, math.inf) * signs).tolist()
        self._limits = _worst_limits([trial.system_attrs for trial in complete])

    def in_place_of(self, crash: FrozenTrial) -> FrozenTrial:
        stand_in = copy.copy(crash)
        stand_in.system_attrs = {**crash.system_attrs, **self._limits}
        stand_in.intermediate_values = {}
        # Samplers count on a complete trial to have all parameters that the complete ones share.
        if all(crash.distributions.get(name) == d for name, d in self._shared_space.items()):
            stand_in.state = TrialState.COMPLETE
            stand_in.values = self._values
        else:
            stand_in.state = TrialState.PRUNED
        return stand_in


def _worst_limits(all_attrs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """As attributes, with the keys of the last trial."""
    last = all_attrs[-1]
    names = [key for key in last if key.startswith(NAMED_PREFIX) and key != VERDICT_KEY]
    worst = {key: max(attrs.get(key, -math.inf) for attrs in all_attrs) for key in names}
    if LIST_KEY in last:
        lists = [a[LIST_KEY] for a in all_attrs if len(a.get(LIST_KEY, ())) == len(last[LIST_KEY])]
        worst[LIST_KEY] = np.max(lists, axis=0).tolist()
    return worst


def _typed(number: float, distribution: BaseDistribution, otherwise: Any) -> Any:
    """A recorded number as a suggest call would return it. A user's function may need the type."""
    if isinstance(distribution, CategoricalDistribution):
        return next((choice for choice in distribution.choices if choice == number), otherwise)
    return round(number) if isinstance(distribution, IntDistribution) else number


def _worst_excesses(rows: Rows | None, trials: list[FrozenTrial]) -> Sequence[float | None]:
    """None if nothing is declared. An equality counts only where it is broken."""
    if rows is None:
        return [_HOLDS] * len(trials)
    if not len(rows):
        return [None] * len(trials)
    excess = stored_excesses(rows, trials)
    is_telling = (excess > 0) | (~rows.equal & (excess <= 0))
    worst = excess.max(axis=1, where=is_telling, initial=-np.inf)
    return [float(value) for value in np.where(np.isinf(worst), _HOLDS, worst)]
