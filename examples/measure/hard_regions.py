"""What a trial costs in permutations, sparse choices and other thin regions, beside TPE.

    python -m examples.measure.hard_regions [NAME ...] [--trials 50] [--sampler default]

Each case runs in a process of its own, for its peak memory. Times are CPU times. TPE runs in the
same process on the same ranges, without the constraints.
"""

import argparse
import math
import multiprocessing
import resource
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import optuna
from optuna.samplers import BaseSampler, RandomSampler, TPESampler
from threadpoolctl import threadpool_limits

from optuna_arlch import ARLCHSampler, FeasibleSampler


@dataclass
class Case:
    """The parameters are x0, x1, and so on. `suggest` asks a trial for one of them."""

    size: int
    suggest: Callable[[optuna.Trial, str], float]
    constraints: list
    holds: Callable[[np.ndarray], bool]
    value: Callable[[np.ndarray], float]

    def objective(self, trial: optuna.Trial, is_checked: bool = True) -> float:
        x = np.array([self.suggest(trial, name) for name in names(self.size)], dtype=float)
        assert not is_checked or self.holds(x), x
        return float(self.value(x))


def names(n: int) -> list[str]:
    return [f"x{i}" for i in range(n)]


def integer(low: int, high: int) -> Callable[[optuna.Trial, str], float]:
    return lambda trial, name: trial.suggest_int(name, low, high)


def real(low: float, high: float) -> Callable[[optuna.Trial, str], float]:
    return lambda trial, name: trial.suggest_float(name, low, high)


def flag(trial: optuna.Trial, name: str) -> float:
    return trial.suggest_categorical(name, [False, True])


def gains(n: int) -> Callable[[np.ndarray], float]:
    weights = np.random.default_rng(0).random(n)
    return lambda x: -weights @ x


def permutation(n: int, seed: int = 0) -> Case:
    costs = np.random.default_rng(seed).random((n, n))
    return Case(
        n,
        integer(0, n - 1),
        [f"{a} != {b}" for a, b in combinations(names(n), 2)],
        lambda x: len(set(x)) == n,
        lambda x: costs[np.arange(n), x.astype(int)].sum(),
    )


def sparse(n: int) -> Case:
    count = " + ".join(f"({name} != 0)" for name in names(n))
    return Case(n, integer(0, 9), [f"{count} <= 5"], lambda x: np.count_nonzero(x) <= 5, gains(n))


def least_share(n: int) -> Case:
    ideal = np.random.default_rng(0).dirichlet(np.full(n, 5 / n))
    return Case(
        n,
        real(0, 1),
        [" + ".join(names(n)) + " == 1", *(f"{w} == 0 or {w} >= 0.05" for w in names(n))],
        lambda x: abs(x.sum() - 1) <= 1e-9 and ((x == 0) | (x >= 0.05)).all(),
        lambda x: ((x - ideal) ** 2).sum(),
    )


def exclusions(n: int, form: str = "not (x{} and x{})") -> Case:
    pairs = np.random.default_rng(0).permutation(list(combinations(range(n), 2)))[: 5 * n // 2]
    texts = [form.format(*pair) for pair in pairs]
    return Case(n, flag, texts, lambda x: not x[pairs].all(axis=1).any(), gains(n))


def product(n: int) -> Case:
    text = " * ".join(names(n)) + " <= 4096"
    return Case(n, integer(1, 8), [text], lambda x: math.prod(x) <= 4096, gains(n))


def float_product(n: int) -> Case:
    text = " * ".join(names(n)) + " <= 1"
    return Case(n, real(0.5, 8), [text], lambda x: math.prod(x) <= 1, gains(n))


def packing(n: int) -> Case:
    """The first half of the parameters are the points' x, and the second half their y."""
    pairs = list(combinations(range(n // 2), 2))
    apart = [f"(x{i} - x{j})**2 + (x{n // 2 + i} - x{n // 2 + j})**2 >= 400**2" for i, j in pairs]
    inside = [f"2*x{i} + 3*x{n // 2 + i} <= 6800" for i in range(n // 2)]

    def holds(values: np.ndarray) -> bool:
        x, y = values.reshape(2, -1)
        are_apart = all((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 >= 400**2 for i, j in pairs)
        return are_apart and (2 * x + 3 * y <= 6800).all()

    return Case(n, real(0, 1600), apart + inside, holds, np.var)


KINDS = {
    "permutation": (permutation, [12, 20, 40]),
    "sparse": (sparse, [20, 200]),
    "least-share": (least_share, [20, 200]),
    "exclusions": (exclusions, [20, 200]),
    "linear-exclusions": (partial(exclusions, form="x{} + x{} <= 1"), [20, 200]),
    "product": (product, [16, 200]),
    "float-product": (float_product, [20, 200]),
    "packing": (packing, [18]),
}
SAMPLERS = {
    "default": partial(ARLCHSampler, seed=0),
    "ranks": partial(ARLCHSampler, seed=0, surrogate=False),
    "feasible-tpe": lambda constraints: FeasibleSampler(
        TPESampler(seed=0), constraints=constraints
    ),
    "feasible-random": lambda constraints: FeasibleSampler(
        RandomSampler(0), constraints=constraints
    ),
}


def timed(sampler: BaseSampler, objective: Callable, n_trials: int) -> tuple[np.ndarray, int]:
    """The seconds of each trial, and how many of them were pruned."""
    study = optuna.create_study(sampler=sampler)
    clock = [time.process_time()]
    study.optimize(objective, n_trials, callbacks=[lambda *_: clock.append(time.process_time())])
    return np.diff(clock), sum(trial.value is None for trial in study.trials)


def row(kind: str, size: int, sampler: str, n_trials: int) -> str:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    case = KINDS[kind][0](size)
    with threadpool_limits(1):
        ours, pruned = timed(
            SAMPLERS[sampler](constraints=case.constraints), case.objective, n_trials
        )
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        peer, _ = timed(TPESampler(seed=0), partial(case.objective, is_checked=False), n_trials)
    return (
        f"| {kind} | {size} | {1000 * ours.mean():.0f} | {1000 * peer.mean():.0f} "
        f"| {ours.mean() / peer.mean():.1f} | {ours.max():.2f} | {pruned} | {megabytes:.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.measure.hard_regions")
    parser.add_argument("kinds", nargs="*", metavar="NAME", help=f"any of {', '.join(KINDS)}")
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--sampler", choices=SAMPLERS, default="default")
    options = parser.parse_args()
    if unknown := set(options.kinds) - KINDS.keys():
        parser.error(f"there is no case called {min(unknown)}")
    print("| Region | Parameters | ms a trial | TPE's | Ratio | Longest, s | Pruned | MB |")
    print("|---|---|---|---|---|---|---|---|")
    for kind in options.kinds or KINDS:
        for size in KINDS[kind][1]:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                print(pool.apply(row, (kind, size, options.sampler, options.trials)), flush=True)


if __name__ == "__main__":
    main()
