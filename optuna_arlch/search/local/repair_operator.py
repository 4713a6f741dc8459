"""Turns the samples of one Gaussian into feasible values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import Floats, row_norms
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.cma.repair import Repair, Repaired
from optuna_arlch.search.local.curved import onto_curves
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.settings import DomainSettings
from optuna_arlch.space.linear.projection import snap_to_ends

# A value becomes an end of its range if it is nearer to it than these two distances together.
_AT_END_DEVIATIONS = 1e-9
_AT_END_UNITS = 1e-13


@dataclass(slots=True, eq=False)
class FeasiblePoint:
    """A repaired sample with its feasible `values`, and how far each typically varies."""

    repaired: Repaired
    values: Floats
    scales: Floats
    is_fallback: bool = False  # No feasible point was found near the sample: this is the witness.


class RepairOperator:
    """Repairs as if every parameter were a float, rounds, and then repairs the floats again."""

    def __init__(self, domain: Domain, gaussian: Gaussian) -> None:
        self.domain = domain
        self.gaussian = gaussian
        # Eq. (5) can lead far from the sample. That helps convergence, but once the distribution
        # spans only a few levels, the nearest point rounds to better ones.
        is_coarse = domain.spans_at_most(DomainSettings.COARSE_LEVELS, gaussian)
        self._repair = Repair(domain.polytope, gaussian, nearest=is_coarse)
        self._batch: tuple[Floats, list[FeasiblePoint | Repaired | None]] | None = None
        self.deviations: Floats = np.maximum(row_norms(self._repair.factor), 1e-15)

    @cached_property
    def _repair_of_floats(self) -> Repair:
        polytope = self.domain.polytope
        floats = self.domain.continuous
        faces = polytope.faces[(polytope.faces.A @ polytope.hull.basis != 0) @ floats]
        return Repair(replace(polytope, faces=faces), self.gaussian, movable=floats)

    def draw(self, z: Floats, rng: np.random.Generator, *, thorough: bool = True) -> FeasiblePoint:
        """The point for a standard normal z. Only if `thorough` may it take an integer program."""
        return self._finish(self._repair.draw(z, rng), thorough)

    def easy_draw(
        self, normals: Floats, index: int, *, thorough: bool = True
    ) -> FeasiblePoint | None:
        """`draw` for one row of `normals`, if it is easy. Those are repaired together."""
        if self._batch is None or self._batch[0] is not normals:
            self._batch = normals, self._place_easy(normals)
        easy = self._batch[1][index]
        return self._finish(easy, thorough) if isinstance(easy, Repaired) else easy

    def _place_easy(self, normals: Floats) -> list[FeasiblePoint | Repaired | None]:
        """For each sample its final point, or its first repair if there is more to do, or None.

        Grids, curved rows and rounding leave more to do. None is for a sample that is not easy.
        """
        domain = self.domain
        samples = self.gaussian.mean + normals @ self.gaussian.factor.T
        units, distances, counts, is_easy = self._repair.project_easy(samples)
        each = zip(samples, units, distances.tolist(), counts.tolist(), is_easy, strict=True)
        easy = [Repaired(*fields) if flag else None for *fields, flag in each]
        if not domain.is_continuous or not domain.is_flat:
            return [*easy]
        values, scales = self._values(np.where(is_easy[:, None], units, 0))
        is_done = domain.region.feasibility.clearly_holds(values)
        if gaps := domain.region.projector.gaps:
            is_done &= gaps.are_open(values)
        if ruled := domain.region.ruled:
            is_done[is_done] = [ruled.book.holds(each) for each in values[is_done]]
        scales = np.broadcast_to(scales, values.shape)
        return [
            FeasiblePoint(repaired, values[i], scales[i]) if repaired and is_done[i] else repaired
            for i, repaired in enumerate(easy)
        ]

    def place(self, sample: Floats, *, thorough: bool = True) -> FeasiblePoint:
        return self._finish(self._repair(sample), thorough)

    def as_it_is(self, values: Floats) -> FeasiblePoint:
        """For a feasible point that was not drawn."""
        domain = self.domain
        sample = domain.encode(values, np.zeros(domain.dimension))
        repaired = Repaired(sample, domain.scaling.to_unit(values))
        return FeasiblePoint(repaired, values, domain.region.relaxation.widths)

    def repaired(self, sample: Floats) -> Repaired:
        """The repair alone, for a point that will not be evaluated."""
        repaired = self._repair(sample)
        if self.domain.is_mixed or (self.domain.region.ruled and self.domain.is_continuous):
            return self._finish(repaired, thorough=False).repaired
        return self._with_curved_rows(repaired, self._repair)

    def _with_curved_rows(self, repaired: Repaired, repair: Repair) -> Repaired:
        domain = self.domain
        if domain.is_flat or not domain.dimension:
            return repaired
        curves = domain.curves_near(repaired.x, row_norms(repair.factor))
        return onto_curves(curves, repaired, repair) if curves else repaired

    def _finish(self, repaired: Repaired, thorough: bool) -> FeasiblePoint:
        domain = self.domain
        repaired = self._with_curved_rows(repaired, self._repair)
        relaxed, scales = self._values(repaired.x)
        values = domain.region.projector.nearest(relaxed, scales, thorough=thorough)
        if values is None:
            return FeasiblePoint(repaired, domain.region.witness, scales, is_fallback=True)
        placed = FeasiblePoint(self._charged(repaired, relaxed, values), values, scales)
        return self._with_floats_repaired(placed) if domain.is_mixed else placed

    def _charged(self, repaired: Repaired, relaxed: Floats, values: Floats) -> Repaired:
        """The distance that rules have moved a point beyond plain rounding counts as repair."""
        domain = self.domain
        if not domain.region.ruled or (values == (rounded := domain.axes.nearest(relaxed))).all():
            return repaired
        unit = domain.scaling.to_unit(values)
        moves = (unit - domain.scaling.to_unit(rounded)) / self.deviations
        # All constraints count as active: the point may be a corner, which a trial may have had.
        return Repaired(
            repaired.sample, unit, repaired.distance + float(moves @ moves), domain.dimension
        )

    def _values(self, unit: Floats) -> tuple[Floats, Floats]:
        """The values at a point, still off the grids, and their scales."""
        scaling = self.domain.scaling
        values = scaling.to_values(unit)
        slopes = scaling.slopes(values)
        scales = slopes * self.deviations
        tolerance = _AT_END_DEVIATIONS * scales + _AT_END_UNITS * slopes
        return snap_to_ends(values, self.domain.axes, tolerance), scales

    def _with_floats_repaired(self, placed: FeasiblePoint) -> FeasiblePoint:
        """Start again from the sample's own floats, now that the levels are chosen."""
        domain = self.domain
        sample = placed.repaired.sample
        hull = domain.polytope.hull
        discrete = domain.axes.discrete
        to_unit = domain.scaling.to_unit
        levels = to_unit(placed.values)
        start = self._repair_of_floats.project(
            np.where(domain.continuous, sample, levels[hull.free])
        )
        if start is None:
            return placed
        repaired = self._with_curved_rows(start, self._repair_of_floats)
        relaxed, scales = self._values(repaired.x)
        target = np.where(discrete, placed.values, relaxed)
        values = domain.region.projector.nearest(target, scales, discrete, thorough=False)
        if values is None:
            return placed
        # Plain rounding is free. Leaving the range, or the nearest level, counts as repair.
        unit = hull.embed(sample)
        inside = np.clip(unit, 0, 1)
        own = to_unit(domain.axes.nearest(domain.scaling.to_values(inside)))
        moves = ((unit - inside + own - levels) / self.deviations)[discrete]
        distance = self._charged(repaired, target, values).distance + float(moves @ moves)
        return FeasiblePoint(replace(repaired, sample=sample, distance=distance), values, scales)
