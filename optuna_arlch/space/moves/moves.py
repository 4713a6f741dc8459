"""Random moves that tend to keep a constraint's structure.

A move changes one parameter, and a partner may react: it takes the old value, which makes a swap,
or it keeps their sum or their product. Two rarer moves change more: a shuffle of parameters that
are alike, and a step along the solutions of the linear equalities.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints.expression.linear import CONSTANT, coefficients_of
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.cube import Cube
from optuna_arlch.space.moves.violation import Violation

REDRAW, STEP, SCALE, COPY = range(4)  # How the first parameter changes.
STAY, KEEP_SUM, KEEP_PRODUCT, TAKE_OLD = range(4)  # How its partner reacts.

# A change, a reaction, and the odds of that pair.
_KINDS = np.array(
    [
        (REDRAW, STAY, 3),
        (STEP, STAY, 3),
        (COPY, TAKE_OLD, 4),
        (REDRAW, KEEP_SUM, 2),
        (STEP, KEEP_SUM, 3),
        (SCALE, STAY, 1),
        (SCALE, KEEP_PRODUCT, 2),
        (REDRAW, KEEP_PRODUCT, 1),
    ]
)
_FACTORS = np.array([2, 2, 2, 3, 3, 5, 7], dtype=float)
_LEAST_STEP = 2e-3  # Of a float, as a share of its range.
_SHUFFLES = 0.015  # As a share of all moves, and so is the next.
_ALONG_EQUALITIES = 0.3
_AT_AN_ATOM = 0.5  # The chance that a redrawn float takes a value which a rule singles out.
_ON_A_LEVEL = 1e-9  # A computed value may miss its level by this share.


class Proposed(NamedTuple):
    """Moved points, and for each the logarithm of its Metropolis-Hastings ratio.

    That is for the uniform distribution, or the log-uniform one on a log scale. It is -inf for a
    move that leaves a range or misses a grid.
    """

    points: Floats
    log_ratios: Floats


class _Lists:
    """For each row of a mask, the columns that it marks, to draw from."""

    def __init__(self, mask: Mask) -> None:
        rows, columns = np.nonzero(mask)
        self.counts = np.bincount(rows, minlength=len(mask))
        self._starts = self.counts.cumsum() - self.counts
        self._columns = np.append(columns, 0)

    def drawn(self, rows: Indices, shares: Floats) -> Indices:
        """Any column for a row that marks none."""
        offsets = (shares * self.counts[rows]).astype(int)
        return np.asarray(self._columns[self._starts[rows] + offsets])


class Moves:
    """Of the `movable` parameters, between the bounds of `cube`.

    The rows of `directions` solve the linear equalities, for a whole step if they move a grid.
    """

    def __init__(self, cube: Cube, violation: Violation, movable: Mask, directions: Floats) -> None:
        self.axes = axes = cube.axes
        self.cube = cube
        self.violation = violation
        self.movable: Mask = movable & (cube.low < cube.high)
        self.columns = np.flatnonzero(self.movable)
        self.thresholds, self._atoms = _landmarks(violation.formulas, axes)
        self._directions = directions
        # Most parameters of a sparse point have this value, and the few others matter most.
        self._rest = np.where((cube.low < 0) & (cube.high >= 0), 0, cube.low)

        uses = violation.uses & self.movable
        ties = uses & (uses.sum(axis=1) > 1)[:, None]
        in_equalities = ties[: len(violation.rows)][violation.equal].any(axis=0)
        self.in_equalities: Mask = in_equalities
        # A parameter in an equality can move only together with another one of it.
        is_equality = np.append(violation.equal, np.zeros(len(violation.formulas), dtype=bool))
        self._ties = _Lists((ties & (is_equality[:, None] | ~in_equalities)).T)
        self._members = _Lists(ties if len(ties) else np.zeros((1, len(axes)), dtype=bool))
        self._alike = _alike(axes, self.columns)

        has_products = any(map(_has_product, violation.formulas))
        changes, reactions, odds = _KINDS.T
        odds = odds * (has_products | ((changes != SCALE) & (reactions != KEEP_PRODUCT)))
        self._kinds = np.repeat(_KINDS[:, :2], odds, axis=0)
        self.reactions = np.unique(self._kinds[:, 1])

    def proposed(self, points: Floats, repeats: int, rng: np.random.Generator) -> Proposed:
        """So many moves from each point, one point's after another's."""
        owners = np.repeat(np.arange(len(points)), repeats)
        count = len(owners)
        change, reaction = self._kinds[rng.integers(len(self._kinds), size=count)].T
        active = _Lists(self.are_active(points))
        is_tied = rng.random(count) < 0.5  # The partner shares a constraint, and is not focused.
        first = self._focused(active, owners, rng, is_uniform=is_tied)
        partner, constraints = self.partners(first, rng)
        partner = np.where(is_tied, partner, self._focused(active, owners, rng))
        rates = self.rates(constraints, first, partner)
        old = points[owners, first]
        partner_old = points[owners, partner]
        with np.errstate(all="ignore"):
            new, log_ratios = self._changed(change, first, old, partner_old, rng)
            wanted = reacted(reaction, old, new, partner_old, rates)
            partner_new, lands = self._landed(partner, wanted)
            reacts = reaction != STAY
            log_ratios += np.where(reacts, self._log_density(partner, partner_new, partner_old), 0)
            is_scaled = (reaction == KEEP_PRODUCT) & ~self.axes.discrete[partner]
            log_ratios += np.where(is_scaled, np.log(np.abs(old / new)), 0)
        log_ratios[reacts & ~(lands & (partner != first))] = -np.inf

        moved = points[owners]
        moved[np.arange(count), partner] = np.where(reacts, partner_new, partner_old)
        moved[np.arange(count), first] = new
        before = active.counts[owners]
        changes = [(first, old, new, True), (partner, partner_old, partner_new, reacts)]
        log_ratios += np.where(is_tied, 0, self._log_focus(before, changes))

        luck = rng.random(count)
        if self._alike and len(rows := np.flatnonzero(luck < _SHUFFLES)):
            moved[rows], log_ratios[rows] = self._shuffled(points[owners[rows]], rng)
        if len(self._directions) and len(rows := np.flatnonzero(luck > 1 - _ALONG_EQUALITIES)):
            moved[rows], log_ratios[rows] = self._along_equalities(points[owners[rows]], rng)
        return Proposed(moved, np.where(np.isnan(log_ratios), -np.inf, log_ratios))

    def are_active(self, points: Floats) -> Mask:
        return np.asarray((points != self._rest) & self.movable)

    def partners(self, first: Indices, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """For each, a parameter that shares a constraint with it, and that constraint."""
        shares = rng.random((2, len(first)))
        has_ties = self._ties.counts[first] > 0
        constraints = self._ties.drawn(first, shares[0]) * has_ties
        anyone = self.columns[(shares[1] * len(self.columns)).astype(int)]
        partners = np.where(has_ties, self._members.drawn(constraints, shares[1]), anyone)
        return partners, constraints

    def rates(self, constraints: Indices, first: Indices, partner: Indices) -> Floats:
        """How much the partner must give for each unit that the first takes. 1 if no row says."""
        A = self.violation.rows.A
        if not len(A):
            return np.ones(len(first))
        rows = np.minimum(constraints, len(A) - 1)
        own = A[rows, first]
        other = A[rows, partner]
        is_known = (rows == constraints) & (own != 0) & (other != 0)
        return np.asarray(np.divide(own, other, out=np.ones(len(first)), where=is_known))

    def redrawn(self, columns: Indices, rng: np.random.Generator) -> Floats:
        shares, luck = rng.random((2, len(columns)))
        values = self.cube.at_shares(columns, shares)
        atoms = self._atoms[columns]
        return np.where((luck < _AT_AN_ATOM) & ~np.isnan(atoms), atoms, values)

    def stepped(self, columns: Indices, values: Floats, rng: np.random.Generator) -> Floats:
        """By a step whose size is log-uniform. NaN where that leaves a grid's range."""
        axes = self.axes
        sizes, signs = rng.random((2, len(columns)))
        signs = np.where(signs < 0.5, -1, 1)
        counts = self.cube.level_counts[columns]
        index = axes.index_at(columns, values) + signs * np.floor((counts / 2 + 1) ** sizes)
        position = index - self.cube.first_level[columns]
        levels = np.where(
            (position >= 0) & (position < counts), axes.level_at(columns, index), np.nan
        )
        lengths = signs * _LEAST_STEP**sizes * self.cube.scaling.width[columns] / 2
        is_log = axes.log[columns]
        floats = np.where(is_log, values * np.exp(lengths * is_log), values + lengths)
        return np.where(counts > 0, levels, floats)

    def _changed(
        self,
        change: Indices,
        first: Indices,
        old: Floats,
        partner_old: Floats,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """The first parameter's new value, and its part of the logarithm of the ratio."""
        is_float = ~self.axes.discrete[first]
        primes = _FACTORS[rng.integers(len(_FACTORS), size=len(first))]
        shares = rng.uniform(-1, 1, len(first))
        factors = primes ** np.where(is_float, shares, np.sign(shares))
        options = [
            self.redrawn(first, rng),
            self.stepped(first, old, rng),
            old * factors,
            partner_old,
        ]
        new, lands = self._landed(first, np.choose(change, options))
        log_ratios = np.where(change == REDRAW, 0, self._log_density(first, new, old))
        is_scaled = is_float & (
            (change == SCALE) | ((change == STEP) & self.cube.is_log_uniform[first])
        )
        log_ratios += np.where(is_scaled, np.log(new / old), 0)
        return new, np.where(lands, log_ratios, -np.inf)

    def _landed(self, columns: Indices, wanted: Floats) -> tuple[Floats, Mask]:
        """The values that the parameters can take, and whether those are the wanted ones."""
        low = self.cube.low[columns]
        inside = np.fmin(np.fmax(wanted, low), self.cube.high[columns])
        values = self.axes.nearest_at(columns, inside)
        tolerance = _ON_A_LEVEL * self.axes.discrete[columns] * np.minimum(np.abs(values), 1e3)
        return values, np.abs(values - wanted) <= tolerance + 1e-12 * self.axes.step[columns]

    def _log_density(self, columns: Indices, new: Floats, old: Floats) -> Floats:
        """Of the new values against the old ones."""
        return self.cube.log_density(columns, new) - self.cube.log_density(columns, old)

    def _focused(
        self,
        active: _Lists,
        owners: Indices,
        rng: np.random.Generator,
        is_uniform: Mask | bool = False,
    ) -> Indices:
        """Half of them are any parameter, and half are one that is active in its point."""
        shares, luck = rng.random((2, len(owners)))
        anyone = self.columns[(shares * len(self.columns)).astype(int)]
        is_anyone = is_uniform | (luck < 0.5) | (active.counts[owners] == 0)
        return np.where(is_anyone, anyone, active.drawn(owners, shares))

    def _log_focus(
        self, before: Indices, changes: Sequence[tuple[Indices, Floats, Floats, Mask | bool]]
    ) -> Floats:
        """How much likelier `_focused` is to pick the same parameters for the way back."""

        def chance(is_active: Mask, count: Indices) -> Floats:
            among_active = np.where(
                count > 0, is_active / np.maximum(count, 1), 1 / len(self.columns)
            )
            return np.asarray(1 / len(self.columns) + among_active)

        states = [
            (old != self._rest[columns], new != self._rest[columns], counts)
            for columns, old, new, counts in changes
        ]
        after = before + sum(counts * (now.astype(int) - was) for was, now, counts in states)
        ratios = (
            counts * np.log(chance(now, after) / chance(was, before)) for was, now, counts in states
        )
        return np.asarray(sum(ratios))

    def _shuffled(self, points: Floats, rng: np.random.Generator) -> Proposed:
        for columns in self._alike:
            takes_part = (rng.random(len(points)) < 0.7)[:, None]
            shuffled = rng.permuted(points[:, columns], axis=1)
            points[:, columns] = np.where(takes_part, shuffled, points[:, columns])
        are_inside = ((self.cube.low <= points) & (points <= self.cube.high))[:, self.columns]
        return Proposed(points, np.where(are_inside.all(axis=1), 0, -np.inf))

    def _along_equalities(self, points: Floats, rng: np.random.Generator) -> Proposed:
        directions = self._directions[rng.integers(len(self._directions), size=len(points))]
        sizes, signs = rng.random((2, len(points)))
        room = (self.cube.high - self.cube.low) / np.maximum(np.abs(directions), 1e-100)
        longest = room.min(axis=1, where=directions != 0, initial=1e100) / 2
        is_whole = (directions != 0) @ self.axes.discrete
        lengths = np.where(is_whole, np.floor((longest + 1) ** sizes), longest * _LEAST_STEP**sizes)
        wanted = points + (np.where(signs < 0.5, -1, 1) * lengths)[:, None] * directions
        rows, columns = np.nonzero(directions)
        new, lands = self._landed(columns, wanted[rows, columns])
        ratios = np.where(lands, self._log_density(columns, new, points[rows, columns]), -np.inf)
        points[rows, columns] = new
        return Proposed(points, np.bincount(rows, ratios, len(points)).astype(float))


def reacted(reaction: Indices, old: Floats, new: Floats, own: Floats, rates: Floats) -> Floats:
    """The value that a partner wants in place of its `own`, when the first goes from old to new."""
    with np.errstate(all="ignore"):
        return np.asarray(
            np.choose(reaction, [own, own + rates * (old - new), own * old / new, old])
        )


def _alike(axes: Axes, columns: Indices) -> list[Indices]:
    """The sets of more than two parameters that can take the same values."""
    found: dict[tuple[object, ...], list[int]] = {}
    for j in columns.tolist():
        axis = axes.each[j]
        found.setdefault((axis.low, axis.high, axis.step, axis.log, axis.levels), []).append(j)
    return [np.array(own) for own in found.values() if len(own) > 2]


def _has_product(formula: Formula) -> bool:
    products = (node for node in formula.tree.walk() if node.kind == "product")
    return any(sum(bool(arg.names) for arg in node.args) > 1 for node in products)


def _landmarks(formulas: Sequence[Formula], axes: Axes) -> tuple[Floats, Floats]:
    """For each parameter, the numbers that rules compare it with, and one that they single out.

    The latter is an atom, such as the 0 in `w == 0 or w >= 0.1`: no random float would hit it. Both
    results are NaN where there is none.
    """
    column = {name: j for j, name in enumerate(axes.names)}
    found: list[dict[float, None]] = [{} for _ in axes.names]
    atoms = np.full(len(axes), np.nan)
    comparisons = (n for formula in formulas for n in formula.tree.walk() if n.kind == "compare")
    for node in comparisons:
        if len(node.names) != 1 or (j := column.get(node.names[0])) is None:
            continue
        for side, other in (node.args, node.args[::-1]):
            is_size = side.kind == "call" and side.value == "abs" and side.args[0].kind == "name"
            if not (side.kind == "name" or is_size) or other.names:
                continue
            if (linear := coefficients_of(other)) is None or axes.unordered[j]:
                continue
            number = linear[CONSTANT]
            found[j] |= dict.fromkeys([number, -number][: 1 + is_size])
            ends = axes.low[j], axes.high[j], *[0.0] * is_size
            is_atom = node.value in ("==", "!=") or number in ends
            if is_atom and not axes.discrete[j] and axes.low[j] <= number <= axes.high[j]:
                atoms[j] = number
    thresholds = np.full((len(axes), max(map(len, found), default=0) + 1), np.nan)
    for j, numbers in enumerate(found):
        thresholds[j, : len(numbers)] = list(numbers)
    return thresholds, atoms
