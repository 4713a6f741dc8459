"""Parameters that come in some trials only."""

import warnings

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from tests.helpers import KINDS, floats, is_marked_infeasible, lost, optimise, sampler_of, study_of

kinds = pytest.mark.parametrize("kind", KINDS)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def interleaved(trial, high=1):
    return [
        trial.suggest_float(name, 0.15, high)
        for name in "abc"
        if trial.suggest_categorical(f"use_{name}", [True, False])
    ]


def flags_first(trial, high=1):
    used = [name for name in "abc" if trial.suggest_categorical(f"use_{name}", [True, False])]
    return [trial.suggest_float(name, 0.15, high) for name in used]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("weights", [interleaved, flags_first])
@pytest.mark.slow
def test_optional_weights_sum_to_one(weights, seed):
    def objective(trial):
        w = np.array(weights(trial))
        assert abs(w.sum() - 1) <= 1e-9
        return w @ w

    study = optimise(objective, 70, constraints="a + b + c == 1", seed=seed)
    assert study.best_value == pytest.approx(1 / 3, abs=1e-3) and lost(study) <= 8


@kinds
@pytest.mark.parametrize("weights", [interleaved, flags_first])
@pytest.mark.slow
def test_choices_that_leave_no_feasible_point_are_avoided(kind, weights):
    def objective(trial):
        w = np.array(weights(trial, high=0.6))
        sums.append(w.sum())
        return w @ w if len(w) else 2

    sums, study = [], study_of(kind, constraints="a + b + c == 1")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study.optimize(objective, n_trials=60)
    n_broken = np.count_nonzero(np.abs(np.array(sums) - 1) > 1e-9)
    assert n_broken == sum("marked infeasible" in str(each.message) for each in caught) <= 3
    assert all(trial.state == TrialState.COMPLETE for trial in study.trials[40:])
    assert study.best_value < 0.4


@kinds
@pytest.mark.parametrize("flag_first", [False, True])
@pytest.mark.slow
def test_a_negative_term_relieves_a_budget_only_if_it_is_there(kind, flag_first):
    def objective(trial):
        if flag_first:
            trial.suggest_categorical("use_b", [True, False])
        a = trial.suggest_float("a", 0, 10)
        use_b = trial.suggest_categorical("use_b", [True, False])
        assert a + (trial.suggest_float("b", -10, 10) if use_b else 0) <= 5
        return a

    study = study_of(kind, constraints="a + b <= 5", direction="maximize")
    study.optimize(objective, n_trials=60)
    assert not any(map(is_marked_infeasible, study.trials)) and lost(study) == 0
    assert study.best_value > (10 - 1e-6 if kind == "arlch" else 8)


def test_an_absent_layer_keeps_none_of_the_budget():
    def objective(trial):
        depth = trial.suggest_int("depth", 1, 4)
        units = [trial.suggest_int(f"units_{i}", 30, 256) for i in range(depth)]
        assert sum(units) <= 300
        return sum(units) - 100 * (depth - 2) ** 2

    budget = "units_0 + units_1 + units_2 + units_3 <= 300"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ARLCHSampler was given")
        study = optimise(objective, 80, constraints=budget, direction="maximize")
    assert study.best_value == 300


@kinds
@pytest.mark.slow
def test_parameters_that_exclude_each_other_need_not_fit_together(kind):
    def objective(trial):
        name = trial.suggest_categorical("model", ["trees", "units"])
        size, rest = trial.suggest_float(name, 6, 10), trial.suggest_float("rest", 0, 10)
        assert size + rest <= 10
        return size * rest + (name == "units")

    study = study_of(kind, constraints="trees + units + rest <= 10", direction="maximize")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Sampler was given")
        study.optimize(objective, n_trials=60)
    assert lost(study) <= 1 and {"trees", "units"} <= {p for t in study.trials for p in t.params}


SWITCHES = {
    "a choice": lambda t: t.suggest_categorical("kind", ["p", "q", "r", "s"]) in "pq",
    "a count": lambda t: t.suggest_int("depth", 1, 6) > 3,
    "both of two": lambda t: (t.suggest_int("i", 0, 2) > 0) & (t.suggest_int("j", 0, 2) > 0),
    "either of two": lambda t: (t.suggest_int("i", 0, 1) > 0) | (t.suggest_int("j", 0, 1) > 0),
    "a parity": lambda t: t.suggest_int("i", 0, 5) % 2 == 0,
    "nested": lambda t: t.suggest_int("i", 0, 1) and t.suggest_categorical("k", "pq") == "p",
}


@kinds
@pytest.mark.parametrize(
    ("switch", "crashes"),
    [*((each, False) for each in SWITCHES), ("nested", True), ("a parity", True)],
)
@pytest.mark.slow
def test_a_surprising_absence_is_reported_and_not_repeated(kind, switch, crashes):
    def objective(trial):
        comes = SWITCHES[switch](trial)
        choice = tuple(trial.params.values())
        total = floats(trial, 2).sum() + (trial.suggest_float("last", 0, 1) if comes else 0)
        if abs(total - 1) > 1e-9:
            broken.append((trial.number, choice))
            if crashes:
                raise ArithmeticError
        return -trial.params.get("last", 0)

    broken, study = [], study_of(kind, constraints="x0 + x1 + last == 1")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study.optimize(objective, n_trials=140 if kind == "random" else 70, catch=ArithmeticError)
    assert len({choice for _, choice in broken}) == len(broken) <= 3
    for number, _ in broken:
        assert any(f"Trial {number} ended without 'last'" in str(each.message) for each in caught)
        assert crashes or is_marked_infeasible(study.trials[number])
    assert study.best_value < -0.6


@kinds
def test_no_plan_counts_on_a_parameter_that_comes_at_random(kind):
    def objective(trial):
        total = floats(trial, 2).sum()
        total += trial.suggest_float("last", 0, 1) if trial.number % 3 != 2 else 0
        broken.append(total < 1)
        return total

    broken, study = [], study_of(kind, constraints="x0 + x1 + last >= 1")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trial .* ended without")
        study.optimize(objective, n_trials=120)
    assert sum(broken) <= 2


@kinds
def test_a_crash_between_two_suggestions_teaches_nothing_false(kind):
    def objective(trial):
        first = floats(trial, 2, 0.1, 0.4)
        if trial.number in (0, 7):
            raise OSError
        last = trial.suggest_float("last", 0.1, 0.8)
        assert abs(first.sum() + last - 1) <= 1e-9
        return last

    study = study_of(kind, constraints="x0 + x1 + last == 1")
    with pytest.warns(UserWarning, match="ended without 'last'"):
        study.optimize(objective, n_trials=30, catch=OSError)
    assert lost(study) == 2


def test_a_forgotten_parameter_breaks_one_trial_and_can_be_added_as_the_error_says():
    rows = "x0 + x1 + x2 == 2.5"
    study = optimise(None, 0, constraints=rows)
    with pytest.warns(UserWarning), pytest.raises(ValueError, match=r"(?s)No point.*search_space"):
        study.optimize(lambda t: floats(t, 2).sum(), n_trials=2)
    study.optimize(lambda t: floats(t, 2).sum(), n_trials=6, catch=ValueError)
    assert lost(study) == 7
    space = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(3)}
    study.sampler = sampler_of("arlch", constraints=rows, search_space=space)
    study.optimize(lambda t: floats(t, 3).sum(), n_trials=10)
    assert [trial.value for trial in study.trials[-10:]] == pytest.approx([2.5] * 10)


@kinds
@pytest.mark.parametrize("seed", range(4))
def test_a_needed_parameter_is_found_behind_a_switch_that_is_itself_conditional(kind, seed):
    def objective(trial):
        total = trial.suggest_int("a", -2, -1)
        is_open = trial.suggest_categorical("open", [False, True])
        if is_open and trial.suggest_categorical("mode", "pqr") == "r":
            total += trial.suggest_int("b", 1, 6)
        return total

    study = study_of(kind, constraints="a + b == 1", seed=seed)
    with pytest.warns(UserWarning):
        study.optimize(objective, n_trials=20)
    broken = [t.params for t in study.trials if t.value not in (None, 1)]
    assert len({(p["open"], p.get("mode")) for p in broken}) == len(broken)
    assert [trial.value for trial in study.trials[-10:]] == [1] * 10


@kinds
def test_another_row_does_not_apply_without_its_parameter(kind):
    def objective(trial):
        a = trial.suggest_float("a", 0, 1)
        if trial.suggest_categorical("capped", [True, False]):
            assert a <= trial.suggest_float("cap", 0, 0.5)
        return a

    study = study_of(kind, constraints="a <= cap", direction="maximize")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The constraint a <= cap did not apply")
        study.optimize(objective, n_trials=60)
    assert study.best_value > 0.5 and lost(study) <= 1


def test_a_pruned_trial_is_not_blamed_for_what_it_did_not_reach():
    def objective(trial):
        if floats(trial, 1) is not None and trial.number == 3:
            raise optuna.TrialPruned
        return floats(trial, 3).sum()

    study = optimise(objective, 8, constraints="x0 + x1 + x2 == 1")
    assert not any(map(is_marked_infeasible, study.trials))


@kinds
def test_a_later_parameter_gives_away_an_absence_in_time(kind):
    def objective(trial):
        kind = trial.suggest_categorical("kind", "pqr")
        total = floats(trial, 2).sum()
        total += trial.suggest_float("extra", 0, 1) if kind == first.setdefault(0, kind) else 0
        rate = trial.suggest_float("rate", 0, 1)
        assert abs(total - 1) <= 1e-9
        return rate

    first, study = {}, study_of(kind, constraints="x0 + x1 + extra == 1")
    study.optimize(objective, n_trials=40)
    assert lost(study) <= 2 and len({trial.params["kind"] for trial in study.trials}) == 3


@kinds
def test_an_order_that_changes_for_good_costs_a_trial_or_two(kind):
    def objective(trial):
        names = ["a", "b", "rate"] if trial.number < 5 else ["a", "rate", "b"]
        x = {name: trial.suggest_float(name, 0, 1) for name in names}
        assert abs(x["a"] + x["b"] - 1) <= 1e-9
        return x["a"]

    study = study_of(kind, constraints="a + b == 1")
    study.optimize(objective, n_trials=20)
    assert lost(study) <= 2


@kinds
@pytest.mark.parametrize("seed", range(2))
def test_parameters_that_are_only_late_do_not_make_the_region_empty(kind, seed):
    def objective(trial):
        names = "abcd" if trial.number == 0 else "ecdfab"
        x = {
            p: trial.suggest_int(p, 0, 4, step=2) if p in "cdf" else trial.suggest_float(p, 0, 3)
            for p in names + "ef"
        }
        assert abs(x["a"] + x["b"] + x["d"] - 8.5) <= 1e-8
        return x["a"]

    rows = ["a + b + d == 8.5", "a + 2*b + c + d - 0.3*e + 2*f == 11"]
    study = study_of(kind, constraints=rows, seed=seed)
    study.optimize(objective, n_trials=12)
    assert lost(study) <= 4
