"""Which constraints a stored trial breaks, and how Optuna gets to know it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.functions import Recorded
from optuna_arlch.constraints.outcomes import LARGEST, OutcomeConstraints
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import BROKEN, Rule
from optuna_arlch.space.axes import is_continuous
from optuna_arlch.storage.envelope import Attrs, DamagedError
from optuna_arlch.storage.limits import INNER_KEY, LIST_KEY, named_limits
from optuna_arlch.storage.outcome import (
    violation_of,
)
from optuna_arlch.storage.record import RECORD_KEY, Record

# More values than this might not fit in one attribute.
_MAX_STORED_VALUES = 2_000


def ran_its_course(trial: FrozenTrial, state: TrialState) -> bool:
    """Whether the trial got as far as a value, so that what it lacks is absent, not unreached."""
    return state == TrialState.COMPLETE or bool(trial.intermediate_values)


def values_in(rows: Rows, trial: FrozenTrial) -> Floats:
    """The trial's value for each column, and NaN where it has no number."""
    params = trial.params
    values = list(map(params.get, rows.params))  # NumPy reads None as NaN.
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return np.array([v if isinstance(v, int | float) else np.nan for v in values], dtype=float)


def excesses(rows: Rows, trials: Sequence[FrozenTrial], are_whole: Sequence[bool]) -> Floats:
    """The excess of each trial. One that is not whole answers only for the rows it closed."""
    if rows.rules:
        excess = np.empty((len(trials), len(rows)))
        excess[:, ~rows.are_rules] = excesses(rows.linear, trials, are_whole)
        for i, rule in enumerate(rows.rules):
            if rule:
                excess[:, i] = [_excess_of(rule, trial) for trial in trials]
        return excess
    points = np.array([values_in(rows, trial) for trial in trials])
    points = points.reshape(len(trials), len(rows.params))
    kinds: dict[tuple[bool, ...], list[int]] = {}
    for i, trial in enumerate(trials):
        distributions = trial.distributions
        kind = tuple([is_continuous(distributions.get(name)) for name in rows.params])
        kinds.setdefault(kind, []).append(i)
    excess = np.empty((len(trials), len(rows)))
    for kind, members in kinds.items():
        excess[members] = FeasibilityCheck(rows, np.array(kind, dtype=bool)).excess(points[members])
    unreached = np.isnan(points) & ~np.array(are_whole, dtype=bool)[:, None]
    if unreached.any():
        excess[unreached @ rows.uses.T] = np.nan
    return excess


def _excess_of(rule: Rule, trial: FrozenTrial) -> float:
    if not isinstance(rule, Recorded):
        return rule.excess(trial.params)
    has_all = trial.params.keys() >= {*rule.params} - rule.optional
    with suppress(DamagedError, LookupError, TypeError, ValueError):
        record = Record.read(trial.system_attrs)
        if record and record.config == rule.config and has_all:
            return float(trial.system_attrs[LIST_KEY][rule.position])
    return np.nan


def stored_excesses(rows: Rows, trials: Sequence[FrozenTrial]) -> Floats:
    return excesses(rows, trials, [ran_its_course(trial, trial.state) for trial in trials])


def own_violation(trial: FrozenTrial) -> float:
    """Of the constraints that are not ours. A verdict of ours may be on rows that are gone."""
    attrs = trial.system_attrs
    if RECORD_KEY in attrs:
        attrs = {**attrs, LIST_KEY: attrs.get(INNER_KEY)}
    return violation_of(attrs)


def outcome_verdict(
    outcomes: OutcomeConstraints, trial: FrozenTrial, state: TrialState
) -> list[float]:
    """The excess of each outcome constraint, with a number also where the trial has none.

    A complete trial must not become the best on a measurement that is missing. A pruned one never
    got as far as measuring, and is not blamed for it.
    """
    if not outcomes:
        return []
    measured, _ = outcomes.measure(trial.user_attrs, trial.params)
    unmeasured = BROKEN if state == TrialState.COMPLETE else 0.0
    return [measured.get(limit.name, unmeasured) for limit in outcomes.limits]


def verdict_attrs(
    declared: list[float],
    inner: Sequence[float],
    outcomes: Sequence[float],
    attrs: Mapping[str, Any],
) -> Attrs:
    """Optuna's list: these three in their order, then the worst value of `set_constraint`."""
    values = declared if len(declared) <= _MAX_STORED_VALUES else [max(declared)]
    values = [*values, *inner, *outcomes]
    # optuna-dashboard reads this list alone.
    if named := named_limits(attrs):
        values.append(min(max(*named.values(), -LARGEST), LARGEST))
    written: Attrs = []
    if inner:
        written.append((INNER_KEY, list(inner)))
    if values:
        written.append((LIST_KEY, values))
    return written
