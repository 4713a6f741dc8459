import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from optuna_arlch.guard.inference.knowledge import Knowledge
from optuna_arlch.guard.problem import Problem
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.search.bayesian.features import Features


def features_of(space, A_eq=None, b_eq=None):
    problem = Problem.of(None, None, A_eq, b_eq, None, None, space)
    encoding = Encoding(Knowledge(problem, "", {}).inferred)
    return encoding, Features(encoding)


def test_a_family_needs_both_a_like_name_and_the_same_range():
    units = IntDistribution(1, 50)
    space = {"units_1": units, "units_2": units, "units_3": IntDistribution(1, 9), "depth": units}
    encoding, features = features_of(space)
    (members,) = features.inputs.families.T
    assert set(np.compress(members, encoding.axes.names)) == {"units_1", "units_2"}


def test_the_weights_of_a_mixture_are_no_family():
    space = {f"w{i}": FloatDistribution(0, 1) for i in range(4)}
    assert features_of(space)[1].inputs.families.shape == (4, 1)
    assert features_of(space, np.ones(4), 1)[1].inputs.families.shape == (4, 0)


@pytest.mark.parametrize(
    "distribution", [IntDistribution(16, 128, step=16), CategoricalDistribution(range(16, 129, 16))]
)
def test_a_size_also_has_its_alignment(distribution):
    encoding, features = features_of({"size": distribution})
    points = np.array([encoding.point({"size": size}) for size in (48, 80, 96, 64, 128)])
    alignments = features(points)[:, 1]
    assert np.sign(np.diff(alignments)).tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize(
    "distribution",
    [
        IntDistribution(1, 64),
        IntDistribution(100, 1000, step=100),
        CategoricalDistribution([8, 16, 32, 64, 128, 256]),
    ],
)
def test_other_grids_have_no_alignment(distribution):
    encoding, features = features_of({"size": distribution})
    assert features(np.zeros((1, len(encoding.axes)))).shape == (1, 1)


def test_only_a_positive_range_on_a_linear_scale_is_expected_to_bend():
    space = {
        "a": FloatDistribution(1e-5, 0.1),
        "b": FloatDistribution(1, 10),
        "c": FloatDistribution(1e-5, 0.1, log=True),
        "d": FloatDistribution(-1, 1),
    }
    a, b, c, d = features_of(space)[1].inputs.expected_bends
    assert a == pytest.approx(4 * b) and b > 0 and c == d == 0
