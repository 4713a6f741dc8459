"""Figures, a table and a dashboard callback, made from what a study has stored.

Only drawing needs Plotly, and only the dashboard functions need optuna-dashboard.
"""

from optuna_arlch.visualization.adaptation import plot_adaptation
from optuna_arlch.visualization.constraints import plot_constraints
from optuna_arlch.visualization.dashboard import DashboardCallback, update_dashboard
from optuna_arlch.visualization.prices import plot_shadow_price
from optuna_arlch.visualization.region import plot_feasible_region
from optuna_arlch.visualization.table import constraint_table

__all__ = [
    "DashboardCallback",
    "constraint_table",
    "plot_adaptation",
    "plot_constraints",
    "plot_feasible_region",
    "plot_shadow_price",
    "update_dashboard",
]
