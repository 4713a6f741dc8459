"""Rules in stored, pickled and exhaustive studies, and in the reports."""

import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution as Choice
from optuna.distributions import IntDistribution as Int
from optuna.samplers import BruteForceSampler, GridSampler, NSGAIISampler, PartialFixedSampler
from scipy.optimize import NonlinearConstraint

from optuna_arlch import ARLCHSampler, FeasibleSampler, best_feasible_trial
from optuna_arlch.visualization import constraint_table, plot_constraints, plot_feasible_region
from tests.helpers import KINDS, lost, optimise, params_of, study_of
from tests.rules.cases import CASES, Case, size_of
from tests.visualization.studies import copied, points, traces, words

# In the case "distinct", a rule is meant not to apply while its first parameter is absent.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:The constraint first != second did not apply"
)


def fits(layers, d):
    return size_of(layers, d) <= 3.5e8


def solved(name, n_trials, **options):
    case = CASES[name]
    return optimise(case.objective, n_trials, **{"constraints": case.constraints, **options})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("branches", {}),
        ("least share", {"surrogate": False}),
        ("function", {"constraints": fits}),
        (
            "ring",
            {
                "constraints": NonlinearConstraint(np.linalg.norm, 1.001, 9),
                "param_names": ["x", "y"],
            },
        ),
    ],
)
@pytest.mark.slow
def test_pickling_after_every_trial_changes_nothing(name, options):
    study = solved(name, 0, **options)
    for _ in range(28):
        study = pickle.loads(data := pickle.dumps(study))
        study.optimize(CASES[name].objective, n_trials=1)
    assert params_of(study) == params_of(solved(name, 28, **options))
    assert b"optuna_arlch.constraints" not in data


def test_a_function_is_stored_as_its_name_and_its_verdicts():
    study = solved("function", 10, constraints={"size": fits})
    study.enqueue_trial({"layers": 48, "d": 4096})
    with pytest.warns(UserWarning, match="break the constraint size"):
        study.optimize(unchecked, n_trials=1)
    stored = copied(study)
    (row,) = constraint_table(stored)
    assert (row.name, row.relation, row.slack) == ("size", "holds", 1)
    assert best_feasible_trial(stored).number == study.best_trial.number != 10
    assert points(plot_constraints(stored), "broken")[:, 0].tolist() == [10]
    assert "Functions are not drawn" in words(plot_feasible_region(stored))


def unchecked(trial):
    return -trial.suggest_int("layers", 2, 48) * trial.suggest_int("d", 128, 4096, step=64)


def test_a_tighter_rule_picks_another_best_trial():
    study = optimise(unchecked, 12, constraints="layers * d <= 90000")
    study.sampler = ARLCHSampler(lambda layers, d: layers * d <= 30000)
    assert study.best_value < -30000 <= best_feasible_trial(study).value


def test_the_table_has_both_sides_of_a_comparison_and_says_what_binds():
    rules = ["32768 >= batch * seq", "batch**2 < 10**6", "seq % 256 == 0 or batch > 600"]
    study = solved("product", 30, constraints=rules)
    product, square, logic = constraint_table(copied(study))
    assert product[1:] == (32768, "<=", 32768, 0, True)
    assert square.value == study.best_params["batch"] ** 2 and not square.binding
    assert square.slack == 10**6 - square.value
    assert math.isnan(logic.value) and (logic.relation, logic.binding) == ("holds", True)


def test_the_region_of_a_formula_is_shaded_where_it_holds():
    (trace,) = traces(plot_feasible_region(solved("ring", 5)), "feasible")
    x, y = np.meshgrid(trace.x, trace.y)
    assert (np.array(trace.z) == 1).tolist() == (x**2 + y**2 >= 1).tolist()


def test_the_region_of_a_grid_is_its_feasible_points():
    figure = plot_feasible_region(solved("exact product", 5))
    expected = {(point["micro"], point["accum"]) for point in CASES["exact product"].grid()}
    assert set(map(tuple, points(figure, "feasible").tolist())) == expected


def test_the_region_of_an_equality_is_shown_by_points_on_it():
    case = CASES["ring"]
    study = optimise(case.objective, 3, constraints="x**2 + y**2 == 2")
    shown = points(plot_feasible_region(study), "feasible")
    assert len(shown) > 50 and (shown**2).sum(axis=1) == pytest.approx(2)


def test_a_rewritten_region_is_a_polygon():
    corners = points(plot_feasible_region(solved("linear once rewritten", 4)), "feasible")
    assert corners.max(axis=0) == pytest.approx([108, 18])


@pytest.mark.parametrize(
    "name", ["branches", "combinations", "distinct", "least share", "undefined"]
)
def test_the_reports_serve_several_objectives(name):
    case = CASES[name]
    sampler = FeasibleSampler(
        NSGAIISampler(population_size=4, seed=0), constraints=case.constraints
    )
    study = optuna.create_study(directions=["minimize", "maximize"], sampler=sampler)
    study.optimize(lambda trial: (case.objective(trial), trial.number % 3), n_trials=12)
    assert all(not row.slack < 0 for row in constraint_table(study)) and constraint_table(study)
    assert plot_constraints(study).data and "Feasible region" in words(plot_feasible_region(study))


SMALL = Case(
    {"a": Int(1, 6), "kind": Choice(["p", "q"]), "b": Int(1, 6)},
    ["a * b <= 12 and a != b", lambda a, kind: kind == "p" or a % 2 == 0],
    lambda a, kind, b: a * b <= 12 and a != b and (kind == "p" or a % 2 == 0),
    lambda **point: 0,
)


@pytest.mark.parametrize(
    "inner",
    [BruteForceSampler(0), GridSampler({"a": range(1, 7), "kind": "pq", "b": range(1, 7)}, 0)],
    ids=str,
)
def test_an_exhaustive_sampler_evaluates_each_feasible_point_once(inner):
    study = optuna.create_study(sampler=FeasibleSampler(inner, constraints=SMALL.constraints))
    study.optimize(SMALL.objective, n_trials=200)
    evaluated = [str(trial.params) for trial in study.trials if trial.value is not None]
    assert sorted(evaluated) == sorted(map(str, SMALL.grid())) and lost(study) <= 2


@pytest.mark.parametrize("kind", KINDS)
def test_a_fixed_choice_decides_the_branch(kind):
    case = CASES["branches"]
    study = study_of(kind, constraints=case.constraints)
    study.sampler = PartialFixedSampler({"optimizer": "adam"}, study.sampler)
    study.optimize(case.objective, n_trials=12)
    assert lost(study) == 0 and max(params["lr"] for params in params_of(study)) <= 1e-2


@pytest.mark.parametrize("kind", KINDS)
def test_choices_are_compared_with_each_other_and_with_none(kind):
    case = Case(
        {"a": Choice(["p", "q", "r"]), "b": Choice(["r", "q"]), "depth": Choice([None, 4, 16])},
        ["a == b", "depth is None or depth <= 8"],
        lambda a, b, depth: a == b and depth != 16,
        lambda **point: 0,
    )
    study = study_of(kind, constraints=case.constraints)
    study.optimize(case.objective, n_trials=20)
    assert lost(study) <= 1 and len({str(params) for params in params_of(study)}) >= 4


@pytest.mark.parametrize("kind", KINDS)
def test_a_rule_that_needs_an_absent_parameter_does_not_apply(kind):
    def objective(trial):
        booster, rounds = (
            trial.suggest_categorical("booster", "lt"),
            trial.suggest_int("rounds", 1, 99),
        )
        depth = trial.suggest_int("depth", 3, 9) if booster == "t" else 0
        assert rounds * depth <= 100
        return -rounds

    study = study_of(kind, constraints="rounds * depth <= 100")
    with pytest.warns(UserWarning, match="did not apply"):
        study.optimize(objective, n_trials=30)
    assert study.best_value < -70 and lost(study) <= 1
    assert {params.get("booster") for params in params_of(study)} == {"l", "t"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_function_holds_with_its_default_while_the_parameter_may_stay_away(kind):
    def objective(trial):
        mode, x = trial.suggest_categorical("mode", "pqrs"), trial.suggest_float("x", 0, 10)
        room = trial.suggest_float("room", 1, 10) if mode == "q" else 1
        assert x <= room
        return -x

    study = study_of(kind, constraints=lambda x, room=1: x <= room)
    study.enqueue_trial({"mode": "p"})
    study.enqueue_trial({"mode": "q"})
    study.optimize(objective, n_trials=20)
    assert lost(study) == 0 and study.best_value < -1
