"""Running the methods on the problems, with one cached file a run."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path

import numpy as np
from tqdm import tqdm

from optuna_arlch.cma.gaussian import Gaussian

from .methods import METHODS, State, cma_es
from .problems import FUNCTIONS, SIGMA, SYSTEMS, Floats, Problem, make_problem

TARGET = 1e-8
# The most generations of a run, on the sphere and on the ellipsoids, for each dimension.
CAPS = {20: (1000, 4000), 50: (2500, 15000)}

# The curves of Figure 6. Only the paper's two tests of invariance leave Box.
CURVES = [
    (method, system)
    for method in METHODS
    for system in (SYSTEMS if method in ("AR-LCH", "Resampling") else ["Box"])
    if method != "AR-LCH, Eq. (6) only"
]

Trace = dict[str, Floats]  # Each quantity has one row a generation.


@dataclass(frozen=True)
class Setting:
    method: str
    function: str
    system: str = "Box"
    n: int = 20

    @property
    def cap(self) -> int:
        return CAPS[self.n][self.function != "sphere"]


def progress(setting: Setting, seed: int, cache: Path) -> Floats:
    """The mean's distance from the optimum, until the target, the cap or a degenerate state."""

    def record() -> Trace:
        problem, states = _run(setting, seed)
        return {"distance": np.array([problem.distance(s.gaussian.mean) for s in states])}

    return _cached(cache / "progress", setting, seed, record)["distance"]


def trace(setting: Setting, seed: int, cache: Path) -> Trace:
    """The same run as `progress`, with all that Figures 5 and 7 show."""

    def record() -> Trace:
        problem, states = _run(setting, seed)
        rows = [_observe(problem, state) for state in states]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    return _cached(cache / "traces", setting, seed, record)


def experiment(runs: dict[int, int], cache: Path) -> dict[Setting, list[Floats]]:
    """The progress of every curve on every function, given the number of runs for each n."""
    plan = [
        (Setting(method, function, system, n), seed)
        for n, count in runs.items()
        for seed, function, (method, system) in product(range(count), FUNCTIONS, CURVES)
    ]
    results: dict[Setting, list[Floats]] = {}
    for setting, seed in tqdm(plan, unit="run", disable=None):
        results.setdefault(setting, []).append(progress(setting, seed, cache))
    return results


def _run(setting: Setting, seed: int) -> tuple[Problem, Iterator[State]]:
    method = METHODS[setting.method]
    problem = make_problem(setting.function, setting.system, setting.n)
    if method is cma_es:
        problem = problem.unconstrained()
    rng = np.random.default_rng(seed)
    start = Gaussian(problem.first_mean(rng), np.full(problem.n, SIGMA), problem.cov)

    def until_target() -> Iterator[State]:
        for state in islice(method(problem, start, rng), setting.cap + 1):
            yield state
            if problem.distance(state.gaussian.mean) < TARGET:
                return

    return problem, until_target()


def _observe(problem: Problem, state: State) -> dict[str, float | Floats]:
    gaussian = state.gaussian
    return {
        "distance": problem.distance(gaussian.mean),
        "sigma": gaussian.scales[0],
        "axes": np.linalg.eigvalsh(gaussian.root),
        "mean": gaussian.mean,
        "r_feas": problem.within_bounds(gaussian.mean).mean(),  # Eq. (15)
        **(vars(state.penalty) if state.penalty else {}),
    }


def _cached(directory: Path, setting: Setting, seed: int, record: Callable[[], Trace]) -> Trace:
    name = re.sub(r"\W+", "-", " ".join(map(str, [*vars(setting).values(), setting.cap, seed])))
    path = directory / f"{name}.npz"
    if not path.exists():
        # Renaming is atomic, so an interruption cannot leave half a file.
        directory.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(unfinished := path.with_suffix(".part.npz"), **record())
        unfinished.replace(path)
    with np.load(path) as file:
        return dict(file)
