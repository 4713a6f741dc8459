"""A derivative-free trust-region method from the best trial, in between the samples of CMA-ES."""

from optuna_arlch.search.trust_region.iteration import STEP, TrustRegion

__all__ = ["STEP", "TrustRegion"]
