"""The feasible points of a search space, as the union of those of its branches."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np

from optuna_arlch.constraints.rows import Rows
from optuna_arlch.errors import InfeasibleConstraintsError
from optuna_arlch.region.branch import Branch, distance
from optuna_arlch.region.findings import Deadline
from optuna_arlch.region.search_space import Run, SearchSpace, listed_values
from optuna_arlch.region.summary import Summary
from optuna_arlch.region.survey import summary_of_branches, summary_of_runs
from optuna_arlch.region.verdict import broken_constraints
from optuna_arlch.space.conflicts import explain
from optuna_arlch.space.sampling import at_shares

_MAX_BRANCHES = 256  # More are not listed, but met at random.
_DRAWS_TO_WEIGH = 4_000  # In each listed branch.
_REJECTIONS = 30  # For each point that is wanted, before one is repaired instead.
_FEW_LEVELS = 32
_RANDOM_BRANCHES = 200
_RUNS_FOR_A_SUMMARY = 10_000
_POINTS_FOR_A_SUMMARY = 30
_SECONDS_FOR_A_SUMMARY = 2.0

Params = dict[str, Any]


class BranchedRegion:
    def __init__(self, rows: Rows, space: SearchSpace) -> None:
        self.rows = rows
        self.space = space
        self.listed: list[Branch] | None = None
        if runs := space.branches(_MAX_BRANCHES):
            self.listed = [Branch(rows, run, space.switches, chance) for run, chance in runs]

    def sample(self, count: int, rng: np.random.Generator) -> list[Params]:
        if self.listed is None:
            return [self._random_point(rng) for _ in range(count)]
        branches = self.feasible_branches
        picks = rng.choice(len(branches), count, p=self._weights)
        drawn = {k: branches[k].sample(int((picks == k).sum()), rng) for k in np.unique(picks)}
        points = [drawn[k].pop() for k in picks]
        # A switch that the probes missed could have led such a point into another branch.
        return [each if self._is_sound(each) else self._random_point(rng) for each in points]

    def nearest(self, params: Params) -> Params:
        own = self.space.run_near(params)
        if not broken_constraints(self.rows, own):
            return own.params
        ranges = self.space.distributions
        if self.listed is None:
            return self._nearest_by_search(params, own)
        best = None
        least = np.inf
        # The distance to a branch's switches is a lower bound, which spares most projections.
        for branch in sorted(self.listed, key=lambda each: distance(params, each.held, ranges)):
            if distance(params, branch.held, ranges) >= least:
                break
            found = self._nearest_in(branch, params)
            if found is not None and (gap := distance(params, found, ranges)) < least:
                best = found
                least = gap
        if best is None:
            raise self._emptiness()
        return best

    @cached_property
    def summary(self) -> Summary:
        names = list(dict.fromkeys(self.rows.labels))
        ranges = self.space.distributions
        if self.listed is not None:
            summary = summary_of_branches(self.listed, names, ranges)
            if summary.count == 0:
                raise self._emptiness()
            return summary
        rng = np.random.default_rng(0)
        feasible = self.sample(_POINTS_FOR_A_SUMMARY, rng)
        return summary_of_runs(
            self._timely_runs(rng),
            lambda run: broken_constraints(self.rows, run),
            feasible,
            names,
            ranges,
        )

    @cached_property
    def feasible_branches(self) -> list[Branch]:
        """All of them if they are listed, and else those of some random points."""
        if self.listed is None:
            points = self.sample(_POINTS_FOR_A_SUMMARY, np.random.default_rng(0))
            branches = [self._branch_of(self.space.run_near(point)) for point in points]
        else:
            branches = self.listed
        if not (feasible := [branch for branch in branches if branch.region]):
            raise self._emptiness()
        return feasible

    @cached_property
    def _weights(self) -> list[float] | None:
        """The chance of each feasible branch, times the share of it that is feasible."""
        branches = self.feasible_branches
        if len(branches) == 1:
            return None
        rng = np.random.default_rng(0)
        weights = []
        for branch in branches:
            assert branch.region
            axes = branch.axes
            points = at_shares(axes, rng.random((_DRAWS_TO_WEIGH, len(axes))), axes.low, axes.high)
            hits = branch.region.projector.nearly_accepts(points).sum()
            # A surface has no volume, but whoever wrote its equality wants to see its points.
            hits = _DRAWS_TO_WEIGH if branch.region.is_flat else max(hits, 0.5)
            weights.append(branch.chance * hits)
        return [weight / sum(weights) for weight in weights]

    def _branch_of(self, run: Run) -> Branch:
        return Branch(self.rows, run, self.space.switches)

    def _is_sound(self, point: Params) -> bool:
        """Whether the search space asks for just these parameters, and offers these values."""
        return self.space.function is None or self.space.run_near(point).params == point

    def _random_point(self, rng: np.random.Generator) -> Params:
        for _ in range(_REJECTIONS):
            run = self.space.random_run(rng)
            if not broken_constraints(self.rows, run):
                return run.params
        branch = self._branch_of(run)
        if branch.region and self._is_sound(point := branch.sample(1, rng)[0]):
            return point
        return next(self._repairs(run.params, run), None) or self._far_repair(run.params, rng)

    def _timely_runs(self, rng: np.random.Generator) -> Iterator[Run]:
        deadline = Deadline(_SECONDS_FOR_A_SUMMARY)
        for _ in range(_RUNS_FOR_A_SUMMARY):
            yield self.space.random_run(rng)
            if deadline.has_passed:
                return

    def _nearest_in(self, branch: Branch, params: Params) -> Params | None:
        if branch.region is None:
            return None
        target = self.space.run_near(params | branch.held).params
        point = branch.nearest(params, {**branch.run.params, **target})
        return point if self._is_sound(point) else None

    def _nearest_by_search(self, params: Params, own: Run) -> Params:
        """The best of a few repairs, with as many switches put back as can be."""
        ranges = self.space.distributions

        def gap(point: Params) -> float:
            return distance(params, point, ranges)

        best = min(islice(self._repairs(params, own), _FEW_LEVELS), key=gap, default=None)
        best = best or self._far_repair(params, np.random.default_rng(0))
        for name in [p for p in best if p in self.space.switches and p in own.params]:
            if best.get(name, own.params[name]) != own.params[name]:
                run = self.space.run_near(params | best | {name: own.params[name]})
                best = min(best, self._nearest_in(self._branch_of(run), params) or best, key=gap)
        return best

    def _repairs(self, params: Params, own: Run) -> Iterator[Params]:
        """Feasible points in the run's own branch, and in those that lie next to it."""
        runs = chain([own], self._with_switches_projected(params, own), self._neighbours(own))
        for run in runs:
            if point := self._nearest_in(self._branch_of(run), params):
                yield point

    def _with_switches_projected(self, params: Params, own: Run) -> Iterator[Run]:
        """Where constraints mention the switches, they can say which way these should go."""
        if not self.space.switches.isdisjoint(self.rows.mentioned):
            loose = Branch(self.rows, own, switches=())
            if loose.region:
                yield self.space.run_near(params | loose.nearest(params, own.params))

    def _neighbours(self, own: Run) -> Iterator[Run]:
        for name in [name for name in own.params if name in self.space.switches]:
            for value in listed_values(own.distributions[name], _FEW_LEVELS) or ():
                if value != own.params[name]:
                    yield self.space.run_near(own.params | {name: value})

    def _far_repair(self, params: Params, rng: np.random.Generator) -> Params:
        """In any branch: those with all switches at one end first, since budgets favour them."""
        ends = [self.space.run_at(share) for share in (0, 1)]
        at_random = (self.space.random_run(rng) for _ in range(_RANDOM_BRANCHES))
        for run in chain(ends, at_random):
            if point := self._nearest_in(self._branch_of(run), params):
                return point
        raise self._emptiness()

    def _emptiness(self) -> InfeasibleConstraintsError:
        branch = self.listed[0] if self.listed else self._branch_of(self.space.run_at(0))
        reason = (
            f"None of the terms is there for {sorted(branch.empty_sums)}."
            if branch.empty_sums
            else str(explain(branch.rows, branch.axes))
        )
        if branch.held:
            reason = f"No branch was found to have a feasible point. With {branch.held}: {reason}"
        return InfeasibleConstraintsError(reason)
