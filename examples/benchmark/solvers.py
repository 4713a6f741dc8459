"""The solvers under comparison. Each learns the ranges, the rows and the values it asks for."""

import math
import warnings
from collections import deque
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
from .sets import PROBLEM_SETS, TASK_SETS

SamplerFactory = Callable[[Problem, int], samplers.BaseSampler]
_ALL_SETS = (*TASK_SETS, *PROBLEM_SETS)
Handling = Callable[[optuna.Trial, Array, Recorder], float]


@dataclass(frozen=True)
class Solver:
    """``solve(recorder, seed)`` goes on until the recorder stops it, or gives up before that.

    A costly solver is held to ``max_trials``. On the synthetic ``sets`` it is also held to the
    first ``max_seeds`` seeds, and to every ``stride``-th problem that has at most ``max_rows``
    rows. It is skipped without the module that it ``needs``. ``ours`` ties its cached runs to the
    source of the package.
    """

    name: str
    solve: Callable[[Recorder, int], None]
    ours: bool = False
    max_trials: int = 1000
    max_seeds: int | None = None
    stride: int = 1
    max_rows: float = np.inf
    sets: tuple[str, ...] = tuple(PROBLEM_SETS)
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
    charge = pull and pull * problem.gap * np.sum(((x - point) / problem.width) ** 2)
    return recorder.evaluate(point) + charge


def optuna_solver(
    name: str,
    sampler: SamplerFactory,
    handling: Handling = as_suggested,
    *,
    in_flight: int = 1,
    **options: Any,
) -> Solver:
    """A solver that runs ``sampler(problem, seed)`` in a study. ``options`` go to Solver."""

    def solve(recorder: Recorder, seed: int) -> None:
        problem = recorder.problem
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            study = optuna.create_study(sampler=sampler(problem, seed))
        running: deque[tuple[optuna.Trial, Array]] = deque()
        while True:
            trial = study.ask()
            try:
                running.append((trial, problem.suggest(trial)))
            except optuna.TrialPruned:
                recorder.lose_trial()
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
            if len(running) == in_flight:
                trial, x = running.popleft()
                if math.isnan(value := handling(trial, x, recorder)):
                    study.tell(trial, state=optuna.trial.TrialState.FAIL)
                else:
                    study.tell(trial, value)

    return Solver(name, solve, **options)


def arlch_solver(
    name: str, sets: tuple[str, ...] = _ALL_SETS, in_flight: int = 1, **options: Any
) -> Solver:
    """``ARLCHSampler(..., **options)``."""

    def sampler(problem: Problem, seed: int) -> samplers.BaseSampler:
        from optuna_arlch import ARLCHSampler

        return ARLCHSampler(**problem.constraint_arguments, seed=seed, **options)

    return optuna_solver(name, sampler, in_flight=in_flight, ours=True, sets=sets)


def _feasible_tpe(problem: Problem, seed: int) -> samplers.BaseSampler:
    from optuna_arlch import FeasibleSampler

    return FeasibleSampler(samplers.TPESampler(seed=seed), **problem.constraint_arguments)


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
    return samplers.GPSampler(seed=seed, deterministic_objective=not problem.is_noisy)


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
        arlch_solver("arlch-ranks", surrogate=False),
        arlch_solver("arlch-paper", tuple(PROBLEM_SETS), variant="paper"),
        arlch_solver("arlch-parallel", tuple(TASK_SETS), in_flight=8),
        optuna_solver("feasible-tpe", _feasible_tpe, ours=True, sets=tuple(TASK_SETS)),
        optuna_solver(
            "random-projection",
            _default(samplers.RandomSampler),
            with_projection,
            sets=tuple(TASK_SETS),
        ),
        optuna_solver(
            "cmaes-projection", _default(samplers.CmaEsSampler), with_projection, sets=_ALL_SETS
        ),
        optuna_solver("cmaes-tuned", _default(samplers.CmaEsSampler), _with_pull),
        optuna_solver(
            "cmaes-margin",
            _default(samplers.CmaEsSampler, with_margin=True),
            _with_pull,
            sets=("mixed",),
        ),
        optuna_solver("cmaes-penalty", _default(samplers.CmaEsSampler), with_penalty),
        Solver("cobyqa", partial(_cobyqa, tuned=False)),
        Solver("cobyqa-tuned", partial(_cobyqa, tuned=True)),
        optuna_solver("nsga2-projection", _default(samplers.NSGAIISampler), with_projection),
        optuna_solver("nsga2-tuned", _tuned_nsga2, with_projection),
        optuna_solver("nsga2-constraints", _default(samplers.NSGAIISampler), with_constraints),
        optuna_solver(
            "tpe-projection", _default(samplers.TPESampler), with_projection, sets=_ALL_SETS, **_TPE
        ),
        optuna_solver("tpe-constraints", _default(samplers.TPESampler), with_constraints, **_TPE),
        optuna_solver(
            "gp-projection", _default(samplers.GPSampler), with_projection, sets=_ALL_SETS, **_GP
        ),
        optuna_solver("gp-tuned", _tuned_gp, with_projection, **_GP),
        optuna_solver(
            "gp-constraints", _default(samplers.GPSampler), with_constraints, **_CONSTRAINED_GP
        ),
    ]
}
