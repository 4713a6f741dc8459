"""The way from any point to a near one that satisfies rules too. Every way ends at the judge."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.functions import Predicate
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.linear.projector import Projector
from optuna_arlch.space.nonlinear.enumeration import Enumeration, beam
from optuna_arlch.space.nonlinear.linearisation import sequential_linearisation
from optuna_arlch.space.nonlinear.random_search import feasible_near, scattered, stepped_back
from optuna_arlch.space.nonlinear.rewriting import rewritten
from optuna_arlch.space.nonlinear.rulebook import Group, Rulebook

# Each pair is for a quick search, and for a thorough one.
_STARTS = (4, 36)
_BEAM_WIDTHS = (12, 100)
_COMPLETED = (2, 8)  # Of a beam's points, each with its floats.
_RELAXED_STEPS = 4


class RuleProjector(Projector):
    """`feasibility` has the linear rows, with those that formulas come to. `book` has the rules."""

    def __init__(self, rows: Rows, axes: Axes, implied: Mask | None = None) -> None:
        linear, is_replaced = rewritten(rows, axes)
        super().__init__(linear, axes, implied)
        self.book = Rulebook(rows, axes)
        self.groups = self.book.groups()
        self.enumerations: dict[int, Enumeration] = {}  # By group, once `find` has made them.
        self._anchor: Floats | None = None
        pairs = zip(rows.rules, is_replaced, strict=True)
        self._unreplaced = {rule for rule, flag in pairs if rule and not flag}

    @property
    def curved_rules(self) -> list[Rule]:
        """Those that neither linear rows nor a listing take care of."""
        unlisted = (group for k, group in enumerate(self.groups) if k not in self.enumerations)
        return [rule for group in unlisted for rule in group.rules if rule in self._unreplaced]

    def accepts(self, x: Floats) -> bool:
        return super().accepts(x) and self.book.holds(x)

    def nearly_accepts(self, points: Floats) -> Mask:
        passes = super().nearly_accepts(points)
        passes[passes] = self.book.passes(points[passes])
        return passes

    def list_groups(self) -> None:
        for k, group in enumerate(self.groups):
            is_linear = self._unreplaced.isdisjoint(group.rules)
            if not is_linear and (
                enumeration := Enumeration.of(self.book, self.feasibility, group)
            ):
                self.enumerations[k] = enumeration

    def find(self, start: Floats, scales: Floats) -> Floats | None:
        """Any feasible point, from one that satisfies the linear rows. Later searches use it."""
        self.list_groups()
        hints = [self.axes.internal(hint) for hint in self.book.rules[0].hints]
        for target in (start, *(np.where(np.isnan(hint), start, hint) for hint in hints)):
            if (x := self.nearest(target, scales, thorough=target is start)) is not None:
                self._anchor = x
                return x
        return None

    def nearest(
        self, target: Floats, scales: Floats, held: Mask | None = None, *, thorough: bool = True
    ) -> Floats | None:
        axes = self.axes
        movable = (axes.low < axes.high) & (True if held is None else ~held)
        if (x := super().nearest(target, scales, held, thorough=thorough)) is None:
            return None
        for k, group in enumerate(self.groups):
            if self.book.holds(x, group.rules):
                continue
            if (x := self._mended(x, target, scales, movable & group.members, k, thorough)) is None:
                return None
        return x

    def _mended(
        self, x: Floats, target: Floats, scales: Floats, movable: Mask, k: int, thorough: bool
    ) -> Floats | None:
        """With group k feasible."""
        axes = self.axes
        is_feasible = partial(self._passes, group=self.groups[k])
        if not movable.any():
            return None
        if enumeration := self.enumerations.get(k):
            aim = np.where(movable, np.clip(target, axes.low, axes.high), x)
            return next(filter(is_feasible, enumeration.nearest(aim, scales, ~movable)), None)
        offers = self._offers(x, scales, movable, self.groups[k], thorough)
        # Each of these ways can go further than it has to.
        inside = next(filter(is_feasible, offers), None)
        return None if inside is None else stepped_back(axes, inside, x, is_feasible)

    def _passes(self, x: Floats, group: Group) -> bool:
        return self.feasibility.holds(x) and self.book.holds(x, group.rules)

    def _offers(
        self, x: Floats, scales: Floats, movable: Mask, group: Group, thorough: bool
    ) -> Iterator[Floats]:
        """Points for the judge, the cheapest to find first."""
        rng = np.random.default_rng(zlib.crc32(x.tobytes()))  # The same point, the same search.

        def onto_rows(point: Floats) -> Floats | None:
            return Projector.nearest(self, point, scales, ~movable, thorough=False)

        has_slopes = not all(isinstance(rule, Predicate) for rule in group.rules)
        for effort in range(1 + thorough):
            if has_slopes:
                if not effort:
                    yield from self._guided(x, scales, movable, group, effort, None)
                for start in scattered(self.axes, x, scales, movable, _STARTS[effort], rng):
                    if (on_rows := onto_rows(start)) is not None:
                        yield from self._guided(on_rows, scales, movable, group, effort, rng)
            yield from feasible_near(self.book, group, x, scales, movable, onto_rows, effort, rng)
            if self._anchor is not None:
                yield np.where(movable, self._anchor, x)

    def _guided(
        self,
        x: Floats,
        scales: Floats,
        movable: Mask,
        group: Group,
        effort: int,
        rng: np.random.Generator | None,
    ) -> Iterator[Floats]:
        """Descend as if all were floats, choose near levels, and descend again with the floats."""
        book = self.book
        linear = self.feasibility.rows
        floats = movable & ~self.axes.discrete
        starts = x[None]
        if (movable & ~floats).any():
            relaxed = sequential_linearisation(book, linear, group.rules, x, scales, movable, rng)
            *_, aim = x, *(point for point, _ in islice(relaxed, _RELAXED_STEPS))
            formulas = [rule for rule in group.rules if isinstance(rule, Formula)]
            starts = beam(
                book, self.feasibility, formulas, aim, scales, movable, _BEAM_WIDTHS[effort]
            )
        if not floats.any():
            yield from starts
            return
        for start in starts[: _COMPLETED[effort]]:
            for point, on_limit in sequential_linearisation(
                book, linear, group.rules, start, scales, floats, rng
            ):
                if book.holds(point, group.rules):
                    held = ~floats | on_limit
                    settled = Projector.nearest(self, point, scales, held, thorough=False)
                    yield point if settled is None else settled


def projector_of(rows: Rows, axes: Axes, implied: Mask | None = None) -> Projector:
    return (RuleProjector if rows.rules else Projector)(rows, axes, implied)
