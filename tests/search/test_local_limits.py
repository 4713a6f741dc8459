"""The local search under limits that show only after a run, and at an edge where runs die."""

from functools import partial

import numpy as np
import optuna
import pytest

from optuna_arlch.search.defaults import portfolio_with_models
from optuna_arlch.search.trust_region.iteration import _Iteration
from tests import helpers
from tests.helpers import floats, ints, origins, params_of
from tests.search import designs

LOCAL = partial(portfolio_with_models, global_step=False)
WEIGHTS = np.array([1.0, 2.0, 3.0])
ON_THE_BALL = -np.linalg.norm(WEIGHTS)  # The least -WEIGHTS @ x with |x| <= 1.


def measuring(measure):
    """An objective from a function that returns a value and the excess of each limit."""

    def objective(trial):
        value, *excesses = measure(trial)
        for i, excess in enumerate(excesses):
            trial.set_user_attr(f"c{i}", float(excess))
        return float(value)

    return objective


def optimise(measure, n_trials, n_limits=1, portfolio=LOCAL, **options):
    limits = [f"c{i} <= 0" for i in range(n_limits)]
    return helpers.optimise(
        measuring(measure), n_trials, outcome_constraints=limits, portfolio=portfolio, **options
    )


def is_valid(trial):
    return trial.value is not None and max(trial.user_attrs.values(), default=0) <= 0


def best_valid(study):
    return min(trial.value for trial in study.trials if is_valid(trial))


def valid_share(study, origin="model"):
    pairs = zip(study.trials, origins(study), strict=True)
    return np.mean([is_valid(trial) for trial, each in pairs if each == origin])


def ball(trial):
    x = floats(trial, 3)
    return -WEIGHTS @ x, x @ x - 1


@pytest.mark.parametrize("seed", range(3))
def test_a_binding_limit_is_followed_to_full_precision(seed):
    def measure(trial):
        x = floats(trial, 6)
        assert x[0] >= x[1]
        return -x.sum(), x @ x - 1

    study = optimise(measure, 80, portfolio=None, constraints="x0 >= x1", seed=seed)
    assert best_valid(study) == pytest.approx(-(6**0.5), rel=1e-9)
    assert valid_share(study) > 2 / 3


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs a newer Optuna")
def test_so_is_one_from_set_constraint_when_maximising():
    def objective(trial):
        value, excess = ball(trial)
        trial.set_constraint("ball", excess)
        return -value

    study = helpers.optimise(objective, 30, direction="maximize", portfolio=LOCAL)
    assert study.best_value == pytest.approx(-ON_THE_BALL, rel=1e-6)


def test_limits_of_any_scale_meet_a_declared_one_among_many_that_do_not_bind():
    def measure(trial):
        x = floats(trial, 4)
        assert x[3] <= x[2]
        loose = [x @ x - 1.1 - i / 10 for i in range(30)]
        return -x @ [1, 2, 1, 3], 1e9 * (x @ x - 1), 1e-9 * (x[1] - 0.2), *loose

    study = optimise(measure, 40, n_limits=32, constraints="x3 <= x2")
    # With x1 = 0.2 and x2 = x3, the rest is a linear function on a ball.
    assert best_valid(study) == pytest.approx(-0.4 - 3 * 0.96**0.5, rel=1e-5)


def test_a_small_valid_region_is_found_from_outside():
    def measure(trial):
        x = floats(trial, 3)
        return WEIGHTS @ x, ((x - 0.85) ** 2).sum() - 0.05**2

    study = optimise(measure, 35)
    assert not any(map(is_valid, study.trials[:5]))
    assert best_valid(study) == pytest.approx(0.85 * 6 + 0.05 * ON_THE_BALL, rel=1e-5)


def test_a_limit_that_cannot_hold_is_broken_as_little_as_possible():
    def measure(trial):
        x = floats(trial, 2)
        return x.sum(), ((x - 0.7) ** 2).sum() + 1

    study = optimise(measure, 25)
    assert min(trial.user_attrs["c0"] for trial in study.trials) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("n_ints", [2, 3])
def test_integers_are_rounded_to_the_valid_side(n_ints):
    def measure(trial):
        x = ints(trial, n_ints, 0, 20)
        if n_ints < 3:
            x = np.append(x, trial.suggest_float("x2", 0, 20))
        return -WEIGHTS @ x, x @ x - 333

    grid = np.indices((13, 13)).reshape(2, -1).T
    last = np.sqrt(333 - (grid**2).sum(axis=1))
    optimum = -(grid @ WEIGHTS[:2] + 3 * (last if n_ints < 3 else np.floor(last))).max()
    assert best_valid(optimise(measure, 30)) == pytest.approx(optimum, rel=1e-5)


SIDE_ONLY = {
    "a flag": np.sign,
    "clipped": lambda excess: max(excess, 0),
    "infinite": lambda excess: np.inf if excess > 0 else excess,
    "a huge number": lambda excess: 1e300 if excess > 0 else excess,
}


@pytest.mark.parametrize("told", SIDE_ONLY)
@pytest.mark.slow
def test_a_limit_that_hides_how_far_it_is(told):
    def measure(trial):
        x = floats(trial, 2)
        return -x @ [3, 4], SIDE_ONLY[told](x @ x - 1)

    study = optimise(measure, 40)
    assert best_valid(study) == pytest.approx(-5, rel=1e-2)
    assert valid_share(study) > 0.5


@pytest.mark.slow
def test_failures_that_the_slacks_foretell_do_not_bar_the_way_along_the_limit():
    def measure(trial):
        x = floats(trial, 2, -2, 2)
        return -x @ [3, 4], SIDE_ONLY["infinite"](x @ x - 1)

    studies = [optimise(measure, 40, portfolio=None, seed=seed) for seed in range(24)]
    assert list(map(best_valid, studies)) == pytest.approx([-5] * 24, rel=1e-3)


@pytest.mark.parametrize("told", ["infinite", "a huge number"])
def test_most_trials_keep_a_limit_that_reports_one_value_for_any_failure(told):
    def measure(trial):
        x = floats(trial, 2, -2, 2)
        return -x @ [3, 4], SIDE_ONLY[told](x @ x - 1)

    studies = [optimise(measure, 40, portfolio=None, seed=seed) for seed in range(5)]
    assert np.mean([is_valid(trial) for study in studies for trial in study.trials]) > 0.55


def test_a_penalty_in_place_of_the_value_does_not_mislead_the_model():
    def measure(trial):
        value, excess = ball(trial)
        return (value if excess <= 0 else 1e9), excess

    assert best_valid(optimise(measure, 35)) == pytest.approx(ON_THE_BALL, rel=1e-4)


def test_a_noisy_limit_is_approached_to_within_its_noise():
    rng = np.random.default_rng(0)

    def measure(trial):
        value, excess = ball(trial)
        return value, excess + rng.normal(0, 0.02)

    study = optimise(measure, 50)
    assert best_valid(study) == pytest.approx(ON_THE_BALL, rel=0.02)
    assert np.mean([is_valid(trial) for trial in study.trials]) > 0.5


def test_no_shorter_steps_are_sought_around_a_trial_that_kept_a_noisy_limit_by_luck(monkeypatch):
    solves = []
    solve = _Iteration._new_minimum

    def counted(*arguments):
        solves.append(None)
        return solve(*arguments)

    def run(seed):
        rng = np.random.default_rng(seed)
        study = optimise(lambda trial: ball(trial) + rng.normal(0, [0, 0.02]), 70, seed=seed)
        return best_valid(study)

    monkeypatch.setattr(_Iteration, "_new_minimum", counted)
    values = [run(seed) for seed in range(4)]
    needed = len(solves)
    solves.clear()
    monkeypatch.setattr(_Iteration, "_is_centre_lucky", lambda self: False)
    assert [run(seed) for seed in range(4)] == pytest.approx(values, rel=0.01)
    assert needed < 0.9 * len(solves)


@pytest.mark.parametrize("origin", ["model", "sample"])
def test_under_a_noisy_objective_most_trials_keep_the_limit(origin):
    """Beside the trust region CMA-ES has too few samples to count."""
    rng = np.random.default_rng(0)

    def measure(trial):
        value, excess = ball(trial)
        return value + rng.normal(0, 0.05), excess

    study = optimise(measure, 70, portfolio=partial(LOCAL, trust_region=origin == "model"))
    valid = [list(trial.params.values()) for trial in study.trials if is_valid(trial)]
    assert (-np.array(valid) @ WEIGHTS).min() == pytest.approx(ON_THE_BALL, rel=0.02)
    assert valid_share(study, origin) > 2 / 3


def test_a_limit_that_is_never_broken_changes_nothing():
    limited = optimise(lambda trial: (ball(trial)[1], ball(trial)[0] - 1), 20)
    plain = helpers.optimise(lambda trial: ball(trial)[1], 20, portfolio=LOCAL)
    assert params_of(limited) == params_of(plain)


def test_a_resumed_study_takes_the_same_steps():
    whole = optimise(ball, 24)
    resumed = optimise(ball, 15)
    resumed.sampler = optimise(ball, 0).sampler
    resumed.optimize(measuring(ball), n_trials=9)
    assert params_of(resumed) == params_of(whole)


def with_crashes(objective, n_trials):
    study = helpers.optimise(None, 0, portfolio=LOCAL)
    study.optimize(objective, n_trials=n_trials, catch=MemoryError)
    return study


def test_an_edge_where_runs_die_is_approached_from_the_safe_side():
    def objective(trial):
        x = floats(trial, 3)
        if WEIGHTS @ x > 3.3:
            raise MemoryError
        return ((x - 0.9) ** 2).sum()

    study = with_crashes(objective, 70)
    assert study.best_value == pytest.approx((5.4 - 3.3) ** 2 / 14, rel=0.02)
    assert valid_share(study) > 2 / 3


def test_failures_at_random_fence_nothing_off():
    def objective(trial):
        x = floats(trial, 3)
        if trial.number % 4 == 2:
            raise MemoryError
        return (WEIGHTS @ (x - 0.9) ** 2) + (x[0] - 0.9) ** 4

    assert with_crashes(objective, 50).best_value < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("TRUSS", 5060.85),
        ("TRUSS_BY_MAXIMA", 5060.85),
        ("WELDED_BEAM", 1.724852),
        ("SPEED_REDUCER", 2994.471),
    ],
)
def test_engineering_designs_come_close_to_slsqp(name, published):
    design = getattr(designs, name)
    optimum = design.optimum()
    assert optimum == pytest.approx(published, rel=4e-3)  # The truss has a second minimum.

    def measure(trial):
        x = design.suggest(trial)
        return design.cost(x), *design.excesses(x)

    n_limits = len(design.excesses(np.array(design.high, dtype=float)))
    study = optimise(measure, 200, n_limits, portfolio=None)
    assert best_valid(study) < 1.02 * optimum
    assert valid_share(study) > 0.5
