"""The coordinates of the search: each range scaled to [0, 1], then reduced by the equalities."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.numerics.subspace import Subspace


@dataclass(frozen=True, eq=False)
class Scaling:
    """value = start + width * unit, or the exponential of that for a log-scaled parameter."""

    log: Mask
    start: Floats
    width: Floats

    @classmethod
    def between(cls, low: Floats, high: Floats, log: Mask) -> Scaling:
        start, end = (np.log(x, out=x.copy(), where=log) for x in (low, high))
        return cls(log, start, np.where(start < end, end - start, 1.0))

    @cached_property
    def _is_linear(self) -> bool:
        return not self.log.any()

    def to_unit(self, values: Floats) -> Floats:
        if not self._is_linear:
            values = np.log(values, out=values.copy(), where=self.log)
        return (values - self.start) / self.width

    def to_values(self, unit: Floats) -> Floats:
        x = self.start + self.width * unit
        return x if self._is_linear else np.exp(x, out=x, where=self.log)

    def slopes(self, values: Floats) -> Floats:
        """The derivative of each value by its unit coordinate."""
        return self.width if self._is_linear else self.width * np.where(self.log, values, 1)


@dataclass(frozen=True, eq=False)
class Frame:
    """What the coordinates of a stored distribution or sample mean."""

    names: tuple[str, ...]
    scaling: Scaling
    hull: Subspace

    @cached_property
    def key(self) -> int:
        """Equal for frames whose coordinates mean the same."""
        numbers = np.append(self.scaling.start, self.scaling.width)
        meaning = (self.names, self.hull.free.tolist(), [f"{x:.12g}" for x in numbers])
        return zlib.crc32(repr(meaning).encode())
