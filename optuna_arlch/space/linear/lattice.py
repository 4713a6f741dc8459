"""The grid points that satisfy equalities, which lie too far apart for moves of one level."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.numerics.integer_solutions import IntegerSolutions
from optuna_arlch.space.axes import Axes

# The lattice spans the columns with the most levels. The others keep their nearest level.
_MAX_COLUMNS = 64
_MAX_DENOMINATOR = 10**7
_MANY_LEVELS = 16  # A step counts for more on a grid with fewer.
_MAX_PAIRS = 300


@dataclass(frozen=True, eq=False)
class Lattice:
    axes: Axes
    columns: Mask
    A: Floats  # Scaled with b, so that each step of a column changes each row by a whole number.
    b: Floats
    solutions: IntegerSolutions
    moves: Floats  # Short steps from one point to another, one in each row. The first is zero.

    @classmethod
    def of(cls, feasibility: FeasibilityCheck, axes: Axes, movable: Mask) -> Lattice | None:
        """None if there are no such equalities, or trading one level for another serves."""
        rows = feasibility.rows
        regular = movable & (axes.step > 0)
        chosen = (
            feasibility.equal & (rows.uses @ regular) & ~(rows.uses @ (movable & ~axes.discrete))
        )
        if not chosen.any():
            return None
        levels = (axes.high - axes.low) / np.where(regular, axes.step, np.inf)
        columns = regular & rows.uses[chosen].any(axis=0)
        columns[np.argsort(-levels * columns, kind="stable")[_MAX_COLUMNS:]] = False
        chosen &= rows.uses @ columns
        steps = rows.A[chosen][:, columns] * axes.step[columns]
        factors = np.array([_whole_factor(row) for row in steps])
        M = np.rint(steps * factors[:, None])
        if not factors.any() or (np.abs(M).max() == 1 and np.count_nonzero(M, axis=0).max() == 1):
            return None
        weights = 1 / np.minimum(levels[columns], _MANY_LEVELS)
        try:
            solutions = IntegerSolutions([list(map(int, row)) for row in M], weights)
        except OverflowError:
            return None
        short = _short_vectors(solutions.basis, weights)
        moves = np.zeros((1 + 2 * len(short), len(axes)))
        moves[1:, columns] = np.vstack([short, -short]) * axes.step[columns]
        A = rows.A[chosen] * factors[:, None]
        b = rows.b[chosen] * factors
        return cls(axes, columns, A, b, solutions, moves)

    def nearest(self, target: Floats) -> Floats | None:
        """A point near the target and equal to it in other columns. It may be out of range."""
        columns = self.columns
        step = self.axes.step[columns]
        x = np.where(columns, self.axes.nearest(target), target)
        lacking = [round(value) for value in (self.b - self.A @ x).tolist()]
        try:
            k = self.solutions.nearest(lacking, (target - x)[columns] / step)
        except OverflowError:
            return None
        if k is None:
            return None
        x[columns] += k * step
        return x


def _whole_factor(row: Floats) -> float:
    """The least factor that makes all entries whole, or 0 if there is none within reason."""
    least = np.abs(row[row != 0]).min()
    ratios = (row / least).tolist()
    denominators = (Fraction(r).limit_denominator(_MAX_DENOMINATOR).denominator for r in ratios)
    multiple = math.lcm(*denominators)
    if multiple > _MAX_DENOMINATOR:
        return 0.0
    scaled = row / least * multiple
    return float(multiple / least) if np.allclose(scaled, np.rint(scaled), 1e-13, 0) else 0.0


def _short_vectors(basis: Floats, weights: Floats) -> Floats:
    """The basis, and the shortest sums and differences of two of its vectors."""
    first, second = np.triu_indices(len(basis), k=1)
    pairs = np.vstack([basis[first] + basis[second], basis[first] - basis[second]])
    shortest = np.argsort(np.linalg.norm(pairs * weights, axis=1), kind="stable")[:_MAX_PAIRS]
    return np.vstack([basis, pairs[shortest]])
