"""The trust-region subproblem: the feasible point near a centre at which a model is least."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.models.quadratic_model import QuadraticModel
from optuna_arlch.numerics.trust_region import trust_region_step
from optuna_arlch.search.local.repair_operator import FeasiblePoint, RepairOperator
from optuna_arlch.settings_local import TrustRegionSettings as Settings


@dataclass(frozen=True, eq=False)
class Step:
    """A feasible point, and the way to it from the centre in reduced coordinates."""

    point: FeasiblePoint
    vector: Floats

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.vector))


@dataclass(frozen=True, eq=False)
class Subproblem:
    repair_operator: RepairOperator
    centre: Floats  # In unit coordinates.
    model: QuadraticModel

    def solve(self, radius: float) -> Step | None:
        """Within the centre's own piece of the region, whose curved rows are linearised."""
        domain = self.repair_operator.domain
        model = self.model
        G, h, equal = domain.rows_around(self.centre)
        # However small the radius, a discrete parameter may move to the next level.
        reach = np.maximum(radius, Settings.LEVEL_REACH * domain.level_gaps(self.centre))
        s = trust_region_step(
            model.g * reach, model.H * np.outer(reach, reach), G * reach, h, equal
        )
        if s is None:
            return None
        rounded = self._repaired(reach * s)
        if not domain.is_mixed:
            return rounded

        # Rounding has moved the floats' optimum. The centre's own levels may be better, too.
        floats = domain.continuous
        candidates = [rounded]
        for start in (np.where(floats, 0, rounded.vector), 0 * rounded.vector):
            g = (model.g + model.H @ start)[floats]
            H = model.H[np.ix_(floats, floats)]
            moved = G[:, floats].any(axis=1)
            wide = max(radius, float(np.linalg.norm(start)))
            rows = wide * G[np.ix_(moved, floats)], (h - G @ start)[moved], equal[moved]
            if (s := trust_region_step(wide * g, wide**2 * H, *rows)) is not None:
                start[floats] = wide * s
                candidates.append(self._repaired(start))
        return min(candidates, key=lambda step: model(step.vector))

    def solve_in_any_piece(self, radius: float) -> Step | None:
        """Step as if there were no rules, and solve again in the piece nearest to that point."""
        domain = self.repair_operator.domain
        model = self.model
        G, h, equal = domain.rows_around(self.centre, ruled=False)
        s = trust_region_step(model.g * radius, model.H * radius**2, G * radius, h, equal)
        if s is None:
            return None
        landing = self._repaired(radius * s)
        centre = domain.scaling.to_unit(landing.point.values)
        step = replace(self, centre=centre, model=model.centred_at(landing.vector)).solve(radius)
        return None if step is None else self._step_to(step.point)

    def _repaired(self, vector: Floats) -> Step:
        free = self.repair_operator.domain.polytope.hull.free
        return self._step_to(self.repair_operator.place(self.centre[free] + vector, thorough=False))

    def _step_to(self, point: FeasiblePoint) -> Step:
        domain = self.repair_operator.domain
        offset = domain.scaling.to_unit(point.values) - self.centre
        return Step(point, offset[domain.polytope.hull.free])
