"""The portfolio that `ARLCHSampler` uses."""

from __future__ import annotations

from optuna_arlch.search.bayesian.front import better_front
from optuna_arlch.search.bayesian.global_step import GlobalStep
from optuna_arlch.search.evolution.evolution import Evolution
from optuna_arlch.search.evolution.surrogate_generations import after_surrogate_generations
from optuna_arlch.search.exhaustion import Exhaustion
from optuna_arlch.search.noise import NoiseTest
from optuna_arlch.search.openers import Spreading, UsersStart
from optuna_arlch.search.portfolio import Portfolio
from optuna_arlch.search.proposer import Context
from optuna_arlch.search.trust_region import TrustRegion


def default_portfolio(context: Context) -> Portfolio:
    if context.trials.n_objectives > 1:
        return Portfolio(
            context, explorer=GlobalStep(context, better_front), last_resort=Exhaustion(context)
        )
    return portfolio_with_models(context) if context.options.has_models else ranks_only(context)


def ranks_only(context: Context) -> Portfolio:
    evolution = Evolution(context)
    return Portfolio(context, openers=[Spreading(context, evolution)], fallback=evolution)


def portfolio_with_models(
    context: Context,
    *,
    global_step: bool = True,
    trust_region: bool = True,
    surrogate_generations: bool = True,
) -> Portfolio:
    """Each of the three models can be left out, for an ablation."""
    evolution = Evolution(context, after_surrogate_generations if surrogate_generations else None)
    return Portfolio(
        context,
        openers=[Spreading(context, evolution), UsersStart(context, evolution), NoiseTest(context)],
        explorer=GlobalStep(context) if global_step else None,
        refiner=TrustRegion(context, evolution.neighbourhood) if trust_region else None,
        fallback=evolution,
        last_resort=Exhaustion(context),
    )
