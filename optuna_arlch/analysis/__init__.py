"""What a finished study can tell: which trial to ship, and what its limits cost."""

from optuna_arlch.analysis.curve import PriceCurve, price_curve
from optuna_arlch.analysis.prices import ShadowPrice, ShadowPrices, shadow_prices
from optuna_arlch.analysis.recommendation import Recommendation, recommend

__all__ = [
    "PriceCurve",
    "Recommendation",
    "ShadowPrice",
    "ShadowPrices",
    "price_curve",
    "recommend",
    "shadow_prices",
]
