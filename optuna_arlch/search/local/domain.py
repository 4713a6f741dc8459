"""A region as CMA-ES sees it: a full-dimensional polytope, and any curved rows beside it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.special import ndtri

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.numerics.polytope import EmptyPolytopeError, HalfSpaces, Polytope
from optuna_arlch.search.local.curved import CurvedRows, Curves, curves_of_rules, flatten
from optuna_arlch.settings import DomainSettings as Settings
from optuna_arlch.space.frame import Frame, Scaling
from optuna_arlch.space.linear.relaxation import with_bounds
from optuna_arlch.space.nonlinear.disjuncts import has_several_ways
from optuna_arlch.space.region import Region

_NO_SPAN = 1e-12


class Domain:
    """Unit and reduced coordinates for a region."""

    def __init__(self, region: Region) -> None:
        self.region = region
        self.axes = region.axes
        relaxation = region.relaxation
        equal = region.feasibility.equal
        natural = region.ruled.natural_axes if region.ruled else {}
        log = np.array([natural.get(p, axis).log for p, axis in self.axes.by_name.items()], bool)
        log &= (self.axes.low > 0) & ~relaxation.constant
        self.scaling = scaling = Scaling.between(relaxation.low, relaxation.high, log)
        rows, flat = flatten(relaxation.substituted, scaling)
        curved = relaxation.substituted[~flat]
        self._curved = None if flat.all() else CurvedRows(curved, equal[~flat], scaling)
        self._rules = region.ruled.curved_rules if region.ruled else []
        self.is_flat = not (self._curved or self._rules)
        formulas = (rule for rule in self._rules if isinstance(rule, Formula))
        self.has_pieces = any(has_several_ways(formula.tree) for formula in formulas)

        try:
            self.polytope = self._polytope_of(rows, equal[flat])
        except EmptyPolytopeError:
            # The rows meet only within their tolerance, so leave them all to the region.
            none = np.zeros(len(rows.b), dtype=bool)
            self.polytope = self._polytope_of(rows[none], none[none])
        self.frame = Frame(self.axes.names, scaling, self.polytope.hull)
        self.continuous: Mask = ~self.axes.discrete[self.polytope.hull.free]
        self.dimension = len(self.continuous)
        self.is_continuous = bool(self.continuous.all())
        self.is_mixed = bool(self.continuous.any()) and not self.is_continuous

    def _polytope_of(self, rows: HalfSpaces, equal: Mask) -> Polytope:
        n = len(self.axes)
        pins = HalfSpaces(np.eye(n), np.zeros(n), np.zeros(n))[self.region.relaxation.constant]
        bounds = map(self.scaling.to_unit, self.region.relaxation.bounds)
        system = with_bounds(HalfSpaces.stacked(pins, rows), *bounds)
        declared = np.zeros(len(system.b), dtype=bool)
        declared[: len(pins.b) + len(equal)] = np.append(pins.b == 0, equal)
        return Polytope.of(system, declared, np.full(n, 0.5), np.ones(n), self.axes.discrete)

    @cached_property
    def every_point(self) -> Floats:
        """All points that rows and formulas leave of a grid, if they are few, and else none.

        Draws may never come near some of them. Functions have not been asked about them.
        """
        enumeration = None
        if ruled := self.region.ruled:
            varies = self.axes.low < self.axes.high
            enumeration = ruled.listed(ruled.book.formulas, varies, self.axes.low)
        if enumeration is None or len(enumeration.points) > Settings.FEW_POINTS:
            return np.zeros((0, len(self.axes)))
        return enumeration.within(self.axes.low)

    def admits(self, values: Floats) -> bool:
        """Whether the values of some trial, with NaN for absent ones, satisfy ranges and rows."""
        outside = (values < self.axes.low) | (values > self.axes.high)
        if outside.any() or (self.region.feasibility.excess(values) > 0).any():
            return False
        ruled = self.region.ruled
        on_grids = self.axes.nearest(np.nan_to_num(values))
        return not ruled or ruled.book.holds(np.where(np.isnan(values), np.nan, on_grids))

    def curves_near(self, unit: Floats, deviations: Floats) -> Curves | None:
        """All that is not linear in unit coordinates. Of an `or`, the nearest branch counts."""
        if not (self._rules and self.region.ruled):
            return self._curved
        book = self.region.ruled.book
        varies = self.axes.low < self.axes.high
        return curves_of_rules(
            book, self._rules, self.scaling, unit, deviations * varies, self._curved
        )

    def home(
        self, sigma: float, x0: Mapping[str, float] | None = None, sigma0: float | None = None
    ) -> Gaussian:
        """A first distribution.

        `sigma` is a share of what the rows leave of each range. The user's `sigma0`, which
        overrides it, is a share of the whole range.
        """
        mean = self.scaling.to_unit(self.axes.internal(x0 or {}))
        deviations = np.full(len(mean), sigma)
        # A grid's range reaches half a level beyond each end.
        deviations[self.polytope.hull.free] *= 1 + self.level_gaps(np.full(len(mean), 0.5))
        if sigma0 is not None:
            whole = Scaling.between(self.axes.low, self.axes.high, self.scaling.log)
            deviations = np.minimum(sigma0 * whole.width / self.scaling.width, max(sigma0, 0.5))
        mean = np.where(np.isnan(mean), 0.5, mean)
        cut = self.polytope.hull.condition(mean, np.diag(deviations**2))
        return self.unfrozen(Gaussian.from_covariance(*cut))

    def carried(self, gaussian: Gaussian, old: Frame, sigma: float) -> Gaussian:
        """A Gaussian of the `old` frame in this one. What is new to it starts as in `home`."""
        home = self.home(sigma)
        scaling = self.scaling
        if not self.dimension:
            return home
        position = {name: j for j, name in enumerate(old.names)}
        old_mean = old.hull.embed(gaussian.mean)
        old_factor = old.hull.embed_steps(gaussian.factor)
        mean = home.mean.copy()
        factor = np.zeros((len(home.mean), len(gaussian.mean)))
        floor = home.deviations.copy()
        spans = np.zeros_like(factor)
        for i, j in enumerate(self.polytope.hull.free):
            k = position.get(self.axes.names[j])
            if k is None or old.scaling.log[k] != scaling.log[j]:
                continue
            low = (old.scaling.start[k] - scaling.start[j]) / scaling.width[j]
            width = old.scaling.width[k] / scaling.width[j]
            unit = low + width * old_mean[k]
            row = width * old_factor[k]
            spread = float(np.linalg.norm(row))
            kept = min(spread, Settings.WIDEST_CARRIED * home.deviations[i])
            # A range that has moved away from the search makes what it had learnt useless.
            if not abs(unit - 0.5) < 0.5 + Settings.WITHIN_REACH * kept or not kept:
                continue
            mean[i] = unit
            factor[i] = row * kept / spread
            spans[i] = old.hull.basis[k] * width
            # A range that has grown is known no better than the old one was, as a share of it.
            # Beyond an end that held the search back, it is not known at all.
            reach = Settings.WITHIN_REACH * spread
            below = max(low, 0)
            above = max(1 - low - width, 0)
            unknown = below * (unit - reach < low) + above * (unit + reach > low + width)
            least = min(max(spread / width, unknown * home.deviations[i]), home.deviations[i])
            floor[i] = np.sqrt(max(least**2 - kept**2, 1e-8 * kept**2))
        # An equality that is gone frees directions in which the old distribution had no spread.
        is_carried = spans.any(axis=1)
        freed = null_space(np.hstack([spans, np.diag(1.0 * ~is_carried)]).T, _NO_SPAN)
        factor = np.hstack([factor, home.deviations[:, None] * freed, np.diag(floor)])
        return self.unfrozen(Gaussian.from_covariance(mean, factor @ factor.T))

    def encode(self, values: Floats, default: Floats) -> Floats:
        """Reduced coordinates for values. Those of absent ones, which are NaN, are `default`."""
        reduced = self.scaling.to_unit(values)[self.polytope.hull.free]
        return np.where(np.isfinite(reduced), reduced, default)

    def values_of(self, sample: Floats) -> dict[str, Any]:
        """The parameters nearest to a sample within their ranges, whatever the rows say."""
        unit = self.polytope.hull.embed(sample)
        inside = np.clip(unit, *map(self.scaling.to_unit, (self.axes.low, self.axes.high)))
        return self.axes.external(self.axes.nearest(self.scaling.to_values(inside)))

    def rows_around(self, unit: Floats, *, ruled: bool = True) -> tuple[Floats, Floats, Mask]:
        """G and h such that a short, reduced step s is feasible if G s <= h, and which are ==."""
        faces = self.polytope.faces
        hull = self.polytope.hull
        A = faces.A
        h = faces.b - faces.A @ unit
        equal = np.zeros(len(faces.b), dtype=bool)
        curves = self.curves_near(unit, np.ones(len(unit))) if ruled else self._curved
        if curves:
            excess, gradients, _, are_equal = curves(unit)
            A = np.vstack([A, gradients])
            h = np.append(h, -excess)
            equal = np.append(equal, are_equal)
        return A @ hull.basis, h, equal

    def unfrozen(self, gaussian: Gaussian) -> Gaussian:
        """Keep each discrete coordinate likely enough to try a neighbouring level.

        This serves the same end as CMA-ES with margin (Hamano et al. 2022), by a floor on the
        standard deviation and a mean that stays within the range.
        """
        if self.is_continuous:
            return gaussian
        mean = np.where(self.continuous, gaussian.mean, np.clip(gaussian.mean, 0, 1))
        # About one coordinate of a sample leaves its level, and each at most a tenth of the time.
        chance = 1 / max(Settings.LEAVING_ODDS, int((~self.continuous).sum()))
        floor = self.level_gaps(self.polytope.hull.embed(mean)) / (2 * ndtri(1 - chance / 2))
        scales = gaussian.scales * np.maximum(1, floor / gaussian.deviations)
        return Gaussian(mean, scales, gaussian.C)

    def spans_at_most(self, levels: float, gaussian: Gaussian) -> bool:
        """Whether there are discrete coordinates, and none has a larger standard deviation."""
        if self.is_continuous:
            return False
        gaps = self.level_gaps(self.polytope.hull.embed(gaussian.mean))
        return bool((gaussian.deviations <= levels * gaps)[~self.continuous].all())

    def level_gaps(self, unit: Floats) -> Floats:
        """For each reduced coordinate, the wider gap beside the nearest level; 0 for a float."""
        if self.is_continuous:
            return np.zeros(self.dimension)
        x = self.axes.nearest(self.scaling.to_values(np.clip(unit, 0, 1)))
        below, above, level = map(self.scaling.to_unit, (*self.axes.neighbours(x), x))
        gaps = np.maximum(above - level, level - below)[self.polytope.hull.free]
        return np.where(self.continuous, 0, gaps)
