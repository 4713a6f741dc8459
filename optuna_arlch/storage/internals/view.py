"""A study whose trials pass through an editor on their way to a sampler inside ours."""

from __future__ import annotations

import copy
import weakref
from collections.abc import Container
from typing import Any, Protocol

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.storage.internals.store import stop_optimizing, whole_study


class Editor(Protocol):
    def shown(self, trials: list[FrozenTrial], *, with_stand_ins: bool) -> list[FrozenTrial]:
        """The trials as they are to be seen: one for each, unless stand-ins may be added."""


class Views:
    """The views of one study, and of the brackets that `HyperbandPruner` makes of it."""

    def __init__(self, editor: Editor) -> None:
        self._editor = editor
        self._whole: Study | None = None

    def of(self, study: Study) -> Study:
        if study is not whole_study(study):
            return _View(study, self._editor)
        if self._whole is None:  # It must not keep the study alive, nor change between calls.
            self._whole = _View(weakref.proxy(study), self._editor)
        return self._whole


class _View(Study):
    def __init__(self, study: Study, editor: Editor) -> None:
        self._viewed = study
        self._editor = editor

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_viewed"), name)

    def __reduce__(self) -> tuple[Any, ...]:
        # A sampler that keeps its study is pickled with the real one.
        return getattr, (self._viewed.stop, "__self__")

    def stop(self) -> None:
        stop_optimizing(self._viewed)

    def get_trials(
        self, deepcopy: bool = True, states: Container[TrialState] | None = None
    ) -> list[FrozenTrial]:
        return self._selected(self._viewed.get_trials(deepcopy=False), deepcopy, states)

    def _get_trials(
        self,
        deepcopy: bool = True,
        states: Container[TrialState] | None = None,
        use_cache: bool = False,
    ) -> list[FrozenTrial]:
        trials = self._viewed._get_trials(deepcopy=False, use_cache=use_cache)
        return self._selected(trials, deepcopy, states)

    def _selected(
        self, trials: list[FrozenTrial], deepcopy: bool, states: Container[TrialState] | None
    ) -> list[FrozenTrial]:
        # Samplers look trials up by number in the list of all, so only a selection has stand-ins.
        shown = self._editor.shown(trials, with_stand_ins=states is not None)
        if states is not None:
            shown = [trial for trial in shown if trial.state in states]
        return copy.deepcopy(shown) if deepcopy else shown
