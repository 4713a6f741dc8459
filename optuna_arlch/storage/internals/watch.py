"""Sees each value on its way to the objective, also those that bypass the sampler.

Optuna has no hook for enqueued values, single-valued ranges or the values of a retried trial. It
does pass them all through the `params` of the trial that `before_trial` gets, so that is where to
watch.
"""

from __future__ import annotations

import copy
import weakref
from typing import Any, Protocol

from optuna.storages import InMemoryStorage, JournalStorage
from optuna.study import Study
from optuna.trial import FrozenTrial

_WATCHED = "arlch:watched"
_IMMUTABLE = frozenset([bool, int, float, str, type(None)])


class Observer(Protocol):
    def see(self, trial: FrozenTrial, name: str, value: Any) -> None:
        """Called in a suggest call, before the value is returned."""


class Owner(Protocol):
    def _observer(self, study: Study, trial: FrozenTrial) -> Observer:
        """Called when one is first needed, and again wherever the trial is unpickled."""


def watch(study: Study, trial: FrozenTrial, owner: Owner) -> None:
    storage = study._storage
    if isinstance(storage, (InMemoryStorage, JournalStorage)):
        # These hold the very object that they handed out, until a write makes them copy it.
        storage.set_trial_system_attr(trial._trial_id, _WATCHED, True)
    params = WatchedInheritance(trial.params) if trial.params else Watched()
    params.study = study
    params.trial = weakref.ref(trial)
    params.owner = owner
    params.inherited = frozenset(params)
    trial.params = params


def inherited(trial: FrozenTrial) -> dict[str, Any]:
    """The values that the trial had before it began, as when it is a retry."""
    params = trial.params
    if not isinstance(params, WatchedInheritance):
        return {}
    return {name: value for name, value in params.items() if name in params.inherited}


def restate(trial: FrozenTrial, name: str, value: Any) -> None:
    """Replace a value unobserved. Optuna caches an enqueued one as it is, but stores it cast."""
    dict.__setitem__(trial.params, name, value)


def carry(trial: FrozenTrial, proposed: dict[str, Any]) -> None:
    """Have these values travel with the trial, so that a pickled one keeps its proposal."""
    if isinstance(trial.params, Watched):
        trial.params.proposed = proposed


def carried(trial: FrozenTrial) -> dict[str, Any] | None:
    return trial.params.proposed if isinstance(trial.params, Watched) else None


class Watched(dict[str, Any]):
    """A running trial's parameters. They stay watched when the `Trial` is pickled or copied."""

    study: Study
    trial: Any  # A weak reference. A cycle would leave each trial's guard to the garbage collector.
    owner: Owner
    inherited: frozenset[str]
    proposed: dict[str, Any] | None = None
    observer: Any = None

    def __setitem__(self, name: str, value: Any) -> None:
        dict.__setitem__(self, name, value)
        (self.observer or self.find_observer()).see(self.trial(), name, value)

    def find_observer(self) -> Any:
        self.observer = self.owner._observer(self.study, self.trial())
        return self.observer

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.__copy__(),), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "trial": self.trial(), "observer": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, trial=weakref.ref(state["trial"]))
        if "wished" in state:  # Its name in format 2.
            self.proposed = vars(self).pop("wished")

    # Copies of the parameters alone, as in `Trial.params`, are plain.
    def __copy__(self) -> dict[str, Any]:
        return dict(self.items())

    def __deepcopy__(self, memo: dict[int, Any]) -> dict[str, Any]:
        values = self.__copy__()
        if not _IMMUTABLE.issuperset(map(type, values.values())):
            values = {name: copy.deepcopy(value, memo) for name, value in values.items()}
        if id(self.study) not in memo:
            return values
        memo[id(self)] = twin = type(self)(values)
        twin.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        return twin


class WatchedInheritance(Watched):
    """For a trial that begins with values. A suggest call only reads those, so reads are seen."""

    def __getitem__(self, name: str) -> Any:
        value = dict.__getitem__(self, name)
        (self.observer or self.find_observer()).see(self.trial(), name, value)
        return value
