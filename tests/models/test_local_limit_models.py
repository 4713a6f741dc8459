import numpy as np
import pytest

from optuna_arlch.models import taylor_series
from optuna_arlch.models.edge import Edge
from optuna_arlch.models.local_limits import LimitRegression
from optuna_arlch.numerics.nonlinear_step import step_within_limits
from optuna_arlch.settings import EdgeSettings

EVIDENCE = EdgeSettings.EVIDENCE_FOR_CRASHES


def nearest_first(steps):
    return steps[np.argsort(np.linalg.norm(steps, axis=1))]


def regression(excess, steps):
    return LimitRegression.fit(steps, excess(np.vstack([0 * steps[0], steps]))[:, None])


def test_the_variances_are_the_diagonals_of_the_covariances():
    X = np.random.default_rng(0).normal(size=(5, 3))
    diagonals = [each.diagonal() for each in taylor_series.covariances_by_degree(X)]
    assert np.array(taylor_series.variances_by_degree(X)) == pytest.approx(np.array(diagonals))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("warp", [np.asarray, np.expm1])
def test_a_limit_model_knows_on_which_side_a_new_point_lies(scale, warp):
    def quadratic(steps):
        return steps @ [1, -2, 0.5] + steps[:, 0] * steps[:, 1] - 0.2

    steps, new = np.random.default_rng(0).normal(size=(2, 20, 3)) / 2
    model = regression(lambda s: scale * warp(quadratic(s)), nearest_first(steps))
    (means,), _ = model.predict(new)
    assert (np.sign(means) == np.sign(quadratic(new))).all()


def test_the_error_of_a_noisy_limit_is_its_noise():
    rng = np.random.default_rng(0)
    steps = nearest_first(rng.normal(size=(60, 2)))
    model = regression(lambda s: s[:, 0] + rng.normal(0, 0.1, len(s)), steps)
    (means,), (errors,) = model.predict(np.array([[0.0, 0], [0.5, 0]]))
    assert errors / (2 * (means[1] - means[0])) == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_an_edge_predicts_failures_in_spite_of_one_by_chance(seed):
    steps, new = np.random.default_rng(seed).normal(size=(2, 80, 3)) / 10
    steps = nearest_first(steps)
    depths = steps @ [2, -1, 1] - 0.05
    has_failed = (depths > 0) | (depths == depths.min())
    (means,), (errors,) = Edge.fit(steps, has_failed, EVIDENCE).predict(new)
    is_right = (means > 0) == (new @ [2, -1, 1] > 0.05)
    assert is_right.mean() > 0.9 and is_right[np.abs(means) > 2.5 * errors].all()


def test_failures_at_random_make_no_edge():
    def has_edge(rng):
        steps = nearest_first(rng.normal(size=(40, 3)) / 10)
        return Edge.fit(steps, rng.random(40) < 0.2, EVIDENCE) is not None

    assert sum(has_edge(np.random.default_rng(seed)) for seed in range(20)) <= 2


NO_ROWS = np.zeros((0, 2)), np.zeros(0), np.zeros(0, dtype=bool)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_within_limits_is_as_good_as_any_point_of_a_grid(seed):
    rng = np.random.default_rng(seed)
    g, centre, row = rng.normal(size=(3, 2))
    root = rng.normal(size=(2, 2)) / 2

    def excesses(steps):
        return (np.linalg.norm(steps - centre, axis=1) - np.linalg.norm(centre) - 0.1)[None]

    def model(steps):
        return steps @ g + ((steps @ root) ** 2).sum(axis=-1) / 2

    rows = row[None], np.array([0.2]), np.array([False])
    s = step_within_limits(g, root @ root.T, rows, excesses, np.zeros(2))
    grid = np.mgrid[-1:1:201j, -1:1:201j].reshape(2, -1).T
    grid = grid[(excesses(grid)[0] <= 0) & (grid @ row <= 0.2) & ((grid**2).sum(axis=1) <= 1)]
    assert max(excesses(s[None]).max(), row @ s - 0.2, s @ s - 1) < 1e-4
    assert model(s) <= model(grid).min() + 1e-4


@pytest.mark.parametrize("tilt", [1e-2, 1e-3])
def test_a_step_follows_a_limit_along_which_the_model_barely_falls(tilt):
    def excesses(steps):
        return steps[None, :, 0] + tilt * steps[None, :, 1] ** 2

    g = np.array([-1, -tilt])
    s = step_within_limits(g, np.zeros((2, 2)), NO_ROWS, excesses, np.array([0.5, 0]))
    assert s == pytest.approx([-tilt / 4, 0.5], rel=0.02)


@pytest.mark.parametrize("tilt", [1e-3, 1e-4, 1e-5])
def test_a_step_goes_the_whole_radius_along_a_flat_limit(tilt):
    g = np.array([-1, -tilt])
    s = step_within_limits(g, np.zeros((2, 2)), NO_ROWS, lambda s: s[None, :, 0], -g / 2)
    assert s[0] <= 1e-9 and s[1] > 0.85


@pytest.mark.parametrize("seed", range(10))
def test_a_step_keeps_a_limit_on_which_the_solver_does_not_converge(seed):
    rng = np.random.default_rng(seed)
    curvatures = np.geomspace(1e-4, 1e-1, 10)
    g = np.append(-1, 1e-3 * rng.normal(size=9))

    def excesses(steps):
        return (steps[:, 0] + steps**2 @ curvatures)[None]

    rows = np.zeros((0, 10)), *NO_ROWS[1:]
    s = step_within_limits(g, np.zeros((10, 10)), rows, excesses, -g / 2)
    assert excesses(s[None]) < 1e-10
    along = g[1:]
    gain_of_steepest_descent = (along @ along) ** 2 / (4 * along**2 @ curvatures[1:])
    assert -g @ s > 0.9 * gain_of_steepest_descent


def test_a_limit_out_of_reach_is_approached_whatever_that_costs():
    s = step_within_limits(
        np.array([1.0, 0]), np.zeros((2, 2)), NO_ROWS, lambda s: 3 - s[None, :, 0], np.zeros(2)
    )
    assert s == pytest.approx([1, 0], abs=1e-3)
