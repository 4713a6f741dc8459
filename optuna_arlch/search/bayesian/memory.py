"""The trials that the global model may learn from. However long the study, they are few."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from optuna.trial import FrozenTrial

from optuna_arlch.arrays import Floats
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.storage.outcome import Outcome
from optuna_arlch.storage.record import Fit, Record
from optuna_arlch.storage.verdict import ran_its_course

_RECENT = 300
_SPREAD = 200
_BEST_FOREIGN = 100
_IN_FLIGHT = 64


@dataclass(slots=True, eq=False)
class Entry:
    number: int
    params: Mapping[str, Any]
    outcome: Outcome
    is_whole: bool
    _encoded: tuple[Encoding, Floats] | None = None

    def point(self, encoding: Encoding) -> Floats:
        if self._encoded is None or self._encoded[0] is not encoding:
            self._encoded = encoding, encoding.point(self.params)
        return self._encoded[1]


class Logbook:
    """What it keeps depends on the trials alone, so a resumed study has the same."""

    def __init__(self) -> None:
        self.count = 0
        self.fit: Fit | None = None
        self._recent: deque[Entry] = deque(maxlen=_RECENT)
        self._spread: deque[Entry] = deque(maxlen=_SPREAD)  # A local search would crowd them out.
        self._foreign: list[Entry] = []
        self._best: Entry | None = None
        self.shown: dict[int, Mapping[str, Any]] = {}  # The values of running trials, by number.

    @property
    def in_flight(self) -> list[Mapping[str, Any]]:
        """The values of the latest ones. The others may be dead."""
        return [params for _, params in sorted(self.shown.items())[-_IN_FLIGHT:]]

    def watch(self, running: Sequence[FrozenTrial]) -> None:
        merged = ((t.number, {**self.shown.get(t.number, {}), **t.params}) for t in running)
        self.shown = {number: params for number, params in merged if params}

    def expect(self, number: int, proposed: Mapping[str, Any]) -> None:
        """A trial of this process, which may not have asked for its values yet."""
        self.shown[number] = proposed

    def enter(self, trial: FrozenTrial, outcome: Outcome, record: Record | None) -> None:
        """A finished trial, with its record if this search made it."""
        draws = record.draws if record else None
        params = trial.params
        if not params or (record and record.dead_end and not draws):
            return
        entry = Entry(trial.number, params, outcome, ran_its_course(trial, trial.state))
        self.count += 1
        self._recent.append(entry)
        if record and draws and draws.is_global:
            # Where the guard has moved a point, the model must learn what the wish led to.
            entry.params = {**params, **record.proposed}
            self.fit = draws.fit or self.fit
            self._spread.append(entry)
        if not draws:
            self._foreign.append(entry)
            if len(self._foreign) >= 2 * _BEST_FOREIGN:
                self._foreign = sorted(self._foreign, key=lambda e: e.outcome)[:_BEST_FOREIGN]
        elif self._best is None or outcome < self._best.outcome:
            self._best = entry

    def entries(self) -> list[Entry]:
        """The best first."""
        kept = {*self._recent, *self._spread, *self._foreign, *filter(None, [self._best])}
        return sorted(kept, key=lambda entry: (entry.outcome, entry.number))
