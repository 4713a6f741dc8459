"""What the tuned variant loses without each of its techniques, on the benchmark's tune split.

python -m examples.measure.ablation [--seeds 2] [technique ...]
"""

import argparse
import dataclasses

import numpy as np
from threadpoolctl import threadpool_limits

from examples.benchmark.report import BUDGETS
from examples.benchmark.runs import run
from examples.benchmark.sets import load
from examples.benchmark.solvers import arlch_solver
from examples.paper.problems import make_problem
from examples.paper.variants import evaluations
from optuna_arlch.cma.variants import VARIANTS, Variant

SETS = ("smooth", "rugged", "mixed")
FUNCTIONS = (("sphere", 2), ("sphere", 20), ("ellipsoid", 10))


def shares(variant: str, set_name: str, seeds: int) -> np.ndarray:
    """For each run, the share of targets reached, averaged over the budgets."""
    solver, ends = arlch_solver(variant, variant=variant, surrogate=False), np.array(BUDGETS) - 1
    return np.array(
        [
            (run(solver, problem, seed, max(BUDGETS)).regrets[ends, None] <= problem.targets).mean()
            for problem in load(set_name, "tune")
            for seed in range(seeds)
        ]
    )


def measure(variant: str, seeds: int) -> tuple[list[np.ndarray], list[float]]:
    counts = [
        float(np.mean([evaluations(make_problem(f, n=n), variant, s) for s in range(60 // n)]))
        for f, n in FUNCTIONS
    ]
    return [shares(variant, name, seeds) for name in SETS], counts


def main() -> None:
    techniques = [field.name for field in dataclasses.fields(Variant)]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("techniques", nargs="*", help=f"any of {', '.join(techniques)}")
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    if unknown := set(options.techniques) - set(techniques):
        parser.error(f"unknown techniques: {', '.join(sorted(unknown))}")

    columns = ["Without", *SETS, *(f"{function}, n = {n}" for function, n in FUNCTIONS)]
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    whole, whole_counts = measure("tuned", options.seeds)
    cells = [f"{s.mean():.3f}" for s in whole] + [f"{count:,.0f}" for count in whole_counts]
    print("| nothing |", " | ".join(cells), "|", flush=True)
    for name in options.techniques or techniques:
        as_in_paper = {name: getattr(VARIANTS["paper"], name)}
        VARIANTS[name] = dataclasses.replace(VARIANTS["tuned"], **as_in_paper)
        reduced, counts = measure(name, options.seeds)
        changes = [after - before for before, after in zip(whole, reduced, strict=True)]
        cells = [f"{c.mean():+.3f} ± {c.std(ddof=1) / len(c) ** 0.5:.3f}" for c in changes]
        cells += [f"×{ratio:.2f}" for ratio in np.divide(counts, whole_counts)]
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
