"""`FeasibleSampler` around the two samplers that visit each point once."""

import itertools
import threading
import time

import optuna
import pytest
from optuna.samplers import BruteForceSampler, GridSampler
from optuna.storages import InMemoryStorage

from optuna_arlch import FeasibleSampler
from tests.helpers import ints, lost

LEVELS = range(6)
GRID = dict.fromkeys(["x0", "x1", "x2"], LEVELS)
INNER = {"grid": lambda seed: GridSampler(GRID, seed), "brute force": BruteForceSampler}
CASES = {
    "budget": ({"constraints": "x0 + 2*x1 + x2 <= 6"}, lambda a, b, c: a + 2 * b + c <= 6),
    "matrix": ({"A": [1, 2, 0], "b": 6}, lambda a, b, c: a + 2 * b <= 6),
    "equality": ({"constraints": "x0 + x1 + x2 == 12"}, lambda a, b, c: a + b + c == 12),
    "ordering": ({"constraints": "x0 < x1 < x2"}, lambda a, b, c: a < b < c),
}
kinds = pytest.mark.parametrize("kind", INNER)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def feasible(holds):
    return [point for point in itertools.product(LEVELS, repeat=3) if holds(*point)]


def recording(evaluated, pause=0):
    def objective(trial):
        evaluated.append(tuple(ints(trial, 3, 0, 5).tolist()))
        time.sleep(pause)
        return 0

    return objective


@kinds
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_each_feasible_point_is_evaluated_once_and_the_study_stops(kind, case, seed):
    (rows, holds), evaluated = CASES[case], []
    study = optuna.create_study(sampler=FeasibleSampler(INNER[kind](seed), **rows))
    study.optimize(recording(evaluated), n_trials=1000)
    assert sorted(evaluated) == feasible(holds)
    assert lost(study) <= (2 if kind == "grid" else 10)


@kinds
def test_resuming_after_every_few_trials(kind):
    (rows, holds), evaluated, storage = CASES["budget"], [], InMemoryStorage()
    while len(evaluated) < len(feasible(holds)):
        sampler = FeasibleSampler(INNER[kind](0), **rows)
        study = optuna.create_study(
            storage=storage, study_name="s", load_if_exists=True, sampler=sampler
        )
        study.optimize(recording(evaluated), n_trials=7)
        assert len(study.trials) < 100
    assert sorted(evaluated) == feasible(holds)


@kinds
def test_threads_miss_no_point(kind):
    (rows, holds), evaluated = CASES["budget"], []
    study = optuna.create_study(sampler=FeasibleSampler(INNER[kind](0), **rows))
    study.optimize(recording(evaluated, pause=0.002), n_trials=1000, n_jobs=3)
    assert sorted(set(evaluated)) == feasible(holds) and len(study.trials) < 100


@kinds
def test_ask_and_tell(kind):
    (rows, holds), evaluated = CASES["budget"], []
    study = optuna.create_study(sampler=FeasibleSampler(INNER[kind](0), **rows))
    while len(evaluated) < len(feasible(holds)):
        trial = study.ask()
        try:
            study.tell(trial, recording(evaluated)(trial))
        except optuna.TrialPruned:
            study.tell(trial, state=optuna.trial.TrialState.PRUNED)
    assert sorted(evaluated) == feasible(holds)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", INNER)
@pytest.mark.filterwarnings("ignore:FeasibleSampler was given")
def test_a_point_that_is_feasible_only_without_a_parameter(kind, seed):
    def objective(trial):
        deep = trial.suggest_categorical("deep", [False, True])
        widths = [trial.suggest_int(name, 2, 6) for name in ("first", "second")[: 1 + deep]]
        evaluated.append(tuple(widths))
        return 0

    grid = {"deep": [False, True], "first": range(2, 7), "second": range(2, 7)}
    inner = GridSampler(grid, seed) if kind == "grid" else BruteForceSampler(seed)
    study, evaluated = (
        optuna.create_study(sampler=FeasibleSampler(inner, "first + second <= 5")),
        [],
    )
    study.optimize(objective, n_trials=200)
    assert set(evaluated) == {(2,), (3,), (4,), (5,), (2, 2), (2, 3), (3, 2)}
    assert len(study.trials) < 35 and (kind == "grid" or len(evaluated) == 7)


@pytest.mark.parametrize("seed", range(8))
def test_brute_force_with_a_range_that_depends_on_another_value(seed):
    def objective(trial):
        a = trial.suggest_int("a", 1, 8)
        evaluated.append((a, trial.suggest_int("b", 1, a)))
        return 0

    study, evaluated = (
        optuna.create_study(sampler=FeasibleSampler(BruteForceSampler(seed), "a + b >= 11")),
        [],
    )
    study.optimize(objective, n_trials=200)
    expected = [(a, b) for a in range(1, 9) for b in range(1, a + 1) if a + b >= 11]
    assert sorted(evaluated) == expected and len(study.trials) < 25


def two_levels(evaluated):
    def objective(trial):
        evaluated.append((trial.suggest_int("a", 0, 1), trial.suggest_int("b", 0, 9)))
        return 0

    return objective


@pytest.mark.parametrize("constraints", ["a + b <= 10", None])
@pytest.mark.parametrize("n_before", [0, 3])
def test_brute_force_goes_on_below_a_running_trial_that_lacks_values(constraints, n_before):
    evaluated = []
    study = optuna.create_study(sampler=FeasibleSampler(BruteForceSampler(0), constraints))
    study.optimize(two_levels(evaluated), n_trials=n_before)
    study.ask().suggest_int("a", 0, 1)
    study.optimize(two_levels(evaluated), n_trials=100)
    assert sorted(evaluated) == list(itertools.product(range(2), range(10)))


def test_brute_force_misses_nothing_when_threads_pause_between_values():
    def objective(trial):
        a = trial.suggest_int("a", 0, 1)
        if trial.number < 6:
            all_have_begun.wait(timeout=20)
        b = trial.suggest_int("b", 0, 24)
        assert 6 * a + b <= 24
        evaluated.append((a, b))
        return 0

    evaluated = []
    all_have_begun = threading.Barrier(6)
    study = optuna.create_study(sampler=FeasibleSampler(BruteForceSampler(0), "6*a + b <= 24"))
    study.optimize(objective, n_trials=200, n_jobs=6)
    assert sorted(evaluated) == [(a, b) for a in (0, 1) for b in range(25 - 6 * a)]


@kinds
def test_a_loop_can_ask_whether_points_are_left(kind):
    arguments, holds = CASES["ordering"]
    evaluated = []
    sampler = FeasibleSampler(INNER[kind](0), **arguments)
    study = optuna.create_study(sampler=sampler)
    while not sampler.is_exhausted(study):
        trial = study.ask()
        try:
            study.tell(trial, recording(evaluated)(trial))
        except optuna.TrialPruned:
            study.tell(trial, state=optuna.trial.TrialState.PRUNED)
        assert len(study.get_trials(deepcopy=False)) <= len(feasible(holds)) + 10
    assert sorted(evaluated) == feasible(holds)


def test_a_grid_without_constraints_is_walked_whole():
    evaluated = []
    sampler = FeasibleSampler(GridSampler({"a": range(2), "b": range(10)}, seed=0))
    study = optuna.create_study(sampler=sampler)
    study.optimize(two_levels(evaluated), n_trials=100)
    assert sorted(evaluated) == list(itertools.product(range(2), range(10)))
    assert sampler.is_exhausted(study)


def test_a_loop_on_the_grids_own_test_ends_and_loses_no_point():
    def objective(trial):
        evaluated.append(tuple(ints(trial, 2, 0, 5).tolist()))
        assert sum(evaluated[-1]) <= limit
        return 0

    evaluated = []
    limit = 4
    grid = GridSampler({"x0": LEVELS, "x1": LEVELS}, seed=0)
    study = optuna.create_study(sampler=FeasibleSampler(grid, "x0 + x1 <= 4"))
    while not grid.is_exhausted(study):
        study.optimize(objective, n_trials=1)
        assert len(study.trials) <= 36
    assert sorted(evaluated) == [p for p in itertools.product(LEVELS, repeat=2) if sum(p) <= 4]

    limit = 5
    study.sampler = FeasibleSampler(grid, "x0 + x1 <= 5")
    study.optimize(objective, n_trials=100)
    assert sorted(evaluated) == [p for p in itertools.product(LEVELS, repeat=2) if sum(p) <= 5]
