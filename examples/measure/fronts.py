"""How well long studies cover fronts that are known, beside NSGA-II.

    python -m examples.measure.fronts [NAME ...] [--trials 100 300 1000] [--seeds 3]

Linear constraints are declared, and the others are measured limits. A cell is the share of the true
front's hypervolume that the valid trials lack, up to a corner a tenth beyond its nadir.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import optuna
from optuna._hypervolume import compute_hypervolume
from optuna.samplers import BaseSampler, NSGAIISampler
from threadpoolctl import threadpool_limits

from examples.benchmark.jobs import nondominated
from optuna_arlch import ARLCHSampler, FeasibleSampler

BUDGET = "x0 + x1 + x2 + x3 <= 3"
SHARES = np.linspace(0, 1, 2_000)


@dataclass
class Problem:
    """The parameters are x0, x1, and so on. The front is among the values of `optimal` points."""

    ranges: list[tuple[float, float]]
    constraints: list[str]
    values: Callable[[np.ndarray], list[float]]
    optimal: np.ndarray
    excesses: Callable[[np.ndarray], list[float]] = lambda x: []

    def objective(self, trial: optuna.Trial) -> list[float]:
        x = np.array([trial.suggest_float(f"x{i}", *ends) for i, ends in enumerate(self.ranges)])
        for i, excess in enumerate(self.excesses(x)):
            trial.set_constraint(f"limit {i}", excess)
        trial.set_user_attr("is_valid", bool(max(self.excesses(x), default=0) <= 0))
        return self.values(x)

    def front(self) -> np.ndarray:
        values = np.array([self.values(x) for x in self.optimal])
        return values[nondominated(values)]


def segment(start: list[float], end: list[float]) -> np.ndarray:
    return np.outer(1 - SHARES, start) + np.outer(SHARES, end)


def zdt(shape: Callable[[float, float], float]) -> Problem:
    """Zitzler, Deb and Thiele (2000)."""

    def values(x: np.ndarray) -> list[float]:
        g = 1 + 9 * x[1:].mean()
        return [x[0], g * shape(x[0], g)]

    return Problem([(0, 1)] * 5, [BUDGET], values, segment([0] * 5, [1, 0, 0, 0, 0]))


def dtlz2() -> Problem:
    """Deb, Thiele, Laumanns and Zitzler (2002), with three objectives."""

    def values(x: np.ndarray) -> list[float]:
        up, around = x[:2] * np.pi / 2
        on_sphere = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
        return list((1 + ((x[2:] - 0.5) ** 2).sum()) * on_sphere)

    angles = np.linspace(0, 1, 120)
    optimal = np.array([[up, around, 0.5, 0.5] for up in angles for around in angles])
    return Problem([(0, 1)] * 4, [BUDGET], values, optimal)


def bnh() -> Problem:
    """Binh and Korn (1997)."""
    return Problem(
        [(0, 5), (0, 3)],
        [],
        lambda x: [4 * x @ x, (x - 5) @ (x - 5)],
        np.vstack([segment([0, 0], [3, 3]), segment([3, 3], [5, 3])]),
        lambda x: [(x[0] - 5) ** 2 + x[1] ** 2 - 25, 7.7 - (x[0] - 8) ** 2 - (x[1] + 3) ** 2],
    )


def osy() -> Problem:
    """Osyczka and Kundu (1995). Its front has five pieces, each on other constraints."""
    pieces = [
        segment([5, 1, 1, 0, 5, 0], [5, 1, 5, 0, 5, 0]),
        segment([5, 1, 1, 0, 1, 0], [5, 1, 5, 0, 1, 0]),
        segment([2, 0, 1, 0, 1, 0], [5, 1, 1, 0, 1, 0]),
        segment([0, 2, 1, 0, 1, 0], [0, 2, 5, 0, 1, 0]),
        segment([0, 2, 1, 0, 1, 0], [1, 1, 1, 0, 1, 0]),
    ]
    return Problem(
        [(0, 10), (0, 10), (1, 5), (0, 6), (1, 5), (0, 10)],
        ["2 <= x0 + x1 <= 6", "x1 - x0 <= 2", "x0 - 3*x1 <= 2"],
        lambda x: [-np.dot([25, 1, 1, 1, 1], (x[:5] - [2, 2, 1, 4, 1]) ** 2), x @ x],
        np.vstack(pieces),
        lambda x: [(x[2] - 3) ** 2 + x[3] - 4, 4 - (x[4] - 3) ** 2 - x[5]],
    )


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "zdt1": partial(zdt, lambda f, g: 1 - np.sqrt(f / g)),
    "zdt2": partial(zdt, lambda f, g: 1 - (f / g) ** 2),
    "zdt3": partial(zdt, lambda f, g: 1 - np.sqrt(f / g) - f / g * np.sin(10 * np.pi * f)),
    "dtlz2": dtlz2,
    "bnh": bnh,
    "osy": osy,
}
SAMPLERS: dict[str, Callable[[list[str], int], BaseSampler]] = {
    "arlch": lambda constraints, seed: ARLCHSampler(constraints=constraints, seed=seed),
    "feasible-nsga2": lambda constraints, seed: FeasibleSampler(
        NSGAIISampler(population_size=20, seed=seed), constraints=constraints
    ),
}


def hypervolume(values: np.ndarray, corner: np.ndarray) -> float:
    inside = values[(values < corner).all(axis=1)]
    return compute_hypervolume(inside, corner) if len(inside) else 0.0


def row(name: str, sampler: str, budgets: list[int], seeds: int) -> str:
    problem = PROBLEMS[name]()
    front = problem.front()
    corner = front.max(axis=0) + np.ptp(front, axis=0) / 10
    found = []
    seconds = 0.0
    for seed in range(seeds):
        study = optuna.create_study(
            directions=["minimize"] * len(corner),
            sampler=SAMPLERS[sampler](problem.constraints, seed),
        )
        start = time.process_time()
        study.optimize(problem.objective, n_trials=max(budgets))
        seconds += time.process_time() - start
        trials = study.trials
        values = np.array([t.values if t.user_attrs.get("is_valid") else corner for t in trials])
        found.append([hypervolume(values[:count], corner) for count in budgets])
    lacking = 1 - np.mean(found, axis=0) / hypervolume(front, corner)
    cells = " | ".join(f"{share:.2%}" for share in lacking)
    return f"| {name} | {sampler} | {cells} | {1000 * seconds / seeds / max(budgets):.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.measure.fronts")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(PROBLEMS)}")
    parser.add_argument("--trials", type=int, nargs="+", default=[100, 300, 1000])
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    if unknown := set(options.names) - PROBLEMS.keys():
        parser.error(f"there is no problem called {min(unknown)}")
    print(f"| Problem | Sampler | {' | '.join(map(str, options.trials))} | ms a trial |")
    print("|---" * (len(options.trials) + 3) + "|")
    for name in options.names or PROBLEMS:
        for sampler in SAMPLERS:
            print(row(name, sampler, options.trials, options.seeds), flush=True)


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    with threadpool_limits(1):
        main()
