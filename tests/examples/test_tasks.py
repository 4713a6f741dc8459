"""The tuning tasks, on tables made up here."""

import itertools

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution, IntDistribution
from scipy.optimize import LinearConstraint, minimize

pytest.importorskip("cocoex")

from examples.benchmark.__main__ import main
from examples.benchmark.measurements import blend
from examples.benchmark.runs import run
from examples.benchmark.solvers import SOLVERS
from examples.benchmark.task import Budget, SumToOne, Task

SPACE = {
    "kind": CategoricalDistribution(["flat", "deep"]),
    "size": IntDistribution(2, 60, log=True),
    "depth": IntDistribution(1, 6),
}
BUDGET = Budget("size", 8, "depth", 40)


def test_the_nearest_point_under_a_budget_is_that_of_brute_force():
    points = np.array(list(itertools.product([1], range(2, 61), range(1, 7))), dtype=float)
    unit = np.column_stack([np.log(points[:, 1]) / np.log(30), points[:, 2] / 5])
    feasible = unit[points[:, 1] + 8 * points[:, 2] <= 40]
    moved = BUDGET.nearest(SPACE, points)
    distances = np.hypot(
        np.log(moved[:, 1]) / np.log(30) - unit[:, 0], moved[:, 2] / 5 - unit[:, 1]
    )
    assert all(BUDGET.holds(SPACE, x) for x in moved)
    np.testing.assert_allclose(
        distances, np.linalg.norm(unit[:, None] - feasible, axis=2).min(axis=1), atol=1e-12
    )


def test_the_nearest_mixture_is_that_of_slsqp():
    for point in np.random.default_rng(0).random((10, 5)):
        nearest = minimize(
            lambda x, point=point: ((x - point) ** 2).sum(),
            point,
            bounds=[(0, 1)] * 5,
            constraints=LinearConstraint(np.ones(5), 1, 1),
        )
        np.testing.assert_allclose(
            SumToOne().nearest(range(5), point[None])[0], nearest.x, atol=1e-5
        )


@pytest.mark.parametrize("solver", ["arlch", "arlch-parallel", "feasible-tpe", "tpe-projection"])
def test_a_conditional_task_is_scored_against_its_true_minimum(solver):
    task = Task(
        name="made up",
        space=SPACE,
        constraint=BUDGET,
        measure=lambda x: -x[:, [1]] * np.nan_to_num(x[:, [2]], nan=1),
        needs={"depth": ("kind", ("deep",))},
    )
    result = run(SOLVERS[solver], task, seed=0, trials=20)
    assert task.minimum == -48 and not result.infeasible.any()
    assert 0 <= result.regrets[-1] < 1


def test_a_blend_has_the_value_of_the_nearest_one_made(tmp_path):
    (tmp_path / "made.csv").write_text("1,0,0,5\n0,1,0,3\n0,0.5,0.5,1\n")
    whole, part = blend(tmp_path, "made"), blend(tmp_path, "made", without=2)
    assert whole.measure(np.array([[0.1, 0.8, 0.1]])) == 3
    assert (whole.minimum, part.minimum, len(part.space)) == (1, 3, 2)


@pytest.mark.parametrize(("has_folder", "words"), [(True, "photo_pce10.csv"), (False, "--data")])
def test_missing_data_is_named(has_folder, words, tmp_path, capsys):
    folder = ["--data", str(tmp_path)] * has_folder
    with pytest.raises(SystemExit):
        main(["--sets", "mixtures", "--cache", str(tmp_path), *folder])
    assert words in capsys.readouterr().err
