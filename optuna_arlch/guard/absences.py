"""What follows for a finished trial from the parameters that it did not have."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.constraints.empty_sums import OffValues
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.errors import with_near_matches
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.inference.scenario import Scenario
from optuna_arlch.guard.inference.suspects import open_doubts
from optuna_arlch.storage.internals.store import Store
from optuna_arlch.storage.stored_rows import switches_attrs

_TRIALS_TO_FIND_A_SWITCH = 20


class Absences:
    """For one study. It says once what they have cost: a skipped constraint, or a choice held."""

    def __init__(self, store: Store, config: str) -> None:
        self._store = store
        self._config = config
        self._stored: OffValues | None = None
        self._reported: set[str] = set()
        self._reviewed_terms: set[str] = set()
        # By constraint: the first trial that skipped it, and the parameters that this lacked.
        self._skips: dict[str, tuple[int, list[str]]] = {}

    def review(
        self, trial: FrozenTrial, state: TrialState, rows: Rows, inferred: InferredSpace
    ) -> Rows:
        """The rows for the trial's verdict, with the switches that it may be the first to show."""
        params = trial.params
        is_lacking = not params.keys() >= inferred.in_rows
        if is_lacking and state == TrialState.COMPLETE:
            for label, lacking in _skipped(rows, params, self._skips):
                self._skips.setdefault(label, (trial.number, lacking))
        if len(self._skips) > len(self._reported):
            self._warn_of_skips({*params, *inferred.ranges})
        if inferred.conditions and trial.number >= _TRIALS_TO_FIND_A_SWITCH:
            self._warn_of_suspects(params, inferred)
        if not (is_lacking and rows.needed_sums):
            return rows
        off_values = inferred.meeting(trial.distributions).off_values
        if off_values and off_values != self._stored:
            self._stored = off_values
            self._store.write_to_study(switches_attrs(self._config, off_values))
        return rows if off_values == rows.off_values else replace(rows, off_values=off_values)

    def _warn_of_skips(self, suggested: set[str]) -> None:
        """A name that no trial has suggested waits, since it has a warning about its spelling."""
        for label, (number, lacking) in list(self._skips.items()):
            conditional = [name for name in lacking if name in suggested]
            if conditional and label not in self._reported:
                self._reported.add(label)
                warnings.warn(
                    f"The constraint {label} did not apply to trial {number}, which had some of "
                    f"its parameters but not {with_near_matches(conditional, ())}. Only in a sum "
                    "against a constant does an absent term count as 0. If that is as you meant, "
                    "ignore this warning, or name the case in the constraint, as in "
                    "`n_layers < 3 or units_2 <= units_1`. If not, add a constraint for such "
                    "trials.",
                    stacklevel=2,
                )

    def _warn_of_suspects(self, params: Mapping[str, Any], inferred: InferredSpace) -> None:
        """The promise comes before the search, but the user must learn what is not searched."""
        for name in sorted(inferred.conditions.keys() & params.keys() - self._reviewed_terms):
            self._reviewed_terms.add(name)
            doubts = open_doubts(inferred, name, params)
            if len(doubts) < 2 or inferred.region(Scenario(frozenset([name]))):
                continue
            held = ", ".join(f"{switch}={params[switch]!r}" for switch in doubts)
            example = dict([next(iter(doubts.items()))])
            warnings.warn(
                f"The constraints need {name!r}, which the objective does not always ask for. It "
                f"does with {held}, but the trials do not show which of these decides. A trial "
                "that tried to find out might be infeasible, so they may stay as they are. To have "
                f"one searched that has no bearing on {name!r}, enqueue another value of it, as in "
                f"`study.enqueue_trial({example!r})`.",
                stacklevel=2,
            )


def _skipped(
    rows: Rows, params: Mapping[str, Any], known: Collection[str]
) -> Iterator[tuple[str, list[str]]]:
    """The constraints but for sums that do not apply though some of their parameters are there."""
    present = np.array([name in params for name in rows.params], dtype=bool)
    is_partial = (rows.uses @ present) & (rows.uses @ ~present) & ~rows.are_sums
    for i in np.flatnonzero(is_partial).tolist():
        rule = rows.rule_at(i)
        if rows.labels[i] in known:
            continue
        lacking = [rows.params[j] for j in np.flatnonzero(rows.uses[i] & ~present)]
        if rule is None or not (rule.summands or _applies(rule, params, lacking)):
            yield rows.labels[i], lacking


def _applies(rule: Rule, params: Mapping[str, Any], lacking: list[str]) -> bool:
    """A function is not called for this: it applies if it has defaults for all that is lacking."""
    if isinstance(rule, Formula):
        return not math.isnan(rule.excess(params))
    return rule.optional.issuperset(lacking)
