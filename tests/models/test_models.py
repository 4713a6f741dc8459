import numpy as np
import pytest
from scipy.stats import multivariate_normal

from optuna_arlch.models.local_process import GaussianProcess
from optuna_arlch.models.marginal_likelihood import likeliest
from optuna_arlch.models.quadratic_model import QuadraticModel, fit


@pytest.mark.parametrize("seed", range(5))
def test_the_likeliest_covariance_is_the_one_that_scipy_finds(seed):
    rng = np.random.default_rng(seed)
    y, roots = rng.normal(size=6), rng.normal(size=(8, 6, 9)) * rng.lognormal(size=(8, 6, 1))
    covariances = roots @ roots.transpose(0, 2, 1)
    likelihoods = [
        max(multivariate_normal(cov=factor * K).logpdf(y) for factor in np.logspace(-3, 3, 61))
        for K in covariances
    ]
    best = likeliest(np.eye(len(covariances)), covariances, y)
    assert best.index == np.argmax(likelihoods)
    assert best.weights == pytest.approx(np.linalg.solve(covariances[best.index], y))


def test_the_local_model_recovers_a_quadratic():
    rng = np.random.default_rng(0)
    g, root, steps = rng.normal(size=4), rng.normal(size=(4, 4)), rng.normal(size=(20, 4))
    H = root + root.T
    model = fit(steps, steps @ g + ((steps @ H) * steps).sum(axis=1) / 2)
    factor = g[0] / model.g[0]
    assert factor > 0 and factor * model.g == pytest.approx(g, abs=1e-6)
    assert factor * model.H == pytest.approx(H, abs=1e-6)


def test_the_local_model_finds_the_tip_of_a_cone():
    def error(seed):
        rng = np.random.default_rng(seed)
        tip, root, steps = rng.normal(size=3) / 8, rng.normal(size=(3, 3)), rng.normal(size=(15, 3))
        steps = steps[np.argsort(np.linalg.norm(steps, axis=1))]
        heights = np.linalg.norm((np.vstack([0 * tip, steps]) - tip) @ root, axis=1)
        model = fit(steps, heights[1:] - heights[0])
        return np.linalg.norm((np.linalg.solve(model.H, -model.g) - tip) @ root) / heights[0]

    # A quadratic through the values themselves leads to a worse point than the centre.
    assert np.median([error(seed) for seed in range(20)]) < 1


@pytest.mark.parametrize("ratio", [0.5, 0.9])
def test_a_slope_is_not_taken_for_a_cone(ratio):
    steps = np.outer(np.cumsum(ratio ** -np.arange(9.0)), [1, 1])
    model = fit(steps, steps.sum(axis=1))
    assert model(-steps[-1]) == pytest.approx(-model(steps[-1]), rel=1e-3)


@pytest.mark.parametrize("count", [20, 42, 60])
@pytest.mark.parametrize("seed", range(3))
def test_a_plane_is_not_taken_for_noise(seed, count):
    rng = np.random.default_rng(seed)
    g, steps = rng.normal(size=10), rng.normal(size=(count, 10))
    model = fit(steps, steps @ g, may_be_noisy=True)
    assert isinstance(model, QuadraticModel)
    assert model.g * g[0] / model.g[0] == pytest.approx(g, abs=1e-4)


def wavy(points):
    return (points**2) @ [1, 2, 3] + 3 * np.sin(points[:, 0] + points[:, 1])


@pytest.mark.parametrize("noise", [0, 1, 3])
def test_the_landscape_predicts_new_values_and_tells_signal_from_noise(noise):
    rng = np.random.default_rng(0)
    points, new = rng.normal(size=(2, 150, 3))
    process = GaussianProcess.fit(points, wavy(points) + noise * rng.normal(size=150))
    expected, _ = process.predict(new)
    assert np.corrcoef(expected, wavy(new))[0, 1] > 0.95
    share = process.noise / expected.var()
    assert share == pytest.approx(noise**2 / wavy(new).var(), rel=0.5, abs=1e-3)


def test_doubt_grows_away_from_the_data():
    points, new = np.random.default_rng(0).normal(size=(2, 30, 3))
    process = GaussianProcess.fit(points, wavy(points))
    at, near, far = (process.predict(each)[1] for each in (points, new, 5 * new))
    assert 10 * at < near < far / 10


def test_equal_values_give_no_model():
    points = np.eye(3)
    assert fit(points, np.zeros(3)) is None and GaussianProcess.fit(points, np.full(3, 7.0)) is None
