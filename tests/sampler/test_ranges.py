"""Ranges that are unknown, conditional or moving, and values that bypass the sampler."""

import itertools

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna.samplers import PartialFixedSampler, RandomSampler
from optuna.trial import TrialState

from optuna_arlch import ARLCHSampler, InfeasibleConstraintsError
from tests.helpers import budget_sphere, floats, ints, lost, optimise, params_of

BUDGET = np.ones(4), 1


@pytest.mark.parametrize("seed", range(10))
def test_budgets_over_unlike_ranges_lose_no_trial(seed):
    rng = np.random.default_rng(seed)
    low, A = rng.integers(0, 10, 5) * 10.0 ** rng.integers(-2, 3, 5), rng.integers(0, 4, (2, 5))
    b = A @ low * 1.001 + 1e-3

    def objective(trial):
        x = [trial.suggest_float(f"x{i}", end, 10 * end + 1) for i, end in enumerate(low)]
        assert (A @ x <= b).all()
        return 0

    assert lost(optimise(objective, 3, A, b, seed=seed)) == 0


@pytest.mark.parametrize("order", list(itertools.permutations(range(4)))[::3])
@pytest.mark.parametrize("suggest", ["suggest_int", "suggest_float"])
def test_orderings_lose_no_trial_in_any_order_of_suggestion(order, suggest):
    def objective(trial):
        x = {i: getattr(trial, suggest)(f"x{i}", 1, 4) for i in order}
        assert x[0] < x[1] < x[2] < x[3]
        return 0

    assert lost(optimise(objective, 3, constraints="x0 < x1 < x2 < x3")) == 0


def test_a_dead_end_costs_one_trial_and_points_to_search_space():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 100), trial.suggest_float("y", 0, 1)
        assert 90 <= x + y <= 91
        return x

    study = optuna.create_study(sampler=ARLCHSampler(constraints="90 <= x + y <= 91", seed=0))
    with pytest.raises(optuna.TrialPruned, match=r"'y'.*`search_space=`"):
        objective(study.ask())
    study.optimize(objective, n_trials=20)
    assert lost(study) == 1


def test_columns_follow_the_order_of_suggestion_not_of_names():
    def objective(trial):
        trial.suggest_categorical("optimizer", ["sgd", "adam"])
        x = floats(trial, 12)
        assert x[2] <= 0.1
        return -x.sum()

    study = optimise(objective, 100, np.eye(12)[2], 0.1, warn_independent_sampling=False)
    assert study.best_params["x10"] > 0.5


def test_independent_sampling_is_logged_once_a_parameter(caplog):
    def objective(trial):
        return len(trial.suggest_categorical("a", "xy") + trial.suggest_categorical("b", "xy"))

    caplog.set_level("WARNING", "optuna.arlch")
    optuna.logging.get_logger("optuna.arlch").addHandler(caplog.handler)
    optimise(objective, 3)  # With models they are searched, and there is nothing to log.
    assert not caplog.messages
    study = optimise(objective, 30, surrogate=False)
    optimise(objective, 3, surrogate=False, warn_independent_sampling=False)
    optuna.logging.get_logger("optuna.arlch").removeHandler(caplog.handler)
    assert [message.split()[2] for message in dict.fromkeys(caplog.messages)] == ["`a`", "`b`"]
    assert len({tuple(params.values()) for params in params_of(study)}) == 4


def test_booleans_count_in_a_row_and_words_do_not():
    def objective(trial):
        return sum(trial.suggest_categorical(name, [True, False]) for name in "abc")

    assert (
        optimise(objective, 12, constraints="a + b + c <= 2", direction="maximize").best_value == 2
    )
    with pytest.raises(ValueError, match=r"'a' has the choices .* not all numbers"):
        optimise(lambda t: len(t.suggest_categorical("a", "xy")), 1, constraints="a <= 1")


@pytest.mark.parametrize(
    "rows", ["x0 + x1 + x2 <= 0", ["x0 == x1", "2*x1 == 2*x0", "x0 + x2 <= 0"]]
)
def test_a_region_of_one_point(rows):
    study = optimise(lambda t: floats(t, 3).sum(), 30, constraints=rows)
    assert [trial.value for trial in study.trials] == [0] * 30


def test_a_grid_that_pins_a_float_is_not_called_infeasible():
    def objective(trial):
        return ints(trial, 2, 0, 5).sum() + trial.suggest_float("y", 0, 1)

    study = optimise(objective, 10, constraints=["0.1*x0 + 0.1*x1 + y <= 0.3", "x0 + x1 >= 2.5"])
    assert {trial.value for trial in study.trials if trial.value is not None} == {3}


def test_a_cycle_of_orderings_is_an_equality():
    def objective(trial):
        x = floats(trial, 3)
        assert np.ptp(x) <= 1e-9 * x.sum()
        return (x[0] - 0.3) ** 2

    assert optimise(objective, 120, constraints="x0 <= x1 <= x2 <= x0").best_value < 1e-8


@pytest.mark.parametrize("position", range(3))
def test_a_single_valued_range_never_breaks_a_row(position):
    def objective(trial):
        x = [
            trial.suggest_float(f"x{i}", *((0.7, 0.7) if i == position else (0, 1)))
            for i in range(3)
        ]
        assert abs(sum(x) - 1) <= 1e-9
        return x[0] - x[1]

    assert lost(optimise(objective, 20, A_eq=np.ones(3), b_eq=1)) <= 1


@pytest.mark.slow
def test_a_dependent_range_that_collapses_never_breaks_a_row():
    def objective(trial):
        lo = trial.suggest_int("lo", 0, 10)
        hi = trial.suggest_int("hi", lo, 10)
        assert lo + hi <= 15
        return 3 * lo + hi

    study = optimise(objective, 80, constraints="lo + hi <= 15", direction="maximize")
    assert study.best_params == {"lo": 7, "hi": 8}


@pytest.mark.parametrize(("ends", "best"), [((0, 0.1), 0.64), ((0.2, 5), 0.25), ((-3, -2), 25)])
@pytest.mark.slow
def test_ranges_that_move(ends, best):
    def moved(trial):
        x = floats(trial, 4, *ends)
        assert x.sum() <= 1 and ends[0] <= x.min() <= x.max() <= ends[1]
        return ((x - 0.5) ** 2).sum()

    studies = [optimise(lambda t: 100 + budget_sphere(t), 60, *BUDGET, seed=s) for s in range(3)]
    for study in studies:
        study.optimize(moved, n_trials=160)
        assert lost(study) <= 2
    assert np.median([study.best_value for study in studies]) == pytest.approx(best, abs=1e-4)


def test_a_study_recovers_from_ranges_that_left_no_room():
    study = optimise(budget_sphere, 20, *BUDGET)
    with pytest.raises(InfeasibleConstraintsError):
        study.optimize(lambda t: floats(t, 4, 2, 3).sum(), n_trials=4)
    study.optimize(budget_sphere, n_trials=20)
    assert study.trials[-1].state == TrialState.COMPLETE


def test_a_budget_binds_when_a_term_never_appears():
    with pytest.warns(UserWarning, match="'spare', which no trial has suggested"):
        study = optimise(
            lambda t: -floats(t, 2, 1, 9).sum(), 120, constraints="x0 + x1 + spare <= 10"
        )
    assert -10 <= study.best_value < -10 + 1e-9


@pytest.mark.parametrize("before", [0, 20])
def test_an_enqueued_value_is_completed_on_an_equality(before):
    def objective(trial):
        x = floats(trial, 4)
        assert abs(x.sum() - 1) <= 1e-9
        return x[0]

    study = optimise(objective, before, A_eq=np.ones(4), b_eq=1)
    study.enqueue_trial({"x1": 0.3, "x3": 0.6})
    study.optimize(objective, n_trials=3)
    assert study.trials[before].params["x3"] == 0.6 and lost(study) == 0


@pytest.mark.parametrize("before", [0, 20])
@pytest.mark.parametrize("own", [{"x0": 0.7, "x2": 0.6}, {"x0": 0.7, "x1": 0, "x2": 0.6, "x3": 0}])
def test_own_values_that_break_a_row_stand_but_cannot_be_best(before, own):
    def objective(trial):
        return -floats(trial, 4).sum()

    study = optimise(objective, before, *BUDGET)
    study.enqueue_trial(own)
    with pytest.warns(UserWarning, match=r"break the constraint A\[0\]") as caught:
        study.optimize(objective, n_trials=20)
    assert len(caught) == 1
    assert study.trials[before].value == pytest.approx(-1.3)
    assert study.best_value >= -1


def test_rows_that_own_values_do_not_break_still_hold():
    rows = ["x0 + x1 <= 0.5", "x0 <= x2", "x1 + x3 == 1"]
    study = optuna.create_study(
        sampler=PartialFixedSampler({"x0": 0.8}, ARLCHSampler(constraints=rows))
    )
    with pytest.warns(UserWarning, match=r"x0 \+ x1 <= 0.5"):
        study.optimize(lambda t: floats(t, 4).sum(), n_trials=15)
    for x in params_of(study):
        assert x["x0"] == 0.8 <= x["x2"] and abs(x["x1"] + x["x3"] - 1) <= 1e-9


def test_a_fixed_value_is_no_excuse_for_a_dependent_range():
    def objective(trial):
        fixed, lo = trial.suggest_float("fixed", 0, 5), trial.suggest_int("lo", 0, 9)
        hi = trial.suggest_int("hi", lo, 10)
        assert fixed + hi <= 8
        return -lo

    sampler = ARLCHSampler(constraints="fixed + hi <= 8", seed=0)
    study = optuna.create_study(sampler=PartialFixedSampler({"fixed": 1.5}, sampler))
    study.optimize(objective, n_trials=40)
    assert study.best_value == -6 and lost(study) > 0


def test_earlier_trials_give_the_ranges_and_a_warm_start():
    def objective(trial):
        return ((floats(trial, 3, 0, 100) - [5, 10, 90]) ** 2).sum()

    study = optuna.create_study(sampler=RandomSampler(0))
    study.optimize(objective, n_trials=300)
    study.sampler = ARLCHSampler(constraints="100 <= x0 + x1 + x2 <= 110", seed=0)
    study.optimize(objective, n_trials=7)
    cold = optimise(objective, 7, constraints="100 <= x0 + x1 + x2 <= 110")
    assert lost(study) == 0
    assert (
        np.median([t.value for t in study.trials[300:]])
        < np.median([t.value for t in cold.trials]) / 3
    )


def test_added_trials_do_not_bind_columns():
    study = optuna.create_study(sampler=ARLCHSampler([1, 0], 0.1, seed=0))
    ranges = dict.fromkeys(["x1", "x0"], FloatDistribution(0, 1))
    study.add_trial(optuna.create_trial(params={"x1": 0, "x0": 0}, distributions=ranges, value=0))
    study.optimize(lambda t: -floats(t, 2).sum(), n_trials=40)
    assert max(params["x0"] for params in params_of(study)) <= 0.1 < study.best_params["x1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"x0": {"x0": 0.7, "x1": 0.7}, "constraints": "x0 + x1 <= 1"},
            r"`x0` is infeasible.*x0 \+ x1",
        ),
        ({"x0": {"x0": np.nan}}, "finite number"),
        ({"x0": {"y": 0}, "search_space": {"x": FloatDistribution(0, 1)}}, "`x0` has 'y'"),
        ({"sigma0": -1}, "`sigma0`"),
        ({"popsize": 2.5}, "`popsize`"),
        ({"seed": -1}, "`seed`"),
        ({"variant": "fast"}, "`variant`"),
        ({"A": [[0, 0]], "b": [-1]}, r"No point[^$]*A\[0\]"),
        ({"A": [[1, 1]], "b": [-np.inf]}, r"No point[^$]*A\[0\]"),
        (
            {"constraints": "x >= 2", "search_space": {"x": FloatDistribution(0, 1)}},
            r"x in \[0, 1\]",
        ),
        (
            {"constraints": "x >= 2", "search_space": {"x": CategoricalDistribution("ab")}},
            "numbers",
        ),
    ],
)
def test_bad_input_fails_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        ARLCHSampler(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"A": [1, 1], "b": 1, "x0": {"x0": 0.7, "x1": 0.7}}, r"`x0` is infeasible.*A\[0\]"),
        ({"A": [1, 1], "b": 0.5, "x0": {"x0": 0.7}}, "`x0` is infeasible"),
        ({"x0": {"x1": 2}}, r"`x0` is infeasible.*\[0, 1\]"),
        ({"constraints": ["x0 < x1", "x1 <= x0"]}, "x0 < x1\n *x1 <= x0$"),
        ({"constraints": "x0 + x1 < 0"}, r"x0 \+ x1 < 0\n *x0 in"),
    ],
)
def test_bad_input_fails_at_the_first_trial(options, message):
    with pytest.raises(ValueError, match=message):
        optimise(lambda t: floats(t, 2).sum(), 1, **options)


@pytest.mark.slow
def test_a_thousand_parameters_in_one_sum():
    text = " + ".join(f"x{i}" for i in range(1000)) + " <= 10"
    study = optimise(lambda t: floats(t, 1000).sum(), 3, constraints=text)
    assert all(trial.value <= 10 for trial in study.trials)


def test_ten_thousand_rows():
    angles = np.linspace(0, 2 * np.pi, 10_000, endpoint=False)
    A = np.column_stack([np.cos(angles), np.sin(angles)])
    space = dict.fromkeys(["x0", "x1"], FloatDistribution(-2, 2))
    study = optimise(
        lambda t: floats(t, 2, -2, 2).sum(), 80, A, np.ones(len(A)), search_space=space
    )
    assert -(2**0.5) - 1e-6 < study.best_value < -1.41


def test_huge_integers_stay_exact():
    def objective(trial):
        x = ints(trial, 3, 0, 10**12)
        assert x.sum() == 10**12 + 1
        return float(x[0])

    assert lost(optimise(objective, 40, A_eq=np.ones(3), b_eq=10**12 + 1)) == 0
