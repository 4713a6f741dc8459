"""How far apart two points are, in shares of their parameters' ranges."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_arlch.arrays import Floats
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.frame import Scaling


class Metric:
    """Euclidean, with each range on its own scale. Choices without an order are all 1 apart."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self._scaling = Scaling.between(axes.low, axes.high, axes.log)

    @classmethod
    def of(cls, distributions: Mapping[str, BaseDistribution]) -> Metric:
        return cls(Axes({name: Axis.of(d) for name, d in distributions.items()}))

    def place(self, params: Mapping[str, Any]) -> Floats:
        return self.axes.internal(params)

    def squared(self, points: Floats, x: Floats) -> Floats:
        """The squared distance from x of one point, or of one in each row."""
        # A value may be missing, or lie where the log scale of another trial has no place for it.
        with np.errstate(invalid="ignore", divide="ignore"):
            gaps = self._scaling.to_unit(points) - self._scaling.to_unit(x)
        gaps = np.where(self.axes.unordered, points != x, gaps)
        return np.asarray(np.where(np.isfinite(gaps), gaps**2, 1.0).sum(axis=-1))
