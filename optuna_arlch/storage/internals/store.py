"""Reads and writes one study through Optuna's storage."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from optuna.study import Study
from optuna.trial import FrozenTrial

# Beyond this many trials, one query for all of them is cheaper than one for each.
_FEW = 2


def whole_study(study: Study) -> Study:
    """The study itself, where `HyperbandPruner` passes a view of one bracket."""
    return getattr(study, "_study", study)


def stop_optimizing(study: Study) -> None:
    """End `study.optimize` after this trial. With ask and tell there is nothing to end."""
    study = whole_study(study)
    if study._thread_local.in_optimize_loop:
        study.stop()


def enqueued(trial: FrozenTrial) -> Mapping[str, Any]:
    fixed: Mapping[str, Any] = trial.system_attrs.get("fixed_params", {})
    return fixed


class Store:
    def __init__(self, study: Study) -> None:
        self._storage = study._storage
        self._study_id = study._study_id
        self._keeps_lists: bool | None = None

    def all_trials(self) -> list[FrozenTrial]:
        """Not copied."""
        return self._storage.get_all_trials(self._study_id, deepcopy=False)

    def trials(self, numbers: Sequence[int]) -> list[FrozenTrial]:
        """Those of these trials that exist, not copied. Reading a few costs O(1)."""
        everything = self.all_trials() if len(numbers) > _FEW else []
        found = []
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

    def attrs_of(self, trial: FrozenTrial) -> Mapping[str, Any]:
        """As they are now, which may be later than `trial` was read."""
        return self._storage.get_trial_system_attrs(trial._trial_id)

    def write(self, trial: FrozenTrial, attrs: Iterable[tuple[str, Any]]) -> None:
        for key, value in attrs:
            self._storage.set_trial_system_attr(trial._trial_id, key, value)

    def keeps_list(self, trial: FrozenTrial, key: str) -> bool:
        """Whether the storage keeps the list that is about to be written under this key.

        Rustuna's turns each entry into an attribute of its own. An empty list finds that out.
        """
        if self._keeps_lists is None:
            self.write(trial, [(key, [])])
            self._keeps_lists = key in self.attrs_of(trial)
        return self._keeps_lists

    def study_attrs(self) -> Mapping[str, Any]:
        return self._storage.get_study_system_attrs(self._study_id)

    def write_to_study(self, attrs: Iterable[tuple[str, Any]]) -> None:
        for key, value in attrs:
            self._storage.set_study_system_attr(self._study_id, key, value)
