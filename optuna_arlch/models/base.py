"""What an acquisition needs of a model."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from optuna_arlch.arrays import Floats


class Normal(NamedTuple):
    """A normal belief about the value at each of some points, without the noise."""

    mean: Floats
    deviation: Floats


class Model(Protocol):
    def posterior(self, X: Floats) -> Normal:
        """`X` has a row of features for each point."""


class Regression(Model, Protocol):
    """A model that was fitted to scores, and knows the points of the trials in flight."""

    @property
    def fitted(self) -> Floats:
        """The posterior mean at the points of the scores, and then at those in flight."""

    @property
    def noise(self) -> float:
        """The variance of a score around that mean."""

    @property
    def misfit(self) -> float:
        """The typical error with which the other scores predict each one."""
