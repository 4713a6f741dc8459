"""AR-LCH and the methods of Section 2.3, all on the CMA-ES of Section 2.2.

A method yields its state before each generation, until its distribution degenerates.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from types import SimpleNamespace

import numpy as np

from optuna_arlch import ARLCH
from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.cma.parameters import Parameters, default_population_size, parameters
from optuna_arlch.cma.ranking import Penalty
from optuna_arlch.cma.repair import Repair, Repaired
from optuna_arlch.cma.strategy import Generation, Strategy
from optuna_arlch.cma.update import CMA
from optuna_arlch.cma.variants import VARIANTS
from optuna_arlch.numerics.polytope import HalfSpaces, Polytope

from .problems import Problem

PAPER = VARIANTS["paper"]


@dataclass(frozen=True)
class State:
    gaussian: Gaussian
    penalty: Penalty | None = None


Method = Callable[[Problem, Gaussian, np.random.Generator], Iterator[State]]


def arlch(problem: Problem, start: Gaussian, rng: np.random.Generator) -> Iterator[State]:
    seed = int(rng.integers(2**32))
    es = ARLCH(
        problem.A, problem.b, start.mean, start.scales[0], start.C, seed=seed, variant="paper"
    )
    # Figure 5 shows more of the state than ARLCH makes public. The paper has no restarts.
    while not (strategy := es._strategy).restarts:
        yield State(strategy.gaussian, strategy.penalty)
        candidates = [es.ask() for _ in range(es.population_size)]
        es.tell([(c, problem.f(c.x)) for c in candidates])


class NearestPointRepair(Repair):
    """Eq. (6) alone: a violated row need not hold with equality at the repaired point."""

    def _solve(
        self, sample: Floats, x: Floats, excess: Floats, margin: Floats, equal: Mask
    ) -> Repaired | None:
        return super()._solve(sample, x, excess, margin, np.zeros_like(equal))


def arlch_eq6(problem: Problem, start: Gaussian, rng: np.random.Generator) -> Iterator[State]:
    rows = HalfSpaces(problem.A, problem.b, np.zeros(2 * problem.n))
    polytope = Polytope.of(rows, np.zeros(2 * problem.n, bool), start.mean, start.deviations)
    strategy = Strategy(CMA.start(start))
    popsize = default_population_size(problem.n)
    while not strategy.is_spent(start.deviations, np.inf * start.deviations):
        yield State(strategy.gaussian, strategy.penalty)
        repair = NearestPointRepair(polytope, strategy.gaussian)
        drawn = [repair.draw(z, rng) for z in rng.standard_normal((popsize, problem.n))]
        told = Generation(
            samples=np.array([d.sample for d in drawn]),
            values=problem.f(np.array([d.x for d in drawn])),
            distances=np.array([d.distance for d in drawn]),
            injected=np.zeros(popsize, bool),
        )
        strategy = strategy.updated(told, repair(strategy.gaussian.mean), PAPER)


class PlainCMA:
    """Plain CMA-ES with the parameters of Table 1. Iterating over it yields its states."""

    def __init__(self, start: Gaussian, rng: np.random.Generator) -> None:
        self.start, self.rng, self.cma = start, rng, CMA.start(start)
        self.n = len(start.mean)
        self.popsize = default_population_size(self.n)
        self.par = parameters(self.n, self.popsize, PAPER)

    def __iter__(self) -> Iterator[State]:
        while not Strategy(self.cma).is_spent(
            self.start.deviations, np.inf * self.start.deviations
        ):
            yield State(self.cma.gaussian)

    def ask(self, count: int | None = None) -> Floats:
        z = self.rng.standard_normal((count or self.popsize, self.n))
        return self.cma.gaussian.mean + z @ self.cma.gaussian.factor.T

    def tell(self, samples: Floats, values: Floats, par: Parameters | None = None) -> None:
        ranked = samples[np.argsort(values, kind="stable")]
        self.cma = self.cma.updated(ranked, np.zeros(self.popsize, bool), par or self.par)


def cma_es(problem: Problem, start: Gaussian, rng: np.random.Generator) -> Iterator[State]:
    """Ignores the bounds, so it is meant for `problem.unconstrained()`."""
    es = PlainCMA(start, rng)
    for state in es:
        yield state
        samples = es.ask()
        es.tell(samples, problem.f(samples))


def resampling(
    problem: Problem, start: Gaussian, rng: np.random.Generator, draws: int = 500
) -> Iterator[State]:
    """Section 2.3.1. A candidate that is infeasible in all of its draws ranks last."""
    es = PlainCMA(start, rng)
    for state in es:
        yield state
        samples, failed = np.empty((es.popsize, es.n)), np.ones(es.popsize, bool)
        for _ in range(draws):
            samples[failed] = es.ask(np.count_nonzero(failed))
            failed = ~problem.within_bounds(samples).all(axis=1)
            if not failed.any():
                break
        es.tell(samples, np.where(failed, np.inf, problem.f(samples)))


def ap_bch(problem: Problem, start: Gaussian, rng: np.random.Generator) -> Iterator[State]:
    """Section 2.3.2, with pycma's adaptation of the coefficients. It is for Box only."""
    from cma import BoundPenalty
    from cma.transformations import GenoPheno

    es = PlainCMA(start, rng)
    penalty = BoundPenalty([list(problem.lower), list(problem.upper)])
    # What BoundPenalty reads of pycma's optimiser, whose update differs from Section 2.2.
    view = SimpleNamespace(N=es.n, popsize=es.popsize, gp=GenoPheno(es.n), sigma=1.0)
    view.sp = SimpleNamespace(weights=SimpleNamespace(mueff=es.par.mu_w))
    for generation, state in enumerate(es):
        yield state
        samples = es.ask()
        clipped = np.clip(samples, problem.lower, problem.upper)
        values = problem.f(clipped)
        view.mean, view.countiter, view.more_to_write = state.gaussian.mean, generation, []
        view.sm = SimpleNamespace(variances=state.gaussian.deviations**2)
        penalty.update(values, view)
        es.tell(samples, values + (penalty.gamma * (samples - clipped) ** 2).mean(axis=1))


def lagrangian(problem: Problem, start: Gaussian, rng: np.random.Generator) -> Iterator[State]:
    """Section 2.3.3, with pycma's default adaptation. It evaluates f at infeasible points."""
    from cma.constraints_handler import AugmentedLagrangian

    class Unlogged(AugmentedLagrangian):
        def _init_(self) -> None:
            self.logging = 0  # The original opens loggers, which create a directory.

    es = PlainCMA(start, rng)
    penalties = Unlogged(es.n)
    A, b = problem.A, problem.b
    for state in es:
        yield state
        samples, mean = es.ask(), state.gaussian.mean
        values, excess = problem.f(samples), samples @ A.T - b
        penalties.set_coefficients(values, excess)
        penalties.update(problem.f(mean), A @ mean - b)
        es.tell(samples, values + [sum(penalties(g)) for g in excess])


def active(problem: Problem, start: Gaussian, rng: np.random.Generator) -> Iterator[State]:
    """Section 2.3.4: infeasible candidates rank last, and have negative weights in C's update."""
    es = PlainCMA(start, rng)
    # The section gives no size for them, so they share the negative total of active CMA-ES.
    signed = parameters(es.n, es.popsize, replace(PAPER, negative_weights=True)).full.weights
    total, sharers = signed[signed < 0].sum(), np.count_nonzero(signed < 0)
    for state in es:
        yield state
        samples = es.ask()
        feasible = problem.within_bounds(samples).all(axis=1)
        last = np.sort(~feasible)  # Which ranks the infeasible candidates take.
        weights = np.where(last, 0, es.par.weights)
        par = replace(es.par, weights=weights)
        if feasible.any():
            weights = weights / weights.sum()
            par = replace(par, weights=weights, mu_w=1 / (weights @ weights))
        full = replace(par.full, weights=np.where(last, total / max(last.sum(), sharers), weights))
        es.tell(samples, np.where(feasible, problem.f(samples), np.inf), replace(par, full=full))


METHODS: dict[str, Method] = {
    "Unconstrained CMA-ES": cma_es,
    "AR-LCH": arlch,
    "AR-LCH, Eq. (6) only": arlch_eq6,
    "AP-BCH": ap_bch,
    "Augmented Lagrangian": lagrangian,
    "Resampling": resampling,
    "Death penalty": partial(resampling, draws=1),
    "Active constraint handling": active,
}
