"""Whether a sampler inside FeasibleSampler does better by drawing again or by a move.

python -m examples.measure.wrapping [--seeds 1]
"""

import argparse
from functools import partial

import numpy as np
from optuna import samplers
from threadpoolctl import threadpool_limits

from examples.benchmark.problem import Problem
from examples.benchmark.runs import run
from examples.benchmark.sets import load
from examples.benchmark.solvers import (
    Solver,
    optuna_solver,
    with_projection,
)
from optuna_arlch import FeasibleSampler

SETS = ("rugged", "mixed")
TRIALS, DRAWS = 100, 10
KINDS = {
    "TPESampler": (samplers.TPESampler, {}),
    "CmaEsSampler": (samplers.CmaEsSampler, {}),
    "NSGAIISampler": (samplers.NSGAIISampler, {"population_size": 20}),
}


def drawing_again(kind: type[samplers.BaseSampler], problem: Problem) -> type[samplers.BaseSampler]:
    """The sampler, made to try for a feasible point before it leaves one to be moved."""

    class DrawingAgain(kind):
        def sample_relative(self, study, trial, search_space) -> dict:
            for _ in range(DRAWS):
                drawn = super().sample_relative(study, trial, search_space)
                x = np.array([drawn.get(name, np.nan) for name in problem.names])
                if (
                    not drawn
                    or len(problem.b_eq)
                    or (np.nan_to_num(problem.A @ x) <= problem.b).all()
                ):
                    break
            return drawn

    return DrawingAgain


def solvers(kind: type[samplers.BaseSampler], options: dict) -> list[Solver]:
    def wrapped(draws_again: bool, problem: Problem, seed: int) -> samplers.BaseSampler:
        inner = (drawing_again(kind, problem) if draws_again else kind)(seed=seed, **options)
        return FeasibleSampler(inner, **problem.constraint_arguments)

    return [
        optuna_solver("moved", partial(wrapped, False)),
        optuna_solver("drawn again", partial(wrapped, True)),
        optuna_solver("projected", lambda _, seed: kind(seed=seed, **options), with_projection),
    ]


def shares(solver: Solver, seeds: int) -> np.ndarray:
    problems = [problem for name in SETS for problem in load(name, "tune")]
    return np.array(
        [
            (run(solver, problem, seed, TRIALS).regrets[-1] <= problem.targets).mean()
            for problem in problems
            for seed in range(seeds)
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=1)
    seeds = parser.parse_args().seeds
    print("| Sampler | Moved | Drawn again | Projected in the objective |\n|---|---|---|---|")
    for name, (kind, options) in KINDS.items():
        moved, *others = (shares(solver, seeds) for solver in solvers(kind, options))
        changes = [other - moved for other in others]
        cells = [f"{c.mean():+.3f} ± {c.std(ddof=1) / len(c) ** 0.5:.3f}" for c in changes]
        print(f"| `{name}` | {moved.mean():.3f} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
