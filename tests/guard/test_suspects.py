"""Several choices fit the absences of a parameter that a constraint needs."""

import warnings

import pytest

from optuna_arlch import InfeasibleConstraintsError
from tests.helpers import study_of

pytestmark = pytest.mark.filterwarnings("ignore:.*marked infeasible")


def with_a_needed_term(trial):
    trial.suggest_categorical("optimizer", ["adam", "sgd"])
    trial.suggest_categorical("norm", ["batch", "layer"])
    head = trial.suggest_categorical("head", ["plain", "wide"])
    total = trial.suggest_float("a", 0, 20)
    if head == "wide":
        total += trial.suggest_float("b", 0, 20)
    return total


def study_in_doubt(kind, seed=0):
    """All three choices differ between the trial that lacks `b` and the one that has it."""
    study = study_of(kind, constraints="a + b >= 30", seed=seed)
    study.enqueue_trial({"optimizer": "adam", "norm": "batch", "head": "plain"})
    study.enqueue_trial({"optimizer": "sgd", "norm": "layer", "head": "wide", "a": 20})
    return study


@pytest.mark.parametrize("seed", range(8))
def test_harmless_choices_are_cleared_without_a_test_of_the_switch(seed):
    study = study_in_doubt("random", seed)
    study.optimize(with_a_needed_term, n_trials=20)
    later = study.trials[1:]
    assert all(trial.value >= 30 for trial in later)
    assert {trial.params["optimizer"] for trial in later} == {"adam", "sgd"}
    assert {trial.params["norm"] for trial in later} == {"batch", "layer"}


def test_choices_that_are_held_are_named_and_can_be_freed_as_the_warning_says():
    def objective(trial):
        return with_a_needed_term(trial) + 10 * (trial.params["optimizer"] == "sgd")

    study = study_in_doubt("arlch")
    with pytest.warns(UserWarning, match="The constraints need 'b'") as caught:
        study.optimize(objective, n_trials=25)
    (message,) = (str(each.message) for each in caught if "need 'b'" in str(each.message))
    assert "optimizer='sgd', norm='layer', head='wide'" in message
    assert "study.enqueue_trial({'optimizer': 'adam'})" in message

    study.enqueue_trial({"optimizer": "adam"})
    study.optimize(objective, n_trials=10)
    assert all("b" in trial.params for trial in study.trials[1:])
    assert any(trial.params["optimizer"] == "adam" for trial in study.trials[26:])


def with_two_switches(trial):
    flags = [trial.suggest_categorical(name, ["p", "q"]) for name in ("first", "second")]
    total = trial.suggest_float("a", 0, 20)
    return total + (trial.suggest_float("b", 0, 20) if flags == ["q", "q"] else 0)


@pytest.mark.parametrize("kind", ["arlch", "random"])
def test_a_term_behind_an_untried_pair_of_choices_can_be_shown_as_the_error_says(kind):
    study = study_of(kind, constraints="a + b >= 30")
    for first, second in ("pq", "qp"):
        study.enqueue_trial({"first": first, "second": second})
    with pytest.raises(InfeasibleConstraintsError, match="those choices and a value for it"):
        study.optimize(with_two_switches, n_trials=30)
    study.enqueue_trial({"first": "q", "second": "q", "b": 15})
    study.optimize(with_two_switches, n_trials=10)
    assert all(trial.value >= 30 for trial in study.trials[-9:])


@pytest.mark.parametrize("kind", ["arlch", "random"])
def test_two_switches_that_trials_have_shown_to_be_such_get_no_warning(kind):
    study = study_of(kind, constraints="a + b >= 30")
    for first, second in ("qq", "pq", "qp"):
        study.enqueue_trial({"first": first, "second": second})
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The constraints need")
        study.optimize(with_two_switches, n_trials=25)
    assert all(trial.value >= 30 for trial in study.trials[3:])


@pytest.mark.parametrize("kind", ["arlch", "random"])
def test_a_gate_is_not_the_only_suspect_once_another_gate_has_failed(kind):
    def objective(trial):
        use_a, use_b = (trial.suggest_categorical(f"use_{p}", [False, True]) for p in "ab")
        mode = trial.suggest_categorical("mode", ["plain", "mixed"])
        size = trial.suggest_categorical("size", ["small", "large"])
        total = trial.suggest_float("c", 0, 10)
        total += use_b * trial.suggest_float("b", 1, 4) if size == "large" else 0
        total += use_a * trial.suggest_float("a", 1, 4) if mode == "mixed" else 0
        return total

    study = study_of(kind, constraints="(a if use_a else 0) + (b if use_b else 0) + c == 10")
    for use_b, mode, size in [
        (True, "mixed", "large"),
        (True, "plain", "large"),  # `a` stays away although its gate is open.
        (False, "mixed", "small"),  # `b` stays away, for either of two reasons.
        (True, "mixed", "small"),
    ]:
        study.enqueue_trial({"use_a": True, "use_b": use_b, "mode": mode, "size": size})
    study.optimize(objective, n_trials=4)
    assert study.trials[3].value == pytest.approx(10)
