import copy
import json
import pickle
from contextlib import nullcontext

import numpy as np
import optuna
import pytest
from optuna.storages import InMemoryStorage

from optuna_arlch.storage.envelope import FORMAT, pack
from optuna_arlch.storage.record import RECORD_KEY, Record
from optuna_arlch.storage.snapshot import SNAPSHOT_KEY, Snapshot
from tests.helpers import budget_sphere, floats, ints, lost, optimise, params_of, reopened

BUDGET = np.ones(4), 1


def mixed(trial):
    depth = trial.suggest_int("depth", 1, 2)
    units = [trial.suggest_int(f"units{i}", 1, 9) for i in range(depth)]
    rate = trial.suggest_float("rate", 1e-3, 10, log=True)
    share = trial.suggest_float("share", 0, depth)
    assert sum(units) + rate + share <= 12
    return np.log(rate) ** 2 - np.sqrt(units).sum() - share


def with_choices(trial):
    return budget_sphere(trial) + len(trial.suggest_categorical("kind", ["a", "bb", "ccc"]))


def small_grid(trial):
    return -ints(trial, 2, 0, 3) @ [1, 2]


def rippled(trial):
    return budget_sphere(trial) + 0.1 * np.sin(1e6 * floats(trial, 4).prod())


MIXED = {"constraints": "units0 + units1 + rate + share <= 12"}
PROBLEMS = {
    "paper": (budget_sphere, {"A": np.ones(4), "b": 1, "variant": "paper", "popsize": 5}),
    "choices": (
        with_choices,
        {"A": np.ones(4), "b": 1, "surrogate": False, "warn_independent_sampling": False},
    ),
    "searched choices": (with_choices, {"A": np.ones(4), "b": 1}),
    "restarts": (small_grid, {"A": [1, 1], "b": 4, "surrogate": False}),
    "mixed": (mixed, {**MIXED, "surrogate": False}),
    "model": (mixed, {**MIXED, "surrogate": True}),
    "noise": (rippled, {"A": np.ones(4), "b": 1, "surrogate": True}),
}


def states(study):
    return [s for t in study.get_trials(deepcopy=False) if (s := Snapshot.read(t.system_attrs))]


def edited(study, edit):
    """A copy of the study, after `edit` has had its way with each trial's attributes."""
    other = optuna.create_study(sampler=copy.deepcopy(study.sampler))
    for trial in study.trials:
        edit(trial.number, trial.system_attrs)
        other.add_trial(trial)
    return other


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_resuming_after_every_trial_changes_nothing(name):
    objective, options = PROBLEMS[name]
    study = optimise(objective, 0, **options)
    for number in range(50):
        study = reopened(study, **options) if number % 3 else pickle.loads(pickle.dumps(study))
        study.optimize(objective, n_trials=1)
    assert params_of(study) == params_of(optimise(objective, 50, **options))
    assert name != "restarts" or states(study)[-1].strategy.restarts > 0


def test_the_state_is_json_and_fits_mysql():
    names = [f'"\\é{i}' * 20 for i in range(150)]
    study = optimise(
        lambda t: sum(t.suggest_float(name, 0, 1) for name in names),
        3,
        np.ones(150),
        100,
        surrogate=False,
    )
    attrs = [t.system_attrs for t in study.trials] + [study._storage.get_study_system_attrs(0)]
    sizes = [len(json.dumps(value, allow_nan=False)) for each in attrs for value in each.values()]
    assert max(sizes) < 65_536 < sum(sizes) / 2
    assert states(study)[0].frame.names == tuple(sorted(names))


def test_a_worker_that_dies_between_two_writes_costs_only_its_trial():
    class Dying(InMemoryStorage):
        def set_trial_system_attr(self, trial_id, key, value):
            if key == SNAPSHOT_KEY and trial_id > 1 and not died:
                died.append(trial_id)
                raise SystemExit
            super().set_trial_system_attr(trial_id, key, value)

    def objective(trial):
        return floats(trial, 90).sum()

    died = []
    study = optimise(objective, 0, storage=Dying(), popsize=4, surrogate=False)
    with pytest.raises(SystemExit):
        study.optimize(objective, n_trials=20)
    assert f"{SNAPSHOT_KEY}:1" in study.trials[died[0]].system_attrs
    study = reopened(study, popsize=4, surrogate=False)
    study.optimize(objective, n_trials=5)
    assert [state.strategy.generation for state in states(study)] == [0, 1, 2]


def test_a_fit_of_the_wrong_size_or_out_of_all_range_is_not_used_as_it_is():
    for hyperparameters in ([0.0], [1e300] * 6):

        def edit(number, attrs, hyperparameters=hyperparameters):
            record = Record.read(attrs)
            if record.draws and "fit" in record.draws.notes:
                record.draws.notes = {"fit": [10**6, pack(np.array(hyperparameters))]}
                attrs.update(record.attrs())

        study = edited(optimise(budget_sphere, 12, *BUDGET), edit)
        study.optimize(budget_sphere, n_trials=10)
        assert study.best_value < 0.27


DAMAGE = {
    "flipped": lambda value: {**value, "json": value["json"].replace("A", "B", 1) + " "},
    "cut": lambda value: {**value, "json": value["json"][:50]},
    "piece missing": lambda value: {**value, "pieces": 10**12},
    "header": lambda value: {"format": 1},
    "type": lambda value: "cos\nsystem\n(S'true'\ntR.",
    "null": lambda value: None,
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(
    ("key", "since"), [(SNAPSHOT_KEY, 70), (SNAPSHOT_KEY, 0), (RECORD_KEY, 70)]
)
def test_damage_is_skipped_with_a_warning(damage, key, since):
    def edit(number, attrs):
        if number >= since and key in attrs:
            attrs[key] = DAMAGE[damage](attrs[key])

    study = edited(optimise(budget_sphere, 80, *BUDGET, surrogate=False), edit)
    with pytest.warns(UserWarning, match="is damaged"):
        study.optimize(budget_sphere, n_trials=40)
    assert lost(study) == 0 and min(t.value for t in study.trials[80:]) < 0.26


def test_a_newer_format_gets_a_clear_error():
    study = optimise(budget_sphere, 3, *BUDGET)
    study = edited(study, lambda _, attrs: attrs[RECORD_KEY].update(format=FORMAT + 1))
    for _ in range(2):
        with pytest.raises(ValueError, match=rf"format version {FORMAT + 1}.*Upgrade"):
            study.optimize(budget_sphere, n_trials=1)


@pytest.mark.parametrize("change", [{"b": 0.8}, {"popsize": 5}, {"variant": "paper"}])
@pytest.mark.slow
def test_changed_arguments_are_obeyed_and_the_history_is_a_warm_start(change):
    def objective(trial):
        return ((floats(trial, 4) - [0.7, 0.1, 0.1, 0.1]) ** 2).sum()

    options = {"A": np.ones(4), "b": 1, **change}
    study = reopened(optimise(objective, 100, *BUDGET), **options)
    with pytest.warns(UserWarning, match="best_feasible_trial") if "b" in change else nullcontext():
        study.optimize(objective, n_trials=16)
    new = np.array([list(params.values()) for params in params_of(study)[101:]])
    assert (new.sum(axis=1) <= options["b"]).all() and np.median(new[:, 0]) > 0.5
    assert Record.read(study.trials[-1].system_attrs).config != states(study)[0].config


@pytest.mark.parametrize("chosen", [slice(30, None), slice(None, None, 2), slice(None, 20)])
def test_trials_added_from_another_study_are_only_a_warm_start(chosen):
    source = optimise(budget_sphere, 0, *BUDGET)
    for _ in range(4):
        for trial in [source.ask() for _ in range(15)][::-1]:
            source.tell(trial, budget_sphere(trial))
    study = optimise(budget_sphere, 0, *BUDGET)
    study.add_trials(source.trials[chosen])
    before = len(study.trials)
    study.optimize(budget_sphere, n_trials=50)
    assert min(trial.value for trial in study.trials[before:]) < 0.251
