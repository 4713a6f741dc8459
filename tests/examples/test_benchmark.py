import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, minimize

for module in ("cocoex", "cmaes", "matplotlib", "sklearn"):
    pytest.importorskip(module)

from examples.benchmark import report, runs, sets  # noqa: E402
from examples.benchmark.__main__ import main  # noqa: E402
from examples.benchmark.problem import Array, Problem  # noqa: E402
from examples.benchmark.recorder import Finished, Recorder  # noqa: E402
from examples.benchmark.solvers import SOLVERS, Solver  # noqa: E402

TRIANGLE = Problem(
    name="triangle",
    objective=lambda x: -x[0],
    minimum=-1.0,
    lower=np.zeros(2),
    upper=np.array([1.0, 10.0]),
    A=np.array([[10.0, 1.0]]),
    b=np.array([10.0]),
)


def slsqp_regret(problem: Problem, head: tuple[int, ...] = ()) -> float:
    """The regret that SLSQP reaches with the leading variables fixed at ``head``."""
    low, high = np.zeros(problem.n), np.ones(problem.n)
    k = len(head)
    low[:k] = high[:k] = (head - problem.lower[:k]) / problem.width[:k]
    (G, h), (E, e) = problem.unit_inequalities, problem.unit_equalities
    rows = [LinearConstraint(G, ub=h), LinearConstraint(E, e, e)]
    result = minimize(
        lambda z: problem.regret(problem.objective(problem.lower + problem.width * z)),
        np.clip((problem.centre - problem.lower) / problem.width, low, high),
        method="SLSQP",
        jac="3-point",
        bounds=Bounds(low, high),
        constraints=[row for row in rows if len(row.A)],
        options={"ftol": 1e-14, "maxiter": 300},
    )
    x = problem.lower + problem.width * result.x
    if not head:  # Depending on the processor, SLSQP can end about 1e-9 outside.
        x = problem.project(x)
    return problem.regret(problem.objective(x)) if problem.is_feasible(x) else np.inf


def central_solver(name: str, calls: list[str], **options: object) -> Solver:
    def solve(recorder: Recorder, seed: int) -> None:
        calls.append(recorder.problem.name)
        while True:
            recorder.evaluate(recorder.problem.centre)

    return Solver(name, solve, **options)


@pytest.mark.parametrize("split", sets.SPLITS)
@pytest.mark.slow
def test_slsqp_confirms_the_smooth_minima(split: str) -> None:
    for problem in sets.load("smooth", split):
        assert abs(slsqp_regret(problem)) < problem.targets.min(), problem.name


@pytest.mark.slow
def test_slsqp_confirms_an_enumerated_minimum() -> None:
    problem = sets.mixed_quadratic(2, 3, instance=1)
    best = min(slsqp_regret(problem, head) for head in itertools.product(range(11), repeat=2))
    assert best == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("set_name", sets.PROBLEM_SETS)
@pytest.mark.slow
def test_splits_are_disjoint_and_projections_are_feasible(set_name: str) -> None:
    problems = sets.load(set_name, "tune") + sets.load(set_name, "report")
    assert len({problem.name for problem in problems}) == len(problems)
    rng = np.random.default_rng(0)
    for problem in problems:
        assert problem.gap > 0, problem.name
        for x in map(problem.project, rng.uniform(problem.lower, problem.upper, (3, problem.n))):
            assert problem.is_feasible(x), problem.name
            assert problem.regret(problem.objective(x)) > -1e-9, problem.name


def test_projection_is_euclidean_in_scaled_coordinates() -> None:
    assert TRIANGLE.project(np.array([1.0, 10.0])) == pytest.approx([0.5, 5])


def test_an_infeasible_point_reaches_no_target_and_the_minimum_ends_the_run() -> None:
    recorder = Recorder(TRIANGLE, trials=10, seed=0)
    recorder.evaluate(np.array([1.0, 1.0]))
    recorder.lose_trial()
    with pytest.raises(Finished):
        recorder.evaluate(np.array([1.0, 0.0]))
    assert recorder.regrets == [np.inf, np.inf, 0]
    assert recorder.infeasible == [True, False, False]


def test_noise_is_scored_on_the_true_value_of_the_point_that_looked_best() -> None:
    deceptive = replace(TRIANGLE, noise=lambda value, rng: -value)
    recorder = Recorder(deceptive, trials=10, seed=0)
    points: list[Array] = [np.array([1.0, 0.0]), np.array([0.25, 0.0])]
    assert [recorder.evaluate(x) for x in points] == [1, 0.25]
    assert recorder.regrets == [0, deceptive.regret(-0.25)]


@pytest.mark.parametrize("name", [n for n, s in SOLVERS.items() if not (s.ours or s.needs)])
def test_peers_are_reproducible_and_projection_keeps_them_feasible(name: str) -> None:
    problem = sets.load("mixed", "tune")[0]
    first, second = (runs.run(SOLVERS[name], problem, seed=0, trials=15) for _ in range(2))
    np.testing.assert_array_equal(first.regrets, second.regrets)
    assert first.infeasible.any() == name.endswith(("penalty", "constraints"))


def test_only_our_runs_are_retired_by_a_new_source(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    ours: list[str] = []
    peer: list[str] = []
    solvers = [central_solver("ours", ours, ours=True), central_solver("peer", peer)]
    options = {"sets": ["mixed"], "seeds": 1, "cache": tmp_path}
    runs.benchmark(solvers, trials=4, **options)
    runs.benchmark(solvers, trials=2, **options)
    assert len(ours) == len(peer) == 6

    monkeypatch.setattr(runs, "source_hash", lambda: "edited")
    assert "ours (older source" in report.tables(
        runs.benchmark(solvers, cached_only=True, **options)
    )
    runs.benchmark(solvers, trials=4, **options)
    assert (len(ours), len(peer)) == (12, 6)


def test_a_capped_solver_is_compared_on_its_own_subset(tmp_path: Path) -> None:
    solvers = [central_solver("cheap", []), central_solver("costly", [], stride=2, max_seeds=1)]
    results = runs.benchmark(solvers, sets=["mixed"], seeds=2, trials=2, cache=tmp_path)
    assert [(c.extent, list(c.scores)) for c in report.compare(results["mixed"])] == [
        ("6 problems, 2 seeds", ["cheap"]),
        ("3 problems, 1 seed", ["cheap", "costly"]),
    ]


def test_command_line(tmp_path: Path, capsys: pytest.CaptureFixture[str]) -> None:
    arguments = ["--sets", "mixed", "--solvers", "cmaes-projection", "--cache", str(tmp_path)]
    with pytest.raises(SystemExit):
        main([*arguments, "--cached-only"])
    main([*arguments, "--seeds", "2", "--trials", "5"])
    printed = capsys.readouterr().out
    assert "### mixed: 6 problems, 2 seeds" in printed
    assert (tmp_path / "report.png").exists()
    main([*arguments, "--cached-only"])
    assert capsys.readouterr().out == printed
