"""The trust-region subproblem: the feasible point near a centre at which a model is least."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.models.quadratic_model import QuadraticModel
from optuna_arlch.numerics.nonlinear_step import step_within_limits
from optuna_arlch.numerics.trust_region import trust_region_step
from optuna_arlch.search.local.limits import LocalLimits
from optuna_arlch.search.local.repair_operator import FeasiblePoint, RepairOperator
from optuna_arlch.search.trust_region.margins import with_margins
from optuna_arlch.search.trust_region.rounding import rounded_within_limits
from optuna_arlch.settings import LocalLimitSettings
from optuna_arlch.settings import TrustRegionSettings as Settings

_TOLERANCE = 1e-9
_Rows = tuple[Floats, Floats, Mask]  # G, h, and which rows of G s <= h are equalities.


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
    limits: LocalLimits | None

    def solve(self, radius: float) -> Step | None:
        """Within the centre's own piece of the region, whose curved rows are linearised."""
        domain = self.repair_operator.domain
        rows = domain.rows_around(self.centre)
        if (relaxed := self._relaxed_step(rows, radius)) is None:
            return None
        candidates = self._repairs_along(relaxed)
        if self.limits and not domain.is_continuous:
            nearest = candidates[0].vector
            safe = rounded_within_limits(domain, self.centre, nearest, self.model, self.limits)
            if (safe != nearest).any():
                candidates.append(self._repaired(safe))
        if domain.is_mixed:
            # Rounding has moved the floats' optimum. The centre's own levels may be better, too.
            starts = [np.where(domain.continuous, 0, each.vector) for each in candidates]
            distinct = {tuple(start): start for start in [*starts, 0 * relaxed]}.values()
            refitted = [self._with_best_floats(start, rows, radius) for start in distinct]
            candidates += [step for step in refitted if step]
        return min(candidates, key=self._merit)

    def solve_in_any_piece(self, radius: float) -> Step | None:
        """Step as if there were no rules, and solve again in the piece nearest to that point."""
        domain = self.repair_operator.domain
        model = self.model
        G, h, equal = domain.rows_around(self.centre, ruled=False)
        s = trust_region_step(model.g * radius, model.H * radius**2, G * radius, h, equal)
        if s is None:
            return None
        step = self._centred_at(self._repaired(radius * s)).solve(radius)
        return None if step is None else self._step_to(step.point)

    def solve_at_other_levels(self, radius: float, rng: np.random.Generator) -> Step | None:
        """Move one or two discrete parameters by a level, and refit the floats.

        Rounding the relaxed step gives one pattern of levels, and a neighbour can be better.
        """
        domain = self.repair_operator.domain
        rows = G, h, equal = domain.rows_around(self.centre)
        gaps = np.diag(domain.level_gaps(self.centre))[~domain.continuous]
        singles = np.vstack([gaps, -gaps])
        pairs = singles[rng.integers(len(singles), size=(2, Settings.LEVEL_PAIRS))].sum(axis=0)
        starts = np.unique(np.vstack([singles, pairs]), axis=0)
        excesses = starts @ G.T - h
        are_broken = np.where(equal, np.abs(excesses), excesses) > _TOLERANCE
        are_hopeless = (are_broken & ~G[:, domain.continuous].any(axis=1)).any(axis=1)
        starts = rng.permutation(starts[starts.any(axis=1) & ~are_hopeless])
        steps = (self._with_best_floats(each, rows, radius) for each in starts[: Settings.PATTERNS])
        return min(filter(None, steps), key=self._merit, default=None)

    def relaxed_step(self, radius: float) -> Floats | None:
        """Where `solve` aims, before any rounding or repair."""
        return self._relaxed_step(self.repair_operator.domain.rows_around(self.centre), radius)

    def is_expected_to_hold(self, step: Floats) -> bool:
        """Whether the step is likelier to keep each measured limit than to break it."""
        return not self.limits or bool(self.limits.risks(step[None])[0] <= 0)

    def _relaxed_step(self, rows: _Rows, radius: float) -> Floats | None:
        """As if all parameters were floats."""
        domain = self.repair_operator.domain
        G, h, equal = rows
        # However small the radius, a discrete parameter may move to the next level.
        reach = np.maximum(radius, Settings.LEVEL_REACH * domain.level_gaps(self.centre))
        g = self.model.g * reach
        H = self.model.H * np.outer(reach, reach)
        s = self._minimum(g, H, (G * reach, h, equal), as_steps=lambda s: reach * s)
        return None if s is None else reach * s

    def _with_best_floats(self, start: Floats, rows: _Rows, radius: float) -> Step | None:
        """The best step with the levels of `start`, which moves no float."""
        floats = self.repair_operator.domain.continuous
        G, h, equal = rows
        reach = max(radius, float(np.linalg.norm(start)))
        g = reach * self.model.centred_at(start).g[floats]
        H = reach**2 * self.model.H[np.ix_(floats, floats)]
        has_floats = G[:, floats].any(axis=1)
        rows = reach * G[np.ix_(has_floats, floats)], (h - G @ start)[has_floats], equal[has_floats]
        embedding = reach * np.eye(len(start))[floats]
        s = self._minimum(g, H, rows, as_steps=lambda s: start + s @ embedding)
        return None if s is None else self._repaired(start + s @ embedding)

    def _minimum(
        self, g: Floats, H: Floats, rows: _Rows, as_steps: Callable[[Floats], Floats]
    ) -> Floats | None:
        """In the unit ball, whose points are turned `as_steps`. It aims inside the limits."""
        s = trust_region_step(g, H, *rows)
        if (limits := self.limits) is None or s is None:
            return s

        excesses = with_margins(lambda points: limits.predict(as_steps(points)), g, H)
        if (excesses(s[None]) <= 0).all():
            return s
        return step_within_limits(g, H, rows, excesses, start=s / 2)

    def _merit(self, step: Step) -> tuple[float, float]:
        """The smaller the better. All steps that are about as safe as they aim to be are alike."""
        risk = float(self.limits.risks(step.vector[None])[0]) if self.limits else -math.inf
        return max(risk, -LocalLimitSettings.CAUTION / 2), self.model(step.vector)

    def _centred_at(self, step: Step) -> Subproblem:
        centre = self.repair_operator.domain.scaling.to_unit(step.point.values)
        limits = self.limits and self.limits.centred_at(step.vector)
        return Subproblem(self.repair_operator, centre, self.model.centred_at(step.vector), limits)

    def _repairs_along(self, vector: Floats) -> list[Step]:
        """The repaired step, and under a function shorter ones too, until one stays near its aim.

        A function's repair is a blind search. From afar it can end anywhere on the boundary, or in
        another piece of the region.
        """
        steps = [self._repaired(vector)]
        domain = self.repair_operator.domain
        ruled = domain.region.ruled
        if not (ruled and ruled.book.functions and domain.is_continuous):
            return steps
        for _ in range(Settings.BACKTRACKS):
            error = np.linalg.norm(steps[-1].vector - vector)
            if error <= Settings.NEAR_THE_AIM * np.linalg.norm(vector):
                break
            vector = Settings.BACKTRACKING * vector
            steps.append(self._repaired(vector))
        return steps

    def _repaired(self, vector: Floats) -> Step:
        free = self.repair_operator.domain.polytope.hull.free
        return self._step_to(self.repair_operator.place(self.centre[free] + vector, thorough=False))

    def _step_to(self, point: FeasiblePoint) -> Step:
        domain = self.repair_operator.domain
        offset = domain.scaling.to_unit(point.values) - self.centre
        return Step(point, offset[domain.polytope.hull.free])
