"""The points of recent trials, so that none is evaluated twice."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.history.outcome import FAILED, Outcome

WINDOW = 1000


class Archive:
    """The last `WINDOW` trials by number, in unit coordinates. Its size never changes."""

    def __init__(self, n: int) -> None:
        self.points = np.full((WINDOW, n), np.nan)
        self.numbers = np.full(WINDOW, -WINDOW)
        self.outcomes: list[Outcome | None] = [None] * WINDOW  # None while the trial runs.
        # Comparing one generic projection first makes a look-up cost O(WINDOW), not O(WINDOW n).
        self._direction = np.sqrt(np.arange(2, n + 2)) % 1 + 0.5
        self._projections = np.full(WINDOW, np.nan)

    def __contains__(self, number: int) -> bool:
        return bool(self.numbers[number % WINDOW] >= number)

    def add(self, number: int, point: Floats, outcome: Outcome | None = None) -> None:
        slot = number % WINDOW
        if self.numbers[slot] <= number:
            self.numbers[slot], self.points[slot], self.outcomes[slot] = number, point, outcome
            self._projections[slot] = point @ self._direction

    def look_up(self, point: Floats, tolerance: Floats) -> tuple[bool, Outcome | None]:
        """Whether the point is taken, and its outcome if that is known."""
        near = np.abs(self._projections - point @ self._direction) <= tolerance @ self._direction
        if not near.any():
            return False, None
        slots = np.flatnonzero(near)
        slots = slots[(np.abs(self.points[slots] - point) <= tolerance).all(axis=1)]
        outcomes = [self.outcomes[slot] for slot in slots]
        # A failure can be bad luck, so a point that has failed once gets another chance.
        if outcomes in ([], [Outcome(FAILED)]):
            return False, None
        return True, min((outcome for outcome in outcomes if outcome is not None), default=None)
