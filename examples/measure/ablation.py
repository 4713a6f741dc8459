"""What the search loses without each of its models, or each technique of the tuned variant.

python -m examples.measure.ablation models [--data FOLDER] [--seeds 1] [name ...]
python -m examples.measure.ablation techniques [--data FOLDER] [--seeds 1] [name ...]

All runs are on the benchmark's tune split. Each difference is paired by problem and seed.
"""

import argparse
import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from examples.benchmark.problem import Array, Problem
from examples.benchmark.runs import Run, benchmark, run
from examples.benchmark.sets import TASK_SETS, load, mixed_quadratic
from examples.benchmark.solvers import Solver, optuna_solver
from examples.paper.problems import make_problem
from examples.paper.variants import evaluations
from optuna_arlch import ARLCH, ARLCHSampler
from optuna_arlch.cma.variants import VARIANTS, Variant
from optuna_arlch.search.defaults import portfolio_with_models, ranks_only
from optuna_arlch.search.options import Options
from optuna_arlch.search.portfolio import Portfolio
from optuna_arlch.search.proposer import Context
from optuna_arlch.search.search import MakePortfolio

MODELS = ("global_step", "trust_region", "surrogate_generations")
SYNTHETIC_SETS = ("smooth", "rugged", "noisy", "mixed")
BUDGETS = (50, 200)


def solver_with(name: str, portfolio: MakePortfolio, sets: Sequence[str], **options) -> Solver:
    def sampler(problem: Problem, seed: int) -> ARLCHSampler:
        arguments = problem.constraint_arguments | options
        return ARLCHSampler(**arguments, seed=seed)._with_portfolio(portfolio)

    return optuna_solver(name, sampler, ours=True, sets=tuple(sets))


def share_of_targets(problem: Problem, result: Run, budget: int) -> float:
    regret = result.regrets[:budget][-1]
    return float(np.mean(regret <= problem.targets))


def mean_and_error(values: Array) -> tuple[float, float]:
    return values.mean(), values.std(ddof=1) / math.sqrt(len(values))


def difference(before: Array, after: Array) -> str:
    return "{:+.3f} ± {:.3f}".format(*mean_and_error(after - before))


def print_row(cells: Iterable[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*columns: str) -> None:
    print_row(columns)
    print("|---" * len(columns) + "|")


def ablate_models(models: Sequence[str], data: Path | None, seeds: int) -> None:
    """The runs are cached as the benchmark's are."""
    sets = (*TASK_SETS, *SYNTHETIC_SETS) if data else SYNTHETIC_SETS
    solvers = [solver_with("arlch-whole", portfolio_with_models, sets)]
    for model in models:
        portfolio = partial(portfolio_with_models, **{model: False})
        solvers.append(solver_with(f"arlch-without-{model}", portfolio, sets))

    print_header("Set", "Runs", "Trials", "Default", *(f"Without `{model}`" for model in models))
    for name in sets:
        options = {"split": "tune", "seeds": seeds, "trials": max(BUDGETS), "data": data}
        results = benchmark(solvers, sets=[name], **options)[name].values()
        for budget in BUDGETS:
            whole, *reduced = (
                np.array([share_of_targets(problem, r, budget) for (problem, _), r in runs.items()])
                for runs in results
            )
            changes = [difference(whole, each) for each in reduced]
            print_row([name, str(len(whole)), str(budget), f"{whole.mean():.3f}", *changes])


@dataclass(frozen=True)
class Experiment:
    """Gives a number for each of its runs: a share of targets, or a count of evaluations."""

    title: str
    measure: Callable[[Variant], Array]
    counts_evaluations: bool

    def cells(self, reduced: Variant) -> list[str]:
        before = self.measure(VARIANTS["tuned"])
        after = self.measure(reduced)
        if not self.counts_evaluations:
            return [self.title, str(len(before)), f"{before.mean():.3f}", difference(before, after)]
        # The ratio of the means, and its standard error to first order.
        ratio = after.mean() / before.mean()
        _, error = mean_and_error((after - ratio * before) / before.mean())
        return [
            self.title,
            str(len(before)),
            f"{before.mean():,.0f}",
            f"×{ratio:.2f} ± {error:.2f}",
        ]


def convergence(function: str, n: int, seeds: int) -> Experiment:
    """Evaluations of `ARLCH` until it is within 1e-8, on a problem of the paper."""
    problem = make_problem(function, n=n)

    @cache
    def measure(variant: Variant) -> Array:
        return np.array([evaluations(problem, variant, seed) for seed in range(seeds)])

    return Experiment(f"{function}, n = {n}", measure, counts_evaluations=True)


def restarts(n: int, seeds: int, budget: int = 40_000) -> Experiment:
    """Evaluations of `ARLCH` until it is in the best basin of Rastrigin's function on a box."""
    A = np.vstack([np.eye(n), -np.eye(n)])
    b = np.full(2 * n, 5.0)

    def count(variant: Variant, seed: int) -> int:
        rng = np.random.default_rng([seed, 1])
        optimum = rng.uniform(-3, 3, n)
        es = ARLCH(A, b, np.zeros(n), 1.7, seed=seed, variant=variant)
        spent = 0
        best = math.inf
        while best > 0.9 and spent < budget:  # The next best minimum is 0.995.
            candidates = [es.ask() for _ in range(es.population_size)]
            z = np.array([candidate.x for candidate in candidates]) - optimum
            values = (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1)
            es.tell(zip(candidates, values, strict=True))
            spent += len(values)
            best = values.min()
        return spent

    @cache
    def measure(variant: Variant) -> Array:
        return np.array([count(variant, seed) for seed in range(seeds)])

    return Experiment(f"Rastrigin, n = {n}", measure, counts_evaluations=True)


@dataclass(frozen=True)
class _OptionsWith(Options):
    own_variant: Variant

    @property
    def variant(self) -> Variant:
        return self.own_variant


def studies(title: str, problems: Callable[[], Sequence], trials: int, seeds: int) -> Experiment:
    """The share of targets that `surrogate=False` reaches, averaged over its first trials."""

    def portfolio(context: Context, variant: Variant) -> Portfolio:
        options = _OptionsWith(**dataclasses.asdict(context.options), own_variant=variant)
        return ranks_only(dataclasses.replace(context, options=options))

    @cache
    def measure(variant: Variant) -> Array:
        solver = solver_with(title, partial(portfolio, variant=variant), (), surrogate=False)
        return np.array(
            [
                np.mean(run(solver, problem, seed, trials).regrets[:, None] <= problem.targets)
                for problem in problems()
                for seed in range(seeds)
            ]
        )

    return Experiment(f"{title}, {trials} trials", measure, counts_evaluations=False)


def experiments(data: Path | None, seeds: int) -> dict[str, list[Experiment]]:
    """For each technique, the experiments in which it can show a gain, or a loss."""

    def tune_split(*names: str) -> Callable[[], list]:
        return lambda: [problem for name in names for problem in load(name, "tune", data)]

    def small_grids() -> list[Problem]:
        grids = [mixed_quadratic(n, 0, instance) for n in (2, 3, 4) for instance in range(8)]
        return [grid for grid in grids if grid.gap > 1e-9]  # Some are solved by their centre.

    tiny = convergence("sphere", 2, 60 * seeds)
    small = convergence("ellipsoid", 4, 20 * seeds)
    medium = convergence("ellipsoid", 10, 6 * seeds)
    large = convergence("sphere", 20, 6 * seeds)
    starts = [studies("synthetic sets", tune_split("smooth", "rugged", "mixed"), 40, 3 * seeds)]
    if data:
        starts.append(studies("real tasks", tune_split(*TASK_SETS), 40, 3 * seeds))
    return {
        "negative_weights": [medium],
        "diagonal_decoding": [medium],
        "mirrored": [medium],
        "orthogonal": [medium, starts[0]],
        "elitist": [medium],
        "alpha_rate": [tiny, small, medium, large],
        "widest": [tiny, small],
        "population_growth": [restarts(5, 12 * seeds)],
        "first_sigma": starts,
        "centre_first": starts,
        "skip_known_points": [studies("grids of 2 to 4 integers", small_grids, 60, 3 * seeds)],
    }


def ablate_techniques(techniques: Sequence[str], data: Path | None, seeds: int) -> None:
    print_header("Technique", "Experiment", "Runs", "With", "Without")
    by_technique = experiments(data, seeds)
    for name in techniques:
        as_in_paper = {name: getattr(VARIANTS["paper"], name)}
        reduced = dataclasses.replace(VARIANTS["tuned"], **as_in_paper)
        for experiment in by_technique[name]:
            print_row([f"`{name}`", *experiment.cells(reduced)])


def main(arguments: list[str] | None = None) -> None:
    techniques = [field.name for field in dataclasses.fields(Variant)]
    kinds = {"models": (ablate_models, MODELS), "techniques": (ablate_techniques, techniques)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("names", nargs="*", help="the parts to leave out in turn (default: all)")
    parser.add_argument("--data", type=Path, help="the folder of public measurements")
    parser.add_argument("--seeds", type=int, default=1, help="multiplies the number of runs")
    options = parser.parse_intermixed_args(arguments)
    ablate, known = kinds[options.kind]
    if unknown := sorted(set(options.names) - set(known)):
        parser.error(f"{', '.join(unknown)} is not among {', '.join(known)}")
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    with threadpool_limits(1):
        ablate(options.names or known, options.data, options.seeds)


if __name__ == "__main__":
    main()
