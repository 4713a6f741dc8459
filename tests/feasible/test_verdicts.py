"""An infeasible trial does not become the best, however it is stored and told."""

import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import TPESampler
from optuna.storages import InMemoryStorage
from optuna.trial import create_trial

from optuna_arlch import FeasibleSampler, best_feasible_trial
from optuna_arlch.storage.timeline import Timeline
from tests.helpers import floats, is_marked_infeasible, study_of

both = pytest.mark.parametrize("kind", ["arlch", "tpe"])
needs_names = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="needs a newer Optuna"
)
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::FutureWarning", "ignore:Overwrite an old format"
)
TOO_LARGE = {"x0": 1.0, "x1": 1.0}


def total(trial):
    x = floats(trial, 2)
    assert x.sum() <= 1 or trial.params == TOO_LARGE
    return -x.sum()


@both
@needs_names
@pytest.mark.parametrize("is_set_first", [False, True])
def test_a_named_constraint_cannot_replace_our_verdict(kind, is_set_first):
    def objective(trial):
        if is_set_first:
            trial.set_constraint("0", -1)
            return total(trial)
        value = total(trial)
        trial.set_constraint("0", -1)
        return value

    study = study_of(kind, "x0 + x1 <= 1")
    study.enqueue_trial(TOO_LARGE)
    with pytest.warns(UserWarning, match="marked infeasible"):
        study.optimize(objective, n_trials=3)
    assert study.best_trial.number > 0
    assert Timeline(study).limits_of(study.trials[0]) == {"0": -1}


@both
@needs_names
def test_a_named_constraint_cannot_replace_an_outcome_constraint(kind):
    def objective(trial):
        trial.set_constraint("0", -1)
        trial.set_user_attr("late", trial.number == 0)
        return trial.suggest_float("x", 0, 1) + trial.number

    study = study_of(kind, outcome_constraints="late <= 0")
    study.optimize(objective, n_trials=2)
    assert study.best_trial.number == 1


@both
def test_the_verdict_stands_if_the_trial_is_told_without_our_sampler(kind):
    storage = InMemoryStorage()
    study = study_of(kind, "x0 + x1 <= 1", storage=storage)
    study.optimize(total, n_trials=2)
    study.enqueue_trial(TOO_LARGE)
    with pytest.warns(UserWarning, match="marked infeasible"):
        value = total(trial := study.ask())
    # As `optuna tell` does.
    optuna.load_study(study_name=study.study_name, storage=storage).tell(trial.number, value)
    assert is_marked_infeasible(study.trials[2])
    assert study.best_trial.number < 2


@pytest.mark.parametrize("inner_values", [[], [1.0]])
def test_an_early_verdict_is_not_taken_for_the_inner_samplers(inner_values):
    inner = TPESampler(constraints_func=(lambda trial: inner_values) if inner_values else None)
    study = optuna.create_study(sampler=FeasibleSampler(inner, "x0 + x1 <= 1"))
    study.enqueue_trial(TOO_LARGE)
    with pytest.warns(UserWarning, match="marked infeasible"):
        study.optimize(total, n_trials=1)
    assert study.trials[0].system_attrs["constraints"] == [1.0, *inner_values]
    assert list(Timeline(study).limits_of(study.trials[0]).values()) == inner_values


class SplittingStorage(InMemoryStorage):
    """As Rustuna's does, it makes a named constraint of each entry of the list."""

    def set_trial_system_attr(self, trial_id, key, value):
        if key != "constraints":
            return super().set_trial_system_attr(trial_id, key, value)
        for i, entry in enumerate(value):
            super().set_trial_system_attr(trial_id, f"constraints:{i}", entry)


@needs_names
@pytest.mark.parametrize("declared", ["x0 + x1 <= 1", lambda x0, x1: x0 + x1 <= 1])
def test_a_storage_that_splits_the_list_keeps_every_constraint(declared):
    def objective(trial):
        value = total(trial)
        trial.set_user_attr("heat", trial.params["x1"])
        return value

    def user_limit(trial):
        return [-1 if trial.params == TOO_LARGE else trial.params["x0"] - 0.3]

    inner = TPESampler(seed=0, constraints_func=user_limit)
    sampler = FeasibleSampler(inner, declared, outcome_constraints="heat <= 0.5 or heat == 1")
    storage = SplittingStorage()
    study = optuna.create_study(sampler=sampler, storage=storage)
    study.enqueue_trial(TOO_LARGE)
    with pytest.warns(UserWarning, match="marked infeasible"):
        study.optimize(objective, n_trials=25)

    valid = [t for t in study.trials[1:] if t.params["x0"] <= 0.3 and t.params["x1"] <= 0.5]
    best = min(valid, key=lambda trial: trial.value)
    loaded = optuna.load_study(study_name=study.study_name, storage=storage)
    assert study.best_trial == best_feasible_trial(study) == best_feasible_trial(loaded) == best
    assert [[t.constraints["0"]] for t in study.trials] == list(map(user_limit, study.trials))


@both
@pytest.mark.parametrize("is_declared", [False, True])
def test_the_best_trial_is_said_to_lie_outside_todays_ranges(kind, is_declared):
    def objective(trial):
        a = trial.suggest_float("A", 50, 65)
        b = trial.suggest_float("B", 0, 40)
        assert a + b <= 100
        return 1 + abs(a - 58)

    today = {"A": FloatDistribution(50, 65), "B": FloatDistribution(0, 40)}
    study = study_of(kind, "A + B <= 100", search_space=today if is_declared else None)
    earlier = dict.fromkeys("AB", FloatDistribution(0, 100))
    study.add_trial(create_trial(params={"A": 70, "B": 20}, distributions=earlier, value=0))
    study.optimize(objective, n_trials=0 if is_declared else 2)
    with pytest.warns(UserWarning, match=r"today's ranges: A = 70 is not in \[50, 65\]\. "):
        assert best_feasible_trial(study).number == 0


@both
def test_a_range_that_depends_on_another_value_draws_no_such_warning(kind):
    def objective(trial):
        a = trial.suggest_float("a", 0, 10)
        b = trial.suggest_float("b", 0, a)
        assert a + b <= 18
        return -b

    study = study_of(kind, "a + b <= 18")
    for a in (9, 5, 3, 1):
        study.enqueue_trial({"a": a, "b": a})
    study.optimize(objective, n_trials=4)
    assert best_feasible_trial(study).params == {"a": 9, "b": 9}
