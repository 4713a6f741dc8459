"""The promise: the one test that final parameter values must pass."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.core.polytope import relative_rounding

# A tenth of what is promised, since "the size of the terms" can be measured in several ways.
EQUALITY_TOLERANCE = 1e-10


class Check:
    """Decides which rows a point breaks.

    - An inequality with a continuous term must hold in floating point, however it is summed.
    - A row of grid terms alone must hold up to the rounding of its decimals: 0.1 + 0.2 <= 0.3.
    - An equality with a continuous term, declared or `implied`, must hold within a tolerance.
    """

    def __init__(self, rows: Rows, continuous: Mask, implied: Mask | None = None) -> None:
        self.rows = rows
        self.on_grid: Mask = ~(rows.uses @ continuous)
        self.equal = rows.equal if implied is None else rows.equal | implied
        self.rounding = relative_rounding(rows.A)
        # The largest excess allowed, as a share of the row's size. Negative values demand room.
        self.allowance = np.select(
            [rows.strict, self.on_grid, self.equal],
            [-self.rounding, self.rounding, EQUALITY_TOLERANCE],
            -self.rounding,
        )
        self._clear = np.where(self.on_grid, -self.rounding, self.allowance)

    def broken(self, x: Floats) -> Mask:
        rows = self.rows
        excess, size = self._excess(x), rows.size(x)
        broken: Mask = ~(excess <= self.allowance * size) | (rows.strict & (excess == 0))
        # Close to the limit, a sum that does not round decides by itself.
        doubtful = np.where(self.on_grid, excess > 0, broken) & (
            np.abs(excess) <= self.rounding * size
        )
        for i in np.flatnonzero(doubtful).tolist():
            if (exact := self._exact_excess(i, x)) is not None:
                if not self.on_grid[i]:
                    broken[i] = exact >= 0 if rows.strict[i] else exact > 0
                elif abs(exact) >= 1:
                    broken[i] = True
        return broken

    def holds(self, x: Floats) -> bool:
        return bool(self.clearly_holds(x)) or not self.broken(x).any()

    def clearly_holds(self, x: Floats) -> Mask:
        """Whether a point, or each row of x, passes with no need for a closer look."""
        return np.asarray((self._excess(x) < self._clear * self.rows.size(x)).all(axis=-1))

    def report(self, x: Floats) -> Floats:
        """Each row's excess, positive only where the row counts as broken.

        The values may be the user's own, so any continuous row gets an equality's tolerance.
        """
        excess, size = self._excess(x), self.rows.size(x)
        tolerated = ~self.rows.strict & ~self.on_grid & (excess <= EQUALITY_TOLERANCE * size)
        broken = self.broken(x) & ~tolerated
        return np.where(broken, np.maximum(excess, np.spacing(size)), np.minimum(excess, 0))

    def _excess(self, x: Floats) -> Floats:
        excess = x @ self.rows.A.T - self.rows.b
        return excess if self.rows.are_plain else np.where(self.rows.equal, np.abs(excess), excess)

    def _exact_excess(self, i: int, x: Floats) -> Fraction | None:
        """The row's excess, if every floating-point evaluation must agree with its sign."""
        rows = self.rows
        present = (rows.A_size[i] != 0) & (x != 0)
        a, x, b = rows.A[i, present], x[present], rows.b[i]
        if rows.b_size[i] != abs(b) or (rows.A_size[i, present] != np.abs(a)).any():
            return None
        terms = a * x
        # Rounding is monotonic, which settles two terms. More must add without rounding.
        unit = np.spacing(np.abs(terms).sum() + abs(b))
        if (len(terms) > 2 or rows.strict[i]) and np.fmod(np.append(terms, b), unit).any():
            return None
        exact = [Fraction(factor) * Fraction(value) for factor, value in zip(a, x, strict=True)]
        return sum(exact, -Fraction(b)) if exact == terms.tolist() else None
