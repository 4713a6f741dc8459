"""Threads, batches and several samplers on one storage."""

import gc
import time
import weakref

import numpy as np
import optuna
import pytest

from optuna_arlch import ARLCHSampler
from optuna_arlch.storage.record import Record
from optuna_arlch.storage.snapshot import Snapshot
from tests.helpers import budget_sphere, by_ranks, floats, lost, optimise, params_of

BUDGET = np.ones(4), 1


def generations(study):
    states = (Snapshot.read(trial.system_attrs) for trial in study.get_trials(deepcopy=False))
    return max(state.strategy.generation for state in states if state)


def started(study):
    trial = study.ask()
    return trial, budget_sphere(trial)


@pytest.mark.parametrize("surrogate", [False, True])
@pytest.mark.slow
def test_threads_share_one_search(surrogate):
    def objective(trial):
        value = budget_sphere(trial)
        time.sleep(0.002)
        return value

    study = optimise(objective, 0, *BUDGET, surrogate=surrogate)
    study.optimize(objective, n_trials=400, n_jobs=6)
    assert study.best_value < 0.25 + 1e-5 and lost(study) == 0
    assert len({tuple(params.values()) for params in params_of(study)}) == 400


@pytest.mark.parametrize(("popsize", "expected"), [(None, 19), (8, 57)])
def test_batches_told_in_any_order(popsize, expected):
    study, rng = by_ranks(budget_sphere, 0, *BUDGET, popsize=popsize), np.random.default_rng(0)
    for _ in range(20):
        batch = [started(study) for _ in range(24)]
        for i in rng.permutation(24):
            study.tell(*batch[i])
    # Every result but the last batch's is used, late or not.
    assert generations(study) == expected and study.best_value < 0.25 + 1e-4


@pytest.mark.slow
def test_the_population_follows_the_trials_in_flight():
    study = by_ranks(budget_sphere, 0, *BUDGET)
    running = [started(study) for _ in range(32)]
    for _ in range(960):
        study.tell(*running.pop(0))
        running.append(started(study))
    assert 25 <= generations(study) <= 35 and study.best_value < 0.25 + 1e-4


@pytest.mark.parametrize(
    "abandoned", [lambda i: i < 100, lambda i: i % 2], ids=["at first", "half"]
)
@pytest.mark.slow
def test_trials_left_running_block_nothing(abandoned):
    study = by_ranks(budget_sphere, 0, *BUDGET)
    for i in range(700):
        trial, value = started(study)
        if not abandoned(i):
            study.tell(trial, value)
    assert study.best_value < 0.25 + 1e-5


def test_two_workers_that_close_a_generation_at_once_end_up_on_one_state():
    first = by_ranks(budget_sphere, 8, *BUDGET)
    second = optuna.load_study(
        study_name=first.study_name,
        storage=first._storage,
        sampler=ARLCHSampler(*BUDGET, seed=1, surrogate=False),
    )
    workers = [first, second]
    ids = [first._storage.create_new_trial(first._study_id) for _ in workers]
    # The later trial samples first, before the earlier one has stored anything.
    later = optuna.Trial(second, ids[1])
    later_value = budget_sphere(later)
    earlier = optuna.Trial(first, ids[0])
    trials, values = [earlier, later], [budget_sphere(earlier), later_value]
    for worker, trial, value in zip(workers, trials, values, strict=True):
        worker.tell(trial, value)
        worker.optimize(budget_sphere, n_trials=1)
    stored = [trial.system_attrs for trial in first.trials]
    assert [Snapshot.read(attrs).revision for attrs in stored[8:10]] == [2, 2]
    assert [Record.read(attrs).draws.state for attrs in stored[8:]] == [8, 9, 8, 8]


def test_one_sampler_keeps_two_studies_apart():
    def other(trial):
        return floats(trial, 4, -5, 0).sum()

    sampler = ARLCHSampler(*BUDGET, seed=0, surrogate=False)
    studies = [optuna.create_study(sampler=sampler, study_name="same") for _ in range(2)]
    for _ in range(30):
        studies[0].optimize(budget_sphere, n_trials=1)
        studies[1].optimize(other, n_trials=1)
    assert params_of(studies[0]) == params_of(by_ranks(budget_sphere, 30, *BUDGET))
    assert params_of(studies[1]) == params_of(by_ranks(other, 30, *BUDGET))


@pytest.mark.parametrize("surrogate", [False, True])
@pytest.mark.parametrize("n_trials", [10, 40])
def test_a_sampler_does_not_keep_its_studies_alive(surrogate, n_trials):
    sampler = ARLCHSampler(*BUDGET, surrogate=surrogate)
    study = optuna.create_study(sampler=sampler)
    study.optimize(budget_sphere, n_trials=n_trials)
    study.ask()
    storage = weakref.ref(study._storage)
    del study
    gc.collect()
    gc.collect()
    assert storage() is None
