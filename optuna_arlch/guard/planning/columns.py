"""Names the columns of a bare matrix, in the order in which one trial asks for its numbers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.problem import numbers_in


class Columns:
    """`bound` is certain. `names` goes on with a guess, while the trial bears that out."""

    def __init__(
        self, inferred: InferredSpace, fixed: Mapping[str, Any], noted: tuple[str, ...]
    ) -> None:
        self._declaration = inferred.declaration
        self._fixed = numbers_in(fixed)
        self._guess = inferred.columns if inferred.columns_are_guessed and not noted else ()
        known = () if inferred.columns_are_guessed else inferred.columns
        self._met = max(known, noted, key=len)

    @property
    def bound(self) -> tuple[str, ...]:
        return () if self._guess else self._met

    @property
    def names(self) -> tuple[str, ...]:
        return self._guess or self._met + self._of_fixed()

    def meet(self, name: str) -> None:
        """A numeric parameter is asked for."""
        met = self._met
        guess = self._guess
        if name in met:
            return
        self._met = (*met, name)
        if len(self._met) > self._declaration.n_unnamed:
            raise self._declaration.count_error(self._met)
        # One that is passed over may be conditional, but one out of turn refutes the guess.
        coming = guess[guess.index(met[-1]) :] if guess and met else guess
        if self._met == guess or name not in coming:
            self._guess = ()

    def _of_fixed(self) -> tuple[str, ...]:
        """The fixed parameters still to come, if it cannot matter which columns they get."""
        coming = [p for p, v in self._fixed.items() if p not in self._met and type(v) is not bool]
        if not coming:
            return ()
        left = self._declaration.unnamed_columns[:, len(self._met) :]
        return tuple(coming[: left.shape[1]]) if (left == left[:, :1]).all() else ()
