"""Reads and writes one study through Optuna's storage."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from optuna.samplers import PartialFixedSampler
from optuna.study import Study
from optuna.trial import FrozenTrial

# Beyond this many trials, one query for all of them is cheaper than one for each.
_FEW = 2


def whole_study(study: Study) -> Study:
    """The study itself, where `HyperbandPruner` passes a view of one bracket."""
    return getattr(study, "_study", study)


def partially_fixed(study: Study) -> dict[str, Any]:
    """The values that `PartialFixedSampler`s around our sampler hand out in its place."""
    sampler = study.sampler
    fixed: dict[str, Any] = {}
    while isinstance(sampler, PartialFixedSampler):
        fixed = {**sampler._fixed_params, **fixed}
        sampler = sampler._base_sampler
    return fixed


def enqueued(trial: FrozenTrial) -> Mapping[str, Any]:
    fixed: Mapping[str, Any] = trial.system_attrs.get("fixed_params", {})
    return fixed


class Store:
    def __init__(self, study: Study) -> None:
        self._storage, self._study_id = study._storage, study._study_id

    def trials(self, numbers: Sequence[int]) -> list[FrozenTrial]:
        """Those of these trials that exist, not copied. Reading a few costs O(1)."""
        everything, found = [], []
        if len(numbers) > _FEW:
            everything = self._storage.get_all_trials(self._study_id, deepcopy=False)
        for number in numbers:
            if number < len(everything) and everything[number].number == number:
                found.append(everything[number])
                continue
            try:
                id_ = self._storage.get_trial_id_from_study_id_trial_number(self._study_id, number)
            except KeyError:
                continue
            found.append(self._storage.get_trial(id_))
        return found

    def write(self, trial: FrozenTrial, attrs: Iterable[tuple[str, Any]]) -> None:
        for key, value in attrs:
            self._storage.set_trial_system_attr(trial._trial_id, key, value)

    def study_attrs(self) -> Mapping[str, Any]:
        return self._storage.get_study_system_attrs(self._study_id)

    def write_to_study(self, attrs: Iterable[tuple[str, Any]]) -> None:
        for key, value in attrs:
            self._storage.set_study_system_attr(self._study_id, key, value)
