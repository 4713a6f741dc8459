"""Sees each value on its way to the objective, also those that bypass the sampler.

Optuna has no hook for enqueued values, single-valued ranges or the values of a retried trial. It
does pass them all through the `params` of the trial that `before_trial` gets, so that is where to
watch.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

from optuna.storages import InMemoryStorage, JournalStorage
from optuna.study import Study
from optuna.trial import FrozenTrial

from optuna_arlch.history.store import Store

_WATCHED_KEY = "arlch:watched"

Observer = Callable[[FrozenTrial, str], None]


def watch(study: Study, trial: FrozenTrial, find: Callable[[Study, FrozenTrial], Observer]) -> None:
    """Have an observer called in each suggest call, before the value is returned.

    `find` gives the observer when it is first needed, and again wherever the trial is unpickled.
    """
    if isinstance(study._storage, InMemoryStorage | JournalStorage):
        # These hold the very object that they handed out, until a write makes them copy it.
        Store(study).write(trial, [(_WATCHED_KEY, True)])
    params = _WatchedInheritance(trial.params) if trial.params else Watched()
    params.study, params.trial, params.find = study, trial, find
    params.inherited = frozenset(params)
    trial.params = params


def inherited(trial: FrozenTrial) -> dict[str, Any]:
    """The values that the trial had before it began, as when it is a retry."""
    params = trial.params
    if not isinstance(params, _WatchedInheritance):
        return {}
    return {name: value for name, value in params.items() if name in params.inherited}


def carry(trial: FrozenTrial, wished: dict[str, Any]) -> None:
    """Have these values travel with the trial, which so keeps its draw."""
    if isinstance(trial.params, Watched):
        trial.params.wished = wished


def carried(trial: FrozenTrial) -> dict[str, Any] | None:
    return trial.params.wished if isinstance(trial.params, Watched) else None


class Watched(dict[str, Any]):
    """A running trial's parameters. They stay watched when the `Trial` is pickled or copied."""

    study: Study
    trial: FrozenTrial
    find: Callable[[Study, FrozenTrial], Observer]
    inherited: frozenset[str]  # The names that had values before the trial began.
    wished: dict[str, Any] | None = None
    _observer: Observer | None = None

    def __setitem__(self, name: str, value: Any) -> None:
        dict.__setitem__(self, name, value)
        self._observe(name)

    def _observe(self, name: str) -> None:
        if self._observer is None:
            self._observer = self.find(self.study, self.trial)
        self._observer(self.trial, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self.items()),), {**vars(self), "_observer": None}

    # Copies of the parameters alone, as in `Trial.params`, are plain.
    def __copy__(self) -> dict[str, Any]:
        return dict(self.items())

    def __deepcopy__(self, memo: dict[int, Any]) -> dict[str, Any]:
        values = {name: copy.deepcopy(value, memo) for name, value in self.items()}
        if id(self.study) not in memo:
            return values
        memo[id(self)] = twin = type(self)(values)
        vars(twin).update(copy.deepcopy({**vars(self), "_observer": None}, memo))
        return twin


class _WatchedInheritance(Watched):
    """A suggest call only looks an inherited value up."""

    def __getitem__(self, name: str) -> Any:
        value = dict.__getitem__(self, name)
        self._observe(name)
        return value
