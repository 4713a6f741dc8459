"""Brings the global model's candidates within the rules."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints.rules import Rule
from optuna_arlch.numerics.bisection import last_shares_inside
from optuna_arlch.search.bayesian.activation import ActivationModel
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.settings import RuledCandidateSettings as Settings
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.nonlinear.rulebook import Rulebook


class _Thrift(NamedTuple):
    """How sparingly the functions are asked about one ranking."""

    calls: int
    calls_for_a_first: int  # While no candidate of this trial has passed.
    doubt: float  # A point must be so many times farther from all failures than from a pass.


_ON_GRIDS = _Thrift(calls=2, calls_for_a_first=16, doubt=2)
# Floats have a boundary to be found to several digits, and no answer ever serves twice.
_ON_FLOATS = _Thrift(calls=8, calls_for_a_first=24, doubt=1)


def _are_fine(axes: Axes) -> Mask:
    """Floats, and grids with so many levels that they are much like floats."""
    has_many_levels = (axes.step > 0) & (axes.high - axes.low > Settings.MANY_LEVELS * axes.step)
    return np.asarray(~axes.discrete | has_many_levels)


class RuledCandidates:
    """For one trial. The user's functions may be slow, so `repaired` does not ask them."""

    def __init__(
        self, book: Rulebook, encoding: Encoding, activation: ActivationModel, free: Mask
    ) -> None:
        self._book = book
        self._encoding = encoding
        self._activation = activation
        self._free = free
        names = {name for function in book.functions for name in function.params}
        self._arguments = sorted(book.columns_of(names))
        # What the functions have said in this trial. A resumed study would not know of others.
        self._asked = np.zeros((0, len(self._arguments)))
        self._verdicts = np.zeros(0, dtype=bool)
        self._has_passed_one = False

    def are_feasible(self, points: Floats) -> Mask:
        """For the points of trials, about which the functions have been asked before."""
        passes = self._book.passes_as_finished(self._encoding.values(points), self._book.rules)
        self._note(points[passes], True)
        return passes

    def pass_formulas(self, points: Floats) -> Mask:
        return self._pass(points, self._book.formulas)

    def repaired(self, points: Floats, inside: Floats) -> Floats:
        """Those that pass the formulas, and what can cheaply be made of the others, in order.

        `inside` are further points that pass, toward which others can be pulled.
        """
        encoding = self._encoding
        passes = self.pass_formulas(points)
        if encoding.region is None or (ruled := encoding.region.ruled) is None:
            return points[passes]
        points = points.copy()
        free = self._free[encoding.region_columns] & (ruled.axes.low < ruled.axes.high)
        # A list can also tell about functions, which is why points that pass get a look too.
        failing = np.flatnonzero(~passes | bool(self._book.functions))
        if ruled.enumerations and len(failing):
            values = encoding.to_region(points[failing])
            for enumeration in ruled.enumerations.values():
                if free[own := enumeration.columns].all() and enumeration.is_quick_to_search:
                    values[:, own] = enumeration.nearest_to_each(values[:, own])
            points[failing] = encoding.from_region(values, points[failing])
            passes[failing] = self.pass_formulas(points[failing])

        failing = np.flatnonzero(~passes)
        anchors = np.vstack([points[passes], inside])
        if len(failing) and len(anchors) and not ruled.axes.unordered.all():
            points[failing], passes[failing] = self._pulled_in(points[failing], anchors)

        if not len(inside) and passes.sum() < Settings.ENOUGH * len(passes):
            held = ~free
            for i in np.flatnonzero(~passes)[: Settings.MAX_REPAIRED].tolist():
                target = encoding.to_region(points[i])
                x = ruled.nearest(target, ruled.unit_scales(target, held), held, thorough=False)
                if x is not None:
                    points[i] = encoding.from_region(x, points[i])
                    passes[i] = True
        return points[passes]

    def first_passing(self, points: Floats) -> Floats:
        """Enough of those that the functions pass, of points in no particular order."""
        if not self._book.functions:
            return points
        asked = range(min(len(points), Settings.MAX_CALLS_UNRANKED))
        passing = (i for i in asked if self._pass(points[[i]], self._book.functions).all())
        return points[list(islice(passing, Settings.ENOUGH_UNRANKED))]

    def best_passing(self, ranked: Floats, count: int) -> Indices:
        """The first few that the functions pass, of points that come best first.

        A point is skipped unless it is nearer to a pass than to any failure. Each failure so rules
        out its surroundings, and the calls close in on the boundary as a bisection would.
        """
        if not self._book.functions:
            return np.arange(min(count, len(ranked)))
        thrift = _ON_FLOATS if _are_fine(self._encoding.axes)[self._arguments].any() else _ON_GRIDS
        places = self._places(ranked)
        gaps = cdist(places, self._asked)
        to_passed = gaps.min(axis=1, where=self._verdicts, initial=np.inf)
        to_failed = gaps.min(axis=1, where=~self._verdicts, initial=np.inf)
        chosen: list[int] = []
        calls = 0
        for i in range(len(ranked)):
            may_call = calls < (thrift.calls if self._has_passed_one else thrift.calls_for_a_first)
            is_doubtful = to_failed[i] < thrift.doubt * to_passed[i] < np.inf or not to_failed[i]
            if to_passed[i] and may_call and not is_doubtful:
                calls += 1
                passes = bool(self._pass(ranked[[i]], self._book.functions).all())
                self._note(ranked[[i]], passes)
                nearest = to_passed if passes else to_failed
                np.minimum(nearest, cdist(places, places[[i]])[:, 0], out=nearest)
            if not to_passed[i]:
                chosen.append(i)
                self._has_passed_one = True
            if len(chosen) == count:
                break
        return np.array(chosen, dtype=int)

    def _pass(self, points: Floats, rules: tuple[Rule, ...]) -> Mask:
        values = self._encoding.values(self._activation.masked(points))
        return self._book.passes_as_finished(values, rules)

    def _places(self, points: Floats) -> Floats:
        """In the functions' arguments alone."""
        return np.nan_to_num(self._activation.masked(points)[:, self._arguments], nan=-1)

    def _note(self, points: Floats, verdict: bool) -> None:
        if self._arguments:
            self._asked = np.vstack([self._asked, self._places(points)])
            self._verdicts = np.append(self._verdicts, np.full(len(points), verdict))

    def _pulled_in(self, outside: Floats, inside: Floats) -> tuple[Floats, Mask]:
        """Each on the boundary, by bisection from the nearest point inside, and if it moved."""
        in_rows = self._book.rows.uses.any(axis=0)
        cube = self._encoding.cube
        nearest = inside[cdist(outside[:, in_rows], inside[:, in_rows]).argmin(axis=1)]
        start = np.where(in_rows, nearest, outside)
        way = np.where(self._encoding.unordered, 0, outside - start)

        def at(shares: Floats) -> Floats:
            return cube.rounded(start + shares[:, None] * way)

        shares = last_shares_inside(
            lambda s: self.pass_formulas(at(s)), len(start), Settings.BISECTIONS
        )
        return at(shares), shares > 0
