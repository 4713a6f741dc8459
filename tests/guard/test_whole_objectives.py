"""Short runs of `tests.objectives`, whose docstring says how to start a long one."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.objectives import MODES, SAMPLERS, run, run_seed


@pytest.mark.parametrize("kind", SAMPLERS)
@settings(max_examples=5)
@given(rng=st.randoms(use_true_random=True))
@pytest.mark.slow
def test_no_objective_gets_an_infeasible_point(kind, rng):
    assert run(rng, kind, n_trials=25)["trials"] >= 25


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_nor_in_any_mode(mode, seed):
    assert run_seed(seed, n_trials=15, modes=[mode])["trials"] >= 15


@pytest.mark.parametrize(
    "seed",
    [
        2349,  # A switch in a row got into a plan unchecked.
        10025,  # A crash between two suggestions led to a false error.
        31565,  # A plan counted on a nested switch, which did not come.
        40329,  # After an error a plan counted again on what had stayed away.
        40774,  # Parameters that came late led to a false error.
        40522,  # A pickled trial kept a proposal for a range that had shrunk since.
    ],
)
@pytest.mark.slow
def test_what_the_long_run_has_found(seed):
    assert run_seed(seed, n_trials=25, modes=())["trials"] >= 25


@pytest.mark.parametrize(
    "seed",
    [
        82,  # A plan counted on an enqueued value, with choices that had not brought it.
        318,  # A gated sum was held against a branch without its terms.
        1249,  # A wrong guess at a count led to a false error.
    ],
)
@pytest.mark.slow
def test_what_it_has_found_in_the_modes(seed):
    assert run_seed(seed, n_trials=25)["trials"] >= 25
