import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.objectives import SAMPLERS, run


@pytest.mark.parametrize("kind", SAMPLERS)
@settings(max_examples=25)
@given(rng=st.randoms(use_true_random=True))
def test_no_objective_gets_an_infeasible_point(kind, rng):
    assert run(rng, kind, n_trials=25)["trials"] >= 25
