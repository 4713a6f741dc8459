"""Keeps one study's table of trials up to date, and asks the portfolio for points."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from optuna_arlch.guard.guard import Proposal
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.search.branches import with_choices_in_rules, with_switches
from optuna_arlch.search.portfolio import Portfolio
from optuna_arlch.search.proposer import Context, DrawChoice, Request
from optuna_arlch.space.axes import Axis
from optuna_arlch.space.frame import Scaling
from optuna_arlch.storage.internals.store import enqueued
from optuna_arlch.storage.reader import Cursor

MakePortfolio = Callable[[Context], Portfolio]


class Search:
    """Everything here can be rebuilt from the storage, which is how workers share it."""

    def __init__(self, context: Context, make_portfolio: MakePortfolio) -> None:
        self.context = context
        self._portfolio = make_portfolio(context)
        self._cursor = Cursor()

    def propose(
        self, trial: FrozenTrial, inferred: InferredSpace, draw_choice: DrawChoice
    ) -> Proposal:
        """A value for each numeric parameter and each switch, as far as they are known."""
        trials = self.context.trials
        with self.context.guards.lock:
            running = self._catch_up(trial.number)
            given = enqueued(trial)
            request = Request(
                trial, trial.number, inferred, given, running, self._cursor, draw_choice
            )
            proposal = self._portfolio.propose(request) or Proposal({})
            if proposal.values:
                # Other trials may be asked for before this one has asked for all its values.
                trials.pending[trial.number] = {**proposal.values, **given}
            best = trials.incumbent.params
        if inferred.rows.rules and proposal.values:
            proposal = with_choices_in_rules(proposal, request)
        return with_switches(proposal, request, best) if inferred.switches else proposal

    def first_value(
        self, name: str, distribution: BaseDistribution, rng: np.random.Generator, anywhere: bool
    ) -> object:
        """A value as the first distribution would draw it, for a parameter that it lacks."""
        axis = Axis.of(distribution, in_rows=False)
        options = self.context.options
        x0 = self.context.guards.problem.x0
        scaling = Scaling.between(np.array([axis.low]), np.array([axis.high]), np.array([axis.log]))
        centre = np.array([0.5])
        if name in x0:
            centre = scaling.to_unit(np.array([axis.internal(axis.nearest(x0[name]))]))
        sigma = options.sigma0 or options.variant.first_sigma
        unit = rng.uniform(size=1) if anywhere else rng.normal(centre, sigma)
        return axis.at(float(scaling.to_values(np.clip(unit, 0, 1))[0]))

    def _catch_up(self, number: int) -> list[FrozenTrial]:
        """Observe what has finished before this trial. Returns the others in flight."""
        trials = self.context.trials
        news = self.context.guards.reader.news(self._cursor, number)
        # Reading a trial can raise, as for a newer format, and none may then be observed twice.
        observations = [trials.observation_of(trial) for trial in news.finished]
        self._cursor = news.cursor
        for observation in observations:
            trials.add(observation)
            self._portfolio.observe(observation)
        trials.update_pending(news.running)
        return news.running
