import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.objectives import MIX, SAMPLERS, run


@pytest.mark.parametrize("kind", SAMPLERS)
@settings(max_examples=15)
@given(rng=st.randoms(use_true_random=True))
def test_no_objective_gets_an_infeasible_point(kind, rng):
    assert run(rng, kind, n_trials=25)["trials"] >= 25


@pytest.mark.parametrize("kind", SAMPLERS)
@settings(max_examples=7)
@given(rng=st.randoms(use_true_random=True))
def test_nor_under_rules_that_are_not_linear(kind, rng):
    assert run(rng, kind, n_trials=15, has_rules=True)["trials"] >= 15


@pytest.mark.parametrize(
    "seed",
    [
        2349,  # A switch in a row got into a plan unjudged.
        10025,  # A crash between two suggestions led to a false error.
        31565,  # A plan counted on a nested switch, which did not come.
        40329,  # After an error a plan counted again on what had stayed away.
        40774,  # Parameters that came late led to a false error.
        40522,  # A pickled trial kept a wish for a range that had shrunk since.
    ],
)
def test_what_the_long_run_has_found(seed):
    rng = random.Random(seed)
    assert run(rng, rng.choice(MIX), n_trials=25)["trials"] >= 25
