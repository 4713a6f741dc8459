"""Does a `BruteForceSampler`'s walk over the feasible points alone, with its random numbers.

That sampler takes every value that no trial has had for one still to be tried, so it cannot be
made to pass over any.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from optuna import TrialPruned
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.samplers import BruteForceSampler
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.constraints.expression.evaluation import EQUALITY_TOLERANCE
from optuna_arlch.guard.inference.conditions import encoded
from optuna_arlch.guard.inference.inferred_space import ALL_COME, InferredSpace
from optuna_arlch.guard.problem import numbers_in
from optuna_arlch.guard.study_guard import StudyGuard
from optuna_arlch.space.axes import is_same, levels_of
from optuna_arlch.storage.internals.wrapped import generator_of, waits_for_running_trials
from optuna_arlch.storage.verdict import ran_its_course

Prefix = Mapping[str, Any]  # The first values of a trial: a node of the tree.


class TreeWalk:
    """A trial in flight takes its point, but only once it has had all its values."""

    def __init__(self, sampler: BruteForceSampler, guards: StudyGuard) -> None:
        self._sampler = sampler
        self._store = guards.reader.store
        self._lock = guards.lock
        # Running trials with their latest value, which other threads must see before it is stored.
        self._ahead: dict[int, FrozenTrial] = {}

    def value(
        self, trial: FrozenTrial, inferred: InferredSpace, name: str, distribution: BaseDistribution
    ) -> Any:
        with self._lock:
            value = self._next_value(trial, inferred, name, distribution)
            ahead = copy.copy(trial)
            ahead.params = {**dict(trial.params.items()), name: value}
            ahead.distributions = {**trial.distributions, name: distribution}
            self._ahead[trial.number] = ahead
        return value

    def is_complete(self, inferred: InferredSpace, ended: FrozenTrial | None = None) -> bool:
        """`ended` is a trial whose end has yet to be stored."""
        with self._lock:
            if ended is not None:
                self._ahead[ended.number] = ended
            *_, surely_taken = self._taken(without=None)
        tree = _Tree(inferred, surely_taken)
        return not tree.is_open({}, tree.below({}))

    def _next_value(
        self, trial: FrozenTrial, inferred: InferredSpace, name: str, distribution: BaseDistribution
    ) -> Any:
        prefix = dict(trial.params.items())
        for taken in self._taken(without=trial.number):
            tree = _Tree(inferred, taken)
            branches = tree.branches(prefix, tree.below(prefix), name, distribution)
            for i in generator_of(self._sampler).permutation(len(branches)):
                if tree.is_open(*branches[i]):
                    return branches[i][0][name]
        # The guard prunes an untried value, and so learns this range.
        for branch, trials in branches:
            if not trials:
                return branch[name]
        raise TrialPruned("Each feasible point has been evaluated, or is being evaluated.")

    def _taken(self, without: int | None) -> Iterator[list[FrozenTrial]]:
        """The trials that may have taken a point, and then, if fewer, those that surely have."""
        finished = []
        running = []
        for stored in self._store.all_trials():
            if stored.state.is_finished():
                self._ahead.pop(stored.number, None)
            ahead = self._ahead.get(stored.number)
            trial = ahead if ahead and len(ahead.params) >= len(stored.params) else stored
            if trial.state.is_finished():
                finished.append(trial)
            elif trial.state == TrialState.RUNNING and trial.params and trial.number != without:
                running.append(trial)
        whole = [trial for trial in finished if ran_its_course(trial, trial.state)]
        verdicts = [(trial, _has_all_values(trial, whole)) for trial in running]
        possibly = [trial for trial, has_all in verdicts if has_all is not False]
        surely = [trial for trial, has_all in verdicts if has_all]
        if waits_for_running_trials(self._sampler):
            surely = []
        yield finished + possibly
        if len(surely) < len(possibly):
            yield finished + surely


def _has_all_values(running: FrozenTrial, whole: Sequence[FrozenTrial]) -> bool | None:
    """Going by the whole trials that began most like it. None if none has had its parameters."""
    params = running.params
    alike = [trial for trial in whole if trial.params.keys() >= params.keys()]
    if not alike:
        return None
    shared = [sum(trial.params[name] == value for name, value in params.items()) for trial in alike]
    most = max(shared)
    return all(
        len(t.params) == len(params) for t, n in zip(alike, shared, strict=True) if n == most
    )


class _Tree:
    """The values that trials have had, in the order of suggestion."""

    def __init__(self, inferred: InferredSpace, trials: Sequence[FrozenTrial]) -> None:
        self._inferred = inferred
        self._trials = [t for t in trials if t.params and t.state != TrialState.WAITING]
        self._seen: dict[str, set[float]] = {}
        self._unsteady: set[str] = set()
        for trial in self._trials:
            for name, distribution in trial.distributions.items():
                self._seen.setdefault(name, set()).add(encoded(trial.params, name, distribution))
                if distribution.single() or not is_same(distribution, inferred.ranges.get(name)):
                    self._unsteady.add(name)

    def below(self, prefix: Prefix) -> list[FrozenTrial]:
        def agrees(trial: FrozenTrial, name: str) -> bool:
            d = trial.distributions.get(name)
            return d is not None and encoded(trial.params, name, d) == encoded(prefix, name, d)

        return [trial for trial in self._trials if all(agrees(trial, name) for name in prefix)]

    def branches(
        self,
        prefix: Prefix,
        trials: Sequence[FrozenTrial],
        name: str,
        distribution: BaseDistribution,
    ) -> list[tuple[Prefix, list[FrozenTrial]]]:
        """The prefix with each value of the next parameter, and the trials that went that way."""
        went: dict[float, list[FrozenTrial]] = {}
        for trial in trials:
            went.setdefault(encoded(trial.params, name, distribution), []).append(trial)
        fixed = self._inferred.fixed
        levels = [fixed[name]] if name in fixed else _levels(distribution)
        return [
            ({**prefix, name: level}, went.get(distribution.to_internal_repr(level), []))
            for level in levels
        ]

    def is_open(self, prefix: Prefix, trials: Sequence[FrozenTrial]) -> bool:
        """Whether a point that no trial has had may lie below this node."""
        if not trials:
            return self._is_within_reach(prefix)
        further = [trial for trial in trials if len(trial.params) > len(prefix)]
        if not further:
            return False
        rest = [name for name in further[0].params if name not in prefix]
        # The order is recorded only under constraints, and without it the storage's has to do.
        is_order_known = bool(self._inferred.in_rows) and not self._inferred.order_varies
        name = self._inferred.in_order(rest)[0] if is_order_known else rest[0]
        branches = self.branches(prefix, further, name, further[0].distributions[name])
        return any(self.is_open(*branch) for branch in sorted(branches, key=lambda b: len(b[1])))

    def _may_satisfy_rules(self, prefix: Prefix) -> bool:
        inferred = self._inferred
        if inferred.rows.broken_rule(prefix):
            return False
        is_steady = inferred.is_ready and not (inferred.is_conditional or self._unsteady)
        if not (is_steady and (region := inferred.region(ALL_COME)) and region.ruled):
            return True
        return region.ruled.may_complete(region.axes.internal(prefix))

    def _is_within_reach(self, prefix: Prefix) -> bool:
        """Whether each row, taken alone, can still hold."""
        inferred = self._inferred
        ranges = inferred.ranges
        scenario = inferred.scenarios(prefix, prefix)[0]
        if scenario.unmet:
            return False
        if inferred.rows.rules and not self._may_satisfy_rules(prefix):
            return False
        rows = inferred.rows.linear.without(scenario.absent)
        given = numbers_in({**inferred.fixed, **prefix})
        # A value that no trial has had may bring other ranges, or leave parameters out.
        is_familiar = all(
            p in ranges and encoded(prefix, p, ranges[p]) in self._seen.get(p, ()) for p in prefix
        )
        ends = np.tile([-np.inf, np.inf], (len(rows.params), 1))
        for j, name in enumerate(rows.params):
            axis = inferred.row_axes.get(name)
            if name in given:
                ends[j] = given[name]
            elif axis and name not in self._unsteady:
                if is_familiar and name not in scenario.reserved:
                    ends[j] = axis.low, axis.high
                elif axis.low >= 0:
                    ends[j, 0] = 0
        terms = np.multiply(
            rows.A[:, :, None], ends, out=np.zeros((*rows.A.shape, 2)), where=rows.uses[:, :, None]
        )
        least = terms.min(axis=2).sum(axis=1)
        most = terms.max(axis=2).sum(axis=1)
        noise = EQUALITY_TOLERANCE * rows.size(np.nan_to_num(ends[:, 0], neginf=0))
        is_over = np.where(rows.strict, least >= rows.b, least > rows.b + noise)
        is_hopeless = is_over | (rows.equal & (most < rows.b - noise))
        # Only a sum applies whichever of its parameters come, provided that one has.
        awaited = rows.using(
            (scenario.reserved if is_familiar else inferred.in_rows) - given.keys()
        )
        applies = ~awaited | (rows.are_sums & rows.using(prefix))
        return not (is_hopeless & applies).any()


def _levels(distribution: BaseDistribution) -> Sequence[Any]:
    if (levels := levels_of(distribution)) is not None:
        return levels
    assert isinstance(distribution, FloatDistribution)
    if distribution.single():
        return [distribution.low]
    if distribution.step is None:
        raise ValueError(
            f"BruteForceSampler cannot list the values of {distribution}: give a `step`."
        )
    low, high, step = (
        Decimal(str(x)) for x in (distribution.low, distribution.high, distribution.step)
    )
    return [float(low + k * step) for k in range(int((high - low) / step) + 1)]
