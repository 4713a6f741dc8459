"""Objectives on which a search could stand still without saying so."""

import itertools

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from optuna_arlch.storage.timeline import Timeline
from tests.helpers import KINDS, by_ranks, floats, ints, lost, optimise, params_of, study_of

seeds = pytest.mark.parametrize("seed", range(3))


@seeds
def test_a_range_that_grows_with_another_value(seed):
    def objective(trial):
        lr = trial.suggest_float("lr", 1e-5, 1, log=True)
        min_lr, wd = trial.suggest_float("min_lr", 0, lr), trial.suggest_float("wd", 0, 1)
        assert lr + wd <= 1
        return (lr - 0.5) ** 2 + (min_lr - 0.3) ** 2 + (wd - 0.1) ** 2

    assert by_ranks(objective, 200, constraints="lr + wd <= 1", seed=seed).best_value < 1e-4


@seeds
@pytest.mark.parametrize("is_single", [True, False])
@pytest.mark.slow
def test_a_last_share_that_is_worked_out(seed, is_single):
    def objective(trial):
        a = trial.suggest_int("a", 0, 100)
        b = trial.suggest_int("b", 0, 100 - a)
        c = trial.suggest_int("c", (100 - a - b) * is_single, 100 - a - b)
        assert a + b + c == 100
        return (a - 10) ** 2 + (b - 20) ** 2 + (c - 70) ** 2

    study = by_ranks(objective, 150, constraints="a + b + c == 100", seed=seed)
    assert (study.best_value, lost(study)) == (0, 0)


def test_a_first_range_of_one_value_does_not_pin_the_value_before_it():
    def objective(trial):
        a = trial.suggest_int("a", 0, 40)
        b = trial.suggest_int("b", 0, a)
        assert a <= 2 * b
        return (a - 30) ** 2 + (b - 10) ** 2

    assert optimise(objective, 150, constraints="a <= 2*b").best_value == 20


def gap_after(highs, seed):
    def objective(trial):
        high = highs[trial.number] if trial.number < len(highs) else 1
        return ((floats(trial, 5, 0, high) - 0.3) ** 2).sum()

    return by_ranks(objective, 300 + len(highs), seed=seed).best_value


@pytest.mark.slow
def test_ranges_that_have_stopped_moving_are_trusted_again():
    moved = np.median([gap_after([100] * 5 + [10] * 5, seed) for seed in range(3)])
    assert moved < 10 * np.median([gap_after([], seed) for seed in range(3)]) < 1e-4


@seeds
def test_ranges_that_shrink_in_every_trial_are_followed(seed):
    assert gap_after(np.geomspace(100, 1, 40), seed) < 1e-3


def widened(trial):
    return ((ints(trial, 2, 0, 4 if trial.number < 20 else 8) - 6) ** 2).sum()


def nested(trial):
    a = trial.suggest_int("a", 1, 20)
    return -a * trial.suggest_int("b", 1, a)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("objective", "rows", "best"), [(widened, None, 0), (nested, "a + b <= 24", -144)]
)
@pytest.mark.slow
def test_a_new_range_causes_no_restart(objective, rows, best, seed):
    study = by_ranks(objective, 45, constraints=rows, seed=seed)
    assert not any(state.strategy.restarts for state in Timeline(study).states.values())
    study.optimize(objective, n_trials=55)
    assert study.best_value == best


@seeds
@pytest.mark.slow
def test_few_trials_repeat_on_an_integer_equality(seed):
    prices, highs = np.array([13, 29, 7, 41, 17, 23]), [12, 8, 15, 6, 10, 9]

    def objective(trial):
        q = np.array([trial.suggest_int(f"q{i}", 0, high) for i, high in enumerate(highs)])
        assert prices @ q == 611
        return ((q - [3, 6, 2, 5, 8, 1]) ** 2).sum()

    study = optimise(objective, 100, A_eq=prices, b_eq=611, seed=seed)
    assert len({tuple(params.values()) for params in params_of(study)}) >= 97
    grid = np.indices(np.add(highs, 1)).reshape(6, -1).T
    values = ((grid[grid @ prices == 611] - [3, 6, 2, 5, 8, 1]) ** 2).sum(axis=1)
    assert len(values) == 3471 and study.best_value <= np.sort(values)[3]


def test_an_equality_of_prices_needs_no_integer_program(monkeypatch):
    prices = np.array([12.99, 4.5, 7.25, 19.99, 3.1, 8.75, 15.49, 2.35, 6.8, 11.05])
    cents = np.rint(100 * prices)

    def objective(trial):
        q = ints(trial, 10, 0, 50)
        assert cents @ q == 200_000
        return ((q - np.arange(0, 50, 5)) ** 2).sum()

    monkeypatch.setattr("optuna_arlch.space.linear.program.milp", None)
    study = by_ranks(objective, 100, A_eq=prices, b_eq=2000)
    assert len({tuple(params.values()) for params in params_of(study)}) >= 99 - lost(study) >= 98


@pytest.mark.parametrize(("low", "high", "log"), [(0, 1, False), (-5, 5, False), (1e-8, 1, True)])
@pytest.mark.slow
def test_a_strict_ordering_survives_single_precision(low, high, log):
    def objective(trial):
        x = floats(trial, 4, low, high, log=log)
        assert (np.diff(x.astype(np.float32)) > 0).all()
        return (x[0] - x[3]) + 0.1 * x[1]

    study = by_ranks(objective, 150, constraints="x0 < x1 < x2 < x3")
    assert lost(study) == 0


@pytest.mark.parametrize("rows", ["0.5 < x0 < 0.50000001", "x0 < x1 < x0 + 1e-9"])
def test_a_region_too_thin_for_that_is_still_searched(rows):
    assert lost(optimise(lambda t: floats(t, 2).sum(), 15, constraints=rows)) == 0


def test_until_a_trial_succeeds_the_whole_region_is_explored():
    def trials_to_success(sampler):
        study = optuna.create_study(sampler=sampler)
        for count in itertools.count(1):
            trial = study.ask()
            size = trial.suggest_int("depth", 1, 5) * trial.suggest_int("width", 16, 256)
            if 200 <= size <= 280:
                return count
            study.tell(trial, state=TrialState.PRUNED)

    ours = [trials_to_success(optimise(None, 0, seed=seed).sampler) for seed in range(30)]
    random = [trials_to_success(optuna.samplers.RandomSampler(seed)) for seed in range(30)]
    assert max(ours) <= max(random) and np.mean(ours) <= 1.2 * np.mean(random)


@seeds
def test_the_search_goes_on_from_the_first_success(seed):
    def objective(trial):
        x = floats(trial, 3)
        assert x.sum() <= 2
        if x[0] < 0.85 or x[1] > 0.3:
            raise optuna.TrialPruned
        return ((x - [0.9, 0.1, 0.5]) ** 2).sum()

    assert by_ranks(objective, 200, np.ones(3), 2, seed=seed).best_value < 1e-3


@pytest.mark.parametrize("kind", KINDS)
@seeds
def test_a_first_range_that_leaves_no_room_is_not_the_last_word(kind, seed):
    def objective(trial):
        lo = trial.suggest_int("lo", 0, 100)
        hi = trial.suggest_int("hi", lo, 100)
        assert hi <= 30
        return -lo

    study = study_of(kind, constraints="hi <= 30", seed=seed)
    study.optimize(objective, n_trials=40)
    assert study.best_value < -15
