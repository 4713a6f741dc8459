"""The order in which the objective asks for its parameters, and the columns that follow from it."""

from __future__ import annotations

from optuna.trial import FrozenTrial

from optuna_arlch.errors import family
from optuna_arlch.guard.inference.likely_switches import numbers_in_name
from optuna_arlch.space.axes import is_numeric
from optuna_arlch.storage.record import Record


class Order:
    """It is learnt from the records of trials, since a storage need not keep the order."""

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

    @property
    def certain(self) -> tuple[str, ...]:
        """The order, unless it differs between trials."""
        return () if self.varies else self.names

    def before(self, name: str) -> frozenset[str]:
        """The parameters that are sure to come before this one, if they come."""
        names = self.certain
        return frozenset(names[: names.index(name)] if name in names else ())

    def after(self, name: str) -> frozenset[str]:
        names = self.certain
        return frozenset(names[names.index(name) + 1 :] if name in names else ())

    def learn(self, trial: FrozenTrial, record: Record) -> bool:
        """Returns whether anything was new."""
        if not record.order and len(self._bound) == self._n_columns:
            return False
        known = dict(vars(self))
        self._learn_columns(trial, record)
        names = list(self.names)
        position = 0
        for name in record.order:
            if name not in self.names:
                names.insert(_place(name, names, position, record.order), name)
            found = names.index(name)
            self.varies |= found < position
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


def _place(name: str, names: list[str], earliest: int, asked: tuple[str, ...]) -> int:
    """A new parameter goes after the one that it followed, but `x8` also after an absent `x7`."""
    position = earliest
    for other in names[earliest:]:
        is_lower = family(other) == family(name) and numbers_in_name(other) < numbers_in_name(name)
        if other in asked or not is_lower:
            break
        position += 1
    return position
