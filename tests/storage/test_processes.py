"""Real processes on real storages."""

import random
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from examples.parallel_workers import open_storage
from optuna_arlch.storage.snapshot import Snapshot
from tests.helpers import budget_sphere, by_ranks, params_of


def start(location, study, n_trials, *flags):
    command = [
        sys.executable,
        "-m",
        "tests.storage.worker",
        location,
        study.study_name,
        str(n_trials),
        *flags,
    ]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parents[2]
    )


def finish(worker):
    """The numbers of the trials that the worker saw through."""
    output, _ = worker.communicate(timeout=200)
    return [int(line) for line in output.splitlines(keepends=True) if line.endswith("\n")]


def assert_one_feasible_search(study, finished):
    trials = study.get_trials(deepcopy=False)
    assert all(trials[number].state == TrialState.COMPLETE for number in finished)
    assert all(t.state in (TrialState.COMPLETE, TrialState.RUNNING) for t in trials)
    assert all(sum(t.params.values()) <= 1 for t in trials)
    assert len({tuple(trials[number].params.values()) for number in finished}) == len(finished)
    # Separate searches would each have had a share of the trials, and of the generations.
    states = filter(None, (Snapshot.read(t.system_attrs) for t in trials))
    assert max(state.strategy.generation for state in states) > len(finished) / 14
    assert study.best_value < 0.25 + 1e-5


@pytest.mark.parametrize("location", ["sqlite", "journal", "postgres"], indirect=True)
@pytest.mark.slow
def test_a_new_process_goes_on_where_the_last_one_stopped(location):
    study = optuna.create_study(storage=open_storage(location))
    for n_trials in (13, 12):
        assert len(finish(start(location, study, n_trials))) == n_trials
    assert params_of(study) == params_of(by_ranks(budget_sphere, 25, np.ones(4), 1))


@pytest.mark.parametrize("location", ["journal"], indirect=True)
@pytest.mark.slow
def test_processes_with_one_seed_share_a_search(location):
    study = optuna.create_study(storage=open_storage(location))
    workers = [start(location, study, 140) for _ in range(3)]
    finished = [number for worker in workers for number in finish(worker)]
    assert len(finished) == 420
    assert_one_feasible_search(study, finished)


@pytest.mark.parametrize("location", ["journal"], indirect=True)
@pytest.mark.slow
def test_processes_share_the_models_too(location):
    study = optuna.create_study(storage=open_storage(location))
    workers = [start(location, study, 25, "models") for _ in range(3)]
    assert sum(len(finish(worker)) for worker in workers) == 75
    assert all(sum(params.values()) <= 1 for params in params_of(study))
    assert study.best_value < 0.25 + 1e-3


def test_workers_killed_at_random_cost_only_their_own_trials(postgres_url):
    study = optuna.create_study(storage=postgres_url)
    rng, finished = random.Random(0), []
    workers = [start(postgres_url, study, 10_000) for _ in range(4)]
    kills = 0
    try:
        while kills < 6 or len(finished) < 420:
            victim = workers.pop(0)
            finished += [int(victim.stdout.readline()) for _ in range(25)]
            time.sleep(rng.uniform(0, 0.3))
            victim.kill()
            finished += map(int, victim.stdout.read().split("\n")[:-1])
            victim.communicate()
            workers.append(start(postgres_url, study, 10_000))
            kills += 1
    finally:
        for worker in workers:
            worker.kill()
            worker.communicate()
    assert 0 < len(study.get_trials(states=[TrialState.RUNNING])) <= kills + 4
    assert_one_feasible_search(study, finished)
