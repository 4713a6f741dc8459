"""A Markov chain of moves, whose points tend to the uniform distribution over a region."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.space.moves.moves import Moves

_BATCH = 256  # About so many moves are tried at once, over all chains.
_LONGEST_WINDOW = 48


def walked(moves: Moves, starts: Floats, steps: int, rng: np.random.Generator) -> Floats:
    """Where chains are after so many Metropolis-Hastings steps from these feasible points.

    Most moves fail in a thin region, so a chain tries a window of them at once and takes the first
    that succeeds. That is the same chain as if it had tried them in turn.
    """
    points = starts.copy()
    left = np.full(len(points), steps * bool(len(moves.columns)))
    while len(running := np.flatnonzero(left > 0)):
        window = min(max(_BATCH // len(running), 1), _LONGEST_WINDOW)
        moved, log_ratios = moves.proposed(points[running], window, rng)
        changed = moved != np.repeat(points[running], window, axis=0)
        succeeds = (np.log1p(-rng.random(len(moved))) <= log_ratios) & changed.any(axis=1)
        succeeds[succeeds] = moves.violation.are_none(moved[succeeds], changed[succeeds])
        succeeds = succeeds.reshape(-1, window) & (np.arange(window) < left[running, None])
        first = succeeds.argmax(axis=1)
        has_moved = succeeds.any(axis=1)
        points[running[has_moved]] = moved[(np.arange(len(running)) * window + first)[has_moved]]
        left[running] -= np.where(has_moved, first + 1, window)
    return points


def neighbours(
    moves: Moves, points: Floats, tries: int, rng: np.random.Generator
) -> tuple[Floats, Indices]:
    """The feasible ones among so many moves from each of these points, and where each came from."""
    if not len(moves.columns):
        return points[:0], np.zeros(0, dtype=int)
    moved, log_ratios = moves.proposed(points, tries, rng)
    changed = moved != np.repeat(points, tries, axis=0)
    kept = np.isfinite(log_ratios) & changed.any(axis=1)
    kept[kept] = moves.violation.are_none(moved[kept], changed[kept])
    return moved[kept], np.flatnonzero(kept) // tries
