"""Optuna's own tests for samplers."""

import pytest
from optuna.samplers import RandomSampler, TPESampler

from optuna_arlch import ARLCHSampler, FeasibleSampler

cases = pytest.importorskip("optuna.testing.pytest_samplers", reason="needs a newer Optuna")


class TestConformance(
    cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return lambda: ARLCHSampler(seed=0)


class TestConformanceWithoutModels(cases.SingleOnlySamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: ARLCHSampler(seed=0, surrogate=False)


class TestFeasibleConformance(cases.BasicSamplerTestCase, cases.MultiObjectiveSamplerTestCase):
    @pytest.fixture(params=[RandomSampler, TPESampler])
    def sampler(self, request):
        return lambda: FeasibleSampler(request.param(seed=0))


class TestFeasibleRelativeConformance(cases.RelativeSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: FeasibleSampler(TPESampler(n_startup_trials=0, multivariate=True))


@pytest.mark.filterwarnings("ignore:FeasibleSampler was given")
class TestConstrainedConformance(cases.BasicSamplerTestCase, cases.MultiObjectiveSamplerTestCase):
    """With a constraint, the inner sampler sees the study through a view."""

    @pytest.fixture
    def sampler(self):
        return lambda: FeasibleSampler(TPESampler(seed=0), constraints="unused <= 1")
