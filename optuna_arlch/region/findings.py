"""What is known of a set of rows over their axes, and the checks that find it out."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.nonlinear.rulebook import Rulebook

_PATIENCE = 8


@dataclass
class Findings:
    share: float
    count: int | None
    # For each axis, ascending: the levels that occur, or else just the least and the largest value.
    values: list[Floats]
    are_levels: list[bool]
    needed: set[str]  # The constraints that alone cut off some point.
    estimated: set[str] = field(default_factory=set)  # Names of the summary's fields.


class Deadline:
    """In processor time, so that a busy machine gives the same answers.

    The clock on the wall counts too, with some patience, since a user's function may sleep.
    """

    def __init__(self, seconds: float) -> None:
        self._end = time.thread_time() + seconds
        self._latest = time.monotonic() + _PATIENCE * seconds

    @property
    def has_passed(self) -> bool:
        return time.thread_time() > self._end or time.monotonic() > self._latest


class Checker:
    """The samplers' checks for many points at once, by constraint. One may have several rows."""

    def __init__(self, rows: Rows, axes: Axes) -> None:
        self.rows = rows
        self.axes = axes
        self.names = list(dict.fromkeys(rows.labels))
        self._feasibility = FeasibilityCheck(rows.linear, ~axes.discrete)
        self._book = Rulebook(rows, axes)
        position = {name: k for k, name in enumerate(self.names)}
        self.has_functions = bool(self._book.functions)
        self._owners = np.array([position[label] for label in rows.labels])

    def broken(self, points: Floats) -> Mask:
        """For each point and each of `names`."""
        rows = self.rows
        broken = np.zeros((len(self.names), len(points)), dtype=bool)
        linear = self._feasibility.broken(points).T
        for owner, own in zip(self._owners[~rows.are_rules], linear, strict=True):
            broken[owner] |= own
        for owner, rule in zip(self._owners, rows.rules, strict=False):
            if rule:
                broken[owner] |= ~self._book.passes(points, [rule])
        return broken.T

    def broken_alone(self, broken: Mask) -> set[str]:
        """The constraints that are the only broken one at some point."""
        alone = broken[broken.sum(axis=1) == 1].any(axis=0)
        return {self.names[k] for k in np.flatnonzero(alone)}


def without(rows: Rows, name: str) -> Rows:
    return rows[np.array([label != name for label in rows.labels], dtype=bool)]
