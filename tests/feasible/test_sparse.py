"""`FeasibleSampler` where few of many flags may be on."""

import math

import numpy as np
import optuna
import pytest
from optuna import samplers
from scipy import stats

from optuna_arlch import FeasibleSampler
from tests.helpers import ints, lost

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def flags_chosen(inner, n, most, n_trials):
    def objective(trial):
        chosen.append(ints(trial, n, 0, 1))
        assert chosen[-1].sum() <= most
        return -chosen[-1] @ np.arange(1, n + 1)

    chosen = []
    text = " + ".join(f"x{i}" for i in range(n)) + f" <= {most}"
    study = optuna.create_study(sampler=FeasibleSampler(inner, text))
    study.optimize(objective, n_trials=n_trials)
    assert lost(study) == 0
    return np.array(chosen[1:])  # The first trial discovers the ranges.


@pytest.mark.slow
def test_random_points_are_uniform_over_a_sparse_region():
    flags = flags_chosen(samplers.RandomSampler(0), 30, 3, 201)
    share_of_three = math.comb(30, 3) / sum(math.comb(30, k) for k in range(4))
    assert stats.binomtest((flags.sum(axis=1) == 3).sum(), 200, share_of_three).pvalue > 0.002
    assert stats.chisquare(flags.sum(axis=0)).pvalue > 0.002
    assert len(np.unique(flags, axis=0)) > 185  # About four pairs of 200 among 4,526 coincide.


@pytest.mark.parametrize(
    ("inner", "n", "most", "n_trials"),
    [
        (samplers.NSGAIISampler(seed=0), 30, 3, 40),
        pytest.param(samplers.TPESampler(seed=0), 300, 10, 14, marks=pytest.mark.slow),
    ],
    ids=["nsga-ii", "tpe"],
)
def test_a_proposal_with_too_many_flags_keeps_as_many_as_it_may(inner, n, most, n_trials):
    flags = flags_chosen(inner, n, most, n_trials)
    assert (flags.sum(axis=1) == most).all()
    assert len(np.unique(flags, axis=0)) == len(flags)
    # Ties must not always favour the same end of the list.
    assert 0.25 < flags[:, : n // 2].sum() / flags.sum() < 0.75
