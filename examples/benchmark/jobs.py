"""Tuning tasks with more than one measurement: a limit, a crash, or further objectives."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from optuna._hypervolume import compute_hypervolume

from .measurements import boosting, funnel_network, two_layer_network
from .problem import Array
from .task import Task

_RANDOM_POINTS, _ROUNDS, _MUTATIONS = 1500, 40, 150


@dataclass(frozen=True, eq=False)
class Job:
    """A task, and what becomes of its `costs`.

    With a `share`, the one cost has a limit that this share of random points keeps. Beyond it a run
    reports its excess, or if it `crashes`, nothing. Without, their logarithms are objectives too.
    """

    task: Task
    costs: tuple[str, ...]
    share: float | None = None
    crashes: bool = False

    @property
    def name(self) -> str:
        return "-".join([self.task.name, *self.costs])

    @property
    def n_objectives(self) -> int:
        return 1 if self.share else 1 + len(self.costs)

    @cached_property
    def limit(self) -> float:
        return float(np.quantile(self._cost(self._random_points), self.share))

    def excesses(self, points: Array) -> Array:
        return self._cost(points) - self.limit if self.share else np.zeros(len(points))

    def true_values(self, points: Array) -> Array:
        """A row for each point. Only the first objective can be noisy."""
        others = [] if self.share else [np.log(self.task.costs[c](points)) for c in self.costs]
        return np.column_stack([self.task.measure(points).mean(axis=1), *others])

    def score(self, seen: Array, true: Array) -> float:
        """The share of the targets that these valid trials reach."""
        best, typical = self._gap
        regret = (self._loss(true[nondominated(seen)]) - best) / (typical - best)
        return float(np.mean(regret <= self.task.targets))

    def _cost(self, points: Array) -> Array:
        return self.task.costs[self.costs[0]](points)

    def _loss(self, values: Array) -> float:
        """The least value, or minus the hypervolume."""
        if self.n_objectives == 1:
            return float(values.min(initial=np.inf))
        inside = values[(values < self._corner).all(axis=1)]
        return -compute_hypervolume(inside, self._corner) if len(inside) else 0.0

    @cached_property
    def _random_points(self) -> Array:
        shares = np.random.default_rng(0).uniform(size=(_RANDOM_POINTS, len(self.task.space)))
        return self.task.points_at(shares)

    @cached_property
    def _random_values(self) -> Array:
        return self.true_values(self._random_points[self.excesses(self._random_points) <= 0])

    @cached_property
    def _best_values(self) -> Array:
        """Of the whole table, or else of a long search by mutation, which is not a peer."""
        if (points := self.task.measured) is not None:
            values = self.true_values(points[self.excesses(points) <= 0])
            return values[nondominated(values)]
        rng = np.random.default_rng(1)
        n = len(self.task.space)
        shares = np.zeros((0, n))
        values = np.zeros((0, self.n_objectives))
        new = rng.uniform(size=(_RANDOM_POINTS, n))
        for _ in range(_ROUNDS):
            points = self.task.points_at(new)
            are_valid = self.excesses(points) <= 0
            shares = np.vstack([shares, new[are_valid]])
            values = np.vstack([values, self.true_values(points)[are_valid]])
            kept = nondominated(values) if self.n_objectives > 1 else values[:, 0].argsort()[:10]
            shares, values = shares[kept], values[kept]
            sizes = rng.choice([0.02, 0.1, 0.5], (_MUTATIONS, 1))
            steps = sizes * rng.normal(size=(_MUTATIONS, n)) * (rng.random((_MUTATIONS, n)) < 3 / n)
            new = np.clip(rng.choice(shares, _MUTATIONS) + steps, 0, 1)
        return values

    @cached_property
    def _corner(self) -> Array:
        """A tenth beyond the best front's nadir, but within the range of ordinary values."""
        beyond = self._best_values.max(axis=0) + 0.1 * np.ptp(self._best_values, axis=0)
        return np.clip(beyond, *np.quantile(self._random_values, [0.5, 0.9], axis=0))

    @cached_property
    def _gap(self) -> tuple[float, float]:
        """The best loss known, and the median loss of 3 valid random trials, or 10 for a front."""
        rng = np.random.default_rng(2)
        few = 3 if self.n_objectives == 1 else 10
        typical = [self._loss(rng.choice(self._random_values, few)) for _ in range(101)]
        return self._loss(self._best_values), float(np.median(typical))


def nondominated(values: Array) -> list[int]:
    kept: list[int] = []
    for i in np.lexsort(values.T[::-1]).tolist():
        if not (values[kept] <= values[i]).all(axis=1).any():
            kept.append(i)
    return kept


def load_jobs(folder: Path) -> dict[str, list[Job]]:
    networks = [funnel_network(folder, dataset, 900) for dataset in (167168, 189906)]
    boosted = [boosting(folder, dataset, 1000) for dataset in (1475, 41143)]
    tables = [two_layer_network(name, 600) for name in ("naval_propulsion", "protein_structure")]
    costs = ["time", "time", "latency", "time", "time", "size"]
    pairs = list(zip([*networks, *boosted, *tables], costs, strict=True))
    return {
        "limits": [Job(task, (cost,), share=0.25) for task, cost in pairs],
        "crashes": [Job(task, (cost,), share=0.5, crashes=True) for task, cost in pairs],
        "fronts": [Job(task, tuple(dict.fromkeys([cost, "time"]))) for task, cost in pairs],
    }
