"""Takes a `GridSampler` through its feasible points.

Moving a point would repeat another, and pruning would spend a trial on it. So the walk passes over
the points that are known to be infeasible. The guard prunes any other that turns out to be.

A loop that waits for `GridSampler.is_exhausted` goes on asking after the last feasible point. It is
then given the infeasible ones as pruned trials, so that it ends, and evaluates nothing twice.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from optuna import TrialPruned
from optuna.samplers import GridSampler
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.arrays import Mask
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.problem import numbers_in
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.storage.internals.wrapped import GridPoints


class GridWalk:
    def __init__(self, sampler: GridSampler, guards: StudyGuard) -> None:
        self._guards = guards
        self._store = guards.reader.store
        self._points = GridPoints(sampler, self._store)
        self._candidates: tuple[InferredSpace, list[int]] | None = None
        self._passing_over: set[int] = set()  # The numbers of running trials.

    def assign(self, trial: FrozenTrial) -> None:
        """Give the trial a point, in place of the one that the sampler has given it."""
        points = self._points
        candidates = self._candidates_in(self._guards.catch_up(trial.number))
        others = [other for other in self._store.all_trials() if other.number != trial.number]
        evaluated = self._evaluated(others)
        left = [number for number in candidates if number not in evaluated]
        if not left and candidates and (rest := {*range(len(points))} - points.taken(others)):
            points.assign(trial, min(rest), is_passed_over=True)
            self._passing_over.add(trial.number)
            return
        left = left or candidates or [0]
        # Processes that begin at the same moment leave the first points to the earlier trials.
        earlier = [t for t in others[: trial.number] if t.state == TrialState.RUNNING]
        rivals = sum(not (points.is_assigned(t) or t.params) for t in earlier)
        points.assign(trial, left[rivals % len(left)])

    def prune_if_passed_over(self, trial: FrozenTrial) -> None:
        if trial.number in self._passing_over:
            self._passing_over.discard(trial.number)
            raise TrialPruned(
                "Each feasible point of the grid has been evaluated, or is being evaluated. "
                "`FeasibleSampler.is_exhausted(study)` tells when to stop asking."
            )

    def has_passed_over_any(self) -> bool:
        return any(map(self._points.is_passed_over, self._store.all_trials()))

    def is_complete(self, inferred: InferredSpace) -> bool:
        return self._evaluated(self._store.all_trials()).issuperset(self._candidates_in(inferred))

    def _evaluated(self, trials: list[FrozenTrial]) -> set[int]:
        """A point that was passed over gets its turn if the constraints are loosened."""
        return self._points.taken([t for t in trials if not self._points.is_passed_over(t)])

    def _candidates_in(self, inferred: InferredSpace) -> list[int]:
        """The points that are not known to be infeasible."""
        known = self._candidates  # Another thread may replace it.
        if known is None or known[0] is not inferred:
            may_hold = _may_hold(inferred, [{**point, **inferred.fixed} for point in self._points])
            candidates = np.flatnonzero(may_hold).tolist()
            if not inferred.is_explored:  # Any parameter may be conditional, so none is ruled out.
                candidates += np.flatnonzero(~may_hold).tolist()
            known = inferred, candidates
            self._candidates = known
        return known[1]


def _may_hold(inferred: InferredSpace, points: Sequence[Mapping[str, Any]]) -> Mask:
    """Whether each point satisfies the rows in some scenario."""
    known = {p: axis.low for p, axis in inferred.row_axes.items() if axis.low == axis.high}
    values = [known | numbers_in(point) for point in points]
    names = [p for p in inferred.rows.mentioned if all(p in each for each in values)]
    axes = Axes({p: Axis.constant(values[0][p], inferred.axes.get(p)) for p in names})
    table = np.array([[each[p] for p in names] for each in values], dtype=float)
    members: dict[frozenset[str], list[int]] = {}
    for i, point in enumerate(points):
        for scenario in inferred.scenarios(point):
            if not scenario.unmet:
                members.setdefault(scenario.lacking, []).append(i)
    may_hold = np.zeros(len(points), dtype=bool)
    for absent, group in members.items():
        rows = inferred.rows.linear.without(absent).within(names).over(names)
        holds = ~(FeasibilityCheck(rows, ~axes.discrete).excess(table[group]) > 0).any(axis=1)
        if inferred.rows.rules:
            present = ({p: v for p, v in points[i].items() if p not in absent} for i in group)
            holds &= np.array([inferred.rows.broken_rule(point) is None for point in present])
        may_hold[group] |= holds
    return may_hold
