"""Trials that leave the process, the storage's order or the sampler that they began with."""

import copy
import logging
import pickle
import pickletools
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import optuna
import pytest
from optuna.storages import InMemoryStorage, JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from tests.helpers import KINDS, floats, lost, params_of, sampler_of, study_of

kinds = pytest.mark.parametrize("kind", KINDS)


def collapsing(trial):
    """At x = 3 the range of y is a single value, which Optuna hands out itself."""
    x = trial.suggest_int("x", 0, 3)
    return x + trial.suggest_int("y", x, 3)


def evaluated(trial):
    try:
        return collapsing(trial)
    except optuna.TrialPruned:
        return None


def tell(study, trial, value):
    study.tell(trial, value, TrialState.PRUNED if value is None else TrialState.COMPLETE)


@kinds
@pytest.mark.slow
def test_trials_sent_to_joblib_workers(kind, tmp_path):
    joblib = pytest.importorskip("joblib")
    storage = JournalStorage(JournalFileBackend(str(tmp_path / "journal")))
    study = study_of(kind, constraints="x + y <= 5", storage=storage, direction="maximize")
    with joblib.Parallel(n_jobs=2) as parallel:
        for _ in range(10):
            trials = [study.ask() for _ in range(4)]
            values = parallel(map(joblib.delayed(evaluated), trials))
            assert max(value or 0 for value in values) <= 5
            for trial, value in zip(trials, values, strict=True):
                tell(study, trial, value)
    assert study.best_value == 5


@kinds
@pytest.mark.parametrize("send", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copied_trial_stays_watched(kind, send):
    study = study_of(kind, constraints="x + y <= 5", direction="maximize")
    for _ in range(25):
        study, trial = send((study, study.ask()))
        tell(study, trial, evaluated(trial))
    assert study.best_value == 5 == max(trial.value or 0 for trial in study.trials)


@pytest.mark.parametrize("kind", ["arlch", "random"])
@pytest.mark.slow
def test_a_trial_that_is_pickled_halfway_keeps_its_draw(kind):
    def run(send):
        study = study_of(kind, constraints="x0 + x1 + x2 + x3 + x4 <= 1")
        study.optimize(lambda trial: 9 + floats(trial, 5).sum(), n_trials=1)
        for _ in range(12):
            trials = [study.ask() for _ in range(4)]
            for trial in trials:
                floats(trial, 2)
            study, trials = send((study, trials))
            for trial in trials:
                study.tell(trial, ((floats(trial, 5) - np.arange(5) / 5) ** 2).sum())
        return params_of(study)

    assert run(lambda x: pickle.loads(pickle.dumps(x))) == run(lambda x: x)


@kinds
@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("limit", [6, 12])
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.filterwarnings("ignore:Trial 0 breaks today's constraints")
def test_a_retried_trial_is_judged_by_todays_constraints(kind, bare, limit):
    def sampler(limit):
        rows = {"A": [1, 1], "b": limit} if bare else {"constraints": f"x0 + x1 <= {limit}"}
        return sampler_of(kind, **rows)

    study, totals = optuna.create_study(sampler=sampler(12)), []
    while floats(killed := study.ask(), 2, 0, 10).sum() <= 8:
        study.tell(killed, 0)
    study.tell(killed, state=TrialState.FAIL)
    optuna.storages.RetryFailedTrialCallback()(study, study.trials[-1])
    study.sampler = sampler(limit)
    study.optimize(lambda t: totals.append(floats(t, 2, 0, 10).sum()) or -1, n_trials=5)
    retried = study.trials[killed.number + 1]
    assert max(totals) <= limit and retried.params == killed.params
    assert retried.state == (TrialState.PRUNED if limit == 6 else TrialState.COMPLETE)


def readme(trial):
    x, y = trial.suggest_float("x", 0, 10), trial.suggest_int("y", 0, 10)
    assert x + 2 * y <= 8
    return x * y


class Reversing(InMemoryStorage):
    """As a proxy may, which sends a trial's parameters as an unordered map."""

    def _get_trial(self, trial_id):
        trial = super()._get_trial(trial_id)
        trial.distributions = dict(sorted(trial.distributions.items(), reverse=True))
        trial.params = dict(sorted(trial.params.items(), reverse=True))
        return trial


@kinds
def test_columns_do_not_follow_the_storages_order(kind):
    storage = Reversing()
    for _ in range(3):
        study = optuna.create_study(
            storage=storage,
            study_name="s",
            load_if_exists=True,
            direction="maximize",
            sampler=sampler_of(kind, [[1, 2]], [8]),
        )
        study.optimize(readme, n_trials=15)
    assert lost(study) == 0 and study.best_value > 6


@pytest.fixture
def proxy():
    pytest.importorskip("grpc")
    if not hasattr(optuna.storages, "GrpcStorageProxy"):
        pytest.skip("needs a newer Optuna")
    from optuna.storages._grpc.server import make_server

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with ThreadPoolExecutor(2) as pool:
        server = make_server(InMemoryStorage(), "127.0.0.1", port, pool)
        server.start()
        yield lambda: optuna.storages.GrpcStorageProxy(host="127.0.0.1", port=port)
        server.stop(None).wait()


@kinds
def test_through_a_grpc_proxy(kind, proxy):
    def objective(trial):
        # With so many names, the proxy's map all but never has them in this order.
        x = floats(trial, 9)
        assert x @ weights <= 20
        return -x.sum()

    weights = 3.0 ** np.arange(9)
    for _ in range(3):
        study = optuna.create_study(
            storage=proxy(),
            study_name="s",
            load_if_exists=True,
            sampler=sampler_of(kind, weights, 20),
        )
        study.optimize(objective, n_trials=5)
    assert lost(study) == 0 and study.best_value < -1


@kinds
def test_under_optuna_search_cv(kind):
    integration = pytest.importorskip("optuna_integration")
    base = pytest.importorskip("sklearn.base")

    class Blend(base.RegressorMixin, base.BaseEstimator):
        def __init__(self, y=0.0, x=0):
            self.y, self.x = y, x

        def fit(self, X, target):
            assert self.y + 2 * self.x <= 8
            self.factor_ = self.y * self.x
            return self

        def predict(self, X):
            return self.factor_ * X[:, 0]

    X = np.arange(12.0)[:, None]
    space = {
        "y": optuna.distributions.FloatDistribution(0, 10),
        "x": optuna.distributions.IntDistribution(0, 10),
    }
    study = study_of(kind, [[1, 2]], [8], direction="maximize")
    search = integration.OptunaSearchCV(
        Blend(), space, cv=2, n_trials=25, study=study, error_score="raise"
    )
    # Scikit-learn's `clone` copies the study, and the sampler with it.
    search = base.clone(search).fit(X, 20 * X[:, 0])
    assert lost(search.study_) == 0 and search.best_estimator_.factor_ > 5


@kinds
def test_the_columns_are_logged_once_in_words(kind, caplog):
    logger = optuna.logging.get_logger("optuna.arlch")
    caplog.set_level(logging.INFO, logger.name)
    logger.addHandler(caplog.handler)
    try:
        study = study_of(kind, [[1, 2]], [8])
        study.optimize(readme, n_trials=3)
        pickle.loads(pickle.dumps(study)).optimize(readme, n_trials=3)
    finally:
        logger.removeHandler(caplog.handler)
    (record,) = {id(record): record for record in caplog.records}.values()
    assert "x + 2*y <= 8" in record.message and "param_names" in record.message


@kinds
def test_a_dead_end_inside_ask_says_that_the_caller_needs_search_space(kind):
    space = {
        "x": optuna.distributions.FloatDistribution(0, 10),
        "y": optuna.distributions.FloatDistribution(0, 1),
    }
    with pytest.raises(optuna.TrialPruned, match=r"`search_space=`.*`study.ask\(distributions\)`"):
        study_of(kind, constraints="x == 2*y").ask(space)
    study = study_of(kind, constraints="x == 2*y", search_space=space)
    for trial in [study.ask(space) for _ in range(5)]:
        assert trial.params["x"] == pytest.approx(2 * trial.params["y"])


@kinds
def test_a_pickled_study_names_only_the_public_class(kind):
    study = study_of(kind, [[1, 2]], [8])
    study.optimize(readme, n_trials=3)
    study.ask()
    pickled = pickle.dumps(study, protocol=2)
    named = {arg for op, arg, _ in pickletools.genops(pickled) if op.name == "GLOBAL"}
    ours = {name.split()[1] for name in named if name.startswith("optuna_arlch")}
    assert ours == {type(study.sampler).__name__}


def test_a_pickled_trial_does_not_keep_a_value_whose_range_has_shrunk_since():
    def objective(trial, high):
        return trial.suggest_float("x", 0, 1) - trial.suggest_float("free", 0, high)

    study = study_of("arlch", constraints="x <= 0.5", surrogate=False)
    study.optimize(lambda trial: objective(trial, 100), n_trials=30)
    first, second = study.ask(), study.ask()
    second.suggest_float("x", 0, 1)
    study.tell(first, objective(first, 1))
    study, second = pickle.loads(pickle.dumps((study, second)))
    assert second.suggest_float("free", 0, 1) <= 1
