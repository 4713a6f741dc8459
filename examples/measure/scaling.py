"""What a trial costs beside other samplers, and what parallel trials cost in progress.

    python -m examples.measure.scaling [PART ...]

The parts `model` and `measured` are about the default sampler, and the others `surrogate=False`.
Times are CPU times of whole studies, the least of a few repeats that alternate between samplers.
In `measured` they are means over ten seeds.
"""

import argparse
import gc
import heapq
import statistics
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler, CmaEsSampler, GPSampler, TPESampler
from threadpoolctl import threadpool_limits

from examples.paper.problems import make_problem
from optuna_arlch import ARLCHSampler
from optuna_arlch.arrays import Floats

Objective = Callable[[optuna.Trial], float]
REPEATS = 3  # The first also pays for imports, so at least two are needed.


def budget_problem(
    n: int, rows: int = 1, kind: str = "float", surrogate: bool | None = False, seed: int = 0
) -> tuple[Objective, BaseSampler]:
    """A quadratic whose free optimum needs twice the budget. Further rows bind only in part."""
    rng = np.random.default_rng(0)
    names, target = [f"x{i}" for i in range(n)], rng.uniform(40, 80, n)
    A = np.vstack([np.ones(n), rng.uniform(0, 2, (rows - 1, n))])
    b = A @ target / 2 * np.append(1, rng.uniform(1, 1.2, rows - 1))

    def objective(trial: optuna.Trial) -> float:
        suggest = trial.suggest_int if kind == "int" else trial.suggest_float
        x = np.array([suggest(name, 1, 100, log=kind == "log") for name in names])
        return float((x - target) @ (x - target))

    return objective, ARLCHSampler(A, b, seed=seed, surrogate=surrogate)


def seconds(
    objective: Objective, sampler: BaseSampler, n_trials: int = 1000, path: Path | None = None
) -> float:
    study = optuna.create_study(sampler=sampler, storage=path and f"sqlite:///{path}")
    # Waiting for the disk is part of SQLite's cost.
    clock = time.perf_counter if path else time.process_time
    gc.collect()
    start = clock()
    study.optimize(objective, n_trials=n_trials)
    return clock() - start


def least(*runs: Callable[[], float]) -> list[float]:
    return np.min([[run() for run in runs] for _ in range(REPEATS)], axis=0).tolist()


def peer_seconds(objective: Objective, n_trials: int = 1000, path: Path | None = None) -> float:
    return seconds(objective, CmaEsSampler(seed=0), n_trials, path)


def in_memory() -> None:
    print("| 1,000 trials in memory | ARLCHSampler | CmaEsSampler | Ratio |\n|---|---|---|---|")
    for n, rows in [(10, 1), (50, 1), (100, 1), (200, 1), (50, 500)]:
        objective, sampler = budget_problem(n, rows)
        ours, peer = least(partial(seconds, objective, sampler), partial(peer_seconds, objective))
        print(f"| n = {n}, rows = {rows} | {ours:.2f} s | {peer:.2f} s | {ours / peer:.2f} |")


def on_sqlite() -> None:
    print("| 1,000 trials on SQLite, n = 10 | ARLCHSampler | CmaEsSampler | Ratio |")
    print("|---|---|---|---|")
    objective, sampler = budget_problem(10)
    sizes = {}

    def run(name: str, timed: Callable[..., float]) -> float:
        with tempfile.TemporaryDirectory() as folder:
            elapsed = timed(path=Path(folder, "study.db"))
            sizes[name] = Path(folder, "study.db").stat().st_size / 1e6
        return elapsed

    ours, peer = least(
        partial(run, "ours", partial(seconds, objective, sampler)),
        partial(run, "peer", partial(peer_seconds, objective)),
    )
    print(f"| Time | {ours:.1f} s | {peer:.1f} s | {ours / peer:.2f} |")
    ours, peer = sizes["ours"], sizes["peer"]
    print(f"| File | {ours:.2f} MB | {peer:.2f} MB | {ours / peer:.2f} |")


def long_history() -> None:
    print("| n = 10 | 1,000 trials | 10,000 trials | Ratio |\n|---|---|---|---|")
    objective, sampler = budget_problem(10)
    for name, timed in [
        ("ARLCHSampler", partial(seconds, objective, sampler)),
        ("CmaEsSampler", partial(peer_seconds, objective)),
    ]:
        short, long = least(partial(timed, 1000), partial(timed, 10_000))
        print(
            f"| {name}, a trial | {short:.2f} ms | {long / 10:.2f} ms | {long / 10 / short:.2f} |"
        )
    short, long = (sampler_bytes(n_trials) / 1e6 for n_trials in (1000, 10_000))
    print(f"| ARLCHSampler's memory | {short:.2f} MB | {long:.2f} MB | {long / short:.2f} |")


def sampler_bytes(n_trials: int) -> int:
    """The memory that is freed when a study lets go of its sampler."""
    objective, sampler = budget_problem(10)
    tracemalloc.start()
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=n_trials)
    gc.collect()
    before, _ = tracemalloc.get_traced_memory()
    del study.sampler, sampler
    gc.collect()
    after, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return before - after


def parameter_types() -> None:
    print("| 1,000 trials, n = 20 | Time | Ratio to floats |\n|---|---|---|")
    kinds = ["float", "int", "log"]
    times = least(*(partial(seconds, *budget_problem(20, kind=kind)) for kind in kinds))
    for kind, elapsed in zip(kinds, times, strict=True):
        print(f"| {kind} | {elapsed:.2f} s | {elapsed / times[0]:.2f} |")


def model_cost() -> None:
    print("| A trial | ARLCHSampler | Peer | Ratio |\n|---|---|---|---|")
    for n, n_trials, peer in [
        (10, 200, TPESampler),
        (50, 200, TPESampler),
        (10, 10_000, CmaEsSampler),
    ]:
        objective, sampler = budget_problem(n, surrogate=None)
        times = least(
            *(partial(seconds, objective, each, n_trials) for each in (sampler, peer(seed=0)))
        )
        ours, theirs = (1000 * each / n_trials for each in times)
        print(
            f"| n = {n}, {n_trials:,} trials | {ours:.1f} ms | `{peer.__name__}` {theirs:.1f} ms "
            f"| {ours / theirs:.2f} |"
        )


def measured_cost() -> None:
    """All three samplers see the same limit, or the same second objective. It needs PyTorch."""
    quadratic, _ = budget_problem(10)

    def with_a_limit(trial: optuna.Trial) -> list[float]:
        value = quadratic(trial)
        trial.set_constraint("size", trial.params["x0"] * trial.params["x1"] - 400)
        return [value]

    def with_two_objectives(trial: optuna.Trial) -> list[float]:
        return [quadratic(trial), sum(trial.params.values())]

    def milliseconds(objective: Callable, n_objectives: int, *samplers: BaseSampler) -> Floats:
        """The studies take turns, so that a change in the machine's speed hits them alike."""
        directions = ["minimize"] * n_objectives
        studies = [optuna.create_study(sampler=each, directions=directions) for each in samplers]
        elapsed = np.zeros(len(studies))
        for _ in range(10):
            for i, study in enumerate(studies):
                start = time.process_time()
                study.optimize(objective, n_trials=10)
                elapsed[i] += time.process_time() - start
        return 10 * elapsed

    def ours(seed: int) -> BaseSampler:
        return budget_problem(10, surrogate=None, seed=seed)[1]

    milliseconds(with_a_limit, 1, ours(0))  # Pays for the imports.
    seconds(quadratic, GPSampler(seed=0), 11)
    print("| A trial, n = 10, 100 trials | ARLCHSampler | Ratio to TPE | To GPSampler |")
    print("|---|---|---|---|")
    for name, *problem in [
        ("One limit", with_a_limit, 1),
        ("Two objectives", with_two_objectives, 2),
    ]:
        # Our cost depends on the course that a study takes, and so on the seed.
        pairs = [milliseconds(*problem, ours(seed), TPESampler(seed=seed)) for seed in range(10)]
        mean, tpe = np.mean(pairs, axis=0)
        first, gp = milliseconds(*problem, ours(0), GPSampler(seed=0))
        print(f"| {name} | {mean:.1f} ms | {mean / tpe:.2f} | {first / gp:.3f} |")


def discovery() -> None:
    rng = np.random.default_rng(0)
    dense, counts = rng.normal(size=(1000, 100)), rng.integers(1, 10, (3, 50))
    prices = rng.integers(100, 2000, 10) / 100
    cases = {
        "100 floats, 1,000 dense rows": (
            FloatDistribution(0, 1),
            {"A": dense, "b": dense.sum(1) / 2 + 1},
        ),
        "500 floats that sum to one": (FloatDistribution(0, 1), {"A_eq": np.ones(500), "b_eq": 1}),
        "50 integers, three equalities": (
            IntDistribution(0, 20),
            {"A_eq": counts, "b_eq": counts @ rng.integers(0, 21, 50)},
        ),
        "10 integers, an equality of prices": (
            IntDistribution(0, 50),
            {"A_eq": prices, "b_eq": round(prices @ rng.integers(0, 51, 10), 2)},
        ),
    }

    def twenty_trials(distribution: BaseDistribution, rows: dict, is_declared: bool) -> float:
        width = np.shape(rows.get("A", rows.get("A_eq")))[-1]
        space = {f"x{i}": distribution for i in range(width)}
        start = time.process_time()
        sampler = ARLCHSampler(
            **rows, search_space=space if is_declared else None, seed=0, surrogate=False
        )
        study = optuna.create_study(sampler=sampler)
        for _ in range(20):
            trial = study.ask(space)
            study.tell(trial, sum((value - 0.3) ** 2 for value in trial.params.values()))
        return time.process_time() - start

    print("| 20 trials | Discovered | With `search_space=` | Ratio |\n|---|---|---|---|")
    for name, case in cases.items():
        found, given = least(*(partial(twenty_trials, *case, flag) for flag in (False, True)))
        print(f"| {name} | {found:.2f} s | {given:.2f} s | {found / given:.2f} |")


def trials_to_optimum(function: str, in_flight: int, seed: int, limit: int = 60_000) -> float:
    """Simulates workers whose trials take random times, until a value is within 1e-8."""
    problem = make_problem(function, n=10)
    ranges = list(enumerate(zip(problem.lower, problem.upper, strict=True)))
    study = optuna.create_study(sampler=ARLCHSampler(seed=seed, surrogate=False))
    rng, now, running = np.random.default_rng(seed), 0.0, []
    for told in range(1, limit):
        while len(running) < in_flight:
            trial = study.ask()
            x = np.array([trial.suggest_float(f"x{i}", *ends) for i, ends in ranges])
            heapq.heappush(running, (now + rng.lognormal(0, 0.5), trial.number, problem.f(x)))
        now, number, value = heapq.heappop(running)
        study.tell(number, value)
        if value < 1e-8:
            return told
    return np.inf


def parallel() -> None:
    print("| In flight | Sphere | Ratio | Rotated ellipsoid | Ratio |\n|---|---|---|---|---|")
    sequential: dict[str, float] = {}
    for in_flight in (1, 8, 32, 128):
        row = f"| {in_flight} |"
        for function in ("sphere", "rotated-ellipsoid"):
            count = statistics.median(trials_to_optimum(function, in_flight, s) for s in range(5))
            row += f" {count:,.0f} | {count / sequential.setdefault(function, count):.2f} |"
        print(row, flush=True)


def main() -> None:
    parts = {
        "time": in_memory,
        "sqlite": on_sqlite,
        "history": long_history,
        "types": parameter_types,
        "model": model_cost,
        "measured": measured_cost,
        "discovery": discovery,
        "parallel": parallel,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with threadpool_limits(1):
        for name in chosen:
            parts[name]()
            print(flush=True)


if __name__ == "__main__":
    main()
