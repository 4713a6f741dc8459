"""Permutations, sparse choices, long products and slow functions, through `study.optimize`."""

import math
from collections import Counter

import numpy as np
import optuna
import pytest
from scipy.optimize import linear_sum_assignment

from examples.measure import hard_regions
from tests.helpers import ints, lost, optimise, origins, params_of, sampler_of
from tests.space.regions import names

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
slow = pytest.mark.slow


def solved(case, n_trials, **options):
    """The case's objective checks each point."""
    return optimise(case.objective, n_trials, constraints=case.constraints, **options)


def n_distinct(study):
    return len({str(trial.params) for trial in study.trials if trial.value is not None})


@pytest.mark.parametrize(
    ("kind", "n"),
    [
        ("product", 16),
        ("float-product", 20),
        pytest.param("product", 200, marks=slow),
        pytest.param("float-product", 200, marks=slow),
    ],
)
def test_a_long_product_has_points(kind, n):
    study = solved(hard_regions.KINDS[kind][0](n), 4)
    assert lost(study) <= 1 and n_distinct(study) == 4 - lost(study)


def test_a_small_ball_in_a_large_grid_is_found():
    def objective(trial):
        x = ints(trial, 20, -50, 50)
        assert ((x - 13) ** 2).sum() <= 3
        return x.sum()

    text = " + ".join(f"({name} - 13)**2" for name in names(20)) + " <= 3"
    study = optimise(objective, 4, constraints=text)
    assert lost(study) <= 1 and n_distinct(study) == 4 - lost(study)


@slow
def test_all_ten_solutions_of_three_congruences_are_tried():
    solutions = [x for x in range(11, 10**7, 103) if x % 97 == 5 and x % 101 == 7]
    texts = ["x % 97 == 5", "x % 101 == 7", "x % 103 == 11"]
    study = optimise(lambda trial: trial.suggest_int("x", 1, 10**7), 10, constraints=texts)
    assert sorted(trial.value for trial in study.trials) == solutions


@slow
def test_an_assignment_of_twelve_comes_near_its_optimum():
    costs = np.random.default_rng(0).random((12, 12))
    aim = costs[linear_sum_assignment(costs)].sum() + 0.5
    case = hard_regions.permutation(12)
    study = optuna.create_study(sampler=sampler_of("arlch", constraints=case.constraints))
    study.optimize(
        case.objective, 200, callbacks=[lambda _, trial: trial.value <= aim and study.stop()]
    )
    assert study.best_value <= aim


@pytest.mark.parametrize(
    "kind",
    [
        "sparse",
        *(
            pytest.param(each, marks=slow)
            for each in ("least-share", "exclusions", "linear-exclusions")
        ),
    ],
)
def test_the_model_improves_on_the_design_in_a_sparse_region(kind):
    study = solved(hard_regions.KINDS[kind][0](30), 16)
    assert lost(study) <= 1 and n_distinct(study) == 16 - lost(study)
    assert origins(study)[study.best_trial.number] == "global"


@slow
def test_a_resumed_study_in_a_thin_region_goes_on_as_it_would_have():
    case = hard_regions.permutation(10)
    whole = solved(case, 12)
    resumed = optuna.create_study(sampler=sampler_of("arlch", constraints=case.constraints))
    resumed.optimize(case.objective, n_trials=10)
    resumed.sampler = sampler_of("arlch", constraints=case.constraints)
    resumed.optimize(case.objective, n_trials=2)
    assert params_of(resumed) == params_of(whole)


def splitting(log):
    def objective(trial):
        tp, pp, dp, mb, gb = (
            trial.suggest_int(name, 1, 64, log=log) for name in ("tp", "pp", "dp", "mb", "gb")
        )
        assert tp * pp * dp == 64 and gb % (dp * mb) == 0
        return float(((np.log2([tp, pp, dp, mb, gb]) - [3, 1, 2, 1, 5]) ** 2).sum())

    return objective


@pytest.mark.parametrize("log", [False, pytest.param(True, marks=slow)])
def test_divisors_are_searched_to_their_optimum_on_either_scale(log):
    sampler = sampler_of("arlch", constraints=["tp*pp*dp == 64", "gb % (dp*mb) == 0"])
    study = optuna.create_study(sampler=sampler)
    study.optimize(
        splitting(log), 40, callbacks=[lambda _, trial: trial.value == 0 and study.stop()]
    )
    assert study.best_value == 0 and lost(study) <= 1


@pytest.mark.parametrize("high", [16, 64])
def test_a_function_is_asked_a_few_times_a_trial_and_never_twice(high):
    asked = Counter()
    totals = [0]

    def fits(x0, x1, x2):
        asked[x0, x1, x2] += 1
        return x0 * x1 * x2 <= high**3 / 8

    def objective(trial):
        x = ints(trial, 3, 1, high)
        assert math.prod(x) <= high**3 / 8
        totals.append(asked.total())
        return float(((x / high - [0.9, 0.6, 0.4]) ** 2).sum())

    study = optimise(objective, 30, constraints=fits)
    grid = np.indices([high] * 3).reshape(3, -1).T + 1
    best = (
        ((grid / high - [0.9, 0.6, 0.4]) ** 2).sum(axis=1)[grid.prod(axis=1) <= high**3 / 8].min()
    )
    assert max(asked.values()) == 1
    assert np.median(np.diff(totals)) <= 12 and np.diff(totals).max() <= 100
    assert study.best_value <= best + 0.01
