"""Random mixed spaces and rows, built around a point that is known to be feasible."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from tests.helpers import holds_in_any_order

KINDS = ("float", "log", "int", "log-int", "step", "choices")


@dataclass
class Planted:
    space: dict
    point: np.ndarray
    A: np.ndarray
    b: np.ndarray
    A_eq: np.ndarray
    b_eq: np.ndarray

    @property
    def arguments(self):
        return {"A": self.A, "b": self.b, "A_eq": self.A_eq, "b_eq": self.b_eq}

    def suggest(self, trial):
        x = []
        for name, d in self.space.items():
            if isinstance(d, CategoricalDistribution):
                x.append(trial.suggest_categorical(name, d.choices))
                continue
            suggest = trial.suggest_int if isinstance(d, IntDistribution) else trial.suggest_float
            x.append(suggest(name, d.low, d.high, log=d.log, step=d.step))
            assert d.low <= x[-1] <= d.high
            assert not d.step or (decimal(x[-1]) - decimal(d.low)) % decimal(d.step) == 0
        return np.array(x, dtype=float)

    def is_feasible(self, x):
        continuous = np.array([getattr(d, "step", 1) is None for d in self.space.values()])
        for row, limit in zip(self.A, self.b, strict=True):
            if row[continuous].any():
                if not holds_in_any_order(row, limit, x):
                    return False
            elif row @ x - limit > 1e-14 * (np.abs(row) @ np.abs(x) + abs(limit)):
                return False
        size = np.abs(self.A_eq) @ np.abs(x) + np.abs(self.b_eq)
        return bool((np.abs(self.A_eq @ x - self.b_eq) <= 1e-9 * size).all())


def decimal(value):
    return Fraction(repr(value))


def parameter(kind, rng, levels):
    """A distribution, and a value in it that is often one of its ends."""
    share = rng.choice([0, 1, rng.uniform(), rng.uniform()])
    count = int(rng.integers(1, levels))
    k = round(share * count)
    if kind == "float":
        scale = 10.0 ** rng.choice([0, 0, 0, -6, 6])
        low = scale * rng.choice([0, 0, -3, 100])
        return FloatDistribution(low, low + scale), low + share * scale
    if kind == "log":
        low, high = 10.0 ** rng.integers(-9, -1), 10.0 ** rng.integers(0, 3)
        return FloatDistribution(low, high, log=True), min(low * (high / low) ** share, high)
    if kind == "int":
        low, step = int(rng.integers(-5, 5)), int(rng.choice([1, 1, 3]))
        return IntDistribution(low, low + count * step, step=step), low + k * step
    if kind == "log-int":
        return IntDistribution(1, 1 + count, log=True), 1 + k
    if kind == "step":
        low = int(rng.integers(-5, 5))
        return FloatDistribution(low / 10, (low + count) / 10, step=0.1), (low + k) / 10
    choices = rng.choice([0, 0.5, 1, 2, 4, 16, 64, 100], min(count + 1, 5), replace=False).tolist()
    return CategoricalDistribution(choices), choices[k % len(choices)]


def planted(seed, kinds=KINDS, max_parameters=7, levels=30):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, max_parameters + 1))
    pairs = [parameter(rng.choice(kinds), rng, levels) for _ in range(n)]
    point = np.array([value for _, value in pairs], dtype=float)
    sizes = np.array(
        [max(d.choices) if hasattr(d, "choices") else d.high - d.low for d, _ in pairs]
    )

    def rows(m):
        A = rng.choice([0, 0, 1, 1, -1, 2, 0.1, -0.7], (m, n)) / 1e3 ** np.rint(np.log10(sizes) / 3)
        return A * 10.0 ** rng.choice([0, 0, -9, 9], (m, 1))

    A, A_eq = rows(rng.integers(0, 7)), rows(rng.choice([0, 0, 1, 2]))
    continuous = np.array([getattr(d, "step", 1) is None for d, _ in pairs])
    room = rng.choice([0, 1e-9, 1e-3, 0.3], len(A))
    # A row with a float in it can only be held exactly if it leaves room for rounding.
    room = np.where(A[:, continuous].any(axis=1), np.maximum(room, 1e-9), room)
    b = A @ point + room * (np.abs(A) @ (np.abs(point) + sizes))
    space = {f"p{j}": d for j, (d, _) in enumerate(pairs)}
    return Planted(space, point, A, b, A_eq, A_eq @ point)
