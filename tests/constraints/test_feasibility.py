import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optuna_arlch.constraints.declaration import declare
from optuna_arlch.constraints.feasibility import FeasibilityCheck


def holds(text, values, continuous):
    rows = declare(constraints=text).rows.over("abc"[: len(values)])
    return FeasibilityCheck(rows, np.full(len(values), continuous)).holds(
        np.array(values, dtype=float)
    )


@pytest.mark.parametrize(
    ("text", "values", "as_floats", "on_grid"),
    [
        ("a + b + c <= 10", [4, 3, 3], True, True),
        ("a + b + c < 10", [4, 3, 3], False, False),
        ("a + b <= 0.3", [0.1, 0.2], False, True),
        ("a + b < 0.8", [0.1, 0.7], False, False),
        ("a + b + c <= 0.6", [0.3, 0.2, 0.1], False, True),
        ("a <= b", [0.1, 0.1], True, True),
        ("a < b", [0, 0], False, False),
        ("a + b <= 1e15", [1e15, 1], False, False),
        ("a + b == 1", [0.5, 0.5 + 1e-12], True, False),
        ("a + b == 1", [0.5, 0.5 - 1e-8], False, False),
        ("a + 1000.2 <= 1000.3", [0.1 - 1e-15], False, True),
        ("a <= 1", [np.nan], False, False),
    ],
)
def test_the_promise(text, values, as_floats, on_grid):
    assert (holds(text, values, True), holds(text, values, False)) == (as_floats, on_grid)


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([1, -1, 0.1, 3, 0.5]), min_size=3, max_size=3),
    st.lists(st.sampled_from([0, 0.1, 0.25, 1 / 3, 0.7, 2]), min_size=3, max_size=3),
    st.integers(-3, 40),
)
def test_what_passes_holds_in_every_order(a, x, ulps):
    terms = [factor * value for factor, value in zip(a, x, strict=True)]
    limit = float(sum(terms) + ulps * 1e-16)
    if holds(f"{a[0]}*a + {a[1]}*b + {a[2]}*c <= {limit!r}", x, True):
        assert all(p + q + r <= limit for p, q, r in itertools.permutations(terms))
