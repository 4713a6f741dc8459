import json
import pickle
import threading
from urllib.request import ProxyHandler, build_opener

import optuna
import pytest

from optuna_arlch.visualization import DashboardCallback, dashboard, update_dashboard
from tests.visualization.studies import copied, towards_one, triangle

pytest.importorskip("plotly")
optuna_dashboard = pytest.importorskip("optuna_dashboard")

IDS = {"arlch-constraints", "arlch-region", "arlch-prices"}


def page_data(serve, study):
    url = f"{serve(study._storage)}/api/studies/{study._study_id}"
    with build_opener(ProxyHandler({})).open(url) as response:
        return json.load(response)


def figures(serve, study):
    stored = page_data(serve, study)["plotly_graph_objects"]
    return {figure["id"]: figure["graph_object"] for figure in stored}


@pytest.fixture
def logged(monkeypatch):
    messages = []
    monkeypatch.setattr(dashboard._logger, "warning", messages.append)
    return messages


def test_updates_overwrite_the_figures(serve):
    study = triangle(0)
    study.optimize(towards_one, n_trials=1, callbacks=[DashboardCallback(["x1", "x0"])])
    first = figures(serve, study)
    assert json.loads(first["arlch-region"])["layout"]["xaxis"]["title"]["text"] == "x1"
    study.optimize(towards_one, n_trials=20)
    update_dashboard(study)
    second = figures(serve, study)
    assert (first.keys(), second.keys()) == (IDS, {*IDS, "arlch-adaptation"})
    assert all(json.loads(second[name])["data"] and second[name] != first[name] for name in IDS)


@pytest.mark.slow
def test_figures_stay_small_and_fit_their_cards(serve, solved):
    study = copied(solved, times=10)
    update_dashboard(study)
    stored = figures(serve, study).values()
    assert sum(map(len, stored)) < 60_000
    assert [json.loads(figure)["layout"]["height"] for figure in stored] == [450] * 4


@pytest.mark.parametrize(("trial_seconds", "least", "most"), [(0.01, 5, 20), (60, 10_000, 10_000)])
def test_updates_take_under_a_tenth_of_the_time(monkeypatch, trial_seconds, least, most):
    clock, costs = [0.0], []

    def update(study, params):
        costs.append(0.1 + number * 1e-4)
        clock[0] += costs[-1]

    monkeypatch.setattr(dashboard, "monotonic", lambda: clock[0])
    monkeypatch.setattr(dashboard, "update_dashboard", update)
    study, callback = triangle(0), DashboardCallback()
    for number in range(10_000):
        clock[0] += trial_seconds
        callback(study, number)
    assert least <= len(costs) <= most
    assert sum(costs) < 0.1 * 10_000 * trial_seconds


def test_a_failing_storage_never_fails_the_study(monkeypatch, logged):
    def refuse(*arguments, **options):
        raise OSError("disk full")

    monkeypatch.setattr(optuna_dashboard, "save_plotly_graph_object", refuse)
    monkeypatch.setattr(dashboard, "_PAUSE", 0)
    study = triangle(0)
    study.optimize(towards_one, n_trials=3, callbacks=[DashboardCallback()])
    assert len(study.trials) == 3
    assert len(logged) == 1 and "disk full" in logged[0]


def test_a_misspelt_parameter_costs_only_its_figure(serve, logged):
    study = triangle(0)
    study.optimize(towards_one, n_trials=1, callbacks=[DashboardCallback(["x0", "x11"])])
    assert figures(serve, study).keys() == IDS - {"arlch-region"}
    assert "did you mean" in logged[0]


def test_a_thread_does_not_wait_for_anothers_update(monkeypatch):
    study, callback, waited = triangle(1), DashboardCallback(), []

    def update(study, params):
        other = threading.Thread(target=callback, args=(study, None))
        other.start()
        other.join(timeout=10)
        waited.append(other.is_alive())

    monkeypatch.setattr(dashboard, "update_dashboard", update)
    callback(study, None)
    assert waited == [False]


def test_one_pickled_callback_serves_several_studies(serve):
    callback = pickle.loads(pickle.dumps(DashboardCallback()))
    for study in (triangle(0), triangle(0)):
        study.optimize(towards_one, n_trials=1, callbacks=[callback])
        assert figures(serve, study).keys() == IDS


@pytest.mark.filterwarnings("ignore:The fixed values")
def test_the_dashboard_sees_declared_and_own_constraints(serve):
    def objective(trial):
        if trial.number % 2 and hasattr(trial, "set_constraint"):
            trial.set_constraint("memory", 1.0 if trial.number == 5 else -1.0)
        return towards_one(trial)

    storage = optuna.storages.InMemoryStorage()
    # Older dashboards cache trials by study id across servers, so avoid the other tests' id.
    optuna.create_study(storage=storage)
    study = triangle(0, storage=storage)
    study.enqueue_trial({"x0": 1.0, "x1": 1.0})
    study.optimize(objective, n_trials=30)
    trials = page_data(serve, study)["trials"]
    infeasible = [trial["number"] for trial in trials if max(trial["constraints"]) > 0]
    assert infeasible == ([0, 5] if hasattr(optuna.Trial, "set_constraint") else [0])
