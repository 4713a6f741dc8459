"""Gathers observations into generations, in whatever order they arrive, and advances the search."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from optuna_arlch.cma.strategy import Generation, Strategy
from optuna_arlch.cma.update import CMA
from optuna_arlch.cma.variants import Variant
from optuna_arlch.guard.problem import Problem
from optuna_arlch.search.evolution.feasible_domain import RegionDomain
from optuna_arlch.search.evolution.observations import (
    as_generation,
    draws_in,
    is_within,
    outcomes_of,
    sample_of,
)
from optuna_arlch.search.evolution.origins import IN_GENERATIONS, SPREAD
from optuna_arlch.search.evolution.restarts import continued_or_restarted
from optuna_arlch.search.evolution.starts import around_best, warm_start
from optuna_arlch.search.local.domain import Domain
from optuna_arlch.search.local.window import LazyWindow, Window
from optuna_arlch.search.options import Options
from optuna_arlch.search.randomness import SURROGATE_GENERATIONS, Randomness
from optuna_arlch.search.trials import Observation
from optuna_arlch.settings import StartSettings
from optuna_arlch.space.frame import Frame
from optuna_arlch.storage.outcome import FAILED

# Advances a strategy beyond what the trials have told it, as surrogate generations do.
LookAhead = Callable[[Strategy, Window, RegionDomain, Variant, np.random.Generator], Strategy]


class Generations:
    def __init__(
        self,
        problem: Problem,
        options: Options,
        randomness: Randomness,
        look_ahead: LookAhead | None,
    ) -> None:
        self._look_ahead = look_ahead
        self._problem = problem
        self._options = options
        self._randomness = randomness
        self._state: tuple[Frame, Strategy] | None = None
        self._waiting: list[Observation] = []
        self._spread_results: list[Observation] = []  # Those of them that were spread out.
        # Those that have finished since the strategy was stored, as a new worker would see them.
        self._global_steps: list[int] = []

    @property
    def waiting(self) -> tuple[int, ...]:
        return tuple(each.number for each in self._waiting)

    @property
    def has_begun(self) -> bool:
        return self._state is not None

    @property
    def x0_is_new(self) -> bool:
        """An x0 that earlier trials have started from says less than their results do."""
        records = [each.record for each in self._waiting if each.record and each.record.draws]
        suffix = self._problem.x0_suffix
        return bool(suffix) and not any(record.config.endswith(suffix) for record in records)

    def adopt(self, frame: Frame, strategy: Strategy, waiting: Iterable[Observation]) -> None:
        self._state = (frame, strategy)
        self._global_steps = []
        self._waiting = list(waiting)
        self._spread_results = [
            each for each in self._waiting if each.draws and each.draws.origin == SPREAD
        ]

    def receive(self, observation: Observation) -> None:
        has_result = observation.outcome.tier != FAILED
        if (draws := observation.draws) and draws.is_global:
            self._global_steps.append(observation.number)
            return
        if draws and draws.origin == SPREAD and has_result:
            self._spread_results.append(observation)
            is_useful = True
        elif draws:
            # A trust-region step is no sample. It teaches CMA-ES through the surrogate generations.
            is_useful = draws.origin in IN_GENERATIONS
        else:
            is_useful = has_result and bool(observation.trial.params)
        if is_useful:
            self._waiting.append(observation)

    def advance(
        self,
        feasible_domain: RegionDomain,
        lazy_window: LazyWindow,
        author: int,
        running: Sequence[int],
        leader: int | None,
    ) -> tuple[Strategy, bool]:
        """The strategy after every generation that can be closed, and whether it has changed.

        `author` is the trial that stores the current one. Under noise, `leader` is the one that a
        model holds to be best.
        """
        domain = feasible_domain.domain
        number = feasible_domain.number
        options = self._options
        frame, stored = self._state or (domain.frame, None)
        strategy = stored or self._started(domain)
        if frame.key != domain.frame.key:
            carried = domain.carried(strategy.gaussian, frame, options.variant.first_sigma)
            strategy = replace(strategy, cma=CMA.start(carried))
            self._waiting = [each for each in self._waiting if is_within(each, domain)]
        if self._spread_results:
            strategy = self._moved_to_first_results(strategy, domain)
        if self._global_steps:
            strategy = self._moved_to_global_step(strategy, lazy_window.current(), leader)
        started = strategy

        while observations := self._next_generation(strategy, domain, running):
            window = lazy_window.current()
            repair_operator = feasible_domain.repair_operator(strategy.gaussian)
            # No sample was drawn from a strategy that has not been stored yet.
            state = author if strategy is stored else -1
            told = as_generation(observations, repair_operator, state)
            if options.variant.elitist:
                told = _with_elite(told, observations, window, strategy)
            learnt = strategy.learnt(told, feasible_domain, options.variant)
            strategy = continued_or_restarted(
                strategy, learnt, window, feasible_domain, reads_values=options.has_models
            )
        if self._look_ahead and strategy is not started:
            rng = self._randomness.of_trial(number, SURROGATE_GENERATIONS)
            strategy = self._look_ahead(
                strategy, lazy_window.current(), feasible_domain, options.variant, rng
            )
        self._state = domain.frame, strategy
        if strategy is not stored:
            self._global_steps = []
        return strategy, strategy is not stored

    def _started(self, domain: Domain) -> Strategy:
        options = self._options
        x0_is_new = self.x0_is_new
        home = domain.home(options.variant.first_sigma, self._problem.x0, options.sigma0)
        strategy = Strategy(CMA.start(home))
        usable = [each for each in self._waiting if each.outcome.tier != FAILED]
        # Fewer observations than a generation has simply join the first one.
        if len(usable) < strategy.population_size(options.variant) or not domain.dimension:
            return strategy
        self._waiting = []
        if x0_is_new:
            return strategy
        return Strategy(CMA.start(warm_start(usable, domain, options.sigma0)))

    def _moved_to_first_results(self, strategy: Strategy, domain: Domain) -> Strategy:
        """Start from where the trials that were spread out have found that there are results."""
        found = [each for each in self._waiting if each in self._spread_results]
        self._spread_results = []
        if not found:
            return strategy
        self._waiting = []
        best = min(found, key=lambda each: each.outcome)
        options = self._options
        home = domain.home(options.variant.first_sigma, sigma0=options.sigma0)
        cma = CMA.start(domain.unfrozen(replace(home, mean=sample_of(best, domain, home.mean))))
        return replace(strategy, cma=cma, flat_generations=0)

    def _moved_to_global_step(
        self, strategy: Strategy, window: Window, leader: int | None
    ) -> Strategy:
        """Start again from the best trial, if a recent global step has found it out of reach."""
        best = window.best(strategy.restarts)
        if leader is not None and not strategy.restarts:
            slots = np.flatnonzero((window.numbers == leader) & np.isfinite(window.values))
            best = int(slots[0]) if len(slots) else best
        domain = window.domain
        if best is None or not domain.dimension or window.numbers[best] not in self._global_steps:
            return strategy
        gaussian = around_best(window, best)
        distance = np.linalg.norm(strategy.gaussian.whiten(gaussian.mean))
        reach = StartSettings.OUT_OF_REACH * math.sqrt(domain.dimension)
        if strategy.generation and distance < reach:
            return strategy
        self._waiting = []
        return replace(strategy, cma=CMA.start(gaussian), flat_generations=0)

    def _next_generation(
        self, strategy: Strategy, domain: Domain, running: Sequence[int]
    ) -> list[Observation]:
        """Take from the waiting observations a generation's worth, or none."""
        restarts = strategy.restarts
        given = self._options.popsize
        waiting = []
        skipped_samples = 0
        for each in self._waiting:
            if (draws := each.draws) is None:
                waiting.append(each)
            # What was found before a restart would only pull the search back.
            elif draws.restarts == restarts:
                waiting.append(each)
                skipped_samples += len(draws.known)
        self._waiting = waiting
        popsize = given or strategy.population_size(self._options.variant)
        if waiting and running and not given:
            # The population grows to the number of workers. A trial that the last results have
            # all overtaken may be dead, so it does not count as one.
            oldest = min(each.number for each in waiting[-popsize:])
            popsize = max(popsize, sum(number > oldest for number in running))
        if len(waiting) + skipped_samples < popsize:
            return []
        total = 0
        for count, each in enumerate(waiting, start=1):
            total += len(draws.table) if (draws := draws_in(each, domain)) else 1
            if total >= popsize:
                taken = count if given else len(waiting)
                self._waiting = waiting[taken:]
                return waiting[:taken]
        return []


def _with_elite(
    told: Generation, observations: Sequence[Observation], window: Window, strategy: Strategy
) -> Generation:
    """Add the best sample of the generation before, if this one has none as good."""
    since = min(each.number for each in observations) - len(observations)
    slot = window.best(strategy.restarts, since, samples_only=True)
    outcome = None if slot is None else window.outcomes[slot]
    if outcome is None or outcome >= min(min(outcomes_of(each)) for each in observations):
        return told
    point = window.points[slot][window.domain.polytope.hull.free]
    return told.with_elite(np.where(np.isnan(point), strategy.gaussian.mean, point))
