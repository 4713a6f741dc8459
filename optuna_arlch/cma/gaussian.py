"""The search distribution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import EPS, Floats


@dataclass(frozen=True, eq=False)
class Gaussian:
    """N(mean, S C S) with S = diag(scales).

    In the paper every scale is the step size sigma. With diagonal decoding each coordinate has
    its own, and C is a correlation matrix.
    """

    mean: Floats
    scales: Floats
    C: Floats

    @classmethod
    def from_covariance(cls, mean: Floats, covariance: Floats) -> Gaussian:
        return cls(mean, np.ones(len(mean)), covariance).standardised()

    def standardised(self) -> Gaussian:
        """The same distribution with a unit diagonal in C."""
        diagonal = np.sqrt(self.C.diagonal())
        return Gaussian(self.mean, self.scales * diagonal, self.C / (diagonal[:, None] * diagonal))

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        eigenvalues, directions = np.linalg.eigh(self.C)
        # Rounding can push the smallest eigenvalues below zero.
        return np.sqrt(np.maximum(eigenvalues, EPS * eigenvalues.max(initial=0))), directions

    @cached_property
    def root(self) -> Floats:
        """The symmetric square root of C."""
        lengths, directions = self._axes
        return (directions * lengths) @ directions.T

    @cached_property
    def factor(self) -> Floats:
        """The matrix that turns a standard normal vector into a step from the mean."""
        return self.scales[:, None] * self.root

    @cached_property
    def deviations(self) -> Floats:
        """The standard deviation of each coordinate."""
        return self.scales * np.sqrt(self.C.diagonal())

    @property
    def axis_ratio(self) -> float:
        """The square root of the condition number of C."""
        lengths, _ = self._axes
        return float(lengths[-1] / lengths[0])

    def sample(self, z: Floats) -> Floats:
        return self.mean + self.factor @ z

    def decorrelate(self, y: Floats) -> Floats:
        """Apply the inverse of `root` to a vector, or to each row."""
        lengths, directions = self._axes
        return (y @ directions / lengths) @ directions.T

    def whiten(self, x: Floats) -> Floats:
        """The inverse of `sample`, for a point or for each row."""
        return self.decorrelate((x - self.mean) / self.scales)
