import math

import numpy as np
import optuna
import pytest

from optuna_arlch import ARLCHSampler, best_feasible_trial
from optuna_arlch.analysis import price_curve, recommend, shadow_prices
from tests.analysis.studies import bowl, random_study
from tests.helpers import floats, optimise


def with_noise(seed, sign=1):
    rng = np.random.default_rng(seed)

    def objective(trial):
        true = sign * bowl(trial)
        trial.set_user_attr("true", true)
        return true + 5 * rng.standard_normal()

    return objective


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_with_noise_it_beats_the_trial_that_looks_best(direction, sign):
    ours, looking_best, covered = [], [], []
    for seed in range(8):
        study = random_study(with_noise(seed, sign), 50, [direction], seed, constraints="x <= 9")
        trial, value, low, high = recommend(study)
        assert low < value < high < low + 12  # One value alone would leave 16.
        ours.append(sign * trial.user_attrs["true"])
        looking_best.append(sign * study.best_trial.user_attrs["true"])
        covered.append(low <= trial.user_attrs["true"] <= high)
    assert np.mean(ours) < 0.75 * np.mean(looking_best)
    assert np.mean(covered) >= 0.75


def noisy_sphere(seed):
    rng = np.random.default_rng(seed)

    def objective(trial):
        trial.set_user_attr("true", sum((x - 0.3) ** 2 for x in floats(trial, 4)))
        return trial.user_attrs["true"] + 0.03 * rng.standard_normal()

    return objective


@pytest.mark.slow
def test_at_the_bottom_of_a_smooth_bowl_little_of_the_lucky_trials_regret_is_left():
    studies = [optimise(noisy_sphere(seed), 60, seed=seed) for seed in range(16)]
    ours = [recommend(study).trial.user_attrs["true"] for study in studies]
    looking_best = [study.best_trial.user_attrs["true"] for study in studies]
    assert np.mean(ours) < 0.2 * np.mean(looking_best)


@pytest.mark.parametrize("kind", ["constraints", "outcome_constraints"])
def test_a_new_limit_that_cuts_off_the_bottom_of_a_smooth_bowl_is_kept(kind):
    study = optimise(noisy_sphere(0), 60, seed=0)
    assert recommend(study).trial.params["x0"] < 0.4
    study.sampler = ARLCHSampler(**{kind: "x0 >= 0.4"})
    assert recommend(study).trial.params["x0"] >= 0.4


@pytest.mark.parametrize("seed", range(6))
def test_a_run_that_diverged_beside_the_best_ones_is_not_recommended(seed):
    smooth = noisy_sphere(seed)

    def objective(trial):
        return smooth(trial) + 2 * (trial.params["x0"] > 0.25)

    assert recommend(optimise(objective, 80, seed=seed)).trial.params["x0"] <= 0.25


def test_of_trials_that_repeat_each_other_the_earliest_is_recommended():
    objective = noisy_sphere(0)
    study = optimise(objective, 40, seed=0)
    for _ in range(4):
        study.enqueue_trial(dict.fromkeys(study.best_params, 0.3))
    study.optimize(objective, n_trials=4)
    assert recommend(study).trial.number == 40


@pytest.mark.slow
def test_on_a_plateau_the_estimate_allows_for_the_luck_of_the_models_favourite():
    errors, covered = [], []
    for seed in range(30):
        rng = np.random.default_rng(seed)

        def objective(trial, rng=rng):
            x, y, z = floats(trial, 3)
            trial.set_user_attr("true", max(math.exp(4 * (x * y + z - 1)) - 0.3, 0))
            return trial.user_attrs["true"] + 0.2 * rng.standard_normal()

        trial, value, low, high = recommend(optimise(objective, 60, seed=seed))
        errors.append(trial.user_attrs["true"] - value)
        covered.append(low <= trial.user_attrs["true"] <= high)
    assert abs(np.mean(errors)) < 0.3 * 0.2
    assert np.mean(covered) >= 0.85


def rippled(trial):
    return bowl(trial) + 3 * math.sin(9 * trial.params["x"]) * math.cos(7 * trial.params["y"])


def on_a_grid(trial):
    return (trial.suggest_int("x", 0, 20) - 6.3) ** 2 + abs(trial.suggest_int("y", 0, 20) - 6)


@pytest.mark.parametrize("objective", [bowl, rippled, on_a_grid])
def test_without_noise_it_is_the_best_feasible_trial(objective):
    study = optuna.create_study(sampler=ARLCHSampler(constraints="x + y <= 8", seed=0))
    study.optimize(objective, n_trials=50)
    best = best_feasible_trial(study)
    trial, *numbers = recommend(study)
    assert trial.number == best.number
    assert numbers == pytest.approx([best.value] * 3, rel=1e-3)


def test_one_repeat_shows_that_a_table_is_rugged_and_not_noisy():
    table = np.random.default_rng(0).normal(size=(100, 100))

    def objective(trial):
        x = trial.suggest_int("x", 0, 99)
        return table[x, trial.suggest_int("y", 0, 99)] + x / 50

    study = random_study(objective, trials=30, constraints="x + y <= 198")
    assert recommend(study).low < recommend(study).high
    study.enqueue_trial(study.best_params)
    study.optimize(objective, n_trials=1)
    assert recommend(study) == (best_feasible_trial(study), *[study.best_value] * 3)


def test_it_keeps_the_latest_declared_and_measured_limits():
    study = random_study(with_noise(0), trials=60, constraints="x <= 9")
    study.sampler = ARLCHSampler(constraints="x <= 3", outcome_constraints="y >= 8")
    params = recommend(study).trial.params
    assert params["x"] <= 3 and params["y"] >= 8
    study.sampler = ARLCHSampler(constraints="x <= 1e-9")
    with pytest.raises(ValueError, match="No complete trial satisfies"):
        recommend(study)


def test_each_objective_has_its_own_recommendation():
    def objective(trial):
        return bowl(trial), trial.params["x"]

    study = random_study(objective, 30, ("minimize", "maximize"), constraints="x + y <= 8")
    assert recommend(study).trial.number == best_feasible_trial(study).number
    assert recommend(study, 1).trial.values[1] == max(trial.values[1] for trial in study.trials)
    with pytest.raises(ValueError, match=r"objectives are \[0, 1\]"):
        recommend(study, 2)
    with pytest.raises(TypeError, match="position of an objective"):
        recommend(study, "loss")


def test_a_loaded_study_gets_the_same_answers_and_is_not_changed():
    storage = optuna.storages.InMemoryStorage()
    constraints = ["x + y <= 8", lambda x: x > 0.1]
    study = random_study(with_noise(0), trials=30, storage=storage, constraints=constraints)
    before = study.trials, dict(storage.get_study_system_attrs(study._study_id))
    loaded = optuna.load_study(study_name="study", storage=storage)
    assert recommend(loaded) == recommend(study)
    assert shadow_prices(loaded)[0] == shadow_prices(study)[0]
    recommend(loaded).trial.params.clear()
    assert before == (study.trials, storage.get_study_system_attrs(study._study_id))


@pytest.mark.parametrize("analyse", [recommend, shadow_prices, lambda s: price_curve(s, "x <= 9")])
@pytest.mark.parametrize("trials", [0, 9])
def test_too_few_trials_get_no_number(analyse, trials):
    with pytest.raises(ValueError, match=f"Too few trials.*the study has {trials}"):
        analyse(random_study(bowl, trials, constraints="x <= 9"))


def test_a_foreign_study_is_refused():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(bowl, n_trials=12)
    with pytest.raises(ValueError, match="No trial of the study"):
        recommend(study)
    with pytest.raises(TypeError, match="must be an Optuna study"):
        recommend(study.trials)


def test_on_a_noisy_grid_the_interval_allows_for_the_own_effect_of_a_configuration():
    covered = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        table = 0.55 * rng.normal(size=(8, 8)) + np.arange(8) / 4

        def objective(trial, rng=rng, table=table):
            true = table[trial.suggest_int("x", 0, 7), trial.suggest_int("y", 0, 7)]
            trial.set_user_attr("true", true)
            return true + rng.standard_normal()

        study = random_study(objective, 40, seed=seed, constraints="x + y <= 13")
        trial, _, low, high = recommend(study)
        covered.append(low <= trial.user_attrs["true"] <= high)
    assert np.mean(covered) >= 0.8, covered
