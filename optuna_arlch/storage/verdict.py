"""Which constraints a stored trial breaks, and how Optuna gets to know it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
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
from optuna_arlch.storage.envelope import DamagedError
from optuna_arlch.storage.internals.store import Store
from optuna_arlch.storage.limits import INNER_KEY, LIST_KEY, VERDICT_KEY, named_limits
from optuna_arlch.storage.record import Record

# More values than this might not fit in one attribute.
_MAX_STORED_VALUES = 2_000
_SPARE_LIST_KEY = "arlch:verdict"


def ran_its_course(trial: FrozenTrial, state: TrialState) -> bool:
    """Whether the trial got as far as a value, so that what it lacks is absent, not unreached."""
    return state == TrialState.COMPLETE or bool(trial.intermediate_values)


def values_in(rows: Rows, trial: FrozenTrial) -> Floats:
    """The trial's value for each column, and NaN where it has no number."""
    params = trial.params
    values = list(map(params.get, rows.params))  # NumPy reads None as NaN.
    with suppress(TypeError, ValueError, OverflowError):
        vector = np.array(values, dtype=float)
        if vector.ndim == 1 and not np.isinf(vector).any():
            return vector
    # Some choice is a word, a tuple or infinite.
    numbers = [v if isinstance(v, int | float) and abs(v) < 1e308 else np.nan for v in values]
    return np.array(numbers, dtype=float)


def excess_if_plainly_held(rows: Rows, trial: FrozenTrial) -> list[float] | None:
    """A shortcut for most trials: they have a number for each column, and keep all linear rows."""
    if rows.rules or not rows.are_plain:
        return None
    values: list[Any] = list(map(trial.params.get, rows.params))
    try:
        if not math.isfinite(math.fsum(values)):
            return None
    except (TypeError, ValueError, OverflowError):
        return None
    excess: list[float] = (rows.A.dot(np.array(values, dtype=float)) - rows.b).tolist()
    return excess if all(value <= 0 for value in excess) else None


def excesses(rows: Rows, trials: Sequence[FrozenTrial], are_whole: Sequence[bool]) -> Floats:
    """The excess of each trial. One that is not whole answers only for the rows it closed."""
    excess = _excesses_of_present(rows, trials, are_whole)
    for k, trial in enumerate(trials if rows.off_values else ()):
        for needed in rows.empty_sums(trial.params) if are_whole[k] else ():
            excess[k, needed.row] = needed.excess
    return excess


def _excesses_of_present(
    rows: Rows, trials: Sequence[FrozenTrial], are_whole: Sequence[bool]
) -> Floats:
    """A row with none of its parameters does not apply here, and is NaN."""
    if rows.rules:
        excess = np.empty((len(trials), len(rows)))
        excess[:, ~rows.are_rules] = _excesses_of_present(rows.linear, trials, are_whole)
        for i, rule in enumerate(rows.rules):
            if rule:
                excess[:, i] = list(map(partial(_excess_of, rule), trials, are_whole))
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


def _excess_of(rule: Rule, trial: FrozenTrial, is_whole: bool) -> float:
    if not isinstance(rule, Recorded):
        # `excess` counts a missing term as 0, but a trial that stopped may not have reached it.
        may_lack_terms = not (is_whole or trial.params.keys() >= {*rule.params})
        return np.nan if may_lack_terms and rule.holds(trial.params) else rule.excess(trial.params)
    has_all = trial.params.keys() >= {*rule.params} - rule.optional
    with suppress(DamagedError, LookupError, TypeError, ValueError):
        record = Record.read(trial.system_attrs)
        if record and record.config == rule.config and has_all:
            attrs = trial.system_attrs
            return float((attrs.get(_SPARE_LIST_KEY) or attrs[LIST_KEY])[rule.position])
    return np.nan


def stored_excesses(rows: Rows, trials: Sequence[FrozenTrial]) -> Floats:
    return excesses(rows, trials, [ran_its_course(trial, trial.state) for trial in trials])


def outcome_verdict(
    outcomes: OutcomeConstraints, trial: FrozenTrial, state: TrialState
) -> list[float]:
    """The excess of each outcome constraint, with a number also where the trial has none.

    A complete trial must not become the best on a measurement that is missing. A pruned one never
    got as far as measuring, and is not blamed for it.
    """
    if not outcomes.limits:
        return []
    measured, _ = outcomes.measure(trial.user_attrs, trial.params)
    unmeasured = BROKEN if state == TrialState.COMPLETE else 0.0
    return [measured.get(limit.name, unmeasured) for limit in outcomes.limits]


def inner_values(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[float]:
    """What a `constraints_func` stored, from a trial's attributes around its sampler's turn."""
    listed = after.get(LIST_KEY) or ()
    is_early_verdict = VERDICT_KEY in before and listed == before.get(LIST_KEY)
    return [] if is_early_verdict else [float(value) for value in listed]


def write_early_verdict(store: Store, trial: FrozenTrial, declared: list[float]) -> None:
    """Mark a running trial as infeasible, since it may be told where no sampler of ours is."""
    worst = max(declared)
    store.write(trial, [(VERDICT_KEY, worst)])
    # The last entry tells this list from that of a `constraints_func` with the same constraints.
    store.write(trial, [(_list_key(store, trial), [*_storable(declared), worst])])


def write_verdict(
    store: Store,
    trial: FrozenTrial,
    declared: list[float],
    inner: list[float],
    outcomes: list[float],
) -> None:
    """Optuna's list gets these three in their order, then the worst value of `set_constraint`."""
    attrs = trial.system_attrs
    values = [*_storable(declared), *inner, *outcomes]
    worst = max(values, default=0.0)
    # optuna-dashboard reads the list alone.
    if named := named_limits(attrs):
        values.append(min(max(*named.values(), -LARGEST), LARGEST))
    if not values:
        return
    list_key = _list_key(store, trial)
    if inner:
        store.write(trial, [(INNER_KEY, inner)])
    store.write(trial, [(list_key, values)])
    # Optuna lets `set_constraint("0", ...)` stand in for the list's first entry.
    may_be_overridden = worst > 0 and any(name.isdecimal() for name in named)
    if may_be_overridden or list_key != LIST_KEY or VERDICT_KEY in attrs:
        store.write(trial, [(VERDICT_KEY, worst)])


def _list_key(store: Store, trial: FrozenTrial) -> str:
    """A storage that splits Optuna's list into named constraints would overwrite the user's."""
    return LIST_KEY if store.keeps_list(trial, LIST_KEY) else _SPARE_LIST_KEY


def _storable(declared: list[float]) -> list[float]:
    return declared if len(declared) <= _MAX_STORED_VALUES else [max(declared)]
