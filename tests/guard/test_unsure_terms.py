"""No feasible point can do without some term, and the trials leave open whether it will come."""

import optuna
import pytest
from optuna.trial import TrialState

from tests.helpers import is_marked_infeasible, study_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.parametrize("kind", ["arlch", "random"]),
    pytest.mark.parametrize("seed", range(3)),
]


def run(study, objective, *enqueued):
    for values in enqueued:
        study.enqueue_trial(values)
        study.optimize(objective, n_trials=1)
    return study.trials[-1]


def head_of(trial):
    trial.suggest_categorical("optimizer", ["adam", "sgd", "lion"])
    return trial.suggest_categorical("head", ["plain", "wide"])


# The optimizer fits these two trials as well as the head does.
PLAIN = {"optimizer": "adam", "head": "plain"}
WIDE = {"optimizer": "sgd", "head": "wide"}


def test_a_term_that_has_come_before_is_counted_on_rather_than_one_that_never_has(kind, seed):
    def objective(trial):
        is_wide = head_of(trial) == "wide"
        total = trial.suggest_float("a", 0, 16)
        return total + (trial.suggest_float("b", 0, 16) if is_wide else 0)

    study = study_of(kind, constraints="a + b + c >= 30", seed=seed)
    last = run(study, objective, PLAIN, WIDE | {"a": 16, "b": 16}, WIDE | {"optimizer": "lion"})
    assert last.value >= 30


def test_a_term_that_comes_makes_up_for_one_that_may_not(kind, seed):
    def objective(trial):
        name = "b" if head_of(trial) == "wide" else "c"
        return trial.suggest_float("a", 0, 2) + trial.suggest_float(name, 0, 31)

    study = study_of(kind, constraints="a + b + c >= 30", seed=seed)
    run(study, objective, WIDE | {"b": 31}, PLAIN | {"c": 31})
    study.optimize(objective, n_trials=8)
    assert all(trial.value >= 30 for trial in study.trials)


def test_a_doubtful_term_whose_turn_has_passed_is_a_dead_end(kind, seed):
    def objective(trial):
        total = trial.suggest_float("b", 0, 20) if head_of(trial) == "wide" else 0
        return total + trial.suggest_float("a", 0, 20)

    study = study_of(kind, constraints="a + b >= 30", seed=seed)
    last = run(study, objective, WIDE | {"b": 20}, PLAIN | {"a": 1}, PLAIN | {"optimizer": "sgd"})
    assert last.state == TrialState.PRUNED and "a" not in last.params


def test_a_term_is_not_counted_on_where_its_own_switch_stays_away(kind, seed):
    def objective(trial):
        terms = [i for i in (0, 1) if trial.suggest_categorical(f"use_w{i}", [False, True])]
        if head_of(trial) == "wide" and trial.suggest_categorical("use_w2", [False, True]):
            terms.append(2)
        return sum(trial.suggest_float(f"w{i}", 0, 1) for i in terms)

    study = study_of(kind, constraints="w0 + w1 + w2 == 1", seed=seed)
    both = {"use_w0": True, "use_w1": True}
    run(study, objective, both | PLAIN, WIDE | {"use_w0": True, "use_w1": False, "use_w2": False})
    assert run(study, objective, both | PLAIN).value == pytest.approx(1)


def test_a_switch_gets_a_value_within_the_range_that_is_asked_for(kind, seed):
    def objective(trial):
        trial.suggest_categorical("optimizer", ["adam", "sgd"])
        depth = trial.suggest_int("depth", 1, 8 if trial.number < 3 else 2)
        total = trial.suggest_float("a", 0, 20)
        return total + (trial.suggest_float("b", 0, 20) if depth > 2 else 0)

    study = study_of(kind, constraints="a + b >= 30", seed=seed)
    shallow = [{"optimizer": "adam", "depth": depth} for depth in (1, 2)]
    deep = {"optimizer": "sgd", "depth": 8}
    assert run(study, objective, deep, *shallow, {"optimizer": "sgd"}).params["depth"] <= 2


def test_a_trial_that_stopped_early_does_not_clear_a_switch(kind, seed):
    def objective(trial):
        trial.suggest_int("count", 1, 2)
        trial.suggest_categorical("optimizer", ["adam", "sgd"])
        total = trial.suggest_float("w0", 0, 20)
        if not trial.number:
            raise optuna.TrialPruned
        is_wide = trial.suggest_categorical("head", ["plain", "wide"]) == "wide"
        return total + (trial.suggest_float("w1", 0, 20) if is_wide else 0)

    study = study_of(kind, constraints="w0 + w1 >= 30", seed=seed)
    one = {"count": 1, "w0": 20}
    two = {"count": 2, "w0": 20}
    run(study, objective, one | PLAIN, one | PLAIN, two | PLAIN, two | WIDE)
    for _ in range(6):
        assert run(study, objective, {"optimizer": "sgd"}).value >= 30


def test_a_pair_of_known_switches_is_tried_before_the_study_gives_up(kind, seed):
    def objective(trial):
        first, second = (trial.suggest_categorical(p, ["p", "q"]) for p in ("first", "second"))
        terms = ["a"] * (first == "p") + ["b"] * (second == "p") or ["c"]
        return sum(trial.suggest_float(name, 0, 40 if name == "c" else 10) for name in terms)

    study = study_of(kind, constraints="a + b + c >= 30", seed=seed)
    run(study, objective, *({"first": p, "second": q} for p, q in ("pp", "pq", "qp")))
    study.optimize(objective, n_trials=5)
    assert all(trial.value >= 30 for trial in study.trials[3:])


@pytest.mark.parametrize("text", ["x*y + y*z >= 1", "x*y + z*unseen >= 1"])
def test_terms_that_may_be_one_branch_do_not_mark_a_trial(kind, seed, text):
    def objective(trial):
        for name in "xz":
            if trial.suggest_categorical(f"use_{name}", [False, True]):
                trial.suggest_float(name, 1, 2)
        if trial.suggest_float("rate", 0, 1) > 0.5:
            trial.suggest_float("y", 1, 2)
        return 0

    study = study_of(kind, constraints=text, seed=seed)
    on = {"use_x": True, "use_z": True, "rate": 0.9}
    last = run(study, objective, on, {"use_x": False, "use_z": False, "rate": 0.1})
    assert last.state == TrialState.COMPLETE and not is_marked_infeasible(last)


def test_an_integer_that_fits_as_a_count_does_not_let_named_switches_all_be_off(kind, seed):
    def objective(trial):
        trial.suggest_int("restarts", 0, 2)
        used = [p for p in ("w0", "w1") if trial.suggest_categorical(f"use_{p}", [False, True])]
        return sum(trial.suggest_float(name, 0, 1) for name in used)

    study = study_of(kind, constraints="w0 + w1 >= 0.5", seed=seed)
    run(study, objective, {"restarts": 2, "use_w0": True, "use_w1": True})
    assert run(study, objective, {"restarts": 0}).value >= 0.5


def test_a_new_level_of_a_plain_number_is_no_reason_to_count_on_an_unseen_term(kind, seed):
    def objective(trial):
        is_wide = trial.suggest_categorical("head", ["plain", "wide"]) == "wide"
        total = trial.suggest_float("a", 0, 20)
        total += trial.suggest_float("b", 0, 20) if is_wide else 0
        trial.suggest_categorical("batch", [8, 16, 32, 64, 128, 256])
        return total

    study = study_of(kind, constraints="a + b + c >= 30", seed=seed)
    run(study, objective, *({"head": head, "batch": 8} for head in ("plain", "wide")))
    study.optimize(objective, n_trials=8)
    assert all(trial.value >= 30 for trial in study.trials[2:])
