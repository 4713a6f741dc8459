"""A preference for points that lie far from a given one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats


@dataclass(frozen=True, eq=False)
class Remoteness:
    """A point's worth grows by a factor of e with each `length` of its distance from `centre`."""

    centre: Floats
    length: float

    def __call__(self, X: Floats) -> Floats:
        return np.asarray(np.linalg.norm(X - self.centre, axis=1) / self.length)
