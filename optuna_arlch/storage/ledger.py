"""Which stored state all workers should share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from optuna.trial import FrozenTrial

from optuna_arlch.storage.envelope import DamagedError, header_of
from optuna_arlch.storage.snapshot import SNAPSHOT_KEY, Snapshot


class Edition(NamedTuple):
    """Which of a search's states this is."""

    revision: int = 0
    author: int = -1  # The trial that stores it.

    @property
    def precedence(self) -> tuple[int, int]:
        """Workers that close a generation at the same moment all go on from the earliest's."""
        return self.revision, -self.author


def winning_snapshot(
    trials: Iterable[FrozenTrial],
    config: str,
    current: Edition,
    on_damage: Callable[[FrozenTrial, DamagedError], None],
) -> Snapshot | None:
    """The state in these trials that takes precedence over all others and over the current one."""
    candidates = []
    for trial in trials:
        try:
            header = header_of(trial.system_attrs, SNAPSHOT_KEY)
            if header is None or header.get("config", config) != config:
                continue
            if not isinstance(revision := header.get("revision"), int):
                raise DamagedError("it has no revision")
            candidates.append((Edition(revision, trial.number), trial))
        except DamagedError as error:
            on_damage(trial, error)
    for edition, trial in sorted(candidates, key=lambda pair: pair[0].precedence, reverse=True):
        if edition.precedence <= current.precedence:
            break
        try:
            snapshot = Snapshot.read(trial.system_attrs)
            if not snapshot or (snapshot.config, snapshot.revision) != (config, edition.revision):
                raise DamagedError("its header does not match it")
        except DamagedError as error:
            on_damage(trial, error)
            continue
        # A trial that was added from another study, or retried, brings a state about other trials.
        if snapshot.author == trial.number:
            return snapshot
    return None
