import math
import subprocess
import sys

import optuna
import pytest

from optuna_arlch import ARLCHSampler
from optuna_arlch.visualization import constraint_table
from tests.helpers import floats, ints, optimise
from tests.visualization.studies import TRIANGLE, copied, towards_one, triangle


def table_at(params, objective, constraints):
    study = optuna.create_study(sampler=ARLCHSampler(constraints=constraints))
    study.enqueue_trial(params)
    study.optimize(objective, n_trials=1)
    return constraint_table(study)


def test_rows_are_in_the_users_units_and_sense(solved):
    x0, x1 = solved.best_params.values()
    upper, lower = constraint_table(solved)
    assert upper == (TRIANGLE[0], pytest.approx(1), "<=", 1, 0, True)
    value, slack = pytest.approx(x0 + x1), pytest.approx(x0 + x1 - 0.1)
    assert lower == (TRIANGLE[1], value, ">=", 0.1, slack, False)


def test_it_prints_in_columns():
    table = table_at({"x0": 0.25, "x1": 0.75}, towards_one, ["0.5 <= x1 <= 0.75", "x0 + x1 == 1"])
    assert str(table).splitlines() == [
        "name                  value  relation  limit  slack  binding",
        "0.5 <= x1 <= 0.75 #1   0.75        >=    0.5   0.25       no",
        "0.5 <= x1 <= 0.75 #2   0.75        <=   0.75      0      yes",
        "x0 + x1 == 1              1        ==      1      0      yes",
    ]


@pytest.mark.parametrize(
    ("row", "binds"),
    [
        ("3*x0 + 5*x1 <= 18", True),
        ("3*x0 + 5*x1 <= 19", False),
        ("3*x0 + 5*x1 < 19", True),
        ("3*x0 + 5*x1 < 20", False),
    ],
)
def test_a_grid_row_binds_when_no_step_fits(row, binds):
    (found,) = table_at({"x0": 2, "x1": 2}, lambda trial: float(ints(trial, 2, 0, 9).sum()), row)
    assert (found.value, found.binding) == (16, binds)


@pytest.mark.parametrize(("x1", "binds"), [(2e-9, False), (1.000001e-9, True)])
def test_binding_is_relative_on_a_log_scale(x1, binds):
    def objective(trial):
        return floats(trial, 2, 1e-10, 1, log=True).sum()

    assert table_at({"x0": 1e-9, "x1": x1}, objective, "x0 <= x1")[0].binding == binds


def test_a_large_offset_does_not_hide_slack():
    def objective(trial):
        return floats(trial, 2, 1e9, 1e9 + 1).sum()

    (row,) = table_at({"x0": 1e9, "x1": 1e9 + 0.125}, objective, "x0 <= x1")
    assert (row.slack, row.binding) == (0.125, False)


@pytest.mark.filterwarnings("ignore:ARLCHSampler was given")
def test_an_absent_parameter_leaves_a_budget_in_force_but_not_an_ordering():
    rows = ["x0 + x1 + x2 <= 1", "x0 <= x2", "x0 + x2 == 0.25"]
    budget, ordering, equality = table_at({"x0": 0.25, "x1": 0.5}, towards_one, rows)
    assert (budget.value, budget.slack, equality.slack) == (0.75, 0.25, 0)
    assert math.isnan(ordering.value) and math.isnan(ordering.slack) and not ordering.binding


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_the_best_trial_is_optunas(direction):
    study = triangle(30, direction=direction)
    study.enqueue_trial({"x0": 1.0, "x1": 1.0} if direction == "minimize" else {"x0": 0, "x1": 0})
    with pytest.warns(UserWarning, match="marked infeasible"):
        study.optimize(towards_one, n_trials=1)
    assert study.best_trial.number != 30
    assert constraint_table(study)[1].value == pytest.approx(sum(study.best_params.values()))


def test_later_constraints_replace_earlier_ones():
    study = triangle(30)
    study.sampler = ARLCHSampler(constraints="x0 + x1 <= 0.3", seed=0)
    with pytest.warns(UserWarning, match="best_feasible_trial"):
        study.optimize(towards_one, n_trials=30)
    (row,) = constraint_table(study)
    assert (row.name, row.value, row.binding) == ("x0 + x1 <= 0.3", pytest.approx(0.3), True)


def test_it_is_empty_without_a_best_trial_or_without_rows():
    assert constraint_table(triangle(0)) == constraint_table(optimise(towards_one, 3)) == []


def test_lost_rows_are_an_error(solved):
    with pytest.raises(ValueError, match="missing or damaged"):
        constraint_table(copied(solved, study_attrs=lambda attrs: {}))


@pytest.mark.slow
def test_only_drawing_needs_plotly():
    script = """
import sys
sys.modules["plotly"] = sys.modules["optuna_dashboard"] = None
import optuna
from optuna_arlch import ARLCHSampler, visualization
study = optuna.create_study(sampler=ARLCHSampler(constraints="x <= 0.5"))
study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=2)
print(visualization.constraint_table(study)[0].name)
for draw in (visualization.plot_constraints, visualization.update_dashboard):
    try:
        draw(study)
    except ImportError as error:
        print(error)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    name, plots, dashboard = result.stdout.splitlines()
    assert name == "x <= 0.5"
    assert "pip install plotly" in plots and "`plots` extra" in plots
    assert "`dashboard` extra" in dashboard
