"""Optuna's own tests for samplers."""

import pytest

from optuna_arlch import ARLCHSampler

cases = pytest.importorskip("optuna.testing.pytest_samplers", reason="needs a newer Optuna")


class TestConformance(
    cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.SingleOnlySamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return lambda: ARLCHSampler(seed=0)
