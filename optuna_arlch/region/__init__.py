"""`FeasibleRegion`: what the constraints leave of a search space, known before any trial."""

from optuna_arlch.region.feasible_region import FeasibleRegion

__all__ = ["FeasibleRegion"]
