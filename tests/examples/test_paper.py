"""The paper's problems, the baselines and the command that draws the figures."""

import math
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from examples.paper import runs, variants
from examples.paper.methods import METHODS, NearestPointRepair
from examples.paper.problems import DENSE, FUNCTIONS, SYSTEMS, make_problem
from examples.paper.runs import TARGET, Setting, progress, trace
from examples.paper.table import cell
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.cma.repair import Repair
from optuna_arlch.numerics.polytope import HalfSpaces, Polytope


@pytest.mark.parametrize(
    ("function", "n", "odd"),
    [
        ("sphere", 20, 0),
        ("ellipsoid", 50, 0),
        ("rotated-ellipsoid", 20, 0.36530894),
        ("rotated-ellipsoid", 50, 0.13041754),
    ],
)
def test_optimum_is_the_known_one(function: str, n: int, odd: float) -> None:
    assert make_problem(function, n=n).optimum == pytest.approx([odd, 1] * (n // 2), abs=1e-8)


@pytest.mark.parametrize("function", [*FUNCTIONS, DENSE])
def test_optimum_is_a_fixed_point_of_projected_descent(function: str) -> None:
    problem = make_problem(function)
    x = problem.x_star
    descended = np.clip(x - problem.hessian @ x, problem.lower, problem.upper)
    assert descended == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("system", SYSTEMS)
def test_every_system_shows_the_same_problem(system: str) -> None:
    problem, box = make_problem("ellipsoid", system), make_problem("ellipsoid")
    y, x = (p.first_mean(np.random.default_rng(0)) for p in (problem, box))
    weights = 10 ** (6 * np.arange(20) / 19)
    assert problem.f(y) == pytest.approx(weights @ x**2 - weights[1::2].sum())
    assert problem.distance(y) == pytest.approx(box.distance(x))
    assert problem.A @ y - problem.b == pytest.approx(box.A @ x - box.b)
    assert problem.P @ problem.cov @ problem.P.T == pytest.approx(np.eye(20))


@pytest.mark.parametrize("system", SYSTEMS)
def test_rounding_hides_no_step_near_the_target(system: str) -> None:
    problem = make_problem("rotated-ellipsoid", system)
    y = problem.optimum + np.linalg.solve(problem.P, 1e-6 * np.eye(20)[0])
    assert problem.f(y) == pytest.approx(problem.distance(y) / 2, rel=1e-6, abs=0)


@pytest.mark.parametrize("arguments", [("cigar",), ("sphere", "Ball"), ("sphere", "Box", 3)])
def test_unknown_problems_are_refused(arguments: tuple) -> None:
    with pytest.raises(ValueError, match="must be"):
        make_problem(*arguments)


def test_eq_6_releases_a_violated_row_that_eq_5_keeps() -> None:
    rows = HalfSpaces(np.eye(2), np.zeros(2), np.zeros(2))
    gaussian = Gaussian(-np.ones(2), np.ones(2), np.array([[1, 0.9], [0.9, 1]]))
    polytope = Polytope.of(rows, np.zeros(2, bool), gaussian.mean, gaussian.scales)
    sample = np.array([1, 0.1])
    assert Repair(polytope, gaussian)(sample).x == pytest.approx([0, 0])
    assert NearestPointRepair(polytope, gaussian)(sample).x == pytest.approx([0, -0.8])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_solves_a_small_sphere(
    method: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    if method in ("AP-BCH", "Augmented Lagrangian"):
        pytest.importorskip("cma")
    monkeypatch.chdir(tmp_path)
    problem = make_problem("sphere", n=2)
    if method == "Unconstrained CMA-ES":
        problem = problem.unconstrained()
    start = Gaussian(np.array([0.2, 1.2]), np.full(2, 0.05), problem.cov)
    states = islice(METHODS[method](problem, start, np.random.default_rng(0)), 500)
    assert any(problem.distance(state.gaussian.mean) < 1e-5 for state in states)
    assert not list(tmp_path.iterdir())


def test_a_run_ends_at_the_target_and_is_cached(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    setting = Setting("Unconstrained CMA-ES", "sphere")
    distances = progress(setting, 0, tmp_path)
    assert distances[-1] < TARGET <= distances[:-1].min()
    assert np.array_equal(trace(setting, 0, tmp_path)["distance"], distances)
    monkeypatch.delitem(METHODS, setting.method)
    assert np.array_equal(progress(setting, 0, tmp_path), distances)


def test_the_median_counts_unfinished_runs() -> None:
    fast, slow, stuck = np.array([1, 0]), np.array([1, 1, 1, 0]), np.array([1, 0.02])
    assert cell([fast, slow, stuck]) == "3"
    assert cell([fast, stuck, stuck]) == "(2e-02)"


def test_evaluations_are_infinite_beyond_the_budget(monkeypatch: pytest.MonkeyPatch) -> None:
    problem = make_problem("sphere")
    monkeypatch.setattr(variants, "TARGET", 1)
    monkeypatch.setattr(variants, "BUDGET", 3000)
    assert 10 < variants.evaluations(problem, "tuned", seed=0) < 3000
    monkeypatch.setattr(variants, "BUDGET", 10)
    assert variants.evaluations(problem, "tuned", seed=0) == math.inf


@pytest.mark.slow
def test_the_command_prints_the_table_and_draws_the_figures(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, capsys: pytest.CaptureFixture[str]
) -> None:
    pytest.importorskip("cma")
    pytest.importorskip("matplotlib")
    from examples.paper import __main__ as command

    monkeypatch.setitem(runs.CAPS, 20, (3, 3))
    monkeypatch.setattr(command, "FIGURE_5", ["AP-BCH"])  # Drawing takes most of the time.
    monkeypatch.setattr(command, "FIGURE_7", ["AR-LCH"])
    command.main(["--cache", str(tmp_path)])
    assert "| AR-LCH | illrotBox | (" in capsys.readouterr().out
    assert len(list(tmp_path.glob("paper-*.png"))) == 4
