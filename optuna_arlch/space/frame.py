"""The coordinates of the search: each range scaled to [0, 1], then reduced by the equalities."""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.core.gaussian import Gaussian
from optuna_arlch.core.subspace import Subspace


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
    """What the coordinates of a Gaussian or of a sample mean."""

    names: tuple[str, ...]
    scaling: Scaling
    hull: Subspace

    @cached_property
    def key(self) -> int:
        """Equal for frames whose coordinates mean the same."""
        numbers = np.append(self.scaling.start, self.scaling.width)
        meaning = (self.names, self.hull.free.tolist(), [f"{x:.12g}" for x in numbers])
        return zlib.crc32(repr(meaning).encode())

    def carry(self, gaussian: Gaussian, old: Frame, home: Gaussian) -> Gaussian:
        """A Gaussian of the `old` frame in this one. Coordinates new to it start as in `home`."""
        position = {name: j for j, name in enumerate(old.names)}
        old_mean = old.hull.embed(gaussian.mean)
        old_factor = old.hull.embed_steps(gaussian.factor)
        mean, factor = home.mean.copy(), np.zeros((len(home.mean), len(gaussian.mean)))
        for i, j in enumerate(self.hull.free):
            k = position.get(self.names[j])
            if k is not None and old.scaling.log[k] == self.scaling.log[j]:
                value = old.scaling.start[k] + old.scaling.width[k] * old_mean[k]
                unit = (value - self.scaling.start[j]) / self.scaling.width[j]
                row = old_factor[k] * old.scaling.width[k] / self.scaling.width[j]
                spread = np.linalg.norm(row)
                # A range that has moved away from the search makes what it had learnt useless.
                if spread > 0 and abs(unit - 0.5) < 0.5 + 5 * spread:
                    mean[i] = unit
                    factor[i] = row * min(1, 2 * home.deviations[i] / spread)
        variances = (factor**2).sum(axis=1)
        floor = np.where(variances > 0, 1e-8 * variances, home.deviations**2)
        return Gaussian.from_covariance(mean, factor @ factor.T + np.diag(floor))
