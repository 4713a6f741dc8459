"""A domain, as the generation loop of `cma.strategy` needs it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.cma.repair import Repaired
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.local.repair_operator import RepairOperator
from optuna_arlch.search.randomness import Randomness


class RegionDomain:
    """`number` is the trial at hand, whose random numbers place a restart."""

    def __init__(self, domain: Domain, first_sigma: float, randomness: Randomness) -> None:
        self.domain = domain
        self._first_sigma = first_sigma
        self._randomness = randomness
        self.units = np.ones(domain.dimension)
        self.continuous = domain.continuous
        self.number = 0
        self._repair_operator: RepairOperator | None = None

    def repair_operator(self, gaussian: Gaussian) -> RepairOperator:
        """It factorises the rows, so the last one is kept."""
        if self._repair_operator is None or self._repair_operator.gaussian is not gaussian:
            self._repair_operator = RepairOperator(self.domain, gaussian)
        return self._repair_operator

    def extents(self, gaussian: Gaussian) -> Floats:
        return self.units

    def repaired_mean(self, gaussian: Gaussian) -> Repaired:
        return self.repair_operator(gaussian).repaired(gaussian.mean)

    def unfrozen(self, gaussian: Gaussian) -> Gaussian:
        return self.domain.unfrozen(gaussian)

    def fresh_start(self, restarts: int) -> Gaussian:
        """Anywhere in the region."""
        domain = self.domain
        rng = self._randomness.of_trial(self.number, restarts)
        home = domain.home(self._first_sigma)
        anywhere = rng.uniform(size=domain.dimension)
        start = RepairOperator(domain, home).place(anywhere, thorough=False).values
        return replace(home, mean=domain.encode(start, anywhere))
