"""Sees each value on its way to the objective, also those that bypass the sampler."""

import copy
from collections.abc import Callable
from typing import Any

from optuna.trial import FrozenTrial


def watch_params(trial: FrozenTrial, on_value: Callable[[str], None]) -> None:
    """Call `on_value(name)` in each suggest call, after the value is stored, before it returns.

    Optuna has no hook for enqueued values and single-valued ranges. It does note every value in
    the `params` of the trial that it passes to `before_trial`, so that is where to watch.
    """
    trial.params = _WatchedParams(trial.params, on_value)


class _WatchedParams(dict[str, Any]):
    def __init__(self, params: dict[str, Any], on_value: Callable[[str], None]) -> None:
        super().__init__(params)
        self._on_value = on_value

    def __setitem__(self, name: str, value: Any) -> None:
        dict.__setitem__(self, name, value)
        self._on_value(name)

    # Copies and pickles are plain, so the watch never spreads to the storage or to the user.
    def __copy__(self) -> dict[str, Any]:
        return dict(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> dict[str, Any]:
        return {name: copy.deepcopy(value, memo) for name, value in self.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
