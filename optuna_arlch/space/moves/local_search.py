"""Min-conflicts search for a feasible point that is near a target."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.moves.moves import KEEP_SUM, STAY, TAKE_OLD, Moves, reacted
from optuna_arlch.space.moves.violation import LEAST_VIOLATION

# A step tries about this many moves, and at least and at most so many values of one parameter.
_MOVES = 600
_FEWEST_VALUES = 12
_MOST_VALUES = 1024
_ALL_VALUES_UP_TO = 128  # Levels. A sample would miss the only free place of a permutation.
_TOWARD = np.array([1, 0.5, 0.25, 1 / 16])  # Shares of the way to the target.
_CAUTIOUS_STEPS = 5  # The first steps prefer short moves, each less so than the one before.
_PATIENCE = 12  # Steps without a new least violation, after which a search is shaken up.
_APPROACHES = 8
_NO_GAIN = 1e-9


def distances(
    axes: Axes, columns: Indices, values: Floats, target: Floats, scales: Floats
) -> Floats:
    """Squared, in units of the scale at the target. All other choices are a whole range away.

    Each value lies on the axis that `columns` gives.
    """
    aims = target[columns]
    steps = values - aims
    if (is_log := axes.log[columns] & (aims > 0) & (values > 0)).any():
        with np.errstate(all="ignore"):
            steps = np.where(is_log, aims * np.log(values / aims), steps)
    if axes.unordered.any():
        whole_range = (steps != 0) * (axes.high - axes.low)[columns]
        steps = np.where(axes.unordered[columns], whole_range, steps)
    return np.asarray(np.minimum(np.abs(steps) / scales[columns], 1e100) ** 2)


class LocalSearch:
    """Each step tries hundreds of moves at once, and then takes many of the best together."""

    def __init__(
        self, moves: Moves, target: Floats, scales: Floats, rng: np.random.Generator
    ) -> None:
        self.moves = moves
        self._axes = moves.axes
        self._violation = moves.violation
        self._target = np.where(
            moves.movable, np.clip(target, moves.cube.low, moves.cube.high), target
        )
        self._scales = scales
        self._rng = rng
        self.n_tried = 0

    def repaired(self, x: Floats, steps: int) -> Floats | None:
        """A point without violation, or None if so many steps lead to none.

        Where no move gains, the broken constraints get more weight until one does ("breakout").
        """
        violation = self._violation
        weights = np.ones(len(violation))
        least = np.inf
        stalled = 0
        for step in range(steps):
            before = violation.each(x)
            if not (broken := before > 0).any():
                return x
            in_conflict = violation.uses[broken] & self.moves.movable
            if not in_conflict.any(axis=1).all():
                return None
            stalled = 0 if before.sum() < least else stalled + 1
            least = min(least, before.sum())
            columns = np.flatnonzero(in_conflict.any(axis=0))
            if stalled > _PATIENCE:
                x = self._shaken(x, columns)
                least = np.inf
                continue
            moved = self._with_less_violation(x, columns, before, weights, step)
            if moved is None or stalled:
                weights[broken] += 1
            x = x if moved is None else moved
        return None if violation.each(x).any() else x

    def approached(self, x: Floats) -> Floats:
        """From the feasible x, as near to the target as moves within the region get."""
        aim = self._axes.nearest(self._target)
        for _ in range(_APPROACHES):
            if not len(columns := np.flatnonzero(self.moves.movable & (x != aim))):
                break
            points = self._neighbours(x, columns, is_toward=True)
            costs = self._added_distances(x, points)
            is_nearer = costs < -_NO_GAIN * np.abs(costs).max(initial=0)
            points = points[is_nearer][np.argsort(costs[is_nearer], kind="stable")]
            points = points[self._violation.are_none(points, points != x)]
            if not len(points):
                break
            together = _accumulated(x, points)
            x = together[
                np.flatnonzero(np.append(True, self._violation.are_none(together[1:])))[-1]
            ]
        return x

    def _with_less_violation(
        self, x: Floats, columns: Indices, before: Floats, weights: Floats, step: int
    ) -> Floats | None:
        """After the moves that gain most for their distance, or one that does no harm."""
        violation = self._violation
        points = self._neighbours(x, columns, is_toward=False)
        total = before @ weights
        totals = violation.totals(points, weights, points != x, before)
        gains = total - totals
        if not (helps := gains > _NO_GAIN).any():
            level = np.flatnonzero(gains > -_NO_GAIN)
            return points[self._rng.choice(level)] if len(level) else None
        points = points[helps]
        costs = np.maximum(self._added_distances(x, points), 0)
        # Without this base cost the shortest move would always win, and the way be endless.
        base = costs.max() * 4.0 ** min(step - _CAUTIOUS_STEPS, 2) + 1e-300
        merits = gains[helps] / (costs + base)
        together = _accumulated(x, points[np.argsort(-merits, kind="stable")])
        totals = violation.totals(together, weights)
        if (
            totals.min() > LEAST_VIOLATION / 2
            and (harms := np.diff(totals, prepend=total) >= 0).any()
        ):
            # Moves can get in each other's way. Those that did are left out for a second try.
            steps = np.diff(together, axis=0, prepend=x[None]) != 0
            without = np.where(steps[harms].any(axis=0), x, together[-1])
            if violation.totals(without[None], weights)[0] < totals.min():
                return without
        return np.asarray(together[totals.argmin()])

    def _neighbours(self, x: Floats, columns: Indices, is_toward: bool) -> Floats:
        """Points with another value in one of these columns, alone or with a partner's reaction."""
        moves = self.moves
        rng = self._rng
        first, new = self._other_values(x, columns, is_toward)
        reaction = np.full(len(first), STAY)
        if len(first) and len(moves.columns) > 1:
            again = rng.integers(len(first), size=min(2 * len(first) + _FEWEST_VALUES, _MOVES))
            reactions = rng.choice(moves.reactions[1:], len(again))
            # An equality needs the reaction, so every value gets one.
            again = np.append(again, tied := np.flatnonzero(moves.in_equalities[first]))
            reaction = np.concatenate([reaction, reactions, np.full(len(tied), KEEP_SUM)])
            first = np.append(first, first[again])
            new = np.append(new, new[again])
        partner, constraints = moves.partners(first, rng)
        if len(active := np.flatnonzero(moves.are_active(x))):
            partner = np.where(
                rng.random(len(first)) < 0.5, partner, rng.choice(active, len(first))
            )
        partner = np.where(reaction == TAKE_OLD, self._holders(x, new, partner), partner)
        rates = moves.rates(constraints, first, partner)
        wanted = reacted(reaction, x[first], new, x[partner], rates)
        reacts = (reaction != STAY) & np.isfinite(wanted)

        points = np.tile(x, (len(first), 1))
        points[reacts, partner[reacts]] = self._possible(partner[reacts], wanted[reacts])
        points[np.arange(len(first)), first] = new
        self.n_tried += len(points)
        return points

    def _other_values(self, x: Floats, columns: Indices, is_toward: bool) -> tuple[Indices, Floats]:
        """All levels of a short grid. For other parameters, landmarks and random values."""
        moves = self.moves
        cube = moves.cube
        rng = self._rng
        quota = min(max(_MOVES // len(columns), _FEWEST_VALUES), _MOST_VALUES)
        counts = cube.level_counts[columns]
        is_short = (counts > 0) & (counts <= max(quota, _ALL_VALUES_UP_TO))
        short = columns[is_short]
        if (total := counts[is_short].sum()) > 4 * _MOVES:
            short = rng.choice(short, int(len(short) * 4 * _MOVES / total), replace=False)
        repeats = cube.level_counts[short].astype(int)
        first = np.repeat(short, repeats)
        positions = np.arange(len(first)) - np.repeat(repeats.cumsum() - repeats, repeats)
        values = self._axes.level_at(first, cube.first_level[first] + positions)

        if len(wide := columns[~is_short]):
            own = x[wide, None]
            toward = own + (self._target[wide, None] - own) * _TOWARD
            toward[:, 0] = self._target[wide]
            ends = np.column_stack([cube.low[wide], cube.high[wide]])
            landmarks = np.hstack([toward, ends, moves.thresholds[wide]])
            drawn = np.repeat(wide, min(quota, _MOVES // 4))
            steps = moves.stepped(drawn, x[drawn], rng)
            random = np.where(rng.random(len(drawn)) < 0.7, steps, moves.redrawn(drawn, rng))
            first = np.concatenate([first, np.repeat(wide, landmarks.shape[1]), drawn])
            values = np.concatenate([values, landmarks.ravel(), random])
            first = first[is_value := ~np.isnan(values)]
            values = self._possible(first, values[is_value])
        kept = values != x[first]
        if is_toward:
            kept &= self._distances(first, values) < self._distances(first, x[first])
        # Ties go to whichever comes first, and that should not always be the same parameter.
        order = rng.permutation(np.flatnonzero(kept))
        return first[order], values[order]

    def _holders(self, x: Floats, values: Floats, others: Indices) -> Indices:
        """For each value a movable parameter that has it, or else the one among `others`."""
        columns = self.moves.columns
        columns = columns[np.argsort(x[columns], kind="stable")]
        start = x[columns].searchsorted(values)
        counts = x[columns].searchsorted(values, side="right") - start
        places = start + (self._rng.random(len(values)) * counts).astype(int)
        return np.where(counts > 0, columns.take(places, mode="clip"), others)

    def _shaken(self, x: Floats, columns: Indices) -> Floats:
        columns = self._rng.choice(columns, (len(columns) + 2) // 3, replace=False)
        x = x.copy()
        x[columns] = self.moves.redrawn(columns, self._rng)
        return x

    def _possible(self, columns: Indices, values: Floats) -> Floats:
        cube = self.moves.cube
        return self._axes.nearest_at(
            columns, np.clip(values, cube.low[columns], cube.high[columns])
        )

    def _added_distances(self, x: Floats, points: Floats) -> Floats:
        rows, columns = np.nonzero(points != x)
        added = self._distances(columns, points[rows, columns]) - self._distances(
            columns, x[columns]
        )
        return np.asarray(np.bincount(rows, added, len(points)), dtype=float)

    def _distances(self, columns: Indices, values: Floats) -> Floats:
        return distances(self._axes, columns, values, self._target, self._scales)


def _accumulated(x: Floats, points: Floats) -> Floats:
    """x after the first of these moves, the first two, and so on.

    A move is skipped if it shares a parameter with an earlier one.
    """
    changed: Mask = points != x
    first_mover = changed.argmax(axis=0)
    is_first = first_mover == np.arange(len(points))[:, None]
    taken = np.flatnonzero((is_first | ~changed).all(axis=1))
    is_moved = changed.any(axis=0) & np.isin(first_mover, taken)
    values = points[first_mover, np.arange(len(x))]
    return np.where(is_moved & (first_mover <= taken[:, None]), values, x)
