import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from optuna_arlch.acquisition.improvement import log_expected_improvement
from optuna_arlch.cma.ranking import ranks
from optuna_arlch.models.global_model import (
    GlobalModel,
    likeliest_hyperparameters,
    minus_log_likelihood,
)
from optuna_arlch.models.warping import scores_of

GROUPS = np.array([0, 1, 2, 2])
NONE = np.zeros((0, 4))


def data(count=30, seed=0):
    X = np.random.default_rng(seed).random((count, 4))
    y = np.sin(6 * X[:, 0])
    return X, (y - y.mean()) / y.std()


def test_the_posterior_agrees_with_scikit_learn():
    (X, y), (others, _) = data(), data(10, seed=1)
    lengths, noise = np.array([0.3, 1.0, 2.0]), 0.01
    model = GlobalModel(X, y, GROUPS, np.log([*lengths, 1e-30, noise]), NONE)
    kernel = Matern(lengths[GROUPS], nu=2.5)
    peer = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(X, y)
    (mean, deviation), (peer_mean, peer_deviation) = (
        model.posterior(others),
        peer.predict(others, True),
    )
    np.testing.assert_allclose(mean, peer_mean, atol=1e-5)
    np.testing.assert_allclose(deviation, peer_deviation * (y @ peer.alpha_ / len(y)) ** 0.5, 1e-4)


def test_the_likelihood_has_the_gradient_of_finite_differences():
    X, y = data()
    arguments, at = (X, y, GROUPS, X @ X.T), np.array([-1, 0.2, 0.5, -1, -3])
    numeric = approx_fprime(at, lambda h: minus_log_likelihood(h, *arguments)[0], 1e-6)
    np.testing.assert_allclose(minus_log_likelihood(at, *arguments)[1], numeric, atol=1e-3)


def test_a_fit_finds_the_parameter_that_matters_and_the_noise():
    X, y = data(80)
    noisy = y + 0.5 * np.random.default_rng(1).normal(size=len(y))
    clean, rough = (likeliest_hyperparameters(X, v, GROUPS, 0.8, None) for v in (y, noisy))
    assert clean[0] < clean[1:3].min() - 1 and rough[-1] > clean[-1] + 4


def test_a_pending_point_removes_the_doubt_around_it_and_leaves_the_mean():
    (X, y), (pending, _), hyperparameters = (
        data(),
        data(3, seed=1),
        np.array([-1, -1, -1, -1, -9.0]),
    )
    before, after = (
        GlobalModel(X, y, GROUPS, hyperparameters, each).posterior(pending)
        for each in (NONE, pending)
    )
    np.testing.assert_allclose(after[0], before[0], atol=1e-9)
    assert (after[1] < before[1] / 10).all()


@pytest.mark.parametrize("z", [-20, -5, -1, 0, 0.5, 8, 100])
def test_expected_improvement_agrees_with_quadrature(z):
    def gain(t):
        return t * np.exp(stats.norm.logpdf(z - t) - stats.norm.logpdf(min(z, 0)))

    integral = integrate.quad(gain, max(z - 10, 0), max(z, 0) + 10)[0]
    expected = np.log(2 * integral) + stats.norm.logpdf(min(z, 0))
    (found,) = log_expected_improvement(np.array([1 - 2.0 * z]), np.array([2.0]), 1)
    assert found == pytest.approx(expected, abs=1e-6)


def test_expected_improvement_falls_with_the_mean_however_far():
    means = np.append(-np.geomspace(1e9, 1, 200), np.geomspace(1, 1e9, 200))
    assert (np.diff(log_expected_improvement(means, np.ones(400), 0)) < 0).all()


@given(
    st.lists(st.floats(allow_nan=False), min_size=2, max_size=30).filter(lambda v: len({*v}) > 1)
)
def test_scores_keep_the_order_of_any_values(values):
    values = np.sort(values)
    scores = scores_of(ranks(values), values)
    assert scores.std() == pytest.approx(1)
    assert ((np.diff(scores) > 0) == (values[1:] > values[:-1])).all()
