"""Optimisation in Optuna under constraints that are never broken."""

from optuna_arlch.analysis import recommend, shadow_prices
from optuna_arlch.best import best_feasible_trial
from optuna_arlch.cma.arlch import ARLCH
from optuna_arlch.errors import InfeasibleConstraintsError
from optuna_arlch.feasible import FeasibleSampler
from optuna_arlch.region import FeasibleRegion
from optuna_arlch.sampler import ARLCHSampler

__all__ = [
    "ARLCH",
    "ARLCHSampler",
    "FeasibleRegion",
    "FeasibleSampler",
    "InfeasibleConstraintsError",
    "best_feasible_trial",
    "recommend",
    "shadow_prices",
]
