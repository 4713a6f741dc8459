"""The feasible points of some rows and axes, in the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.numerics.polytope import EmptyPolytopeError
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.linear.projector import Projector
from optuna_arlch.space.linear.relaxation import Relaxation
from optuna_arlch.space.moves.chain import walked
from optuna_arlch.space.moves.moves import Moves
from optuna_arlch.space.nonlinear.enumeration import Enumeration
from optuna_arlch.space.nonlinear.intervals import may_hold
from optuna_arlch.space.nonlinear.rewriting import rewritten
from optuna_arlch.space.nonlinear.rule_projector import RuleProjector
from optuna_arlch.space.nonlinear.rulebook import Rulebook

_POOL = 24
_BURN_IN_PER_DIMENSION = 4
_LEAST_BURN_IN = 100
_SURVEYED_FROM_EACH = 20
_SHORT_WALK = 20
_DRAWN_VALUES = 20_000


@dataclass(frozen=True, eq=False)
class Region:
    """A set of points that is not empty: `witness` is one of them."""

    relaxation: Relaxation
    projector: Projector
    witness: Floats

    @property
    def axes(self) -> Axes:
        return self.projector.axes

    @property
    def feasibility(self) -> FeasibilityCheck:
        """Of the linear rows."""
        return self.projector.feasibility

    @property
    def ruled(self) -> RuleProjector | None:
        """The projector, if there are rules."""
        return self.projector if isinstance(self.projector, RuleProjector) else None

    @cached_property
    def cube(self) -> Cube:
        """What the linear rows leave of each range."""
        return Cube(self.axes, self.relaxation.low, self.relaxation.high)

    @cached_property
    def moves(self) -> Moves:
        movable = ~self.relaxation.constant
        return Moves(
            self.cube, self.projector.violation, movable, self.projector.directions(movable)
        )

    @cached_property
    def suits_moves(self) -> bool:
        """A plain polytope has a better walk of its own, and a curved equality allows none."""
        if self.ruled:
            return not self.ruled.has_curved_equality(self.ruled.book.rules)
        in_rows = self.feasibility.rows.uses.any(axis=0) & ~self.relaxation.constant
        return bool(self.axes.discrete[in_rows].any())

    @cached_property
    def pool(self) -> Floats:
        """Points that pass rows and formulas and have forgotten the witness, to start walks from.

        They are the same in every process.
        """
        steps = _BURN_IN_PER_DIMENSION * len(self.moves.columns) + _LEAST_BURN_IN
        rng = np.random.default_rng(0)
        pool = walked(self.moves, np.tile(self.witness, (_POOL, 1)), steps, rng)
        if not self._is_trapped(pool):
            return pool
        return walked(self.moves, self._repairs_of_random_points(rng), steps, rng)

    @cached_property
    def survey(self) -> Floats:
        """Some hundreds of points, for when any will do.

        Most are a short walk from the pool. Draws from the box add pieces that no walk reaches.
        """
        rng = np.random.default_rng(0)
        starts = np.repeat(self.pool, _SURVEYED_FROM_EACH, axis=0)
        walks = walked(self.moves, starts, _SHORT_WALK, rng)
        unit = self.cube.random(rng, _DRAWN_VALUES // len(self.axes))
        draws = self.axes.nearest(self.cube.to_values(unit))
        return np.vstack([walks, draws[self.moves.violation.are_none(draws)][: len(walks)]])

    def _is_trapped(self, pool: Floats) -> bool:
        """Whether most parameters never left the witness, as in a chain of equal divisors."""
        is_frozen = (pool == self.witness).all(axis=0) & self.moves.are_active(pool).all(axis=0)
        return bool(2 * np.count_nonzero(is_frozen) > len(self.moves.columns))

    def _repairs_of_random_points(self, rng: np.random.Generator) -> Floats:
        # Powers of the shares lead to small values too, which have more neighbours.
        shares = rng.uniform(size=(_POOL, len(self.axes))) ** rng.uniform(1, 8, (_POOL, 1))
        targets = self.cube.at_shares(
            np.broadcast_to(np.arange(len(self.axes)), shares.shape), shares
        )
        widths = self.relaxation.widths
        repairs = [self.projector.nearest(x, widths, thorough=False) for x in targets]
        return np.array([self.witness if x is None else x for x in repairs])

    @cached_property
    def all_points(self) -> Enumeration | None:
        """Of a small grid under linear rows alone. Rules have their lists in the projector."""
        varies = self.axes.low < self.axes.high
        book = Rulebook(self.feasibility.rows, self.axes)
        return (
            None
            if self.ruled
            else Enumeration.of(book, self.feasibility, (), varies, self.axes.low)
        )

    @property
    def is_flat(self) -> bool:
        """Whether floats are tied by an equality, so that no random point is feasible."""
        return bool((self.feasibility.equal & ~self.feasibility.on_grid).any())


def region_of(rows: Rows, axes: Axes) -> Region | None:
    """None if no point is feasible. Raises `UndecidedError` if that cannot be told in time.

    Under rules, None can also mean that none was found.
    """
    if rows.rules:
        return _ruled_region(rows.over(axes.names), axes)
    try:
        relaxation = Relaxation(rows, axes)
    except EmptyPolytopeError:
        return None
    centre = relaxation.centre
    widths = relaxation.widths
    projector = Projector(relaxation.rows, axes, relaxation.implied)
    if (x := projector.nearest(centre, widths, thorough=False)) is not None:
        return Region(relaxation, projector, x)
    movable = axes.low < axes.high
    on_grid = None
    for solution in projector.programs(centre, widths, movable, near=False):
        if (x := projector.settled(solution, widths, movable)) is not None:
            return Region(relaxation, projector, x)
        on_grid = solution if on_grid is None else on_grid
    if on_grid is None or not (axes.discrete & movable).any():
        return None
    # The grid points that are left may pin the floats, and then imply further equalities.
    on_levels = {
        name: Axis(level, level, step=1) if discrete else axes.by_name[name]
        for name, level, discrete in zip(axes.names, on_grid, axes.discrete, strict=True)
    }
    if (pinned := region_of(relaxation.rows, Axes(on_levels))) is None:
        return None
    implied = projector.feasibility.equal | (
        pinned.feasibility.equal & ~projector.feasibility.on_grid
    )
    return Region(relaxation, Projector(relaxation.rows, axes, implied), pinned.witness)


def _ruled_region(rows: Rows, axes: Axes) -> Region | None:
    formulas = [rule for rule in rows.rules if isinstance(rule, Formula)]
    if not all(may_hold(formula.tree, axes.by_name) for formula in formulas):
        return None
    if (linear := region_of(rewritten(rows, axes)[0], axes)) is None:
        return None
    projector = RuleProjector(rows, axes, linear.feasibility.equal)
    relaxation = linear.relaxation
    x = projector.find(linear.witness, relaxation.widths)
    return None if x is None else Region(relaxation, projector, x)
