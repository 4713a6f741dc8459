import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from optuna_arlch.acquisition.improvement import log_expected_improvement
from optuna_arlch.cma.ranking import ranks
from optuna_arlch.models.global_model import (
    GlobalModel,
    Hyperparameters,
    Inputs,
    likeliest_hyperparameters,
    minus_log_likelihood,
)
from optuna_arlch.models.input_warping import bent
from optuna_arlch.models.warping import scores_of

GROUPS = np.array([0, 1, 2, 2])
FAMILY = np.array([[1.0], [1], [0], [0]])
INPUTS = Inputs(GROUPS, 0.8, bendable=np.arange(2), expected_bends=np.zeros(2), families=FAMILY)
NONE = np.zeros((0, 4))


def data(count=30, seed=0):
    X = np.random.default_rng(seed).random((count, 4))
    y = np.sin(6 * X[:, 0])
    return X, (y - y.mean()) / y.std()


@pytest.mark.parametrize(("smoothness", "nu"), [(-40, 1.5), (40, 2.5)])
def test_the_posterior_agrees_with_scikit_learn(smoothness, nu):
    (X, y), (others, _) = data(), data(10, seed=1)
    lengths, noise = np.array([0.3, 1.0, 2.0]), 0.01
    bends = [0.0, np.log(100)]
    hyperparameters = np.r_[np.log(lengths), bends, smoothness, np.log([1e-30, 1e-30, noise])]
    model = GlobalModel(X, y, INPUTS, hyperparameters, NONE)

    def with_log_scale(X):
        return np.column_stack([X[:, 0], np.log10(1 + 99 * X[:, 1]) / 2, X[:, 2:]])

    kernel = Matern(lengths[GROUPS] * np.sqrt(nu / 1.5), nu=nu) + ConstantKernel(1)
    peer = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(with_log_scale(X), y)
    (mean, deviation), (peer_mean, peer_deviation) = (
        model.posterior(others),
        peer.predict(with_log_scale(others), True),
    )
    np.testing.assert_allclose(mean, peer_mean, atol=1e-5)
    np.testing.assert_allclose(deviation, peer_deviation * (y @ peer.alpha_ / len(y)) ** 0.5, 1e-4)


@pytest.mark.parametrize("trend", [0, 3])
def test_the_likelihood_has_the_gradient_of_finite_differences(trend):
    X, y = data()
    arguments, at = (X, y, INPUTS, trend), np.array([-1, 0.2, 0.5, 1.5, -0.7, 0.4, -1, -0.5, -3])
    numeric = approx_fprime(at, lambda h: minus_log_likelihood(h, *arguments)[0], 1e-6)
    np.testing.assert_allclose(minus_log_likelihood(at, *arguments)[1], numeric, atol=1e-3)


def test_a_fit_finds_the_parameter_that_matters_and_the_noise():
    X, y = data(80)
    noisy = y + 0.5 * np.random.default_rng(1).normal(size=len(y))
    clean, rough = (likeliest_hyperparameters(X, v, INPUTS, None) for v in (y, noisy))
    assert clean[0] < clean[1:3].min() - 1 and rough[-1] > clean[-1] + 4


def test_a_fit_tells_a_smooth_function_from_one_with_kinks():
    X, y = data(80)
    kinked = np.abs(np.sin(9 * X[:, 0] + 3 * X[:, 1]))
    fits = (likeliest_hyperparameters(X, v, INPUTS, None) for v in (y, stats.zscore(kinked)))
    smooth, rough = (Hyperparameters.of(fit, INPUTS).smoothness for fit in fits)
    assert smooth > 0.9 and rough < 0.7


@pytest.mark.parametrize("sign", [1, -1])
def test_a_fit_bends_a_range_toward_the_end_where_the_detail_is(sign):
    X, _ = data(60)
    from_that_end = X[:, 0] if sign > 0 else 1 - X[:, 0]
    y = np.sin(2 * np.log(0.01 + from_that_end))
    fit = likeliest_hyperparameters(X, (y - y.mean()) / y.std(), INPUTS, None)
    assert 2 < sign * fit[INPUTS.n_parameters] < 7  # The logarithm's own bend is 4.6.


@given(st.floats(-20, 20))
def test_a_bend_keeps_the_order_and_the_ends(bend):
    x = np.array([-0.5, 0, 0.01, 0.3, 0.7, 1, 1.5])
    bent_x = bent(x[:, None], np.array([bend]))[:, 0]
    assert (np.diff(bent_x) > 0).all()
    np.testing.assert_allclose(bent_x[[0, 1, -2, -1]], [-0.5, 0, 1, 1.5], atol=1e-6)


def test_what_is_learnt_of_one_member_of_a_family_carries_over_to_another():
    X, _ = data(20)
    X[:, 1] = 0.5
    y = np.cos(np.pi * X[:, 0])
    hyperparameters = np.array([2, 2, 2, 0, 0, 0, -3, 2, -9.0])
    model = GlobalModel(X, y, INPUTS, hyperparameters, NONE)
    at_the_ends = np.array([[0.5, 0, 0.5, 0.5], [0.5, 1, 0.5, 0.5]])
    np.testing.assert_allclose(model.posterior(at_the_ends).mean, [1, -1], atol=0.1)


def test_a_pending_point_removes_the_doubt_around_it_and_leaves_the_mean():
    (X, y), (pending, _), hyperparameters = (
        data(),
        data(3, seed=1),
        np.array([-1, -1, -1, 0, 0, 0, -1, -1, -9.0]),
    )
    before, after = (
        GlobalModel(X, y, INPUTS, hyperparameters, each).posterior(pending)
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


def test_under_noise_the_luck_of_the_best_values_is_not_magnified():
    values = np.append(1e-6 * np.arange(10), np.linspace(1, 9, 20))
    assert np.ptp(scores_of(ranks(values), values)[:10]) > 0.3
    scores = scores_of(ranks(values), values, is_noisy=True)
    assert 0 < np.ptp(scores[:10]) < 1e-4
    assert scores.std() == pytest.approx(1)


def test_the_misfit_is_the_error_of_models_that_each_lack_one_point():
    X, y = data(12)
    pending, _ = data(3, seed=1)
    hyperparameters = np.array([-1, -1, -1, 0, 0, 0, -1, -1, -3.0])
    errors = []
    for i in range(len(y)):
        model = GlobalModel(np.delete(X, i, 0), np.delete(y, i), INPUTS, hyperparameters, NONE)
        errors.append(y[i] - model.posterior(X[[i]]).mean[0])
    misfit = GlobalModel(X, y, INPUTS, hyperparameters, pending).misfit
    assert misfit == pytest.approx(np.sqrt(np.mean(np.square(errors))))


def test_a_freak_best_value_leads_by_no_more_than_its_rank():
    def lead(best):
        scores = scores_of(np.arange(20), np.append(best, np.linspace(1, 2, 19)))
        return scores[1] - scores[0]

    assert 0 < lead(-1e30) < lead(0.8) < lead(-100)
