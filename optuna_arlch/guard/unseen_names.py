"""Warns of names in the constraints that no trial has suggested, since those may be misspelt."""

from __future__ import annotations

import warnings
from collections.abc import Collection

from optuna.distributions import IntDistribution
from optuna.trial import FrozenTrial

from optuna_arlch.errors import family, with_meanings
from optuna_arlch.guard.inference.knowledge import EARLY_TRIALS
from optuna_arlch.guard.spelling import Spelling
from optuna_arlch.space.axes import has_few_levels

_FIRST_TRIALS = 10  # In which a switch may not have been on yet.


class UnseenNames:
    """For one study. It warns of each name once."""

    def __init__(self, sampler_name: str, spelling: Spelling) -> None:
        self._sampler_name = sampler_name
        self._spelling = spelling
        self._warned_of: set[str] = set()

    def warn(self, trial: FrozenTrial, names: Collection[str], known: Collection[str]) -> None:
        """After a complete trial, of those `names` that neither it has nor `known`."""
        seen = {*known, *trial.params}
        unseen = [name for name in dict.fromkeys(names) if name not in seen]
        unseen = [name for name in unseen if name not in self._warned_of]
        if not unseen:
            return
        spare = {name: d for name, d in trial.distributions.items() if name not in names}
        meanings = self._spelling.likely_meanings(unseen, spare)
        # An `e` beside `a` to `d` is more likely conditional than Euler's number.
        slips = {name for name in unseen if meanings[name] and meanings[name] != "math.e"}
        if trial.number < EARLY_TRIALS:
            # `units_3` beside `units_0` gets time to appear, and so does what a switch left out.
            families = {family(name) for name in seen if name in names}
            is_patient = trial.number < _FIRST_TRIALS and _may_have_switched_off(trial)
            overdue = set() if is_patient else {p for p in unseen if family(p) not in families}
            unseen = [name for name in unseen if name in slips or name in overdue]
        if not unseen:
            return
        self._warned_of.update(unseen)
        verdict = (
            "Check the spelling: a constraint does not apply to a parameter of another name."
            if slips
            else "That is fine for a conditional parameter; otherwise check the spelling."
        )
        warnings.warn(
            f"{self._sampler_name} was given {with_meanings(unseen, meanings)}, "
            f"which no trial has suggested so far. {verdict}",
            stacklevel=2,
        )


def _may_have_switched_off(trial: FrozenTrial) -> bool:
    """Whether a flag is off, a small count at its lower end, or one of several names chosen."""
    for name, distribution in trial.distributions.items():
        value = trial.params[name]
        is_least = isinstance(distribution, IntDistribution) and value == distribution.low
        may_be_switch = has_few_levels(distribution) and (is_least or isinstance(value, str))
        if value is False or may_be_switch:
            return True
    return False
