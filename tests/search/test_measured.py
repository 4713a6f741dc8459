"""What the global step learns from limits, crashes, pruned trials, noise and given values."""

import zlib
from collections import Counter

import numpy as np
import optuna
import pytest
from scipy.spatial.distance import pdist

from optuna_arlch import ARLCHSampler
from optuna_arlch.search.bayesian.best_value import better_value
from optuna_arlch.search.bayesian.global_step import GlobalStep
from optuna_arlch.search.bayesian.validity import _caution
from optuna_arlch.search.portfolio import Portfolio
from optuna_arlch.settings import LimitedGoalSettings
from tests.helpers import floats, optimise, origins, params_of

seeds = pytest.mark.parametrize("seed", range(2))


@seeds
def test_until_a_trial_is_valid_the_search_looks_for_one(seed):
    def objective(trial):
        x = floats(trial, 5)
        trial.set_user_attr("latency", float(np.exp(3 * x.sum())))
        return -x.sum()

    # About one random point in 4,000 is valid, and the objective pulls away from them.
    study = optimise(objective, 16, outcome_constraints="latency <= 4.5", seed=seed)
    assert study.best_trial.user_attrs["latency"] <= 4.5


def test_a_trial_that_broke_a_limit_teaches_the_objective():
    def objective(trial):
        x = floats(trial, 3)
        trial.set_user_attr("size", x[0])
        return float((x[1] - 0.8) ** 2 + (x[2] - 0.1) ** 2)

    study = optimise(None, 0, outcome_constraints="size <= 0.3")
    for x in np.random.default_rng(0).uniform([0.35, 0, 0], 1, (30, 3)):
        study.enqueue_trial({f"x{i}": value for i, value in enumerate(x)})
    study.optimize(objective, n_trials=34)
    assert study.best_value < 0.02


@seeds
def test_global_steps_do_not_huddle_beside_the_best_valid_trial(seed):
    def staircase(trial):
        x = floats(trial, 4)
        trial.set_user_attr("size", x.sum())
        return float(-np.floor(8 * x) @ [1, 2, 3, 4])

    study = optimise(staircase, 22, outcome_constraints="size <= 2", seed=seed)
    points = [list(params.values()) for params in params_of(study)]
    assert pdist(points, "chebyshev").min() > 0.02


def test_under_a_limit_a_step_goes_farther_from_the_best_valid_trial(monkeypatch):
    def many_basins(trial):
        x = floats(trial, 4)
        trial.set_user_attr("size", x.sum())
        return float(np.sin(9 * x).sum() - x.sum())

    def distance_of(number, seed):
        study = optimise(None, 0, outcome_constraints="size <= 2", seed=seed)
        for x in np.random.default_rng(seed).random((number, 4)):
            study.enqueue_trial({f"x{i}": value for i, value in enumerate(x)})
        study.optimize(many_basins, n_trials=number)
        best = list(study.best_params.values())
        return np.linalg.norm(floats(study.ask(), 4) - best)

    def distances():
        return np.array([[distance_of(number, seed) for seed in range(10)] for number in (20, 21)])

    remote = distances().mean(axis=1)
    monkeypatch.setattr(LimitedGoalSettings, "REMOTENESS_LENGTH", np.inf)
    assert (remote > 1.2 * distances().mean(axis=1)).all()


def test_the_first_valid_trial_is_sought_where_values_are_good(monkeypatch):
    def objective(trial):
        x = floats(trial, 4)
        trial.set_user_attr("size", x[0] + x[1])
        return float((x[2] - 0.7) ** 2 + (x[3] - 0.3) ** 2)

    def ninth_value(seed):
        study = optimise(None, 0, outcome_constraints="size <= 0.2", seed=seed)
        for x in np.random.default_rng(seed).uniform([0.2, 0.2, 0, 0], 1, (8, 4)):
            study.enqueue_trial({f"x{i}": value for i, value in enumerate(x)})
        study.optimize(objective, n_trials=9)
        return study.trials[-1].value

    choosy = sum(map(ninth_value, range(10)))
    monkeypatch.setattr(LimitedGoalSettings, "CHOOSY_TRIALS", 0)
    assert choosy < 0.75 * sum(map(ninth_value, range(10)))


def test_a_small_valid_region_is_found_soon_although_its_values_are_poor():
    def objective(trial):
        x = floats(trial, 5)
        trial.set_user_attr("size", ((x - 0.25) ** 2).sum())
        if trial.user_attrs["size"] <= 0.03:  # One random point in 1,200.
            trial.study.stop()
        return -x.sum()

    studies = [
        optimise(objective, 30, outcome_constraints="size <= 0.03", seed=s) for s in range(10)
    ]
    assert np.mean([len(study.trials) for study in studies]) < 13


def test_the_latest_invalid_trials_with_better_values_are_parents_too():
    goals = []

    def recorded(evidence):
        goals.append(better_value(evidence))
        return goals[-1]

    def objective(trial):
        x = floats(trial, 2)
        trial.set_user_attr("size", x[0])
        return -x.sum()

    valid = [(0.1 * i, 0.5 + 0.05 * (-1) ** i) for i in range(6)]
    better = [(0.6, 0.9), (1.0, 1.0), (0.7, 0.8), (0.8, 0.9)]
    worse = [(0.6, 0.0)]
    study = optimise(
        None,
        0,
        outcome_constraints="size <= 0.55",
        portfolio=lambda context: Portfolio(context, explorer=GlobalStep(context, recorded)),
    )
    for x0, x1 in valid + better + worse:
        study.enqueue_trial({"x0": x0, "x1": x1})
    study.optimize(objective, n_trials=12)
    parents = goals[-1].parents
    assert parents[parents[:, 0] > 0.55] == pytest.approx(np.array(better[1:]))


def test_the_blind_first_points_and_those_in_flight_make_the_search_no_warier():
    keep_limits = np.arange(30) >= 11
    assert _caution(keep_limits, in_flight=0) == 1
    keep_limits[11:19] = False
    assert _caution(keep_limits, in_flight=8) == 1
    assert 2 < _caution(keep_limits, in_flight=0) < _caution(np.zeros(30, dtype=bool), 0)


@pytest.mark.parametrize("odd", [np.inf, -np.inf, 1e308, 0.0])
def test_odd_measurements_break_nothing(odd):
    def objective(trial):
        x = floats(trial, 2)
        trial.set_user_attr("size", odd if trial.number % 3 == 1 else x.sum())
        trial.set_user_attr("constant", 1)
        return -x.prod()

    study = optimise(objective, 20, outcome_constraints=["size <= 1", "constant <= 2"])
    assert study.best_value < -0.15


@seeds
def test_the_edge_of_a_crashing_region_is_approached(seed):
    def objective(trial):
        x = floats(trial, 3)
        if x[0] + x[1] > 1:
            raise MemoryError
        return ((x - [0.8, 0.7, 0.4]) ** 2).sum()

    study = optimise(None, 0, seed=seed)
    study.optimize(objective, n_trials=70, catch=MemoryError)
    assert study.best_value < 0.125 + 0.02
    assert sum(trial.value is None for trial in study.trials[10:]) < 20


@seeds
def test_a_random_failure_at_the_optimum_fences_nothing_off(seed):
    def objective(trial):
        x = floats(trial, 3)
        if trial.number == 0:
            raise ConnectionError
        return ((x - 0.3) ** 2).sum()

    study = optimise(None, 0, seed=seed)
    study.enqueue_trial({"x0": 0.31, "x1": 0.29, "x2": 0.3})
    study.optimize(objective, n_trials=35, catch=ConnectionError)
    assert study.best_value < 1e-3


@seeds
def test_pruned_trials_teach_their_likely_final_value(seed):
    def objective(trial):
        x = floats(trial, 3)
        final = float(((x - [0.8, 0.2, 0.7]) ** 2).sum())
        for step in range(5):
            trial.report(final + 1 / (1 + step), step)
            if trial.number % 4 and step == trial.number % 3:  # Most are cut short, good or bad.
                raise optuna.TrialPruned
        return final

    assert optimise(objective, 45, seed=seed).best_value < 0.01


def test_given_values_are_held_and_the_rest_is_chosen_for_them():
    def objective(trial):
        load, u, v = (trial.suggest_float(name, 0, 1) for name in ("load", "u", "v"))
        assert u + v <= 1.6 - 0.5 * load + 1e-12
        miss = (u - load) ** 2 + (v - 0.9) ** 2
        regrets.append(miss - max(1.5 * load - 0.7, 0) ** 2 / 2)
        return miss + 2 * load

    regrets = []
    loads = np.random.default_rng(0).random(60).tolist()
    study = optuna.create_study(sampler=ARLCHSampler("u + v <= 1.6 - 0.5*load", seed=0))
    for load in loads:
        study.enqueue_trial({"load": load})
    study.optimize(objective, n_trials=60)
    assert [params["load"] for params in params_of(study)] == loads
    assert np.mean(regrets[30:]) < 0.03


def blend_in_batches(seed, noise):
    """The study, and the true value of each trial. The blend's best is 0, on a scale of 100."""
    rng = np.random.default_rng(seed)
    best = rng.dirichlet(np.full(4, 2))
    study = optimise(None, 0, "x0 + x1 + x2 + x3 == 1", seed=seed)
    true = []
    for _ in range(11):
        batch = [study.ask() for _ in range(6)]
        points = [floats(trial, 4) for trial in batch]
        for trial, x in zip(batch, points, strict=True):
            true.append(100 * ((x - best) ** 2).sum())
            study.tell(trial, true[-1] + noise(rng, x))
    return study, np.array(true)


def repeats(study):
    return len(study.trials) - len({str(params) for params in params_of(study)})


@pytest.mark.slow
def test_under_noise_the_models_best_trial_leads():
    leading, luckiest = [], []
    for seed in range(5):
        study, true = blend_in_batches(seed, lambda rng, x: 3 * rng.normal())
        trials = study.sampler._attached(study)[1].context.trials
        assert trials.is_noisy and repeats(study) >= 1
        leading.append(true[trials.incumbent.observation.number])
        luckiest.append(true[study.best_trial.number])
    assert np.mean(leading) < np.mean(luckiest)


@pytest.mark.slow
def test_noise_among_floats_leaves_most_trials_to_the_local_search():
    def global_share(seed):
        rng = np.random.default_rng(seed)
        study = optimise(
            lambda trial: ((floats(trial, 4) - 0.3) ** 2).sum() + 0.003 * rng.normal(),
            100,
            seed=seed,
        )
        later = origins(study)[origins(study).index("noise test") :]
        return later.count("global") / len(later)

    assert 0.1 < np.mean([global_share(seed) for seed in range(3)]) < 0.5


def test_a_rough_objective_without_noise_costs_one_repeat_at_most():
    study, _ = blend_in_batches(0, lambda rng, x: 4 * np.sin(1e4 * x @ [1, 2, 3, 5]))
    assert repeats(study) <= 1 and not study.sampler._attached(study)[1].context.trials.is_noisy


@pytest.mark.slow
def test_a_repeat_that_agrees_by_chance_is_not_the_last_where_values_tie():
    """Like an accuracy, the value has few levels. Only the second run of a point agrees."""
    runs = Counter()

    def objective(trial):
        x = tuple(trial.suggest_int(name, 0, 30) for name in "abc")
        runs[x] += 1
        is_luck_over = sum(runs.values()) - len(runs) > 1
        return sum(x) // 12 + zlib.crc32(bytes(x)) % 5 + is_luck_over * (runs[x] > 1)

    study = optuna.create_study(sampler=ARLCHSampler("a + b + c >= 12", seed=0))
    study.optimize(objective, n_trials=90)
    assert repeats(study) >= 2 and study.sampler._attached(study)[1].context.trials.is_noisy


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_objective_in_batches_costs_no_repeat(seed):
    study, _ = blend_in_batches(seed, lambda rng, x: 0)
    assert repeats(study) == 0


@seeds
def test_the_search_leaves_a_region_that_looks_good_but_is_always_pruned(seed):
    def objective(trial):
        x = floats(trial, 3)
        final = float(((x - 0.3) ** 2).sum())
        is_cut_short = x[0] > 0.6
        trial.report(final - 2 * is_cut_short, 0)
        if is_cut_short:
            raise optuna.TrialPruned
        return final

    study = optimise(objective, 60, seed=seed)
    assert study.best_value < 1e-3
    assert sum(params["x0"] > 0.6 for params in params_of(study)[30:]) < 8
