"""The model that leads the trust region under noise."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from optuna_arlch.models.response_surface import around_the_best
from optuna_arlch.models.variance_components import VarianceComponents

MINIMUM = np.array([0.3, -0.2, 0.1])


def bowl(points):
    return (points - MINIMUM) ** 2 @ [1, 2, 4]


def surface_of(points, values, may_lead=None):
    """As in the search, the point that looks best comes first. Returns its centre too."""
    order = np.argsort(values, kind="stable")
    may_lead = np.ones(len(points), bool) if may_lead is None else may_lead
    surface, leader = around_the_best(points[order], values[order], may_lead[order])
    return surface, points[order][leader]


def newton_point(surface, centre):
    model = surface.quadratic()
    return centre - np.linalg.solve(model.H, model.g)


def components(rng, n):
    factors = rng.normal(size=(2, n, 12))
    terms = factors @ factors.transpose(0, 2, 1) / 12
    errors = np.array([np.ones(n), rng.random(n) ** 4])
    return VarianceComponents(terms, errors, 2.0, np.array([(0.0, 3.0)] * 4))


def covariance_of(parts, variances):
    return np.tensordot(variances[:2], parts.terms, 1) + np.diag(variances[2:] @ parts.errors) + 2


def test_the_likelihood_and_its_gradient_are_those_of_scipys_normal_distribution():
    rng = np.random.default_rng(0)
    parts = components(rng, 20)
    y, logs = rng.normal(size=20), rng.normal(size=4)

    def expected(logs):
        return -multivariate_normal(cov=covariance_of(parts, np.exp(logs))).logpdf(y)

    value, gradient = parts.minus_log_likelihood(y, np.exp(logs))
    assert value + 10 * np.log(2 * np.pi) == pytest.approx(expected(logs))
    assert gradient == pytest.approx(approx_fprime(logs, expected, 1e-6), abs=1e-4)


def test_the_variances_that_made_the_data_are_found_again():
    rng = np.random.default_rng(0)
    parts = components(rng, 300)
    true = np.array([30, 0.3, 0.05, 4])
    y = rng.multivariate_normal(np.zeros(300), covariance_of(parts, true))
    assert np.log(parts.likeliest(y, None, 60) / true) == pytest.approx(0, abs=1)


def test_the_quadratic_has_the_derivatives_of_the_posterior():
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (80, 3))
    values = bowl(points) + np.sin(3 * points[:, 0] * points[:, 1]) + 0.05 * rng.normal(size=80)
    surface, _ = surface_of(points, values)
    model = surface.quadratic()
    for step in 1e-2 * rng.normal(size=(8, 3)):
        mean, covariance = surface.posterior(np.array([step, 0 * step, -step]))
        slope = np.array([0.5, 0, -0.5])
        assert slope @ mean == pytest.approx(model.g @ step, abs=1e-4)
        assert [1, -2, 1] @ mean == pytest.approx(step @ model.H @ step, rel=1e-2)
        doubt = step @ model.g_covariance @ step
        assert slope @ covariance @ slope == pytest.approx(doubt, rel=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_the_minimum_of_a_noisy_bowl_is_found_far_below_the_noise(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (100, 3))
    surface, centre = surface_of(points, bowl(points) + 0.3 * rng.normal(size=100))
    assert bowl(newton_point(surface, centre)) < 0.03
    assert surface.explained > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_a_centre_that_seems_to_be_the_minimum_leaves_as_much_doubt_as_least_squares(seed):
    """A surface that is surer would stop looking around."""
    rng = np.random.default_rng(seed)
    half = rng.uniform(-1, 1, (50, 3))
    steps = np.vstack([np.zeros(3), half, -half])
    # Opposite steps have equal errors, so that the values show no slope at all.
    values = (steps**2).sum(axis=1) + np.append(0, np.tile(0.3 * rng.normal(size=50), 2))
    surface, _ = surface_of(steps, values, np.arange(101) == 0)
    model = surface.quadratic()
    of_the_minimum = model.g_covariance.trace() / model.H.diagonal().mean() ** 2
    by_least_squares = 0.3**2 * np.linalg.inv(steps.T @ steps).trace() / 2**2
    assert 0.8 < of_the_minimum / by_least_squares < 5


def test_noise_that_is_a_share_of_the_value_is_modelled_so():
    rng = np.random.default_rng(0)
    points = MINIMUM + rng.normal(size=(100, 3)) * np.logspace(-2, 0, 100)[:, None]
    surface, centre = surface_of(points, bowl(points) * (1 + 0.2 * rng.normal(size=100)))
    at_the_bottom, high_up = np.sqrt(surface.error_variances(np.array([0, 10])))
    assert high_up == pytest.approx(2, rel=0.3) and at_the_bottom < 0.01
    assert bowl(newton_point(surface, centre)) < 1e-5


def test_a_lucky_trial_does_not_lead_and_nor_does_one_that_may_not():
    rng = np.random.default_rng(0)
    points = np.vstack([MINIMUM, MINIMUM + 0.25, rng.uniform(-1, 1, (80, 3))])
    values = bowl(points) + np.append([0, -0.9], 0.3 * rng.normal(size=80))
    assert values.argmin() == 1
    assert (surface_of(points, values)[1] == MINIMUM).all()
    assert (surface_of(points, values, np.arange(82) == 5)[1] == points[5]).all()


def test_pure_noise_is_not_explained():
    rng = np.random.default_rng(0)
    surface, _ = surface_of(rng.random((150, 4)), rng.normal(size=150))
    assert surface.explained < 0.1


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_neither_the_unit_nor_a_diverged_run_matters(scale):
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (100, 3))
    values = scale * (bowl(points) + 0.1 * rng.normal(size=100))
    values[np.argsort(values)[-3:]] = 1.7e308
    assert bowl(newton_point(*surface_of(points, values))) < 0.1


def test_equal_values_or_equal_points_give_no_surface():
    points = np.eye(3)
    assert around_the_best(points, np.ones(3), np.ones(3, bool)) is None
    assert around_the_best(0 * points, np.arange(3.0), np.ones(3, bool)) is None
    assert around_the_best(points[:2], np.arange(2.0), np.ones(2, bool)) is not None
