"""Running solvers on problems, with one cached file a run."""

import contextlib
import hashlib
import importlib.util
import itertools
import os
import time
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from .problem import Array, Problem
from .recorder import Finished, Recorder
from .sets import PROBLEM_SETS, TASK_SETS, load
from .solvers import SOLVERS, Solver

CACHE = Path(".benchmark-cache")


@dataclass(frozen=True)
class Run:
    """``regrets`` covers the whole budget; ``infeasible`` covers the trials that were made."""

    regrets: Array
    infeasible: NDArray[np.bool_]
    seconds_per_trial: float


# By set, by solver, then by problem and seed.
Results = dict[str, dict[str, dict[tuple[Problem, int], Run]]]


def run(solver: Solver, problem: Problem, seed: int, trials: int) -> Run:
    # One seed for all problems would give them the same first samples, and the same luck.
    seed = zlib.crc32(f"{problem.name} {seed}".encode()) // 2
    recorder = Recorder(problem, trials, seed)
    with threadpool_limits(1), contextlib.suppress(Finished):
        start = time.process_time()
        solver.solve(recorder, seed)
    made = len(recorder.regrets)
    return Run(
        regrets=np.pad(recorder.regrets, (0, trials - made), mode="edge"),
        infeasible=np.array(recorder.infeasible),
        seconds_per_trial=(time.process_time() - start) / made,
    )


@cache
def source_hash() -> str:
    """Identifies the package's source. It is read once, as the package is imported once."""
    package = Path(importlib.util.find_spec("optuna_arlch").submodule_search_locations[0])
    source = b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(source).hexdigest()[:8]


@dataclass(frozen=True)
class _Job:
    """Names its problem instead of holding it, because COCO's problems cannot be pickled."""

    solver: Solver
    directory: Path
    set_name: str
    split: str
    data: Path | None
    index: int
    seed: int
    trials: int

    @property
    def problem(self) -> Problem:
        return load(self.set_name, self.split, self.data)[self.index]

    @property
    def path(self) -> Path:
        # Almost any edit of a problem moves one of these two numbers, and so retires its runs.
        version = zlib.crc32(f"{self.problem.minimum:.5e} {self.problem.gap:.5e}".encode())
        return self.directory / f"{self.problem.name}-{version:08x}-seed{self.seed}.npz"

    def cached(self) -> Run | None:
        """No solver knows its budget, so the start of a longer run is the shorter run."""
        if not self.path.exists():
            return None
        with np.load(self.path) as file:
            head = slice(self.trials)
            return Run(file["regrets"][head], file["infeasible"][head], file["seconds_per_trial"])

    def is_done(self) -> bool:
        cached = self.cached()
        return cached is not None and len(cached.regrets) == self.trials

    def execute(self) -> None:
        try:
            result = run(self.solver, self.problem, self.seed, self.trials)
        except Exception as error:
            where = f"{self.solver.name} failed on {self.problem.name}, seed {self.seed}"
            raise RuntimeError(where) from error
        # Renaming is atomic, so an interruption cannot leave half a file.
        self.directory.mkdir(parents=True, exist_ok=True)
        unfinished = self.path.with_suffix(f".{os.getpid()}.npz")
        np.savez_compressed(unfinished, **vars(result))
        unfinished.replace(self.path)


def _jobs(
    solver: Solver,
    directory: Path,
    sets: list[str],
    split: str,
    data: Path | None,
    seeds: int,
    trials: int,
) -> Iterator[_Job]:
    for seed, set_name in itertools.product(range(seeds), sets):
        is_whole = set_name in TASK_SETS  # Every solver gets all of these, and all seeds.
        if set_name not in solver.sets or not (is_whole or seed < (solver.max_seeds or seeds)):
            continue
        problems = load(set_name, split, data)
        # Thinning a set of two would leave nothing to average.
        stride = 1 if is_whole or len(problems) <= 2 else solver.stride
        for index in range(0, len(problems), stride):
            if problems[index].n_rows <= solver.max_rows:
                budget = min(trials, solver.max_trials, problems[index].max_trials)
                yield _Job(solver, directory, set_name, split, data, index, seed, budget)


def _locate(solver: Solver, root: Path, accept_older: bool) -> tuple[Solver, Path]:
    """A solver's directory. Runs of an older source are shown only under a name that says so."""
    if not solver.ours:
        return solver, root / solver.name
    current = root / solver.name / source_hash()
    versions = list(current.parent.glob("*/"))
    if accept_older and versions and not current.exists():
        latest = max(versions, key=os.path.getmtime)
        return replace(solver, name=f"{solver.name} (older source {latest.name})"), latest
    return solver, current


def benchmark(
    solvers: Iterable[str | Solver] = tuple(SOLVERS),
    *,
    sets: Iterable[str] = tuple(PROBLEM_SETS),
    split: str = "report",
    seeds: int = 3,
    trials: int = 1000,
    jobs: int = 1,
    cached_only: bool = False,
    cache: Path = CACHE,
    data: Path | None = None,
) -> Results:
    """Make the runs that the cache lacks, unless ``cached_only``, and return all that it has.

    A solver is a name in SOLVERS or a Solver. The cache knows it by its name, so give other
    settings another name.
    """
    sets = list(sets)
    plan: list[_Job] = []
    for entry in solvers:
        solver = SOLVERS[entry] if isinstance(entry, str) else entry
        if not cached_only and solver.needs and not importlib.util.find_spec(solver.needs):
            tqdm.write(f"Skipping {solver.name}: install {solver.needs} to run it.")
            continue
        place = _locate(solver, cache / split, cached_only)
        plan += _jobs(*place, sets, split, data, seeds, trials)

    if not cached_only and (missing := [job for job in plan if not job.is_done()]):
        parallel = Parallel(n_jobs=jobs, return_as="generator")
        finished = parallel(delayed(_Job.execute)(job) for job in missing)
        with tqdm(missing, unit="run", mininterval=1) as progress:
            for job, _ in zip(progress, finished, strict=True):
                progress.set_description(job.solver.name, refresh=False)

    results: Results = {}
    for job in plan:
        if (result := job.cached()) is not None:
            runs = results.setdefault(job.set_name, {}).setdefault(job.solver.name, {})
            runs[job.problem, job.seed] = result
    return results
