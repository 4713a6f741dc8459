"""Spreads the trials over the whole region, for as long as none has had a result."""

from __future__ import annotations

from optuna_arlch.guard.guard import Proposal
from optuna_arlch.search.proposals import Turn
from optuna_arlch.search.randomness import SPREADING
from optuna_arlch.space.sampling import at_shares, random_point


def spread_point(turn: Turn) -> Proposal | None:
    """The next point of a Sobol' sequence, which leaves smaller holes than random ones do."""
    if not turn.has_only_failures:
        return None
    from scipy.stats import qmc  # It is slow to import, and few studies get here.

    domain = turn.repair_operator.domain
    region = domain.region
    relaxation = domain.region.relaxation
    sequence = qmc.Sobol(len(domain.axes), seed=turn.randomness.integer_of_trial(0, SPREADING))
    shares = sequence.fast_forward(turn.number).random(1)[0]
    values = at_shares(domain.axes, shares, relaxation.low, relaxation.high)
    if not region.projector.accepts(values):
        values = random_point(region, turn.randomness.of_trial(turn.number, SPREADING))
    return turn.propose(turn.repair_operator.as_it_is(values), "spread")
