"""`FeasibleSampler` keeps its sampler from points that crash, and adds no repeats of its own."""

import itertools
import math
from collections import Counter
from functools import partial

import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optuna import samplers
from optuna.distributions import IntDistribution
from optuna.trial import TrialState

from optuna_arlch import FeasibleSampler
from optuna_arlch.adapters.nearby import cheapest_combinations
from tests.helpers import floats, ints

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::FutureWarning")


class Stubborn(samplers.BaseSampler):
    """It proposes the same values whatever comes of them."""

    def __init__(self, **values):
        self.values = values

    def infer_relative_search_space(self, study, trial):
        return {}

    def sample_relative(self, study, trial, search_space):
        return {}

    def sample_independent(self, study, trial, param_name, param_distribution):
        return self.values[param_name]


def points_of(study, states=None):
    return [tuple(sorted(t.params.items())) for t in study.get_trials(states=states)]


def crashes_of(study):
    return Counter(points_of(study, [TrialState.FAIL]))


def runs_out_of_memory(tp, pp, dp, mb):
    return mb * 4 > tp * pp * 3


def parallel_layout(trial):
    tp, pp, dp, mb = (trial.suggest_int(name, 1, 64) for name in ("tp", "pp", "dp", "mb"))
    assert tp * pp * dp == 64 and 256 % (dp * mb) == 0
    if runs_out_of_memory(tp, pp, dp, mb):
        raise MemoryError
    return (1 + 0.1 * tp) * (1 + 0.05 * pp) * (1 + 4 / mb), mb / (tp * pp)


@pytest.mark.parametrize(
    "make_inner",
    [
        pytest.param(samplers.TPESampler, marks=pytest.mark.slow, id="tpe"),
        pytest.param(partial(samplers.NSGAIISampler, population_size=10), id="nsga-ii"),
    ],
)
def test_no_point_crashes_more_than_twice_and_fewer_crash_than_at_random(make_inner):
    powers = [2**k for k in range(7)]
    layouts = itertools.product(powers, repeat=4)
    feasible = [p for p in layouts if math.prod(p[:3]) == 64 and 256 % (p[2] * p[3]) == 0]
    at_random = np.mean([runs_out_of_memory(*point) for point in feasible])
    assert 0.3 < at_random < 0.4

    sampler = FeasibleSampler(make_inner(seed=0), ["tp*pp*dp == 64", "256 % (dp*mb) == 0"])
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    study.optimize(parallel_layout, n_trials=100, catch=MemoryError)
    crashes = crashes_of(study)
    assert max(crashes.values()) <= 2
    assert crashes.total() < 100 * at_random


@pytest.mark.parametrize("constraints", [None, "x <= 8"])
@pytest.mark.parametrize("is_resumed", [False, True])
def test_a_point_is_given_up_after_two_crashes(constraints, is_resumed):
    def objective(trial):
        x = trial.suggest_int("x", 0, 9)
        if trial.suggest_categorical("kernel", ["fused", "plain"]) == "fused" and x == 5:
            raise MemoryError
        return x

    study = optuna.create_study()
    for _ in range(6 if is_resumed else 1):
        study.sampler = FeasibleSampler(Stubborn(x=5, kernel="fused"), constraints)
        study.optimize(objective, n_trials=1 if is_resumed else 6, catch=MemoryError)
    assert [abs(trial.params["x"] - 5) for trial in study.trials[:3]] == [0, 0, 1]
    assert len(set(points_of(study))) == 5


def test_a_branch_in_which_every_point_crashes_is_left():
    def objective(trial):
        if trial.suggest_categorical("sharded", [False, True]):
            assert trial.suggest_int("shards", 2, 9) <= 3
            raise MemoryError
        return trial.suggest_float("rate", 0, 1)

    sampler = FeasibleSampler(Stubborn(sharded=True, shards=2, rate=0.5), "shards <= 3")
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial({"sharded": False})
    study.optimize(objective, n_trials=12, catch=MemoryError)
    assert max(crashes_of(study).values()) == 2


def test_a_point_that_has_succeeded_is_not_given_up():
    def objective(trial):
        x = trial.suggest_int("x", 0, 9)
        if trial.number in (0, 2, 3):  # Between two suggest calls, as when a node goes down.
            raise ConnectionError
        return x + trial.suggest_int("y", 0, 9)

    study = optuna.create_study(sampler=FeasibleSampler(Stubborn(x=5, y=1), "y <= 8"))
    study.optimize(objective, n_trials=6, catch=ConnectionError)
    assert [trial.params["x"] for trial in study.trials] == [5] * 6


def test_crashes_stand_in_as_the_worst_trial_only_where_they_cluster():
    class Spy(Stubborn):
        def sample_independent(self, study, trial, param_name, param_distribution):
            seen.extend(
                (t.number, t.values) for t in study.get_trials(states=[TrialState.COMPLETE])
            )
            assert [t.number for t in study.trials] == list(range(trial.number + 1))
            return 0.3

    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        if x > 0.8 or x == 0.2:
            raise MemoryError
        return x, x

    seen = []
    study = optuna.create_study(
        sampler=FeasibleSampler(Spy(), "x >= 0.05"), directions=["minimize", "maximize"]
    )
    for x in (0.1, 0.2, 0.5, 0.9, 0.95):
        study.enqueue_trial({"x": x})
    study.optimize(objective, n_trials=6, catch=MemoryError)
    assert seen == [(0, [0.1, 0.1]), (2, [0.5, 0.5]), (3, [0.5, 0.1]), (4, [0.5, 0.1])]


def cliff(trial):
    x = floats(trial, 2)
    assert x[0] <= x[1] + 0.5
    if x.sum() > 1.2:
        raise MemoryError
    return -x.sum()


@pytest.mark.slow
def test_tpe_is_not_drawn_to_where_floats_crash():
    sampler = FeasibleSampler(samplers.TPESampler(seed=0), "x0 <= x1 + 0.5")
    study = optuna.create_study(sampler=sampler)
    study.optimize(cliff, n_trials=80, catch=MemoryError)
    assert crashes_of(study).total() < 40  # Left to itself, TPE crashes in over 60 trials.
    assert study.best_value < -1.17


@pytest.mark.slow
def test_gp_is_not_drawn_to_where_floats_crash():
    pytest.importorskip("torch")
    inner = samplers.GPSampler(seed=0, n_startup_trials=5)
    study = optuna.create_study(sampler=FeasibleSampler(inner, "x0 <= x1 + 0.5"))
    study.optimize(cliff, n_trials=22, catch=MemoryError)
    assert sum(trial.state == TrialState.FAIL for trial in study.trials[-12:]) <= 6


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("x0 + 2*x1 + 3*x2 <= 9", lambda a, b, c: a + 2 * b + 3 * c <= 9),
        ("x0 + x1 + x2 == 9", lambda a, b, c: a + b + c == 9),
        ("x0 * x1 * x2 == 12", lambda a, b, c: a * b * c == 12),
        (lambda x0, x1, x2: x0 + x1 * x2 < 2, lambda a, b, c: a + b * c < 2),
    ],
    ids=["budget", "equality", "product", "function"],
)
@pytest.mark.parametrize("in_flight", [pytest.param(1, marks=pytest.mark.slow), 4])
def test_a_move_goes_to_the_nearest_untried_point(text, holds, in_flight):
    high = 5 if callable(text) else 7
    proposal = np.array([5, 4, 3])
    feasible = [p for p in itertools.product(range(high + 1), repeat=3) if holds(*p)]
    space = {f"x{i}": IntDistribution(0, high) for i in range(3)}
    sampler = FeasibleSampler(Stubborn(x0=5, x1=4, x2=3), text, search_space=space)
    study = optuna.create_study(sampler=sampler)
    points = []
    while len(points) < len(feasible) + in_flight:
        batch = [study.ask() for _ in range(in_flight)]
        points += [tuple(ints(trial, 3, 0, high).tolist()) for trial in batch]
        for trial in batch:
            study.tell(trial, 0)

    assert all(holds(*point) for point in points)
    assert sorted(points[: len(feasible)]) == feasible
    distances = ((np.array(points[1 : len(feasible)]) - proposal) ** 2).sum(axis=1)
    assert distances.tolist() == sorted(distances)


@pytest.mark.slow
def test_only_tpes_own_repeats_are_left():
    class Recording(samplers.TPESampler):
        def sample_relative(self, study, trial, search_space):
            proposals[trial.number] = super().sample_relative(study, trial, search_space)
            return proposals[trial.number]

    def objective(trial):
        x = ints(trial, 3, 0, 9)
        assert x @ [1, 2, 2] <= 15
        return -np.sqrt(x).sum()

    proposals = {}
    sampler = FeasibleSampler(Recording(seed=0, multivariate=True), "x0 + 2*x1 + 2*x2 <= 15")
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=70)
    points = points_of(study)
    moved = [t.number for t in study.trials[10:] if t.params != proposals[t.number]]
    assert len(moved) > 10
    assert not [number for number in moved if points[number] in points[:number]]


def test_a_vertex_is_not_repeated_for_long():
    def objective(trial):
        x = floats(trial, 2)
        assert x[0] + x[1] <= 0.5
        return x[0]

    study = optuna.create_study(sampler=FeasibleSampler(Stubborn(x0=1, x1=0.1), "x0 + x1 <= 0.5"))
    study.optimize(objective, n_trials=10)
    assert max(Counter(points_of(study)).values()) == 2
    assert min(trial.value for trial in study.trials[1:]) > 0.45


@given(
    st.lists(st.lists(st.integers(0, 30), min_size=1, max_size=6), max_size=4), st.integers(1, 40)
)
def test_the_cheapest_combinations_are_those_of_brute_force(costs, count):
    picks = cheapest_combinations([np.array(each, dtype=float) for each in costs], count)
    sums = [sum(each[i] for each, i in zip(costs, row, strict=True)) for row in picks]
    assert sums == sorted(map(sum, itertools.product(*costs)))[:count]
    assert len({tuple(row) for row in picks}) == len(picks)
