"""The one feasibility check of linear rows, for plans, reports and plots."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.expression.evaluation import EQUALITY_TOLERANCE
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.numerics.polytope import relative_rounding

LARGEST_EXACT_INTEGER = 2**53


class FeasibilityCheck:
    """Decides which rows a point breaks.

    - An inequality with a continuous term must hold in floating point, however it is summed.
    - A row of grid terms alone must hold up to the rounding of its decimals: 0.1 + 0.2 <= 0.3.
    - An equality with a continuous term, declared or `implied`, must hold within a tolerance.

    Where a method takes `points`, that is one point or one in each row.
    """

    def __init__(self, rows: Rows, continuous: Mask, implied: Mask | None = None) -> None:
        assert not rows.rules
        self.rows = rows
        self.on_grid: Mask = ~(rows.uses @ continuous)
        self.equal = rows.equal if implied is None else rows.equal | implied
        self.rounding = relative_rounding(rows.A)
        # The largest excess allowed, as a share of the row's size. A negative one requires room.
        self.allowance = np.select(
            [rows.strict, self.on_grid, self.equal],
            [-self.rounding, self.rounding, EQUALITY_TOLERANCE],
            -self.rounding,
        )
        self._clear = np.where(self.on_grid, -self.rounding, self.allowance)

    def holds(self, x: Floats) -> bool:
        """Whether a point with all its values may be handed out."""
        return bool(self.clearly_holds(x)) or not self.broken(x).any()

    def clearly_holds(self, points: Floats) -> Mask:
        """Whether each point passes by more than any rounding, and so needs no exact check."""
        return np.asarray((self._excess(points) < self._clear * self.rows.size(points)).all(-1))

    def nearly_holds(self, points: Floats) -> Mask:
        """Whether each point passes up to rounding. Only those that do can pass `holds`."""
        allowed = np.maximum(self.allowance, self.rounding) * self.rows.size(points)
        return np.asarray((self._excess(points) <= allowed).all(-1))

    def broken(self, points: Floats) -> Mask:
        """For each point and row, whether the row is broken."""
        return self._broken(points, settled=np.zeros(len(self.rows), dtype=bool))

    def excess(self, points: Floats) -> Floats:
        """The verdict on points that were evaluated, in which absent values are NaN.

        It is positive only where a row is broken, and NaN where it does not apply. The values may
        be the user's own, so any continuous row gets an equality's tolerance.
        """
        rows = self.rows
        present = np.nan_to_num(points)
        excess = self._excess(present)
        size = rows.size(present)
        tolerated = ~rows.strict & ~self.on_grid & (excess <= EQUALITY_TOLERANCE * size)
        broken = self._broken(present, settled=tolerated)
        held = np.where(self.equal, 0, np.minimum(excess, 0))
        excess = np.where(broken, np.maximum(excess, np.spacing(size)), held)
        return np.where(rows.applying(np.isnan(points)), excess, np.nan)

    def _excess(self, points: Floats) -> Floats:
        excess = points @ self.rows.A.T - self.rows.b
        return excess if self.rows.are_plain else np.where(self.rows.equal, np.abs(excess), excess)

    def _broken(self, points: Floats, settled: Mask) -> Mask:
        """The rows that are `settled` count as held."""
        rows = self.rows
        excess = self._excess(points)
        size = rows.size(points)
        broken: Mask = ~(excess <= self.allowance * size) | (rows.strict & (excess == 0))
        broken &= ~settled
        noise = self.rounding * size
        close = (np.abs(excess) <= noise) & ~settled
        if not np.count_nonzero(close):
            return broken
        # Within rounding of the limit, exact arithmetic decides, but only where the objective's
        # own arithmetic is sure to agree. `hides_a_step` marks grids finer than the rounding.
        hides_a_step = self.on_grid & (2 * noise >= rows.least_coefficients)
        doubtful = close & (hides_a_step | np.where(self.on_grid, excess > 0, broken))
        for place in map(tuple, np.argwhere(doubtful).tolist()):
            i = place[-1]
            x = points[place[:-1]]
            exact = self._whole_excess(i, x) if hides_a_step[place] else self._exact_excess(i, x)
            if exact is None:
                continue
            if hides_a_step[place] or not self.on_grid[i]:
                broken[place] = exact >= 0 if rows.strict[i] else exact > 0
            elif abs(exact) >= 1:
                broken[place] = True
        return broken

    def _exact_excess(self, i: int, x: Floats) -> Fraction | None:
        """The row's excess, if every floating-point evaluation must agree with its sign."""
        rows = self.rows
        present = (rows.A_size[i] != 0) & (x != 0)
        a = rows.A[i, present]
        x = x[present]
        b = rows.b[i]
        if rows.b_size[i] != abs(b) or (rows.A_size[i, present] != np.abs(a)).any():
            return None
        terms = a * x
        # Rounding is monotonic, which settles two terms. More must add without rounding.
        unit = np.spacing(np.abs(terms).sum() + abs(b))
        if (len(terms) > 2 or rows.strict[i]) and np.fmod(np.append(terms, b), unit).any():
            return None
        exact = [Fraction(factor) * Fraction(value) for factor, value in zip(a, x, strict=True)]
        return sum(exact, -Fraction(b)) if exact == terms.tolist() else None

    def _whole_excess(self, i: int, x: Floats) -> Fraction | None:
        """The row's excess, if it is one of integers, which Python adds without rounding."""
        rows = self.rows
        a = rows.A[i, rows.uses[i]]
        x = x[rows.uses[i]]
        b = rows.b[i]
        if np.fmod(np.concatenate([a, x, [b]]), 1).any():
            return None
        if abs(b) > LARGEST_EXACT_INTEGER and not self.equal[i]:
            b = np.nextafter(b, -np.inf)  # The user's limit may have been rounded up.
        excess = sum(int(factor) * int(value) for factor, value in zip(a, x, strict=True)) - int(b)
        return Fraction(abs(excess) if rows.equal[i] else excess)
