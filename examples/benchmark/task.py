"""A tuning task on public measurements, with the constraint that a user would give it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from scipy.optimize import differential_evolution
from scipy.spatial import KDTree

from .problem import Array

Space = dict[str, BaseDistribution]


def levels_of(distribution: BaseDistribution) -> Array:
    """As a point has them: numbers as they are, and other choices by their index."""
    if isinstance(distribution, IntDistribution):
        return np.arange(distribution.low, distribution.high + 1.0)
    choices = distribution.choices
    return np.array(range(len(choices)) if isinstance(choices[0], str) else choices, dtype=float)


def values_at(distribution: BaseDistribution, shares: Array) -> Array:
    if isinstance(distribution, CategoricalDistribution):
        levels = levels_of(distribution)
        return levels.take((shares * len(levels)).astype(int), mode="clip")
    half = 0.5 * isinstance(distribution, IntDistribution)
    low, high = distribution.low - half, distribution.high + half
    values = low * (high / low) ** shares if distribution.log else low + (high - low) * shares
    return np.clip(values.round() if half else values, distribution.low, distribution.high)


def shares_of(distribution: BaseDistribution, values: Array) -> Array:
    if isinstance(distribution, CategoricalDistribution):
        levels = levels_of(distribution)
        return np.interp(values, levels, np.linspace(0, 1, len(levels)))
    scale = np.log if distribution.log else np.asarray
    low, high = scale(distribution.low), scale(distribution.high)
    return (scale(values) - low) / (high - low)


@dataclass(frozen=True)
class Budget:
    """``size + price * depth <= limit`` over two grids. The depth may be absent."""

    size: str
    price: int
    depth: str
    limit: int

    def text(self, space: Space) -> str:
        return f"{self.size} + {self.price}*{self.depth} <= {self.limit}"

    def holds(self, space: Space, x: Array) -> bool:
        point = dict(zip(space, np.nan_to_num(x), strict=True))
        return point[self.size] + self.price * point[self.depth] <= self.limit

    def nearest(self, space: Space, points: Array) -> Array:
        """In shares of the two ranges."""
        i, j = map(list(space).index, (self.size, self.depth))
        sizes, depths = levels_of(space[self.size]), levels_of(space[self.depth])
        depths = depths[sizes[0] + self.price * depths <= self.limit]
        largest = sizes[np.searchsorted(sizes, self.limit - self.price * depths, "right") - 1]
        size, depth = points[:, [i]], points[:, [j]]
        offers = np.minimum(size, largest)
        costs = (shares_of(space[self.size], offers) - shares_of(space[self.size], size)) ** 2
        costs += (shares_of(space[self.depth], depths) - shares_of(space[self.depth], depth)) ** 2
        chosen, is_absent = np.nan_to_num(costs).argmin(axis=1), np.isnan(depth[:, 0])
        moved = points.copy()
        moved[:, i] = np.minimum(size[:, 0], np.where(is_absent, self.limit, largest[chosen]))
        moved[:, j] = np.where(is_absent, np.nan, depths[chosen])
        return moved


class SumToOne:
    def text(self, space: Space) -> str:
        return " + ".join(space) + " == 1"

    def holds(self, space: Space, x: Array) -> bool:
        return abs(x.sum() - 1) <= 1e-9

    def nearest(self, space: Space, points: Array) -> Array:
        """This serves the peers better than dividing by the sum."""
        sums = np.sort(points, axis=1)[:, ::-1].cumsum(axis=1)
        shift = ((sums - 1) / np.arange(1, len(space) + 1)).max(axis=1, keepdims=True)
        return np.clip(points - shift, 0, 1)


@dataclass(frozen=True)
class Product:
    """The product of some integers is at most ``limit``."""

    names: tuple[str, ...]
    limit: int

    def text(self, space: Space) -> str:
        return f"{' * '.join(self.names)} <= {self.limit}"

    def holds(self, space: Space, x: Array) -> bool:
        return x[[list(space).index(name) for name in self.names]].prod() <= self.limit

    def nearest(self, space: Space, points: Array) -> Array:
        """All of them move toward their lower ends, by the least share of the way that serves."""
        columns = [list(space).index(name) for name in self.names]
        low, moved = np.array([space[name].low for name in self.names]), points.copy()
        for share in np.linspace(0.99, 0, 100):
            if not (over := moved[:, columns].prod(axis=1) > self.limit).any():
                break
            moved[np.ix_(over, columns)] = (low * (points[over][:, columns] / low) ** share).round()
        return moved


@dataclass(frozen=True, eq=False)
class Table:
    """Rules in words, and all the points that they allow."""

    rules: str
    points: Array

    def text(self, space: Space) -> str:
        return self.rules

    def holds(self, space: Space, x: Array) -> bool:
        return bool((self.nearest(space, x[None]) == x).all())

    def nearest(self, space: Space, points: Array) -> Array:
        return self.points[self._tree.query(self._places(points))[1]]

    @cached_property
    def _levels(self) -> list[Array]:
        return [np.unique(column) for column in self.points.T]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._places(self.points))

    def _places(self, points: Array) -> Array:
        pairs = zip(points.T, self._levels, strict=True)
        return np.transpose([np.interp(x, each, np.linspace(0, 1, len(each))) for x, each in pairs])


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """It offers what a ``Problem`` does. A point has a number for each parameter, or NaN.

    ``measure`` gives for each of some points a row of repeated measurements, to be minimised;
    NaN is a crash. A parameter in ``needs`` comes only with certain values of an earlier one.
    ``measured`` lists the feasible points where they are finitely many. ``costs`` gives further
    metrics by name, such as a training time, with one positive number for each point.
    """

    name: str
    space: Space
    constraint: Budget | SumToOne | Product | Table
    measure: Callable[[Array], Array]
    needs: dict[str, tuple[str, tuple[str, ...]]] = field(default_factory=dict)
    measured: Array | None = None
    is_noisy: bool = False
    costs: dict[str, Callable[[Array], Array]] = field(default_factory=dict)

    # Nobody tunes a validation loss to more digits than these.
    targets = np.logspace(-0.2, -2, 10)
    max_trials = 200
    n_rows = 1

    @property
    def constraint_arguments(self) -> dict[str, Any]:
        return {"constraints": self.constraint.text(self.space)}

    def suggest(self, trial: optuna.Trial) -> Array:
        values: dict[str, Any] = {}
        x = np.full(len(self.space), np.nan)
        for j, (name, d) in enumerate(self.space.items()):
            if name in self.needs and values[self.needs[name][0]] not in self.needs[name][1]:
                continue
            if isinstance(d, CategoricalDistribution):
                values[name] = trial.suggest_categorical(name, d.choices)
                x[j] = levels_of(d)[d.choices.index(values[name])]
            else:
                suggest = (
                    trial.suggest_int if isinstance(d, IntDistribution) else trial.suggest_float
                )
                values[name] = x[j] = suggest(name, d.low, d.high, log=d.log)
        return x

    def observe(self, x: Array, rng: np.random.Generator) -> tuple[float, float]:
        (repeats,) = self.measure(x[None])
        return float(rng.choice(repeats)), float(repeats.mean())

    def is_feasible(self, x: Array) -> bool:
        return bool(self.constraint.holds(self.space, x))

    def project(self, x: Array) -> Array:
        return x if self.is_feasible(x) else self.constraint.nearest(self.space, x[None])[0]

    def regret(self, value: float) -> float:
        """From 0 at the best value known to 1 at the first quartile of random search."""
        return (value - self.minimum) / self.gap

    @cached_property
    def minimum(self) -> float:
        """Unless all points were measured, by a method that is not in the comparison."""
        if self.measured is not None:
            return float(np.nanmin(self.measure(self.measured).mean(axis=1)))
        result = differential_evolution(
            lambda shares: self._true_values(shares.T),
            [(0, 1)] * len(self.space),
            popsize=6,
            maxiter=150,
            tol=0,
            polish=False,
            seed=0,
            vectorized=True,
            updating="deferred",
        )
        return float(result.fun)

    @cached_property
    def gap(self) -> float:
        shares = np.random.default_rng(0).uniform(size=(1000, len(self.space)))
        return float(np.nanquantile(self._true_values(shares), 0.25) - self.minimum)

    def points_at(self, shares: Array) -> Array:
        """The feasible points nearest to these shares of the ranges."""
        columns = {p: values_at(d, shares[:, j]) for j, (p, d) in enumerate(self.space.items())}
        for name, (parent, allowed) in self.needs.items():
            indices = [self.space[parent].choices.index(choice) for choice in allowed]
            columns[name][~np.isin(columns[parent], indices)] = np.nan
        return self.constraint.nearest(self.space, np.column_stack([*columns.values()]))

    def _true_values(self, shares: Array) -> Array:
        return self.measure(self.points_at(shares)).mean(axis=1)
