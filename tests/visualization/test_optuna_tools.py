"""Feasibility as Optuna itself sees it."""

import optuna
import pytest

from tests.helpers import floats, optimise
from tests.visualization.studies import towards_one, triangle

needs_set_constraint = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="this Optuna has no Trial.set_constraint"
)


@pytest.fixture(scope="module")
def with_a_broken_trial():
    study = triangle(20)
    study.enqueue_trial({"x0": 1.0, "x1": 1.0})
    with pytest.warns(UserWarning, match="marked infeasible"):
        study.optimize(towards_one, n_trials=1)
    return study


@pytest.mark.parametrize(
    ("rows", "step"),
    [
        ("x0 + x1 + x2 <= 0.3", None),
        ("0.1*x0 + 0.7*x1 + x2/3 == 0.3", None),
        (["x0 + x1 <= 0.3", "x0 + x1 >= 0.3"], None),
        ("x0 + x1 + x2 <= 0.3", 0.1),
    ],
)
@pytest.mark.slow
def test_boundaries_and_equalities_are_feasible(rows, step):
    study = optimise(lambda trial: -floats(trial, 3, step=step).sum(), 40, constraints=rows)
    worst = max(max(trial.system_attrs["constraints"]) for trial in study.trials)
    assert -1e-12 < worst <= 0
    assert study.best_value == min(trial.value for trial in study.trials)


def test_best_trial_passes_over_a_broken_one(with_a_broken_trial):
    *feasible, broken = with_a_broken_trial.trials
    assert broken.system_attrs["constraints"] == [2, -1.9]
    assert broken.value < with_a_broken_trial.best_value == min(t.value for t in feasible)


def test_optunas_plots_grey_out_only_the_broken_trial(with_a_broken_trial):
    pytest.importorskip("plotly")
    history = optuna.visualization.plot_optimization_history(with_a_broken_trial)
    assert {trace.name: trace.x for trace in history.data}["Infeasible Trial"] == (20,)
    sliced = optuna.visualization.plot_slice(with_a_broken_trial, ["x0"])
    assert {trace.name: trace.x for trace in sliced.data}["Infeasible Trial"] == (1.0,)


@needs_set_constraint
def test_own_constraints_stand_beside_the_rows():
    def objective(trial):
        value = towards_one(trial)
        trial.set_constraint("memory", trial.params["x0"] - 0.4)
        return value

    study = optimise(objective, 40, constraints="x0 + 2*x1 <= 1")
    for trial in study.trials:
        x0, x1 = trial.params.values()
        assert trial.constraints["memory"] == x0 - 0.4
        assert trial.constraints["0"] == pytest.approx(x0 + 2 * x1 - 1, abs=1e-12)
        assert (max(trial.constraints.values()) > 0) == (x0 > 0.4)
    assert study.best_params["x0"] <= 0.4 < max(trial.params["x0"] for trial in study.trials)
