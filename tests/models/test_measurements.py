"""The models of limits, crashes and learning curves."""

import numpy as np
import pytest
from scipy.special import ndtr

from optuna_arlch.models.classifier import CrashClassifier
from optuna_arlch.models.global_model import Inputs, Kernel
from optuna_arlch.models.learning_curves import final_values
from optuna_arlch.models.warping import compressed, limit_scores


def classifier_of(X, have_crashed):
    n = X.shape[1]
    inputs = Inputs(np.arange(n), 1.0, np.arange(0), np.zeros(0), np.zeros((n, 0)))
    kernel = Kernel(X, inputs, np.log([*[1.0] * n, 0.4, 0.4, 1]), trend=6)
    return CrashClassifier(kernel, X, have_crashed)


def survival(classifier, X):
    mean, deviation = classifier.posterior(np.array(X))
    return ndtr(-mean / deviation)


def test_the_classifier_finds_an_edge():
    X, others = np.random.default_rng(0).random((2, 80, 3))
    chances = survival(classifier_of(X, X[:, 0] + X[:, 1] > 1), others)
    assert np.mean((chances < 0.5) == (others[:, 0] + others[:, 1] > 1)) > 0.93


def test_a_lone_crash_is_an_accident_and_a_group_is_not():
    X = np.vstack([[0.2, 0.5], np.random.default_rng(0).random((60, 2))])
    classifier = classifier_of(X, (X[:, 0] > 0.7) | (np.arange(61) == 0))
    assert classifier.accidents[0] > 0.9 and np.median(classifier.accidents[X[:, 0] > 0.7]) < 0.05
    at_the_accident, in_the_group = survival(classifier, [[0.2, 0.5], [0.9, 0.5]])
    assert at_the_accident > 0.9 and in_the_group < 0.1


def test_final_values_follow_the_trials_that_went_on():
    truths = np.random.default_rng(0).uniform(1, 2, 40)
    lasts = np.resize([9, 9, 4, 0], 40)
    curves = [
        {step: truth + 3 / (1 + step) for step in range(last + 1)}
        for truth, last in zip(truths, lasts, strict=True)
    ]
    means, deviations = final_values(curves, np.where(lasts == 9, truths, np.nan))
    np.testing.assert_allclose(means, truths, atol=0.05)
    assert ((deviations > 0) == (lasts < 9)).all()


def test_a_curve_that_no_other_trial_shares_has_no_final_value():
    means, _ = final_values([{}, {0: 1.0}], np.array([2.0, np.nan]))
    assert np.isnan(means[1])


def test_a_limit_on_a_product_becomes_about_linear():
    X = np.random.default_rng(0).random((40, 3))
    logs = X @ [3, 1, 2]
    scores, threshold = limit_scores(np.exp(logs) - 8, X)
    assert np.corrcoef(scores, logs)[0, 1] > 0.99 > np.corrcoef(np.exp(logs), logs)[0, 1]
    assert ((scores <= threshold) == (np.exp(logs) <= 8)).all()


@pytest.mark.parametrize("values", [[0, 0, 0, 1], [-1e300, 0, 1e300, 1], [1e-300, 2e-300, 1, 1]])
def test_warped_values_are_finite_and_keep_their_order(values):
    values = np.array(values, dtype=float)
    for scores in (compressed(values, np.median(values)), limit_scores(values, np.eye(4))[0]):
        assert np.isfinite(scores).all() and np.ptp(scores) > 0
        assert (np.diff(scores[np.argsort(values)]) >= 0).all()
