"""A region as CMA-ES sees it: samples go in, feasible values come out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.core.gaussian import Gaussian
from optuna_arlch.core.polytope import EmptyPolytopeError, HalfSpaces, Polytope
from optuna_arlch.core.repair import Repair, Repaired
from optuna_arlch.space.curved import CurvedRows, flatten
from optuna_arlch.space.frame import Frame, Scaling
from optuna_arlch.space.projection import snap_to_ends
from optuna_arlch.space.region import Region, with_bounds

DEFAULT_SIGMA = 0.25
# A discrete coordinate's least standard deviation, in levels, is this over the dimension's root.
_LEAST_SPREAD = 0.3


class SearchSpace:
    """Unit coordinates for a region, of which `witness` is one feasible point."""

    def __init__(self, region: Region, witness: Floats) -> None:
        self.region, self.axes, self.witness = region, region.axes, witness
        constant, equal = region.constant, region.check.equal
        self.scaling = scaling = Scaling.between(region.low, region.high, self.axes.log & ~constant)
        rows, flat = flatten(region.substituted, scaling)
        self.curved = (
            None if flat.all() else CurvedRows(region.substituted[~flat], equal[~flat], scaling)
        )

        try:
            self.polytope = self._polytope_of(rows, equal[flat])
        except EmptyPolytopeError:
            # The rows meet only within their tolerance, so leave them all to the region.
            none = np.zeros(len(rows.b), dtype=bool)
            self.polytope = self._polytope_of(rows[none], none[none])
        self.frame = Frame(self.axes.names, scaling, self.polytope.hull)
        self.continuous: Mask = ~self.axes.discrete[self.polytope.hull.free]

    def _polytope_of(self, rows: HalfSpaces, equal: Mask) -> Polytope:
        n = len(self.axes)
        pins = HalfSpaces(np.eye(n), np.zeros(n), np.zeros(n))[self.region.constant]
        bounds = map(self.scaling.to_unit, self.region.bounds)
        system = with_bounds(HalfSpaces.stacked(pins, rows), *bounds)
        declared = np.zeros(len(system.b), dtype=bool)
        declared[: len(pins.b) + len(equal)] = np.append(pins.b == 0, equal)
        return Polytope.of(system, declared, np.full(n, 0.5), np.ones(n), self.axes.discrete)

    @property
    def dimension(self) -> int:
        return len(self.continuous)

    @cached_property
    def default_home(self) -> Gaussian:
        return self.home()

    def home(self, x0: Mapping[str, float] | None = None, sigma0: float | None = None) -> Gaussian:
        """The first distribution. By default it covers what the rows leave of each range."""
        mean = self.scaling.to_unit(self.axes.internal(x0 or {}))
        deviations = np.full(len(mean), DEFAULT_SIGMA)
        if sigma0 is not None:
            whole = Scaling.between(self.axes.low, self.axes.high, self.scaling.log)
            deviations = np.minimum(sigma0 * whole.width / self.scaling.width, max(sigma0, 0.5))
        mean = np.where(np.isnan(mean), 0.5, mean)
        cut = self.polytope.hull.condition(mean, np.diag(deviations**2))
        return self.unfrozen(Gaussian.from_covariance(*cut))

    def encode(self, values: Floats, default: Floats) -> Floats:
        """Reduced coordinates for values. Those of absent ones, which are NaN, are `default`."""
        reduced = self.scaling.to_unit(values)[self.polytope.hull.free]
        return np.where(np.isfinite(reduced), reduced, default)

    def unfrozen(self, gaussian: Gaussian) -> Gaussian:
        """Keep each discrete coordinate likely enough to try a neighbouring level.

        This serves the same end as CMA-ES with margin (Hamano et al. 2022), by a floor on the
        standard deviation and a mean that stays within the range.
        """
        if self.continuous.all():
            return gaussian
        hull, to_unit = self.polytope.hull, self.scaling.to_unit
        mean = np.where(self.continuous, gaussian.mean, np.clip(gaussian.mean, 0, 1))
        x = self.axes.nearest(self.scaling.to_values(np.clip(hull.embed(mean), 0, 1)))
        below, above = map(to_unit, self.axes.neighbours(x))
        gap = np.maximum(above - to_unit(x), to_unit(x) - below)[hull.free]
        floor = np.where(self.continuous, 0, _LEAST_SPREAD * gap)
        return Gaussian(
            mean, gaussian.scales * np.maximum(1, floor / gaussian.deviations), gaussian.C
        )


@dataclass(frozen=True, eq=False)
class Placed:
    """A repaired sample with its feasible `values`, and how far each typically varies."""

    repaired: Repaired
    values: Floats
    scales: Floats
    is_fallback: bool  # No feasible point was found near the sample, so these are the witness.


class Placer:
    """Turns the samples of one Gaussian into feasible values."""

    def __init__(self, space: SearchSpace, gaussian: Gaussian) -> None:
        self.space, self.gaussian = space, gaussian
        self._repair = Repair(space.polytope, gaussian)
        deviations = np.linalg.norm(self._repair.factor, axis=1)
        self.deviations: Floats = np.maximum(deviations, 1e-15)

    @cached_property
    def _charged(self) -> Mask:
        """The floats whose moves after rounding count as repair. An equality's merely follow."""
        region = self.space.region
        return np.asarray(~region.axes.discrete & ~(region.check.equal @ region.rows.uses))

    def draw(self, z: Floats, rng: np.random.Generator, *, thorough: bool = True) -> Placed:
        return self._finish(self._repair.draw(z, rng), thorough)

    def place(self, sample: Floats, *, thorough: bool = True) -> Placed:
        return self._finish(self._repair(sample), thorough)

    def _finish(self, repaired: Repaired, thorough: bool) -> Placed:
        space = self.space
        if space.curved is not None and space.dimension:
            repaired = space.curved.repair(repaired, self._repair)
        relaxed = space.scaling.to_values(repaired.x)
        slopes = space.scaling.slopes(relaxed)
        scales = slopes * self.deviations
        relaxed = snap_to_ends(relaxed, space.axes, 1e-9 * scales + 1e-13 * slopes)
        values = space.region.nearest(relaxed, scales, thorough=thorough)
        is_fallback = values is None
        if values is None:
            values = space.witness
        if (values != relaxed).any():
            unit = space.scaling.to_unit(values)
            moved = ((unit - repaired.x) / self.deviations)[self._charged & (values != relaxed)]
            repaired = replace(repaired, x=unit, distance=repaired.distance + float(moved @ moved))
        return Placed(repaired, values, scales, is_fallback)
