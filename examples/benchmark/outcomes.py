"""Compare ARLCHSampler with its peers under measured limits, crashes and several objectives.

    python -m examples.benchmark.outcomes --data FOLDER

An interrupted run resumes from its cache.
"""

import argparse
import contextlib
import math
import time
import warnings
import zlib
from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np
import optuna
from optuna import samplers
from threadpoolctl import threadpool_limits

from optuna_arlch import ARLCHSampler

from .jobs import Job, load_jobs
from .problem import Array
from .runs import CACHE, source_hash

BUDGETS = (25, 50, 100)
OURS = {"arlch": 1, "arlch-parallel": 8}  # With the number of trials in flight.
SAMPLERS: dict[str, Callable[[Job, int], samplers.BaseSampler]] = {
    **dict.fromkeys(
        OURS, lambda job, seed: ARLCHSampler(**job.task.constraint_arguments, seed=seed)
    ),
    "gp": lambda job, seed: samplers.GPSampler(seed=seed),
    "tpe": lambda job, seed: samplers.TPESampler(seed=seed),
    "nsga2": lambda job, seed: samplers.NSGAIISampler(population_size=12, seed=seed),
    "random": lambda job, seed: samplers.RandomSampler(seed=seed),
}


def solve(job: Job, solver: str, seed: int, trials: int) -> Array:
    """For each trial the values that it saw, and then the true ones. They are NaN if it is invalid.

    A peer's points are moved into the declared constraints. For a crash it is told the worst value
    so far, which serves it better than a failed trial.
    """
    seed = zlib.crc32(f"{job.name} {seed}".encode()) // 2
    rng = np.random.default_rng([seed, 1])
    results = np.full((trials, 2, job.n_objectives), np.nan)

    def evaluate(trial: optuna.Trial, x: Array) -> list[float]:
        assert solver not in OURS or job.task.is_feasible(x)
        x = job.task.project(x)
        (true,) = job.true_values(x[None])
        (excess,) = job.excesses(x[None])
        seen = [job.task.observe(x, rng)[0], *true[1:]]
        if excess <= 0:
            results[trial.number] = seen, true
        if job.crashes and excess > 0:
            return [math.nan if solver in OURS else np.fmax.reduce(results[:, 0, 0])]
        if job.share and not job.crashes:
            trial.set_constraint("cost", excess)
        return seen

    sampler = SAMPLERS[solver](job, seed)
    study = optuna.create_study(directions=["minimize"] * job.n_objectives, sampler=sampler)
    running: deque[tuple[optuna.Trial, Array]] = deque()
    for number in range(trials):
        trial = study.ask()
        running.append((trial, job.task.suggest(trial)))
        while running and (len(running) == OURS.get(solver, 1) or number == trials - 1):
            trial, x = running.popleft()
            if np.isnan(values := evaluate(trial, x)).any():
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
            else:
                study.tell(trial, values)
    return results


def cached(path: Path, job: Job, solver: str, seed: int, trials: int) -> tuple[Array, float]:
    """The results, and the seconds a trial."""
    with contextlib.suppress(FileNotFoundError), np.load(path) as file:
        if len(file["results"]) >= trials:
            return file["results"][:trials], float(file["seconds"])
    start = time.process_time()
    results = solve(job, solver, seed, trials)
    seconds = (time.process_time() - start) / trials
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, results=results, seconds=seconds)
    return results, seconds


def row(jobs: list[Job], solver: str, seeds: int, trials: int, folder: Path) -> list[str]:
    budgets = [budget for budget in BUDGETS if budget <= trials]
    scores = np.zeros((len(jobs), seeds, len(budgets)))
    invalid, seconds = np.zeros((2, len(jobs), seeds))
    for i, seed in np.ndindex(len(jobs), seeds):
        job = jobs[i]
        results, seconds[i, seed] = cached(
            folder / f"{job.name}-{seed}.npz", job, solver, seed, trials
        )
        are_valid = ~np.isnan(results[:, 0, 0])
        invalid[i, seed] = 1 - are_valid.mean()
        for k, budget in enumerate(budgets):
            valid = results[:budget][are_valid[:budget]]
            scores[i, seed, k] = job.score(valid[:, 0], valid[:, 1])
    errors = np.sqrt(scores.var(axis=1, ddof=1).sum(axis=0) / seeds) / len(jobs)
    cells = [f"{m:.2f} ± {e:.2f}" for m, e in zip(scores.mean(axis=(0, 1)), errors, strict=True)]
    cells += ["-"] * (len(BUDGETS) - len(budgets))
    return [solver, *cells, f"{invalid.mean():.0%}", f"{1000 * seconds.mean():.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, help="the public measurements")
    parser.add_argument("--sets", nargs="+", choices=["limits", "crashes", "fronts"])
    parser.add_argument("--solvers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--seeds", type=int, default=5, help="at least 2 (default: 5)")
    parser.add_argument("--trials", type=int, default=100, choices=BUDGETS)
    parser.add_argument("--cache", type=Path, default=CACHE)
    options = parser.parse_args()
    sets = load_jobs(options.data)
    for name in options.sets or sets:
        print(f"\n| {name} | 25 trials | 50 | 100 | Invalid | ms a trial |\n{'| --- ' * 6}|")
        for solver in options.solvers:
            folder = options.cache / name / solver / (source_hash() if solver in OURS else "")
            cells = row(sets[name], solver, options.seeds, options.trials, folder)
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    with threadpool_limits(1):
        main()
