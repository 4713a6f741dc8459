"""Proposers for the beginning of a study: the user's own start, and a way out of failures."""

from __future__ import annotations

from optuna_arlch.cma.parameters import default_population_size
from optuna_arlch.guard.guard import Proposal
from optuna_arlch.search.evolution.evolution import Evolution
from optuna_arlch.search.evolution.origins import SPREAD
from optuna_arlch.search.proposer import Context, Request
from optuna_arlch.search.randomness import SPREADING
from optuna_arlch.search.trials import Observation, Status
from optuna_arlch.settings import PortfolioSettings as Settings
from optuna_arlch.space.sampling import at_shares, random_point


class UsersStart:
    """Before the models have a say, `x0` gets a trial and `sigma0` a generation of CMA-ES."""

    origins = ()

    def __init__(self, context: Context, evolution: Evolution) -> None:
        self._has_x0 = bool(context.guards.problem.x0)
        self._has_sigma0 = context.options.sigma0 is not None
        self._evolution = evolution

    def observe(self, observation: Observation) -> None:
        pass

    def propose(self, request: Request) -> Proposal | None:
        if not (self._has_x0 or self._has_sigma0):
            return None
        if (near := self._evolution.neighbourhood(request)) is None:
            return None
        is_at_x0 = self._has_x0 and near.is_first
        is_near_x0 = self._has_sigma0 and not near.strategy.generation
        return self._evolution.propose(request) if is_at_x0 or is_near_x0 else None


class Spreading:
    """While all trials fail, it follows a Sobol' sequence, whose holes are smaller than random."""

    origins = ()

    def __init__(self, context: Context, evolution: Evolution) -> None:
        self._context = context
        self._evolution = evolution
        self._failures = 0
        self._has_a_result = False

    def observe(self, observation: Observation) -> None:
        if observation.status is Status.FAILED:
            self._failures += 1
        elif observation.status is not Status.DEAD_END:
            self._has_a_result = True

    def propose(self, request: Request) -> Proposal | None:
        if self._has_a_result or self._failures < Settings.FAILURES_BEFORE_SPREADING:
            return None
        if (near := self._evolution.neighbourhood(request)) is None:
            return None
        domain = near.domain
        if self._context.guards.problem.x0:  # The user's own start deserves a whole generation.
            patience = default_population_size(domain.dimension)
            if self._failures < Settings.FAILURES_BEFORE_SPREADING + patience:
                return None
        from scipy.stats import qmc  # It is slow to import, and few studies get here.

        randomness = self._context.randomness
        region = domain.region
        sequence = qmc.Sobol(len(domain.axes), seed=randomness.integer_of_trial(0, SPREADING))
        shares = sequence.fast_forward(request.number).random(1)[0]
        values = at_shares(domain.axes, shares, region.relaxation.low, region.relaxation.high)
        if not region.projector.accepts(values):
            values = random_point(region, randomness.of_trial(request.number, SPREADING))
        return near.proposal(near.repair_operator.as_it_is(values), SPREAD)
