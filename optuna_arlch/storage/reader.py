"""Follows a study as it grows, so that each finished trial is read once."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.storage.envelope import DamagedError
from optuna_arlch.storage.internals.store import Store
from optuna_arlch.storage.record import RECORD_KEY, Record


class Cursor(NamedTuple):
    """All trials below `position` have been read, except those that were `unfinished`."""

    position: int = 0
    unfinished: tuple[int, ...] = ()


class News(NamedTuple):
    finished: list[FrozenTrial]
    running: list[FrozenTrial]
    cursor: Cursor  # Where to go on from.


class Reader:
    """The guard and the search each keep a cursor. Usually they agree, and share one reading."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._last_news: tuple[Cursor, int, News] | None = None
        self._last_record: tuple[Any, Record] | None = None
        self._damaged: set[int] = set()

    def news(self, cursor: Cursor, own: int) -> News:
        """What has happened since `cursor`, for the running trial with number `own`."""
        last = self._last_news
        self._last_news = None
        if last and last[:2] == (cursor, own):
            return last[2]
        numbers = [*cursor.unfinished, *range(cursor.position, own)]
        if own in cursor.unfinished:
            numbers.remove(own)
        finished = []
        running = []
        unfinished = [own]
        for trial in self.store.trials(numbers):
            if trial.state.is_finished():
                finished.append(trial)
                continue
            unfinished.append(trial.number)
            if trial.state == TrialState.RUNNING:
                running.append(trial)
        after = Cursor(max(cursor.position, own + 1), tuple(sorted(unfinished)))
        self._last_news = cursor, own, (news := News(finished, running, after))
        return news

    def record_of(self, trial: FrozenTrial) -> Record | None:
        return self._record_in(trial.system_attrs, trial)

    def current_record_of(self, trial: FrozenTrial) -> Record | None:
        """As it is now, which may be later than `trial` was read."""
        return self._record_in(self.store.attrs_of(trial), trial)

    def _record_in(self, attrs: Mapping[str, Any], trial: FrozenTrial) -> Record | None:
        last = self._last_record
        if last and last[0] == attrs.get(RECORD_KEY):  # Spares a sequential study all decoding.
            return last[1]
        try:
            return Record.read(attrs)
        except DamagedError as error:
            self.skip(trial, "record", error)
            return None

    def write_record(self, trial: FrozenTrial, record: Record) -> None:
        self.store.write(trial, attrs := record.attrs())
        self._last_record = attrs[-1][1], record

    def skip(self, trial: FrozenTrial, what: str, error: DamagedError) -> None:
        if trial.number not in self._damaged:
            self._damaged.add(trial.number)
            warnings.warn(
                f"The {what} that optuna-arlch stored in trial {trial.number} is damaged ({error}) "
                "and is skipped. The search goes on from the last good state and the trials.",
                stacklevel=2,
            )
