"""The interface of acquisitions, and how they compose."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from optuna_arlch.arrays import Floats


class Acquisition(Protocol):
    def __call__(self, X: Floats) -> Floats:
        """The logarithm of each point's worth, which still tells hopeless points apart."""


class Product:
    """Such as an expected improvement, times the probability that a limit holds."""

    def __init__(self, *factors: Acquisition) -> None:
        self._factors = factors

    def __call__(self, X: Floats) -> Floats:
        return sum((factor(X) for factor in self._factors), start=np.zeros(len(X)))
