"""The evaluations that variant="tuned" needs, against those of variant="paper"."""

import math

import numpy as np

from optuna_arlch import ARLCH

from .problems import DENSE, FUNCTIONS, SIGMA, Problem, make_problem
from .runs import TARGET

BUDGET = 100_000


def evaluations(problem: Problem, variant: str, seed: int) -> float:
    """Calls of f until the mean reaches the target, or infinity if the budget ends first."""
    mean = problem.first_mean(np.random.default_rng([seed, 1]))  # Not the optimiser's stream.
    es = ARLCH(problem.A, problem.b, mean, SIGMA, problem.cov, seed=seed, variant=variant)
    count = 0
    while problem.distance(es.mean) >= TARGET:
        if count >= BUDGET:
            return math.inf
        candidates = [es.ask() for _ in range(es.population_size)]
        es.tell([(c, problem.f(c.x)) for c in candidates])
        count += len(candidates)
    return count


def comparison(runs: int, n: int = 20) -> str:
    """A Markdown table of medians on Box. Nothing is cached, so it follows the package's source."""
    lines = ["| Function | paper | tuned | Ratio |", "| --- | ---: | ---: | ---: |"]
    for function in (*FUNCTIONS, DENSE):
        problem = make_problem(function, n=n)
        paper, tuned = (
            float(np.median([evaluations(problem, variant, seed) for seed in range(runs)]))
            for variant in ("paper", "tuned")
        )
        lines.append(f"| {function} | {paper:,.0f} | {tuned:,.0f} | {tuned / paper:.2f} |")
    return "\n".join(lines)
