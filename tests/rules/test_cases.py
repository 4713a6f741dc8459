"""Each case through `study.optimize` without `search_space=`, checked inside the objective."""

import math

import numpy as np
import pytest
from optuna.distributions import FloatDistribution as Float

from optuna_arlch.space.nonlinear import mending
from optuna_arlch.storage.record import Record
from tests.helpers import is_marked_infeasible, lost, optimise, params_of, study_of
from tests.rules.cases import CASES, SHARES, Case

# In the case "distinct", a rule is meant not to apply while its first parameter is absent.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:The constraint first != second did not apply"
)


def solved(case, n_trials, **options):
    return optimise(case.objective, n_trials, constraints=case.constraints, **options)


def n_distinct(study):
    return len({str(t.params) for t in study.trials if t.value is not None})


@pytest.mark.parametrize("kind", ["ranks", "random", "tpe"])
@pytest.mark.parametrize("name", CASES)
def test_every_sampler_keeps_the_promise(name, kind):
    case, options = CASES[name], {"surrogate": False} if kind == "ranks" else {}
    study = study_of(kind.replace("ranks", "arlch"), constraints=case.constraints, **options)
    study.optimize(case.objective, n_trials=14)
    allowed = len(case.constraints) if isinstance(case.constraints, list) else 1
    assert lost(study) <= (6 if name == "tiles" else allowed) and n_distinct(study) > 3
    assert not any(is_marked_infeasible(t) for t in study.trials if t.value is not None)


@pytest.mark.parametrize(
    "name", ["product", "model size", "function", "combinations", "exact product"]
)
def test_a_grid_gives_the_result_of_brute_force(name):
    case = CASES[name]
    assert solved(case, 6 if name == "combinations" else 35).best_value == case.brute_force()


@pytest.mark.parametrize(
    ("name", "n_trials", "best"),
    [
        ("branches", 25, 0),
        ("distinct", 40, 1),
        ("four ingredients", 45, 4 * 0.0125**2 + 16 * 0.02**2),
        ("ring", 50, 0.25),
        ("sphere", 45, -3),
    ],
)
@pytest.mark.slow
def test_the_optimum_is_reached(name, n_trials, best):
    assert solved(CASES[name], n_trials).best_value == pytest.approx(best, abs=1e-6)


def test_the_limit_of_either_branch_is_reached():
    case = CASES["branches"]
    flipped = Case(
        case.space,
        case.constraints,
        case.holds,
        lambda **p: case.value(**p) - 2 * (p["optimizer"] == "adam"),
    )
    assert solved(flipped, 25).best_params == {"optimizer": "adam", "lr": pytest.approx(1e-2)}


@pytest.mark.parametrize("seed", [0, 9])
@pytest.mark.slow
def test_a_least_share_or_none(seed):
    case = CASES["least share"]
    # A fourth weight of 0.15 would cost more than leaving 0.06 out.
    expected = np.append(SHARES[:3] + 1 / 30, np.zeros(3))
    best = np.array(list(solved(case, 35, seed=seed).best_params.values()))
    np.testing.assert_allclose(best, expected, atol=1e-4)
    assert not best[3:].any()


def test_a_region_with_points_without_a_value_is_searched_to_its_edge():
    assert solved(CASES["undefined"], 40).best_value < 1e-3


@pytest.mark.parametrize("seed", range(2))
def test_early_trials_spread_over_the_divisors(seed):
    study = solved(CASES["heads"], 12, seed=seed)
    assert len({params.get("heads") for params in params_of(study)}) >= 5


@pytest.mark.parametrize("surrogate", [None, False])
def test_every_feasible_point_comes_before_any_repeat(surrogate):
    case = CASES["exact product"]
    study = solved(case, 1, surrogate=surrogate)
    study.optimize(case.objective, n_trials=len(case.grid()) - 1 + lost(study))
    assert n_distinct(study) == len(case.grid()) == 24


@pytest.mark.slow
def test_no_tiling_repeats():
    study = solved(CASES["tiles"], 300)
    assert n_distinct(study) == 300 - lost(study) >= 294
    assert study.best_value == CASES["tiles"].brute_force()


def test_a_grid_too_large_to_list_is_searched():
    case = CASES["divisors"]
    study = solved(case, 14)
    assert lost(study) <= 1 and n_distinct(study) == 14 - lost(study)
    assert study.best_value < min(t.value for t in study.trials[:6] if t.value is not None)


def test_what_is_linear_once_rewritten_needs_no_other_repair(monkeypatch):
    monkeypatch.setattr(mending.Mending, "point", None)
    case = CASES["linear once rewritten"]
    linear = [
        "2*bore < length < 6*bore",
        "-20 <= length - 5*bore <= 20",
        "bore <= 18; length <= 180",
    ]
    study, peer = (
        optimise(case.objective, 40, constraints=each, search_space=case.space, surrogate=False)
        for each in (case.constraints, linear)
    )
    assert params_of(study) == [pytest.approx(params) for params in params_of(peer)]
    assert study.best_value == pytest.approx(-126, abs=1e-4)


def test_the_way_to_a_feasible_point_counts_as_repair():
    study = solved(CASES["ring"], 60, surrogate=False)
    draws = [Record.read(trial.system_attrs).draws for trial in study.trials[1:]]
    points = np.array([[p["x"], p["y"]] for p in params_of(study)[1:]])
    on_ring, at_an_end = abs((points**2).sum(axis=1) - 1) < 1e-3, (abs(points) == 2).any(axis=1)
    assert [each.distances[-1] > 0 for each in draws] == list(on_ring | at_an_end)
    assert 10 < on_ring.sum() < 50


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.slow
def test_the_search_reaches_the_far_piece_of_a_region(seed, as_function):
    def holds(x, y):
        return x**2 + y**2 <= 4 or (x - 8) ** 2 + (y - 8) ** 2 <= 1

    text = "x**2 + y**2 <= 4 or (x - 8)**2 + (y - 8)**2 <= 1"
    space = dict.fromkeys("xy", Float(-10, 10))
    case = Case(space, holds if as_function else text, holds, lambda x, y: -abs(x + y))
    assert solved(case, 45, seed=seed).best_value == pytest.approx(-16 - 2**0.5, abs=1e-2)


@pytest.mark.slow
def test_the_search_follows_the_boundary_of_a_function():
    def holds(a, b, c, d, e):
        return a**2 + b**2 + c**2 + d**2 + e**2 <= 1

    def height(a, b, c, d, e):
        return -(a + 2 * b + 2 * c + 4 * d + 12 * e) / 13  # Its least value in the ball is -1.

    case = Case(dict.fromkeys("abcde", Float(-1, 1)), holds, holds, height)
    errors = [solved(case, 80, seed=seed).best_value + 1 for seed in range(5)]
    assert np.median(errors) < 1e-4


def layers(trial):
    units = [trial.suggest_int(f"u{i}", 8, 256) for i in range(trial.suggest_int("n", 1, 4))]
    assert np.dot([64, *units[:-1]], units) <= 10_000
    return -sum(units)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "weights",
    [
        "64*u0 + (u0*u1 if n > 1 else 0) + (u1*u2 if n > 2 else 0) + (u2*u3 if n > 3 else 0)"
        " <= 10000",
        lambda u0, u1=0, u2=0, u3=0: 64 * u0 + u0 * u1 + u1 * u2 + u2 * u3 <= 10_000,
    ],
    ids=["text", "function"],
)
@pytest.mark.slow
def test_unseen_layers_get_room_and_cause_no_repeats(weights, seed):
    study = optimise(layers, 24, constraints=weights, seed=seed)
    assert lost(study) <= 1 and n_distinct(study) >= 22 and study.best_value < -350


@pytest.mark.filterwarnings("ignore:.*no trial has suggested")
def test_a_function_need_have_no_answer_where_a_range_is_guessed():
    def objective(trial):
        x1 = trial.suggest_float("x1", -1, 0)
        return x1 + (trial.suggest_float("x2", 1, 5) if trial.number > 1 else 0)

    study = optimise(objective, 6, constraints=lambda x1, x2=1: x1 + math.log(x2) <= 1)
    assert lost(study) == 0


@pytest.mark.parametrize(("product", "high", "count"), [(4096, 4096, 13), (10**10, 10**6, 33)])
def test_the_factors_of_a_product_are_listed_however_wide_their_ranges(product, high, count):
    def objective(trial):
        a, b = (trial.suggest_int(name, 1, high, log=True) for name in "ab")
        assert a * b == product
        return a + b

    assert count == sum(product % a == 0 and product // a <= high for a in range(1, high + 1))
    study = optimise(objective, count + 1, constraints=f"a * b == {product}")
    assert n_distinct(study) == count
