"""Everything that a study holds of its search, read without a sampler."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, TypeVar

from optuna.study import Study
from optuna.trial import FrozenTrial

from optuna_arlch.constraints.outcomes import NO_OUTCOME_CONSTRAINTS, Limit, OutcomeConstraints
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.storage.envelope import DamagedError, header_of
from optuna_arlch.storage.internals.store import Store
from optuna_arlch.storage.ledger import Edition, winning_snapshot
from optuna_arlch.storage.limits import keeps_limits, limits_of, read_outcomes
from optuna_arlch.storage.outcome import sign_of
from optuna_arlch.storage.record import RECORD_KEY, Record
from optuna_arlch.storage.snapshot import SNAPSHOT_KEY, Snapshot
from optuna_arlch.storage.stored_rows import read_rows, rows_key

T = TypeVar("T")

NO_ROWS = "The study's stored constraints are missing or damaged."


class Timeline:
    """Decodes on demand, and skips what is damaged. Raises `ValueError` for a foreign study."""

    def __init__(self, study: Study, *, must_be_ours: bool = True) -> None:
        self._all = study.get_trials(deepcopy=False)
        self.trials = [trial for trial in self._all if trial.state.is_finished() and trial.params]
        self.damaged: set[int] = set()
        # Read after the trials, so that the rows of every finished one are there.
        self._attrs = dict(Store(study).study_attrs())
        prefix = rows_key("")
        suffixes = [key.removeprefix(prefix) for key in self._attrs if key.startswith(prefix)]
        self._stored_configs = [suffix for suffix in suffixes if ":" not in suffix]
        if (
            must_be_ours
            and self.trials
            and not self._stored_configs
            and not any(RECORD_KEY in trial.system_attrs for trial in self._all)
        ):
            raise ValueError(
                f"No trial of the study {study.study_name!r} was sampled by ARLCHSampler or "
                "FeasibleSampler, so it has no stored constraints. Use Optuna's own tools for it."
            )
        self.sign = sign_of(study)

    @cached_property
    def config(self) -> str:
        """The configuration of the latest finished trial that has one."""
        for trial in reversed(self.trials):
            if record := self._read(Record.read, trial):
                return record.config
        return self._stored_configs[0] if len(self._stored_configs) == 1 else ""

    @cached_property
    def rows(self) -> Rows | None:
        """The rows of `config`, or None if they are missing or damaged."""
        try:
            return read_rows(self.config, self._attrs)
        except DamagedError:
            return None

    @cached_property
    def outcomes(self) -> OutcomeConstraints:
        """The outcome constraints of `config`. Raises `ValueError` if they are damaged."""
        try:
            return read_outcomes(self.config, self._attrs) or NO_OUTCOME_CONSTRAINTS
        except DamagedError as error:
            raise ValueError(
                f"The study's stored outcome constraints are damaged ({error})."
            ) from None

    @cached_property
    def limits(self) -> dict[str, Limit]:
        """By name: the outcome constraints, then every other limit that a trial has measured."""
        limits = {limit.name: limit for limit in self.outcomes.limits}
        for trial in self.trials:
            for name in self.limits_of(trial):
                if name not in limits:
                    limits[name] = Limit(name, text=name)
        return limits

    def limits_of(self, trial: FrozenTrial) -> dict[str, float]:
        """The excess of each limit that a finished trial measured, by name. At most 0 holds."""
        return limits_of(trial, self.outcomes)

    def keeps_limits(self, trial: FrozenTrial) -> bool:
        """Whether it broke no measured limit, and lacks no measurement that one needs."""
        return keeps_limits(trial, self.outcomes)

    @cached_property
    def records(self) -> dict[int, Record]:
        """The record of each trial, by number."""
        read = {trial.number: self._read(Record.read, trial) for trial in self._all}
        return {number: record for number, record in read.items() if record}

    @cached_property
    def states(self) -> dict[int, Snapshot]:
        """The states of all configurations, by the number of the trial that stored each."""
        states = {}
        editions: dict[str, Edition] = {}
        for trial in self._all:
            if (header := self._read(partial(header_of, key=SNAPSHOT_KEY), trial)) is None:
                continue
            config = str(header.get("config"))
            current = editions.get(config, Edition())
            if state := winning_snapshot([trial], config, current, self._skip):
                states[trial.number] = state
                editions[config] = Edition(state.revision, state.author)
        return states

    def _skip(self, trial: FrozenTrial, error: DamagedError) -> None:
        self.damaged.add(trial.number)

    def _read(self, read: Callable[[Mapping[str, Any]], T | None], trial: FrozenTrial) -> T | None:
        try:
            return read(trial.system_attrs)
        except DamagedError as error:
            self._skip(trial, error)
            return None
