"""What the search finds, and what it is invariant to."""

import math

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState
from scipy.optimize import linprog

from examples.benchmark.hock_schittkowski import PROBLEMS
from optuna_arlch import ARLCHSampler
from tests.helpers import (
    budget_sphere,
    by_ranks,
    floats,
    holds_in_any_order,
    lost,
    optimise,
    params_of,
)

BUDGET = np.ones(4), 1
SPACE = {f"x{i}": FloatDistribution(0, 1) for i in range(4)}
variants = pytest.mark.parametrize("variant", ["paper", "tuned"])


def trials_to(target, objective, *rows, limit=2000, **options):
    def stop(study, trial):
        if trial.state == TrialState.COMPLETE and trial.value <= target:
            study.stop()

    study = optuna.create_study(
        sampler=ARLCHSampler(*rows, **{"seed": 0, "surrogate": False, **options})
    )
    study.optimize(objective, n_trials=limit, callbacks=[stop])
    assert study.best_value <= target
    return len(study.trials)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_hock_schittkowski_optimum_is_reached(name):
    p = PROBLEMS[name]
    # Equalities go in as opposite rows, so that a bare (A, b) is all there is.
    A, b = np.vstack([p.A, p.A_eq, -p.A_eq]), np.concatenate([p.b, p.b_eq, -p.b_eq])

    def objective(trial):
        ends = enumerate(zip(p.lower, p.upper, strict=True))
        x = np.array([trial.suggest_float(f"x{i}", low, high) for i, (low, high) in ends])
        assert holds_in_any_order(p.A, p.b, x) and ((p.lower <= x) & (x <= p.upper)).all()
        assert (abs(p.A_eq @ x - p.b_eq) <= 1e-9 * (abs(p.A_eq) @ abs(x) + abs(p.b_eq))).all()
        assert p.objective(x) >= p.minimum - tolerance
        return p.objective(x)

    tolerance = 1e-6 * max(1, abs(p.minimum))
    trials_to(p.minimum + tolerance, objective, A, b, limit=5000)


@variants
@pytest.mark.slow
def test_increasing_transformations_change_nothing(variant):
    def run(transform, direction="minimize"):
        def objective(trial):
            return transform(budget_sphere(trial))

        return params_of(by_ranks(objective, 150, *BUDGET, variant=variant, direction=direction))

    assert run(float) == run(lambda f: 1e9 * f**3) == run(math.log) == run(lambda f: -f, "maximize")


@pytest.mark.slow
def test_scaling_rows_changes_neither_feasibility_nor_speed():
    plain, *scaled = (
        np.median(
            [trials_to(0.25 + 1e-8, budget_sphere, k * BUDGET[0], k, seed=s) for s in range(3)]
        )
        for k in (1, 1e-9, 1e9)
    )
    assert scaled == pytest.approx([plain] * 2, rel=0.15)


def test_without_rows_it_is_a_box_constrained_cma_es():
    study = by_ranks(lambda t: ((floats(t, 3) - [-1, 0.3, 2]) ** 2).sum(), 250)
    assert list(study.best_params.values()) == [0, pytest.approx(0.3, abs=1e-4), 1]


def test_seeds():
    first, again, other = (
        params_of(optimise(budget_sphere, 20, *BUDGET, seed=s)) for s in (1, 1, 2)
    )
    assert first == again != other
    assert params_of(optimise(budget_sphere, 5, *BUDGET, seed=None)) != params_of(
        optimise(budget_sphere, 5, *BUDGET, seed=None)
    )


@pytest.mark.parametrize("space", [None, SPACE])
def test_x0_and_sigma0_place_the_first_generation(space):
    x0 = {"x0": 0.1, "x1": 0.2, "x2": 0.3, "x3": 0.1}
    # A discovering trial stands for the generation's centre too, so that may take one trial less.
    study = optimise(budget_sphere, 29, *BUDGET, x0=x0, sigma0=0.01, popsize=30, search_space=space)
    points = np.array([list(params.values()) for params in params_of(study)])
    np.testing.assert_allclose(points.mean(axis=0), list(x0.values()), atol=0.005)
    assert points.std(axis=0).mean() == pytest.approx(0.01, rel=0.3)


def test_ask_and_tell_equals_optimize():
    study = optuna.create_study(sampler=ARLCHSampler(*BUDGET, seed=0))
    for _ in range(40):
        trial = study.ask(SPACE)
        study.tell(trial, budget_sphere(trial))
    assert params_of(study) == params_of(optimise(budget_sphere, 40, *BUDGET))


@pytest.mark.parametrize("bad", [math.nan, math.inf, KeyError, optuna.TrialPruned])
@pytest.mark.parametrize("where", ["region", "at random", "at first"])
@pytest.mark.slow
def test_failures_neither_stall_nor_poison(bad, where):
    def objective(trial):
        value = budget_sphere(trial)
        fails = {
            "region": trial.params["x0"] > 0.15,
            "at random": rng.uniform() < 0.3,
            "at first": trial.number < 60,
        }
        if fails[where] and isinstance(bad, type):
            raise bad
        return bad if fails[where] else value

    rng = np.random.default_rng(0)
    study = optuna.create_study(sampler=ARLCHSampler(*BUDGET, seed=0, surrogate=False))
    study.optimize(objective, n_trials=450, catch=KeyError)
    assert study.best_value < 0.25 + 1e-4


@pytest.mark.parametrize(
    "pruner",
    [optuna.pruners.PercentilePruner(10), optuna.pruners.HyperbandPruner(1, 8, reduction_factor=8)],
    ids=["percentile", "hyperband"],
)
@pytest.mark.slow
def test_a_study_that_is_mostly_pruned_still_adapts(pruner):
    def objective(trial):
        value = budget_sphere(trial)
        for step in range(9):
            trial.report(value + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    samplers = [ARLCHSampler(*BUDGET, seed=seed, surrogate=False) for seed in range(3)]
    studies = [optuna.create_study(sampler=s, pruner=pruner, study_name="s") for s in samplers]
    for study in studies:
        study.optimize(objective, n_trials=200)
        assert lost(study) > 100
    assert np.median([study.best_value for study in studies]) < 0.25 + 1e-4


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs a newer Optuna")
def test_constraints_known_after_the_evaluation_are_ranked():
    def objective(trial):
        value = budget_sphere(trial)
        trial.set_constraint("memory", trial.params["x3"] ** 2 - 0.01)
        return value

    study = by_ranks(objective, 600, *BUDGET)
    np.testing.assert_allclose(list(study.best_params.values()), [0.2, 0.3, 0.4, 0.1], atol=0.01)


def test_few_trials_repeat_when_the_optimum_is_a_vertex():
    A = np.random.default_rng(0).uniform(0.5, 2, (3, 5))
    study = by_ranks(lambda t: -floats(t, 5) @ np.arange(1, 6), 300, A, [2, 2, 2])
    points = np.round([list(params.values()) for params in params_of(study)], 9)
    assert len(np.unique(points, axis=0)) >= 285
    assert study.best_value == pytest.approx(
        linprog(-np.arange(1, 6), A, [2] * 3, bounds=(0, 1)).fun
    )


def test_log_scaled_weights_that_sum_to_one():
    target = np.array([1e-5, 1e-3, 0.2, 0.79899])

    def objective(trial):
        x = floats(trial, 4, 1e-7, 1, log=True)
        assert abs(x.sum() - 1) <= 1e-9
        return (np.log(x / target) ** 2).sum()

    trials_to(1e-6, objective, A_eq=np.ones(4), b_eq=1, limit=1000)


def test_log_scaled_and_linear_parameters_share_a_budget():
    def objective(trial):
        x, y = floats(trial, 3, 1e-6, 10, log=True), trial.suggest_float("y", 0, 5)
        assert x.sum() + y <= 2
        return -(np.log(x) @ [0.01, 0.1, 1] + y)

    # The multiplier is 1, so each x equals its weight and y takes the rest.
    best = -(np.log([0.01, 0.1, 1]) @ [0.01, 0.1, 1] + 0.89)
    trials_to(best + 1e-7, objective, np.ones(4), 2, limit=1000)


def test_floats_converge_on_a_face_that_integers_place():
    def objective(trial):
        x, k = floats(trial, 3, 0, 10), trial.suggest_int("k", 0, 9)
        assert x.sum() <= 2 * k
        return ((x - [3, 4, 5]) ** 2).sum() + 4 * k  # k = 4 and 5 tie at 21 + 1/3.

    trials_to(21 + 1 / 3 + 1e-6, objective, constraints="x0 + x1 + x2 <= 2*k", limit=1000)
