"""What the guard tells Optuna and the user about the constraints."""

from __future__ import annotations

import reprlib
import warnings
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.outcomes import Limit, OutcomeConstraints
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.wording import in_words, quoted
from optuna_arlch.errors import with_near_matches
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.storage.limits import keeps_limits, outcomes_attrs
from optuna_arlch.storage.reader import Reader
from optuna_arlch.storage.record import Record
from optuna_arlch.storage.stored_rows import rows_attrs, rows_key
from optuna_arlch.storage.verdict import (
    excess_if_plainly_held,
    excesses,
    outcome_verdict,
    ran_its_course,
    stored_excesses,
    write_early_verdict,
    write_verdict,
)

# A child of Optuna's logger follows `optuna.logging.set_verbosity`.
logger = optuna.logging.get_logger("optuna.arlch")

_MAX_LOGGED_ROWS = 5


def dead_end_message(name: str, distribution: BaseDistribution, is_inherited: bool) -> str:
    if is_inherited:
        return (
            f"This trial repeats the values of an earlier one, {name!r} among them, and they do "
            "not satisfy today's constraints. It is pruned before the objective gets them."
        )
    return (
        f"No value of {name!r} in {distribution} satisfies the constraints beside the values "
        "already suggested. Later trials allow for this range. Pass `search_space=` to the sampler "
        "to give it all ranges from the start. You need to if `study.ask(distributions)` raised "
        "this, as under Ray Tune, since that caller never gets a trial to tell."
    )


class Reporter:
    """For one study. It gives each warning once."""

    def __init__(
        self, sampler_name: str, reader: Reader, config: str, outcomes: OutcomeConstraints
    ) -> None:
        self._sampler_name = sampler_name
        self._reader = reader
        self._config = config
        self._outcomes = outcomes
        self._warned_of_attributes: set[str] = set()
        self._warned_of_trials: set[int] = set()
        self._has_warned_of_best = False
        self._has_logged_columns = False
        self._rows_are_stored = False

    def write_record(self, trial: FrozenTrial, record: Record, inferred: InferredSpace) -> None:
        self._reader.write_record(trial, record)
        has_named_all = 0 < len(record.columns) == inferred.declaration.n_unnamed
        if has_named_all and not self._has_logged_columns:
            self._has_logged_columns = True
            rows = inferred.rows
            shown = [in_words(rows, i) for i in range(min(len(rows), _MAX_LOGGED_ROWS))]
            logger.info(
                f"{self._sampler_name} gives the matrix's columns to the parameters in the order "
                f"of suggestion, so the constraints read: {'; '.join(shown)}"
                f"{'; ...' * (len(rows) > len(shown))}. If that is wrong, pass `param_names`."
            )

    def write_verdict(
        self,
        trial: FrozenTrial,
        state: TrialState,
        rows: Rows,
        fixed: Collection[str],
        inner: list[float],
        is_dead_end: bool,
    ) -> None:
        """Store each row's excess, and warn if the objective has had an infeasible point."""
        listed = excess_if_plainly_held(rows, trial)
        is_broken = False
        if listed is None:
            # The objective may have failed because its point was infeasible.
            has_failed = state == TrialState.FAIL and not is_dead_end
            is_whole = has_failed or ran_its_course(trial, state)
            listed = np.nan_to_num(excesses(rows, [trial], [is_whole])[0]).tolist()
            is_broken = not is_dead_end and max(listed, default=0) > 0
        store = self._reader.store
        if state != TrialState.FAIL:
            outcomes = outcome_verdict(self._outcomes, trial, state)
            write_verdict(store, trial, listed, inner, outcomes)
        if not self._rows_are_stored:
            if rows_key(self._config) not in store.study_attrs():
                # The rows come last, since they are the sign that all has been stored.
                store.write_to_study(outcomes_attrs(self._config, self._outcomes))
                store.write_to_study(rows_attrs(self._config, rows))
            self._rows_are_stored = True
        if is_broken:
            self._warn_of_broken(trial, rows, np.array(listed), fixed)
        self._warned_of_trials.discard(trial.number)

    def warn_if_fixed_values_break(
        self, trial: FrozenTrial, rows: Rows, fixed: Collection[str]
    ) -> None:
        if trial.number not in self._warned_of_trials:
            excess = excesses(rows, [trial], [True])[0]
            if (excess > 0).any():
                write_early_verdict(self._reader.store, trial, np.nan_to_num(excess).tolist())
                self._warn_of_broken(trial, rows, excess, fixed)

    def warn_of_unmeasured(self, trial: FrozenTrial) -> None:
        """Of each name that an outcome constraint needs, and a complete trial has no number for."""
        _, lacking = self._outcomes.measure(trial.user_attrs, trial.params)
        for limit in self._outcomes.limits:
            name = lacking.get(limit.name)
            if name is not None and name not in self._warned_of_attributes:
                self._warned_of_attributes.add(name)
                warnings.warn(_unmeasured_message(trial, limit, name), stacklevel=2)

    def warn_if_best_is_infeasible(
        self, study: Study, rows: Rows, unchecked: Sequence[FrozenTrial]
    ) -> None:
        """Optuna does not let a finished trial be marked, so all that is left is to say so."""
        if self._has_warned_of_best:
            return
        is_broken = np.asarray((stored_excesses(rows, unchecked) > 0).any(axis=1))
        broken = {
            trial.number
            for trial, breaks_rows in zip(unchecked, is_broken, strict=True)
            if breaks_rows or not keeps_limits(trial, self._outcomes)
        }
        best = []
        is_single = len(study.directions) == 1
        with suppress(ValueError):  # Optuna knows that no trial is feasible.
            best = [] if not broken else [study.best_trial] if is_single else study.best_trials
        if numbers := [trial.number for trial in best if trial.number in broken]:
            self._has_warned_of_best = True
            shown_by = (
                "`study.best_trial` and `study.best_params`" if is_single else "`study.best_trials`"
            )
            warnings.warn(
                f"Trial {numbers[0]} breaks today's constraints, as it ran under others or was "
                f"added. Optuna cannot know that, and shows it in {shown_by}. Use "
                "`optuna_arlch.best_feasible_trial(study)` instead.",
                stacklevel=2,
            )

    def _warn_of_broken(
        self, trial: FrozenTrial, rows: Rows, excess: Floats, fixed: Collection[str]
    ) -> None:
        if trial.number in self._warned_of_trials:
            return
        self._warned_of_trials.add(trial.number)
        warnings.warn(_broken_message(trial, rows, excess, fixed), stacklevel=2)


def _broken_message(trial: FrozenTrial, rows: Rows, excess: Floats, fixed: Collection[str]) -> str:
    """About one broken row: the first with a fixed value, if there is any."""
    by_fixed = (excess > 0) & rows.using([name for name in fixed if name in trial.params])
    is_by_fixed = bool(by_fixed.any())
    first = np.flatnonzero(by_fixed if is_by_fixed else excess > 0)[:1]
    row = rows[first]
    label = row.labels[0]
    if any(needed.row == first[0] for needed in rows.empty_sums(trial.params)):
        return (
            f"Trial {trial.number} has switched off every term of the constraint {label}, which "
            "leaves a sum of 0. The trial is marked infeasible."
        )
    lacking = [name for name in row.mentioned if name not in trial.params]
    rule = row.rule_at(0)
    counts_absent_terms = rule is None or bool(rule.summands)
    are_all_fixed = is_by_fixed and all(p in fixed for p in row.mentioned if p in trial.params)
    if lacking and counts_absent_terms and not are_all_fixed:
        return (
            f"Trial {trial.number} ended without {with_near_matches(lacking, ())}, which the "
            f"sampler expected, so its values break the constraint {label}. The trial is marked "
            "infeasible, and later ones allow for this. To rule it out, ask for all parameters of "
            "that constraint in every trial."
        )
    return (
        f"The {'fixed values' if is_by_fixed else 'values'} of trial {trial.number} break the "
        f"constraint {label}. They stand, and the trial is marked infeasible. Fix other values or "
        "fewer, and the sampler completes them."
    )


def _unmeasured_message(trial: FrozenTrial, limit: Limit, name: str) -> str:
    attributes = trial.user_attrs
    in_pieces = [key for key in attributes if name in key and key != name and key in limit.text]
    if name in attributes:
        cause = f"its user attribute {name!r} is {reprlib.repr(attributes[name])}, not a number"
        advice = "Store a number"
    elif in_pieces:
        cause = f"the text was read as arithmetic on {name!r}, which the trial does not have"
        advice = f"Write the name in backticks, as {quoted(in_pieces[0])}"
    else:
        known = [*attributes, *trial.params]
        cause = f"it has no user attribute or parameter {with_near_matches([name], known)}"
        advice = f"Call `trial.set_user_attr({name!r}, value)` in the objective"
    return (
        f"Trial {trial.number} cannot be checked against the outcome constraint {limit.text}: "
        f"{cause}. {advice}. Such trials keep their values, but do not count as feasible."
    )
