"""Follows a study: which trials are new, and which stored state all workers should share."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from optuna.trial import FrozenTrial

from optuna_arlch.history.envelope import DamagedError, header_of
from optuna_arlch.history.record import Record
from optuna_arlch.history.snapshot import SNAPSHOT_KEY, Snapshot
from optuna_arlch.history.store import Store


@dataclass(slots=True)
class News:
    adopted: Snapshot | None  # A state that replaces ours. The trials are new to that state.
    finished: list[FrozenTrial]
    unfinished: list[FrozenTrial]


class Ledger:
    """Reads each finished trial once.

    Of the stored states with our `config`, the highest revision wins, and among equals the one in
    the earliest trial. Workers that close a generation at the same moment thus end up on one.
    """

    def __init__(self, store: Store, config: str) -> None:
        self.store, self.config = store, config
        self.cursor = 0
        self.unfinished: list[int] = []
        self.revision, self.author = 0, -1
        self._last_noted: tuple[int, Record | None] = -1, None
        self._damaged: set[int] = set()

    def catch_up(self, own: int) -> News:
        """What has happened since the last call, for the running trial with number `own`."""
        trials = self._unread(own)
        adopted = self._best_snapshot(trials)
        if adopted is not None:
            self.cursor, self.unfinished = adopted.cursor, list(adopted.unfinished)
            trials = self._unread(own)
        unfinished = [trial for trial in trials if not trial.state.is_finished()]
        self.cursor = max(self.cursor, own + 1)
        self.unfinished = sorted([own, *(trial.number for trial in unfinished)])
        return News(adopted, [trial for trial in trials if trial.state.is_finished()], unfinished)

    def publish(self, trial: FrozenTrial, snapshot: Snapshot) -> None:
        self.store.write(trial, snapshot.attrs())
        self.revision, self.author = snapshot.revision, trial.number

    def note(self, trial: FrozenTrial, record: Record) -> None:
        self.store.write(trial, record.attrs())
        self._last_noted = trial.number, record

    def record_of(self, trial: FrozenTrial) -> Record | None:
        number, record = self._last_noted
        if number == trial.number:  # Spares a sequential study all decoding.
            return record
        try:
            return Record.read(trial.system_attrs)
        except DamagedError as error:
            self._skip(trial, "record", error)
            return None

    def _unread(self, own: int) -> list[FrozenTrial]:
        numbers = [*self.unfinished, *range(self.cursor, own)]
        return self.store.trials([number for number in numbers if number != own])

    def _best_snapshot(self, trials: Sequence[FrozenTrial]) -> Snapshot | None:
        candidates = []
        for trial in trials:
            try:
                header = header_of(trial.system_attrs, SNAPSHOT_KEY)
                if header is None or header.get("config", self.config) != self.config:
                    continue
                if not isinstance(revision := header.get("revision"), int):
                    raise DamagedError("it has no revision")
                if (revision, -trial.number) > (self.revision, -self.author):
                    candidates.append((revision, -trial.number, trial))
            except DamagedError as error:
                self._skip(trial, "state", error)
        for revision, _, trial in sorted(candidates, reverse=True):
            try:
                snapshot = Snapshot.read(trial.system_attrs)
                if snapshot is None or (snapshot.config, snapshot.revision) != (
                    self.config,
                    revision,
                ):
                    raise DamagedError("its header does not match it")
            except DamagedError as error:
                self._skip(trial, "state", error)
                continue
            # A trial that was added from another study brings a state about other trials.
            if snapshot.author == trial.number:
                self.revision, self.author = revision, trial.number
                return snapshot
        return None

    def _skip(self, trial: FrozenTrial, what: str, error: DamagedError) -> None:
        if trial.number not in self._damaged:
            self._damaged.add(trial.number)
            warnings.warn(
                f"The {what} that ARLCHSampler stored in trial {trial.number} is damaged ({error}) "
                "and is skipped. The search goes on from the last good state and the trials.",
                stacklevel=2,
            )
