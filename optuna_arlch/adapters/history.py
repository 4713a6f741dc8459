"""What a study's trials show of the places that an inner sampler is blind to."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.adapters.distance import Metric
from optuna_arlch.adapters.tried import Point, TriedPoints
from optuna_arlch.arrays import Mask
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.storage.reader import Cursor

# A proposal recurs if it is this near to one of the last few, as a share of the way it was moved.
_NEAR = 0.05
_REMEMBERED_PROPOSALS = 4
_RECURRENCES_IN_A_ROW = 2


class History:
    """Follows the study, and can be read back from it at any time. Hold `guards.lock` to use it.

    The two attributes below are replaced whole, so they can be read without the lock.
    """

    clustered_crashes: frozenset[int]  # The trials whose nearest neighbour crashed too.
    ignores_moves: bool  # Whether the sampler proposes again what had to be moved before.

    def __init__(self, guards: StudyGuard) -> None:
        self.tried = TriedPoints()
        self.clustered_crashes = frozenset()
        self.ignores_moves = False
        self._guards = guards
        self._cursor = Cursor()
        self._planned: dict[int, Mapping[str, Any]] = {}  # By number, until the trial ends.
        self._crashes = _CrashClusters()
        self._recurrence = _Recurrence()

    def catch_up(self, number: int) -> None:
        """Learn from what has happened before the running trial with this number."""
        reader = self._guards.reader
        news = reader.news(self._cursor, number)
        records = [reader.record_of(trial) for trial in news.finished]
        self._cursor = news.cursor
        for trial, record in zip(news.finished, records, strict=True):
            self._planned.pop(trial.number, None)
            if not trial.params or (record and record.dead_end):
                continue
            has_crashed = trial.state == TrialState.FAIL
            self.tried.learn(trial, has_crashed)
            self._crashes.learn(trial)
            is_ours = record is not None and record.config == self._guards.config
            if record and is_ours and trial.state == TrialState.COMPLETE and not self.ignores_moves:
                in_rows = self._guards.inferred.in_rows
                self.ignores_moves = self._recurrence.learn(trial, record.proposed, in_rows)
        if news.finished:
            self.clustered_crashes = self._crashes.clustered()
        in_flight = dict(self._planned)
        for trial in news.running:
            in_flight[trial.number] = {**in_flight.get(trial.number, {}), **trial.params}
        self.tried.expect(in_flight.values())

    def plan(self, number: int, values: Mapping[str, Any]) -> None:
        """Note a trial's point before it is stored, so that other threads can keep clear of it."""
        self._planned[number] = values
        self.tried.expect_too(values)

    def is_among_crashes(self, point: Point) -> bool:
        return self._crashes.surround(point)

    def first_worth_trying(self, points: Iterable[Point]) -> Point | None:
        """The first untried point that is clear of crashes, if there is any.

        The next best is an untried one among crashes, and then a repeat. None if all are given up.
        """
        risky = None
        repeat = None
        for point in points:
            if self.tried.is_given_up(point):
                continue
            if self.tried.is_tried(point):
                repeat = repeat or point
            elif self.is_among_crashes(point):
                risky = risky or point
            else:
                return point
        return risky or repeat


class _CrashClusters:
    """Tells crashes that have a cause in the parameters from those that strike anywhere.

    A crash counts if the nearest other trial crashed too, as in the edited nearest-neighbour rule
    (Wilson 1972). One amid successes is taken for bad luck.
    """

    def __init__(self) -> None:
        self._unplaced: list[FrozenTrial] = []
        self._n_crashes = 0
        self._groups: dict[frozenset[str], _Neighbours] = {}

    def learn(self, trial: FrozenTrial) -> None:
        self._unplaced.append(trial)
        self._n_crashes += trial.state == TrialState.FAIL

    def clustered(self) -> frozenset[int]:
        if self._n_crashes < 2:  # Most studies never pay for any distance.
            return frozenset()
        for trial in self._unplaced:
            names = frozenset(trial.params)
            if names not in self._groups:
                self._groups[names] = _Neighbours(Metric.of(trial.distributions))
            self._groups[names].add(trial)
        self._unplaced = []
        return frozenset(number for group in self._groups.values() for number in group.clustered())

    def surround(self, point: Point) -> bool:
        """Whether the nearest trial is a crash that counts."""
        groups = (group for names, group in self._groups.items() if point.keys() >= names)
        return any(group.is_nearest_clustered(point) for group in groups)


class _Neighbours:
    """Trials with the same parameters, each with its distance to a crash and to a success."""

    def __init__(self, metric: Metric) -> None:
        self._metric = metric
        self._points = np.empty((0, len(metric.axes)))
        self._numbers = np.empty(0, dtype=int)
        self._crashed = np.empty(0, dtype=bool)
        self._to_crash = np.empty(0)
        self._to_success = np.empty(0)

    def add(self, trial: FrozenTrial) -> None:
        has_crashed = trial.state == TrialState.FAIL
        x = self._metric.place(trial.params)
        distances = self._metric.squared(self._points, x)
        changed = self._to_crash if has_crashed else self._to_success
        np.minimum(changed, distances, out=changed)
        to_crash = distances.min(where=self._crashed, initial=np.inf)
        to_success = distances.min(where=~self._crashed, initial=np.inf)
        self._points = np.vstack([self._points, x])
        self._numbers = np.append(self._numbers, trial.number)
        self._crashed = np.append(self._crashed, has_crashed)
        self._to_crash = np.append(self._to_crash, to_crash)
        self._to_success = np.append(self._to_success, to_success)

    def clustered(self) -> list[int]:
        return list(self._numbers[self._are_clustered()].tolist())

    def is_nearest_clustered(self, point: Point) -> bool:
        distances = self._metric.squared(self._points, self._metric.place(point))
        return bool(self._are_clustered()[distances == distances.min()].any())

    def _are_clustered(self) -> Mask:
        # On a grid, ties are common. One goes to the crash, unless its very point has succeeded.
        is_nearer = (self._to_crash <= self._to_success) & (self._to_success > 0)
        return np.asarray(self._crashed & is_nearer & np.isfinite(self._to_crash))


class _Recurrence:
    """Notices a sampler that keeps proposing one infeasible point, as a Gaussian process does.

    Its model has no data there, since each trial was evaluated where it was moved to.
    """

    def __init__(self) -> None:
        self._latest: deque[Mapping[str, Any]] = deque(maxlen=_REMEMBERED_PROPOSALS)
        self._in_a_row = 0
        self._metric: Metric | None = None

    def learn(
        self, trial: FrozenTrial, proposed: Mapping[str, float], in_rows: frozenset[str]
    ) -> bool:
        """From a complete trial and the values that gave way in it. Returns whether it is stuck."""
        if not proposed:
            self._in_a_row = 0
            return False
        ranges = {name: d for name, d in trial.distributions.items() if name in in_rows}
        if self._metric is None or self._metric.axes.by_name.keys() != ranges.keys():
            self._metric = Metric.of(ranges)
        metric = self._metric
        proposal = {**trial.params, **proposed}
        others = np.array([metric.place(each) for each in (trial.params, *self._latest)])
        moved, *to_earlier = metric.squared(others, metric.place(proposal)).tolist()
        recurs = any(distance < _NEAR**2 * moved for distance in to_earlier)
        self._in_a_row = self._in_a_row + 1 if recurs else 0
        self._latest.append(proposal)
        return self._in_a_row >= _RECURRENCES_IN_A_ROW
