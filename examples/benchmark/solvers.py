"""The solvers under comparison. Each learns the ranges, the rows and the values it asks for."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna import samplers
from scipy.optimize import Bounds, LinearConstraint, minimize

from .problem import Array, Problem
from .recorder import Recorder

SamplerFactory = Callable[[Problem, int], samplers.BaseSampler]
Handling = Callable[[optuna.Trial, Array, Recorder], float]


@dataclass(frozen=True)
class Solver:
    """``solve(recorder, seed)`` goes on until the recorder stops it, or gives up before that.

    A costly solver is held to ``max_trials``, to the first ``max_seeds`` seeds, and to every
    ``stride``-th problem of a set that has at most ``max_rows`` rows. It is skipped without the
    module that it ``needs``. ``ours`` ties its cached runs to the source of the package.
    """

    name: str
    solve: Callable[[Recorder, int], None]
    ours: bool = False
    max_trials: int = 1000
    max_seeds: int | None = None
    stride: int = 1
    max_rows: float = np.inf
    only_set: str | None = None
    needs: str | None = None


# What an objective function can do about the rows. Penalties are in units of the central point's
# gap, which a user would have to guess: a gift to the peers.


def as_suggested(trial: optuna.Trial, x: Array, recorder: Recorder) -> float:
    return recorder.evaluate(x)


def with_constraints(trial: optuna.Trial, x: Array, recorder: Recorder) -> float:
    for row, violation in enumerate(recorder.problem.violations(x)):
        trial.set_constraint(f"row{row}", violation)
    return recorder.evaluate(x)


def with_penalty(trial: optuna.Trial, x: Array, recorder: Recorder, weight: float = 10) -> float:
    problem = recorder.problem
    return recorder.evaluate(x) + weight * problem.gap * problem.violations(x).clip(0).sum()


def with_projection(trial: optuna.Trial, x: Array, recorder: Recorder, pull: float = 0) -> float:
    """``pull`` charges for the squared distance, so that the search cannot drift far outside."""
    problem = recorder.problem
    point = problem.project(x)
    return recorder.evaluate(point) + pull * problem.gap * np.sum(
        ((x - point) / problem.width) ** 2
    )


def parameter_names(problem: Problem) -> list[str]:
    return [f"x{i:02}" for i in range(problem.n)]


def optuna_solver(
    name: str, sampler: SamplerFactory, handling: Handling = as_suggested, **options: Any
) -> Solver:
    """A solver that runs ``sampler(problem, seed)`` in a study. ``options`` go to Solver."""

    def solve(recorder: Recorder, seed: int) -> None:
        problem = recorder.problem
        ranges = list(zip(parameter_names(problem), problem.lower, problem.upper, strict=True))
        k = problem.n_integers
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            study = optuna.create_study(sampler=sampler(problem, seed))
        while True:
            trial = study.ask()
            try:
                x = [trial.suggest_int(p, int(low), int(high)) for p, low, high in ranges[:k]]
                x += [
                    trial.suggest_float(p, float(low), float(high)) for p, low, high in ranges[k:]
                ]
            except optuna.TrialPruned:
                recorder.lose_trial()
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
            else:
                study.tell(trial, handling(trial, np.array(x, dtype=float), recorder))

    return Solver(name, solve, **options)


def constraint_arguments(problem: Problem) -> dict[str, Any]:
    """For our samplers, which have to discover the ranges as their peers do."""
    rows = {"A": problem.A, "b": problem.b} if len(problem.b) else {}
    if len(problem.b_eq):
        rows |= {"A_eq": problem.A_eq, "b_eq": problem.b_eq}
    return rows | {"param_names": parameter_names(problem)}


def arlch_solver(name: str, **options: Any) -> Solver:
    """``ARLCHSampler(..., **options)``."""

    def sampler(problem: Problem, seed: int) -> samplers.BaseSampler:
        from optuna_arlch import ARLCHSampler

        return ARLCHSampler(**constraint_arguments(problem), seed=seed, **options)

    return optuna_solver(name, sampler, ours=True)


def _default(sampler: type[samplers.BaseSampler], **options: Any) -> SamplerFactory:
    return lambda problem, seed: sampler(seed=seed, **options)


def _tuned_nsga2(problem: Problem, seed: int) -> samplers.BaseSampler:
    return samplers.NSGAIISampler(
        seed=seed,
        population_size=8,
        crossover=samplers.nsgaii.BLXAlphaCrossover(),
        mutation=samplers.nsgaii.PolynomialMutation(),
    )


def _tuned_gp(problem: Problem, seed: int) -> samplers.BaseSampler:
    return samplers.GPSampler(seed=seed, deterministic_objective=problem.noise is None)


def _cobyqa(recorder: Recorder, seed: int, tuned: bool) -> None:
    """COBYQA from near the middle of the ranges; the seed moves that start a little.

    Tuned, it works in the unit cube, with radii that suit the ranges and the last target, and
    starts again from a random point whenever it stops.
    """
    problem, rng = recorder.problem, np.random.default_rng(seed)
    origin, unit = (problem.lower, problem.width) if tuned else (np.zeros(problem.n), 1.0)
    bounds = Bounds((problem.lower - origin) / unit, (problem.upper - origin) / unit)
    rows = []
    if len(problem.b):
        G, h = problem.unit_inequalities if tuned else (problem.A, problem.b)
        rows.append(LinearConstraint(G, ub=h))
    if len(problem.b_eq):
        E, e = problem.unit_equalities if tuned else (problem.A_eq, problem.b_eq)
        rows.append(LinearConstraint(E, e, e))
    options = {"initial_tr_radius": 0.25, "final_tr_radius": 1e-8} if tuned else {}

    def objective(z: Array) -> float:
        x = origin + unit * z
        # COBYQA has no integers, so it gets the rounding that comes with the projection.
        return recorder.evaluate(problem.project(x) if problem.n_integers else x)

    def descend(share: Array) -> None:
        start = (problem.project(problem.lower + share * problem.width) - origin) / unit
        minimize(
            objective, start, method="COBYQA", bounds=bounds, constraints=rows, options=options
        )

    descend(rng.uniform(0.45, 0.55, problem.n))
    while tuned:
        descend(rng.uniform(0, 1, problem.n))


_with_pull = partial(with_projection, pull=0.1)
_TPE = {"max_trials": 300}
_GP = {"max_trials": 100, "max_seeds": 2, "stride": 2, "needs": "torch"}
# With a Gaussian process for each row, a trial takes ten times as long under two or three rows.
_CONSTRAINED_GP = _GP | {"max_trials": 50, "max_seeds": 1, "stride": 4, "max_rows": 3}

# A tuned peer projects too, with the best of a few settings tried on the tune split. For TPESampler
# that was its default, which is multivariate. Cheap peers come first, so that an interrupted run
# has the most to show.
SOLVERS = {
    solver.name: solver
    for solver in [
        arlch_solver("arlch"),
        arlch_solver("arlch-paper", variant="paper"),
        arlch_solver("arlch-surrogate", surrogate=True),
        optuna_solver("cmaes-projection", _default(samplers.CmaEsSampler), with_projection),
        optuna_solver("cmaes-tuned", _default(samplers.CmaEsSampler), _with_pull),
        optuna_solver(
            "cmaes-margin",
            _default(samplers.CmaEsSampler, with_margin=True),
            _with_pull,
            only_set="mixed",
        ),
        optuna_solver("cmaes-penalty", _default(samplers.CmaEsSampler), with_penalty),
        Solver("cobyqa", partial(_cobyqa, tuned=False)),
        Solver("cobyqa-tuned", partial(_cobyqa, tuned=True)),
        optuna_solver("nsga2-projection", _default(samplers.NSGAIISampler), with_projection),
        optuna_solver("nsga2-tuned", _tuned_nsga2, with_projection),
        optuna_solver("nsga2-constraints", _default(samplers.NSGAIISampler), with_constraints),
        optuna_solver("tpe-projection", _default(samplers.TPESampler), with_projection, **_TPE),
        optuna_solver("tpe-constraints", _default(samplers.TPESampler), with_constraints, **_TPE),
        optuna_solver("gp-projection", _default(samplers.GPSampler), with_projection, **_GP),
        optuna_solver("gp-tuned", _tuned_gp, with_projection, **_GP),
        optuna_solver(
            "gp-constraints", _default(samplers.GPSampler), with_constraints, **_CONSTRAINED_GP
        ),
    ]
}
