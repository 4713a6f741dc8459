"""The measured limits of stored trials, from all three sources, and their text in a study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.constraints.outcomes import OutcomeConstraints
from optuna_arlch.storage.envelope import Attrs, seal, unseal
from optuna_arlch.storage.record import RECORD_KEY

# Where Optuna looks for constraints: a list, and since version 5 a key for each name.
LIST_KEY = "constraints"
NAMED_PREFIX = f"{LIST_KEY}:"
# Our verdict takes the list, so what a `constraints_func` returned is kept apart.
INNER_KEY = "arlch:inner_constraints"
# Our verdict once more, where it must stand even if the list is overridden.
VERDICT_KEY = f"{NAMED_PREFIX}arlch"


def limits_of(trial: FrozenTrial, outcomes: OutcomeConstraints) -> dict[str, float]:
    """The excess of each limit that the trial measured, by name. It holds if that is at most 0.

    These are `outcomes`, the values of `set_constraint`, and those of a `constraints_func`.
    """
    attrs = trial.system_attrs
    limits = outcomes.measure(trial.user_attrs, trial.params)[0] if outcomes.limits else {}
    for name, value in named_limits(attrs).items():
        is_taken = any(name == limit.name for limit in outcomes.limits)
        limits[f"set_constraint({name!r})" if is_taken else name] = value
    for position, value in enumerate(listed_limits(attrs)):
        limits[f"constraints_func[{position}]"] = float(value)
    return limits


def is_unmeasured(trial: FrozenTrial, outcomes: OutcomeConstraints) -> bool:
    """Whether the trial is complete, but lacks a number that one of `outcomes` needs."""
    if not outcomes or trial.state != TrialState.COMPLETE:
        return False
    return bool(outcomes.measure(trial.user_attrs, trial.params)[1])


def keeps_limits(trial: FrozenTrial, outcomes: OutcomeConstraints) -> bool:
    """Whether the trial broke no measured limit, and left none of `outcomes` in doubt."""
    is_broken = any(excess > 0 for excess in limits_of(trial, outcomes).values())
    return not (is_broken or is_unmeasured(trial, outcomes))


def stored_violation(attrs: Mapping[str, Any]) -> float:
    """By the verdict that the trial got when it ran, which covers the declared constraints too."""
    listed = sum([value for value in attrs.get(LIST_KEY) or () if value > 0])
    return float(max(listed, attrs.get(VERDICT_KEY, 0)))


def named_limits(attrs: Mapping[str, Any]) -> dict[str, float]:
    """The values given to `Trial.set_constraint`."""
    named = {}
    for key in attrs:
        if key.startswith(NAMED_PREFIX) and key != VERDICT_KEY:
            named[key.removeprefix(NAMED_PREFIX)] = attrs[key]
    return named


def listed_limits(attrs: Mapping[str, Any]) -> Sequence[float]:
    """The values of a `constraints_func`, be its sampler inside ours or the trial a foreign one."""
    return attrs.get(INNER_KEY if RECORD_KEY in attrs else LIST_KEY) or ()


def outcomes_key(config: str) -> str:
    return f"arlch:outcomes:{config}"


def outcomes_attrs(config: str, outcomes: OutcomeConstraints) -> Attrs:
    return seal(outcomes_key(config), {"entries": outcomes.entries}) if outcomes else []


def read_outcomes(config: str, attrs: Mapping[str, Any]) -> OutcomeConstraints | None:
    """None if the configuration has none. Raises `DamagedError`."""
    return unseal(attrs, outcomes_key(config), lambda body: OutcomeConstraints.of(body["entries"]))
