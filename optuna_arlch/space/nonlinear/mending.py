"""The repair of one group of rules at one point. Whatever a way offers gets the exact check."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.functions import Bounded
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.linear.program import UndecidedError
from optuna_arlch.space.moves.local_search import LocalSearch
from optuna_arlch.space.nonlinear.branch_and_bound import is_out_of_reach
from optuna_arlch.space.nonlinear.disjuncts import has_several_ways
from optuna_arlch.space.nonlinear.enumeration import Enumeration
from optuna_arlch.space.nonlinear.linearisation import sequential_linearisation
from optuna_arlch.space.nonlinear.logic import solve_logic
from optuna_arlch.space.nonlinear.random_search import draws_near, scattered, stepped_back
from optuna_arlch.space.nonlinear.rulebook import Group

if TYPE_CHECKING:
    from optuna_arlch.space.nonlinear.rule_projector import RuleProjector

# The steps of a local search.
_QUICK_STEPS = 30
_THOROUGH_STEPS = 300
# Further starts of the linearisation, after that from the point itself.
_QUICK_STARTS = 4
_THOROUGH_STARTS = 36
_RELAXED_STEPS = 4
_MAX_ASKED = 5_000  # Of a list's points, where a function has to pass them.
_STRICT_MARGINS = (0.0, 1e-5)
# Slopes are found node by node, so moves are quicker for larger formulas. Logic costs most.
_MAX_NODES = 1_200
_MAX_NODES_OF_LOGIC = 200


def is_worth_linearising(group: Group, axes: Axes) -> bool:
    """Whether slopes say something about its rules, and can be had in a few milliseconds."""
    if any(isinstance(rule, Bounded) for rule in group.rules):
        return True
    trees = [formula.tree for formula in group.formulas]
    if not 0 < sum(tree.size for tree in trees) <= _MAX_NODES:
        return False
    logic = sum(tree.size for tree in trees if has_several_ways(tree))
    return logic <= _MAX_NODES_OF_LOGIC * (not axes.discrete[group.members].all())


class Mending:
    """From x, which satisfies the linear rows, to a point near the target where the group holds."""

    def __init__(
        self,
        projector: RuleProjector,
        group: Group,
        x: Floats,
        target: Floats,
        scales: Floats,
        movable: Mask,
    ) -> None:
        self._projector = projector
        self._book = projector.book
        self._axes = axes = projector.axes
        self._group = group
        self._x = x
        self._target = np.where(movable, np.clip(target, axes.low, axes.high), x)
        self._scales = scales
        self._movable = movable
        self._floats: Mask = movable & ~axes.discrete

    def point(self, enumeration: Enumeration | None, thorough: bool) -> Floats | None:
        """`enumeration` has all of the group's feasible points, if it is given."""
        if not self._movable.any():
            return None
        if enumeration is not None:
            return next(filter(self._is_feasible, self._from_list(enumeration)), None)
        inside = next(filter(self._is_feasible, self._offers(thorough)), None)
        if inside is None or not (self._floats.any() or self._group.functions):
            return inside
        return stepped_back(self._axes, inside, self._x, self._is_feasible)

    @cached_property
    def _rng(self) -> np.random.Generator:
        """The same point gets the same search, in any process and whatever came before."""
        return np.random.default_rng(zlib.crc32(self._x.tobytes()))

    @cached_property
    def _search(self) -> LocalSearch:
        violation = self._projector.violation_of(self._group.formulas)
        moves = self._projector.moves(self._movable, violation)
        return LocalSearch(moves, self._target, self._scales, self._rng)

    @cached_property
    def _suits_moves(self) -> bool:
        """Moves of floats all but never hit a curved equality, so only a thorough search tries."""
        return not (self._floats.any() and self._projector.has_curved_equality(self._group.rules))

    def _is_feasible(self, x: Floats) -> bool:
        self._book.n_tried += 1
        return self._projector.feasibility.holds(x) and self._book.holds(x, self._group.rules)

    def _offers(self, thorough: bool) -> Iterator[Floats]:
        """Points that may be feasible, the nearest and the cheapest to find first."""
        group = self._group
        has_slopes = bool(self._floats.any()) and is_worth_linearising(group, self._axes)
        if has_slopes:
            yield from self._by_slopes(self._x, None)
        if self._floats.any() and self._is_out_of_reach():
            return
        if group.formulas and self._suits_moves:
            yield from self._by_moves(self._x, _QUICK_STEPS)
        if has_slopes:
            yield from self._by_slopes_from_afar(_QUICK_STARTS)
        elif self._floats.any() and group.formulas:
            yield from self._by_slopes(self._x, None)
        if group.functions:
            yield from self._by_draws(thorough=False)
        yield from self._from_known_points()
        if thorough:
            yield from self._last_offers(has_slopes)

    def _is_out_of_reach(self) -> bool:
        formulas = self._group.formulas
        linear = self._projector.feasibility.rows
        return bool(formulas) and is_out_of_reach(
            formulas, linear, self._axes, self._x, self._movable
        )

    def _last_offers(self, has_slopes: bool) -> Iterator[Floats]:
        """These take up to seconds. A list or an integer program can show that all is in vain."""
        group = self._group
        listed = self._projector.listed(group.formulas, self._movable, self._x)
        if listed is not None and (len(listed.points) <= _MAX_ASKED or not group.functions):
            yield from self._from_list(listed)
            return
        if group.formulas:
            yield from self._by_moves(self._x, _THOROUGH_STEPS)
            feasibility = self._projector.feasibility
            for margin in _STRICT_MARGINS[: 1 + bool(self._floats.any())]:
                try:
                    x = solve_logic(
                        self._book, feasibility, group.formulas, self._x, self._movable, margin
                    )
                except UndecidedError:
                    break
                if x is None and not margin:
                    return
                if x is not None:
                    yield from self._by_moves(x, _QUICK_STEPS)
        if has_slopes:
            yield from self._by_slopes_from_afar(_THOROUGH_STARTS)
        yield from self._by_draws(thorough=True)

    def _from_list(self, enumeration: Enumeration) -> Iterator[Floats]:
        entries = enumeration.nearest_first(self._target, self._scales, ~self._movable)
        return islice(entries, _MAX_ASKED)

    def _by_moves(self, start: Floats, steps: int) -> Iterator[Floats]:
        search = self._search
        found = search.repaired(start, steps)
        self._book.n_tried += search.n_tried
        search.n_tried = 0
        if found is not None:
            yield from self._settled(search.approached(found))
            yield from self._settled(found)

    def _from_known_points(self) -> Iterator[Floats]:
        """The corners, at one of which a budget holds if anywhere, and the point found first.

        That one comes last, since it lies on the boundary, where a way to the target soon ends.
        """
        axes = self._axes
        anchor = self._projector.anchor
        corners = [axes.low, axes.nearest(np.zeros(len(axes))), axes.high]
        for known in corners if anchor is None else [*corners, anchor]:
            if self._is_feasible(point := np.where(self._movable, known, self._x)):
                if self._group.formulas and not self._group.functions and self._suits_moves:
                    yield from self._settled(self._search.approached(point))
                yield point

    def _by_draws(self, thorough: bool) -> Iterator[Floats]:
        return draws_near(
            self._book,
            self._projector.cube,
            self._group,
            self._x,
            self._scales,
            self._movable,
            self._onto_rows,
            thorough,
            self._rng,
        )

    def _by_slopes_from_afar(self, count: int) -> Iterator[Floats]:
        cube = self._projector.cube
        for start in scattered(cube, self._x, self._scales, self._movable, count, self._rng):
            if (on_rows := self._onto_rows(start)) is not None:
                yield from self._by_slopes(on_rows, self._rng)

    def _by_slopes(self, x: Floats, rng: np.random.Generator | None) -> Iterator[Floats]:
        """Linearise as if all were floats, round, and linearise again for the floats."""
        book = self._book
        rules = self._group.rules
        linear = self._projector.feasibility.rows
        scales = self._scales
        if (self._movable != self._floats).any():
            relaxed = sequential_linearisation(book, linear, rules, x, scales, self._movable, rng)
            *_, aim = x, *(point for point, _ in islice(relaxed, _RELAXED_STEPS))
            rounded = self._onto_rows(aim)
            x = x if rounded is None else rounded
        for point, on_limit in sequential_linearisation(
            book, linear, rules, x, scales, self._floats, rng
        ):
            if book.holds(point, rules):
                yield from self._settled(point, on_limit)

    def _settled(self, x: Floats, on_limit: Mask | None = None) -> Iterator[Floats]:
        """With the rounding errors of the linear rows removed, by floats that no rule pins."""
        if self._floats.any():
            if on_limit is None:
                on_limit = (self._search.moves.thresholds == x[:, None]).any(axis=1)
            held = ~self._floats | on_limit
            settled = self._projector.onto_rows(x, self._scales, held, thorough=False)
            if settled is not None and (settled != x).any():
                yield settled
        yield x

    def _onto_rows(self, x: Floats) -> Floats | None:
        return self._projector.onto_rows(x, self._scales, ~self._movable, thorough=False)
