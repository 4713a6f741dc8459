"""Each acquisition against Monte Carlo integration."""

import numpy as np
import pytest
from optuna._hypervolume import compute_hypervolume

from optuna_arlch.acquisition.base import Product
from optuna_arlch.acquisition.feasibility import ProbabilityOfFeasibility
from optuna_arlch.acquisition.hypervolume import ExpectedHypervolumeImprovement
from optuna_arlch.acquisition.improvement import ExpectedImprovement
from optuna_arlch.models.base import Normal
from optuna_arlch.numerics.pareto import are_nondominated, nondominated_boxes


class Belief:
    """A model whose mean is one of the features."""

    def __init__(self, column, deviation):
        self.column, self.deviation = column, deviation

    def posterior(self, X):
        return Normal(X[:, self.column], np.full(len(X), self.deviation))


@pytest.mark.parametrize("distrust", [1, 3])
@pytest.mark.parametrize("of_objective", [1, 1.5])
def test_constrained_expected_improvement(distrust, of_objective):
    X = np.array([[0.0, 0.0], [1.0, -0.5], [-0.5, 0.4]])
    acquisition = Product(
        ExpectedImprovement(Belief(0, 0.7), 0.2, distrust=of_objective),
        ProbabilityOfFeasibility(Belief(1, 0.3), 0.1, distrust=distrust),
    )
    deviations = 0.7 * of_objective, 0.3 * distrust
    drawn = np.random.default_rng(0).normal(X, deviations, (400_000, *X.shape))
    gains = np.maximum(0.2 - drawn[..., 0], 0) * (drawn[..., 1] <= 0.1)
    np.testing.assert_allclose(np.exp(acquisition(X)), gains.mean(axis=0), rtol=0.02)


@pytest.mark.parametrize("m", [1, 2, 3, 4])
@pytest.mark.parametrize("ideal", [-np.inf, 0.2])
def test_expected_hypervolume_improvement(m, ideal):
    rng = np.random.default_rng(m)
    front = rng.dirichlet(np.ones(m), 6) if m > 1 else np.array([[0.4]])
    mean = np.full(m, 0.25)
    models = [Belief(j, 0.15) for j in range(m)]
    boxes = nondominated_boxes(front, np.ones(m), max_boxes=1000)
    (found,) = ExpectedHypervolumeImprovement(models, boxes, ideal=ideal)(mean[None])

    # The gain is the volume of the points that the new values dominate, and the front does not.
    drawn = np.maximum(rng.normal(mean, 0.15, (400_000, m)), ideal)
    points = rng.uniform(np.minimum(drawn, 1), 1)
    is_open = ~(front <= points[:, None]).all(axis=2).any(axis=1)
    volumes = np.maximum(1 - drawn, 0).prod(axis=1)
    assert np.exp(found) == pytest.approx((volumes * is_open).mean(), rel=0.02)


@pytest.mark.parametrize("m", [2, 3, 4, 5])
@pytest.mark.parametrize("seed", range(5))
def test_the_boxes_fill_what_the_front_leaves_also_with_ties(m, seed):
    values = np.random.default_rng(seed).integers(1, 6, (25, m)).astype(float)
    reference = np.full(m, 5.0)
    levels, lower, upper = nondominated_boxes(values, reference, max_boxes=10_000)
    levels = np.maximum(levels, 0)
    sides = np.take_along_axis(levels, upper, 0) - np.take_along_axis(levels, lower, 0)
    assert (sides >= 0).all()
    assert sides.prod(axis=1).sum() == 5**m - compute_hypervolume(values, reference)


def test_the_boxes_are_bounded_in_number():
    front = np.random.default_rng(0).dirichlet(np.ones(8), 40)
    assert 8 <= len(nondominated_boxes(front, np.ones(8), max_boxes=200).lower) <= 200


def test_nondominated_rows_agree_with_brute_force():
    rows = np.random.default_rng(0).integers(0, 5, (60, 3))
    kept = {tuple(a) for a in rows if not any((b <= a).all() and (b < a).any() for b in rows)}
    assert sorted(map(tuple, rows[are_nondominated(rows)])) == sorted(kept)
