"""Without `search_space=`, an objective that has no branches loses one trial at most."""

import math
from itertools import combinations

import pytest

from tests.helpers import lost, study_of

both = pytest.mark.parametrize("kind", ["arlch", "random"])


def layout(n_points):
    apart = [
        f"(x{i} - x{j})**2 + (y{i} - y{j})**2 >= 400**2"
        for i, j in combinations(range(n_points), 2)
    ]
    return apart + [f"2*x{i} + 3*y{i} <= 6800" for i in range(n_points)]


@both
@pytest.mark.parametrize(
    ("n_points", "height", "n_lost"),
    [
        (3, 1600, 0),
        pytest.param(4, 200, 1, marks=pytest.mark.slow),
        pytest.param(9, 1600, 0, marks=pytest.mark.slow),
    ],
)
def test_points_that_keep_apart_are_placed_though_all_x_come_first(kind, n_points, height, n_lost):
    def objective(trial):
        x = [trial.suggest_float(f"x{i}", 0, 1600) for i in range(n_points)]
        y = [trial.suggest_float(f"y{i}", 0, height) for i in range(n_points)]
        points = list(zip(x, y, strict=True))
        assert all(math.dist(p, q) >= 400 - 1e-9 for p, q in combinations(points, 2))
        assert all(2 * a + 3 * b <= 6800 for a, b in points)
        return sum(y)

    study = study_of(kind, constraints=layout(n_points))
    study.optimize(objective, n_trials=2)
    assert lost(study) <= n_lost


SPLIT = ["tp*pp*dp == 64", "gb % (dp*mb) == 0"]


@both
@pytest.mark.parametrize("order", ["tp pp dp mb gb", "gb mb dp pp tp", "mb tp gb pp dp"])
def test_factors_with_unlike_names_are_found(kind, order):
    def objective(trial):
        x = {name: trial.suggest_int(name, 1, 64) for name in order.split()}
        assert x["tp"] * x["pp"] * x["dp"] == 64 and x["gb"] % (x["dp"] * x["mb"]) == 0
        return x["tp"]

    study = study_of(kind, constraints=SPLIT, seed=len(order.split("gb")[0]))
    study.optimize(objective, n_trials=2)
    assert lost(study) == 0


@both
def test_ranges_that_are_unlike_cost_one_trial_at_most(kind):
    def objective(trial):
        heads = trial.suggest_int("heads", 2, 16)
        width = trial.suggest_int("width", 128, 1024, step=64)
        rate = trial.suggest_float("rate", 1e-5, 1e-2, log=True)
        assert width % heads == 0 and width * rate <= 0.05
        return rate

    study = study_of(kind, constraints=["width % heads == 0", "width * rate <= 0.05"])
    study.optimize(objective, n_trials=3)
    assert lost(study) <= 1
