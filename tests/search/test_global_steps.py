"""The default search in the few trials that users can afford."""

import itertools
import math

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna.samplers import PartialFixedSampler, RandomSampler
from scipy.spatial.distance import pdist

from optuna_arlch import ARLCHSampler, best_feasible_trial
from optuna_arlch.search.bayesian import selection
from optuna_arlch.storage.timeline import Timeline
from tests.helpers import budget_sphere, floats, ints, lost, optimise, origins, params_of

BUDGET = np.ones(4), 1
SPACE = {f"x{i}": FloatDistribution(0, 1) for i in range(4)}
seeds = pytest.mark.parametrize("seed", range(2))


def points_of(study):
    return np.array([[params[name] for name in sorted(params)] for params in params_of(study)])


@pytest.mark.parametrize(
    ("options", "has_models"),
    [
        ({}, True),
        ({"surrogate": False}, False),
        ({"variant": "paper"}, False),
        ({"variant": "paper", "surrogate": True}, True),
    ],
)
def test_models_follow_the_variant_unless_told(options, has_models):
    assert ("global" in origins(optimise(budget_sphere, 12, *BUDGET, **options))) == has_models


@seeds
def test_branin_under_a_row_that_leaves_one_of_its_minima(seed):
    def objective(trial):
        x, y = trial.suggest_float("x", -5, 10), trial.suggest_float("y", 0, 15)
        assert x + y <= 7
        valley = y - 5.1 * x**2 / (4 * math.pi**2) + 5 * x / math.pi - 6
        return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x) + 10

    study = optimise(objective, 60, [1, 1], 7, seed=seed)
    assert study.best_value == pytest.approx(0.397887, abs=1e-4)


def test_the_first_points_are_the_middle_and_then_far_apart():
    points = points_of(optimise(budget_sphere, 8, *BUDGET, search_space=SPACE))
    np.testing.assert_allclose(points[0], 0.25, atol=1e-3)
    assert pdist(points).min() > 0.25


def test_the_model_starts_sooner_where_a_parameter_has_levels():
    study = optimise(lambda t: floats(t, 3).sum() - t.suggest_int("k", 1, 9), 6, "x0 + k <= 8")
    assert origins(study)[-2:] == ["design", "global"]


def test_x0_is_the_first_point_also_with_a_search_space():
    x0 = dict(zip(SPACE, [0.1, 0.2, 0.3, 0.1], strict=True))
    study = optimise(budget_sphere, 2, *BUDGET, search_space=SPACE, x0=x0)
    assert study.trials[0].params == pytest.approx(x0) and origins(study)[1] == "design"


@pytest.mark.slow
def test_the_local_search_takes_over_and_converges():
    study = optimise(lambda t: (budget_sphere(t) - 0.25) ** 2, 300, *BUDGET)
    assert study.best_value < 1e-20
    assert set(origins(study)[8:22]) == {"global"} and origins(study)[200:].count("global") < 30


@seeds
def test_with_levels_the_local_search_gets_the_first_trial_after_the_lead(seed):
    def objective(trial):
        return budget_sphere(trial) + (trial.suggest_int("k", 1, 50) / 20 - 1) ** 2

    study = optimise(objective, 23, constraints="x0 + x1 + x2 + x3 <= 1", seed=seed)
    assert origins(study)[-2:] == ["global", "model"]


@pytest.mark.slow
def test_the_global_step_keeps_more_trials_where_a_parameter_has_levels():
    def late_global_steps(step):
        def objective(trial):
            x = np.append(floats(trial, 3), trial.suggest_float("y", 0, 1, step=step))
            return float(np.floor(4 * x.sum()))  # Once it is 0, neither search hits again.

        return origins(optimise(objective, 200, constraints="x0 + x1 <= 1"))[140:].count("global")

    assert late_global_steps(0.01) > late_global_steps(None) + 10


def test_cma_es_starts_from_what_the_global_model_has_found():
    study = optimise(lambda t: ((floats(t, 3) - [0.9, 0.05, 0.05]) ** 2).sum(), 40, np.ones(3), 1)
    state, *_ = Timeline(study).states.values()
    best = min(study.trials[: state.author], key=lambda trial: trial.value)
    assert state.strategy.gaussian.mean == pytest.approx(list(best.params.values()), abs=1e-9)


def branches(trial):
    """Its minimum of 0 is on the branch that looks worst in the middle of its ranges."""
    kind = trial.suggest_categorical("kind", ["linear", "tree", "forest"])
    rounds = trial.suggest_int("rounds", 1, 300)
    penalty = len(trial.suggest_categorical("loss", ["a", "bb", "ccc"])) / 10 - 0.1
    if kind == "linear":
        return penalty + 0.5 + 1 / rounds
    depth, rate = trial.suggest_int("depth", 1, 10), trial.suggest_float("rate", 1e-3, 1, log=True)
    assert rounds + 20 * depth <= 200
    miss = (math.log10(rate) + 0.5) ** 2 + (depth - 8) ** 2 / 20 + abs(rounds - 40) / 200
    return penalty + (miss if kind == "tree" else 0.3 + miss / 3)


@seeds
@pytest.mark.filterwarnings("error::UserWarning")
def test_choices_and_conditional_parameters_are_searched(seed):
    study = optimise(branches, 80, constraints="rounds + 20*depth <= 200", seed=seed)
    assert (study.best_params["kind"], study.best_params["loss"]) == ("tree", "a")
    assert study.best_value < 0.05 and lost(study) == 0


def test_a_study_of_choices_alone_is_searched_without_repeats():
    def objective(trial):
        return sum(trial.suggest_categorical(f"c{i}", "abcd") != c for i, c in enumerate("dacbd"))

    study = optimise(objective, 40)  # Of 1,024 points.
    assert study.best_value == 0 and len({str(params) for params in params_of(study)}) == 40


@pytest.mark.parametrize("seed", range(2))
def test_a_small_grid_with_choices_is_used_up_before_any_repeat(seed):
    def objective(trial):
        return ints(trial, 2, 0, 3).sum() + len(trial.suggest_categorical("c", ["a", "bb", "ccc"]))

    study = optimise(objective, 30, constraints="x0 + x1 <= 3", seed=seed)
    assert len({str(params) for params in params_of(study)}) == 30


def test_an_independent_sampler_gets_the_choices_once_a_trial():
    class Rota(RandomSampler):
        def sample_independent(self, study, trial, name, distribution):
            asked.append(trial.number)
            return distribution.choices[trial.number % 3]

    def objective(trial):
        return budget_sphere(trial) + len(trial.suggest_categorical("c", ["a", "bb", "ccc"]))

    asked = []
    study = optimise(objective, 30, *BUDGET, independent_sampler=Rota())
    assert [len(params["c"]) for params in params_of(study)] == [1, 2, 3] * 10
    assert asked == list(range(30)) and study.best_value < 1.27


def test_a_fixed_choice_is_not_searched():
    sampler = PartialFixedSampler(
        {"kind": "forest"}, ARLCHSampler("rounds + 20*depth <= 200", seed=0)
    )
    study = optuna.create_study(sampler=sampler)
    study.optimize(branches, n_trials=40)
    assert study.best_value < 0.35


def test_a_choice_of_earlier_trials_that_is_gone_is_not_handed_out():
    study = optimise(None, 0)
    old = {"c": CategoricalDistribution(["gone", "a"]), "x0": FloatDistribution(0, 1)}
    study.add_trial(
        optuna.create_trial(params={"c": "gone", "x0": 0.5}, distributions=old, value=-9)
    )
    study.optimize(lambda t: floats(t, 1)[0] + len(t.suggest_categorical("c", ["a", "bb"])), 30)
    assert min(trial.value for trial in study.trials[1:]) < 1.01


@pytest.mark.parametrize("workers", [8, 32])
def test_trials_in_flight_try_different_things(workers):
    study = optimise(budget_sphere, 10, *BUDGET)
    for _ in range(workers):
        budget_sphere(study.ask())
    assert pdist(points_of(study)[10:]).min() > 0.03


def test_a_trial_that_has_asked_for_one_value_counts_with_all_of_its_own():
    study = optimise(budget_sphere, 10, *BUDGET)
    trials = [study.ask() for _ in range(6)]
    for trial in trials:
        floats(trial, 1)
    assert pdist([floats(trial, 4) for trial in trials]).min() > 0.05


def crash(trial, value):
    raise ArithmeticError


def prune(trial, value):
    trial.report(value, 0)
    raise optuna.TrialPruned


def break_own_limit(trial, value):
    if not hasattr(trial, "set_constraint"):
        pytest.skip("needs a newer Optuna")
    trial.set_constraint("memory", 1)
    return value


@pytest.mark.parametrize("mishap", [crash, prune, break_own_limit, lambda *_: math.nan])
def test_the_model_keeps_away_from_where_trials_go_wrong(mishap):
    def objective(trial):
        x = floats(trial, 3)
        value = ((x - [0.2, 0.3, 0.3]) ** 2).sum()
        is_lost.append(x[0] > 0.4)
        return mishap(trial, value - 1) if is_lost[-1] else value

    is_lost, study = [], optimise(None, 0, np.ones(3), 2)
    study.optimize(objective, n_trials=40, catch=ArithmeticError)
    assert np.mean(is_lost[8:]) < 0.3  # Random points would lose more than half.
    assert 0 <= best_feasible_trial(study).value < 0.01


def bowl(trial):
    return ((floats(trial, 4) - [0.1, 0.6, 0.05, 0.2]) ** 2).sum()


@pytest.mark.parametrize(
    "seen",
    [
        lambda value, number: 10 ** (40 * value**0.5),
        lambda value, number: -(10 ** (-40 * value**0.5)),
        lambda value, number: round(value**0.5, 1),
        lambda value, number: min(value, 0.15),
        lambda value, number: 1e30 if number == 3 else value,
        lambda value, number: -1e30 if number == 3 else value,
        lambda value, number: value + 0.01 * math.sin(1e6 * number),
    ],
    ids=["decades", "a needle", "ties", "plateau", "bad outlier", "good outlier", "noise"],
)
def test_odd_values_do_not_mislead_the_model(seen):
    def objective(trial):
        true.append(bowl(trial))
        return seen(true[-1], trial.number)

    true = []
    optimise(objective, 45, *BUDGET)
    assert min(true) < 0.005  # Less than one random point in 300 is as good.


def test_earlier_trials_feed_the_model_also_those_that_are_infeasible_now():
    study = optuna.create_study(sampler=RandomSampler(0))
    study.optimize(bowl, n_trials=60)
    study.sampler = ARLCHSampler(np.ones(4), 0.7, param_names=list(SPACE), seed=0)
    with pytest.warns(UserWarning, match="best_feasible_trial"):
        study.optimize(bowl, n_trials=6)
    # Only three weights can give way equally: the third is at 0 first.
    assert best_feasible_trial(study).value < 0.05**2 + 0.2**2 / 3 + 0.01
    assert set(origins(study)[60:]) == {"global"}


def test_the_model_gets_a_bounded_number_of_points_with_the_best_among_them():
    features = np.random.default_rng(0).random((700, 5))
    kept = selection.informative(
        np.vstack([features[:1] + 1e-9, features]), np.zeros(701, int), 0.02
    )
    assert len(kept) == 200 and kept[:3].tolist() == [0, 2, 3] and kept[-1] == 700


@pytest.mark.parametrize(("a", "b"), list(itertools.product([1e-30, 1e30], [0, 10])))
def test_a_positive_affine_map_of_the_values_changes_nothing(a, b):
    plain, mapped = (optimise(f, 16, *BUDGET) for f in (bowl, lambda t: a * (bowl(t) + b)))
    np.testing.assert_allclose(points_of(mapped), points_of(plain), atol=1e-6)
