"""The order in which the objective asks for its parameters, and the columns that follow from it."""

from __future__ import annotations

from optuna.trial import FrozenTrial

from optuna_arlch.space.axes import is_numeric
from optuna_arlch.storage.record import Record


class Order:
    """From the records of trials, since a storage need not keep it."""

    def __init__(self, n_columns: int, config: str) -> None:
        self._n_columns = n_columns
        self._config = config
        self.names: tuple[str, ...] = ()
        self.varies = False
        self._bound: tuple[str, ...] = ()
        self._guessed: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """Of a bare matrix. They are a guess if they come from trials under other arguments."""
        guessed = self._guessed
        bound = self._bound
        return guessed if guessed[: len(bound)] == bound else bound

    @property
    def columns_are_guessed(self) -> bool:
        return self.columns != self._bound

    def before(self, name: str) -> frozenset[str]:
        """The parameters that are sure to come before this one, if they come."""
        is_ordered = name in self.names and not self.varies
        return frozenset(self.names[: self.names.index(name)] if is_ordered else ())

    def after(self, name: str) -> frozenset[str]:
        is_ordered = name in self.names and not self.varies
        return frozenset(self.names[self.names.index(name) + 1 :] if is_ordered else ())

    def learn(self, trial: FrozenTrial, record: Record) -> bool:
        """Returns whether anything was new."""
        if not record.order and len(self._bound) == self._n_columns:
            return False
        known = dict(vars(self))
        self._learn_columns(trial, record)
        names = list(self.names)
        position = 0
        for name in record.order:
            if name not in self.names:  # It goes after the one that it followed.
                names.insert(position, name)
            self.varies |= (found := names.index(name)) < position
            position = max(position, found + 1)
        self.names = tuple(names)
        return vars(self) != known

    def _learn_columns(self, trial: FrozenTrial, record: Record) -> None:
        n = self._n_columns
        if len(self._bound) == n:
            return
        if record.config == self._config and len(self._bound) < len(record.columns) <= n:
            self._bound = record.columns
        elif len(record.columns) == n:
            self._guessed = record.columns
        elif not self._guessed and trial.state.is_finished():
            # Format 1 has no columns, and a storage's order is good for a guess only.
            numeric = tuple(p for p, d in trial.distributions.items() if is_numeric(d))
            self._guessed = numeric if len(numeric) == n else ()
