"""Linear rows over named parameters."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Rows:
    """A @ x <= b, with == in the rows marked `equal` and < in those marked `strict`.

    `A_size` and `b_size` are abs(A) and abs(b), or more where typed terms partly cancelled. They
    bound the rounding of the row as the user would evaluate it.
    """

    params: tuple[str, ...]
    labels: tuple[str, ...]
    A: Floats
    b: Floats
    equal: Mask
    strict: Mask
    A_size: Floats
    b_size: Floats

    @classmethod
    def plain(
        cls, params: Sequence[str], labels: Sequence[str], A: Floats, b: Floats, equal: bool = False
    ) -> Rows:
        flags = np.full(len(b), equal), np.zeros(len(b), dtype=bool)
        return cls(tuple(params), tuple(labels), A, b, *flags, np.abs(A), np.abs(b))

    @classmethod
    def stacked(cls, blocks: Sequence[Rows]) -> Rows:
        """All the blocks' rows, over every parameter that one of them uses."""
        params = tuple(dict.fromkeys(name for block in blocks for name in block.mentioned))
        blocks = [cls.plain((), (), np.zeros((0, 0)), np.zeros(0)), *blocks]
        blocks = [block.over(params) for block in blocks]
        arrays = [
            np.concatenate([getattr(block, name) for block in blocks])
            for name in ("A", "b", "equal", "strict", "A_size", "b_size")
        ]
        return cls(params, tuple(label for block in blocks for label in block.labels), *arrays)

    def __len__(self) -> int:
        return len(self.b)

    def __getitem__(self, rows: Mask | Indices) -> Rows:
        labels = tuple(self.labels[i] for i in np.arange(len(self))[rows])
        A, b, A_size, b_size = self.A[rows], self.b[rows], self.A_size[rows], self.b_size[rows]
        return Rows(self.params, labels, A, b, self.equal[rows], self.strict[rows], A_size, b_size)

    @cached_property
    def column(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.params)}

    @cached_property
    def uses(self) -> Mask:
        """For each row and parameter, whether the coefficient is not zero."""
        return np.asarray(self.A != 0)

    @cached_property
    def mentioned(self) -> tuple[str, ...]:
        return tuple(self.params[j] for j in self._used_columns)

    @cached_property
    def _used_columns(self) -> list[int]:
        return list(np.flatnonzero(self.uses.any(axis=0)).tolist())

    @cached_property
    def are_plain(self) -> bool:
        """Whether every row is a <=."""
        return not (self.equal | self.strict).any()

    @cached_property
    def are_sums(self) -> Mask:
        """Which rows have terms of one sign only."""
        return np.asarray(~((self.A > 0).any(axis=1) & (self.A < 0).any(axis=1)))

    @cached_property
    def least_coefficients(self) -> Floats:
        return np.asarray(np.abs(self.A).min(axis=1, where=self.uses, initial=np.inf))

    def renamed(self, params: Sequence[str]) -> Rows:
        """Discovery does this for each column, so it keeps what is known of the numbers."""
        renamed = replace(self, params=tuple(params))
        vars(renamed).update(
            uses=self.uses, are_sums=self.are_sums, _used_columns=self._used_columns
        )
        return renamed

    def applying(self, absent: Mask) -> Mask:
        """The rule for absent parameters: which rows apply to a point, or to each of several.

        A sum applies if any of its terms is there, and the absent ones count as 0. Any other row
        needs them all.
        """
        if not np.count_nonzero(absent):
            return np.ones((*absent.shape[:-1], len(self)), dtype=bool)
        return np.asarray(~(absent @ self.uses.T) | (self.are_sums & (~absent @ self.uses.T)))

    def without(self, absent: Collection[str]) -> Rows:
        """The rows as they bind a point that lacks these parameters."""
        lacking = np.array([name in absent for name in self.params], dtype=bool)
        if not lacking.any():
            return self
        return self[self.applying(lacking)].over([p for p in self.params if p not in absent])

    def within(self, known: Collection[str]) -> Rows:
        """The rows whose parameters are all known."""
        open_rows = self.using([name for name in self.params if name not in known])
        return self[~open_rows] if open_rows.any() else self

    def over(self, params: Sequence[str]) -> Rows:
        """The same rows with these columns. Terms in other parameters are dropped."""
        if tuple(params) == self.params:
            return self
        source = [self.column.get(name, -1) for name in params]
        zeros = np.zeros((len(self), 1))
        A, A_size = (np.hstack([M, zeros]).take(source, axis=1) for M in (self.A, self.A_size))
        return replace(self, params=tuple(params), A=A, A_size=A_size)

    def using(self, params: Collection[str]) -> Mask:
        """Which rows have a term in one of these parameters."""
        columns = [self.column[name] for name in params if name in self.column]
        return np.asarray(self.uses[:, columns].any(axis=1))

    def size(self, x: Floats) -> Floats:
        """The summed size of each row's terms at x."""
        return np.abs(x) @ self.A_size.T + self.b_size
