import numpy as np
import pytest
from optuna.distributions import FloatDistribution
from scipy.optimize import LinearConstraint, minimize

from optuna_arlch.guard.inference.knowledge import Knowledge
from optuna_arlch.guard.problem import Problem
from optuna_arlch.search.bayesian.activation import ActivationModel
from optuna_arlch.search.bayesian.candidates import Candidates
from optuna_arlch.search.bayesian.encoding import Encoding
from tests.planted import planted


def candidates_of(space, A=None, b=None, A_eq=None, b_eq=None, param_names=None):
    problem = Problem.of(A, b, A_eq, b_eq, param_names, None, space)
    encoding = Encoding(Knowledge(problem, "", {}).inferred)
    n = len(encoding.axes)
    activation = ActivationModel(np.zeros((0, n)), encoding.unordered)
    return encoding, Candidates(encoding, activation, np.full(n, np.nan), np.random.default_rng(0))


def test_a_mixture_is_projected_as_slsqp_does_it():
    space = {f"x{i}": FloatDistribution(0, 1) for i in range(6)}
    _, candidates = candidates_of(space, A_eq=np.ones(6), b_eq=1)
    for point in candidates.random(20):
        nearest = minimize(
            lambda x, point=point: ((x - point) ** 2).sum(),
            np.full(6, 1 / 6),
            bounds=[(0, 1)] * 6,
            constraints=LinearConstraint(np.ones(6), 1, 1),
        )
        np.testing.assert_allclose(candidates.repaired(point[None])[0], nearest.x, atol=2e-3)


def test_recombinations_follow_a_ridge_from_its_worse_points_to_its_better():
    _, candidates = candidates_of({name: FloatDistribution(0, 1) for name in "xy"})
    ranked = np.linspace([0.6, 0.3], [0.2, 0.1], 10)
    points = candidates.recombined(ranked, 60)
    crossed, strides = points[::2], points[1::2]
    assert np.isin(crossed[:, 0], ranked[:, 0]).all() and np.isin(crossed[:, 1], ranked[:, 1]).all()
    np.testing.assert_allclose(strides[:, 0], 2 * strides[:, 1])
    assert np.median(strides[:, 0]) > 0.6


def test_most_candidates_survive_many_rows_and_are_about_feasible():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(12, 8))
    b = A @ rng.random(8) + 0.3
    encoding, candidates = candidates_of({f"x{i}": FloatDistribution(0, 1) for i in range(8)}, A, b)
    points = encoding.cube.to_values(candidates.repaired(candidates.random(200)))
    assert len(points) > 100 and (points @ A.T <= b + 0.005).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_candidate_survives_the_way_to_parameters_and_back(seed):
    problem = planted(seed)
    encoding, candidates = candidates_of(problem.space, **problem.arguments)
    for point in encoding.cube.rounded(candidates.random(5)):
        np.testing.assert_allclose(encoding.point(encoding.params(point)), point, atol=1e-4)


def test_presence_is_learnt_for_choices_counts_thresholds_and_chains():
    def masked(points):
        kind, count, share, nested = points[:, :4].T
        comes = [kind > 0, count > 0.3, count > 0.7, share > 0.6, (kind > 0) & (nested == 1)]
        points = points.copy()
        points[:, 3:] = np.where(np.transpose(comes), points[:, 3:], np.nan)
        return points

    rng = np.random.default_rng(0)
    points = rng.random((400, 8))
    points[:, [0, 1, 3]] = rng.integers([3, 5, 2], size=(400, 3)) / [2, 4, 1]
    activation = ActivationModel(masked(points[:60]), np.arange(8) == 0)
    agrees = np.isnan(activation.masked(points[60:])) == np.isnan(masked(points[60:]))
    assert agrees[:, [3, 4, 5, 7]].all() and agrees[:, 6].mean() > 0.9
