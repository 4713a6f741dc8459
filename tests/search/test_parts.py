"""A model, an acquisition and a proposer from outside the package, as docs/architecture.md adds."""

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.guard.guard import Proposal
from optuna_arlch.models.base import Normal
from optuna_arlch.search.bayesian.global_step import GlobalStep
from optuna_arlch.search.bayesian.goal import Goal
from optuna_arlch.search.portfolio import Portfolio
from optuna_arlch.storage.record import Draws, Record
from tests.helpers import budget_sphere, optimise, params_of

BUDGET = np.ones(4), 1


def draws_of(study):
    return [Record.read(trial.system_attrs).draws for trial in study.trials]


def test_another_model():
    class NearestNeighbour:
        noise = 0.0
        misfit = 1.0

        def __init__(self, dataset):
            sizes.append(len(dataset.y))
            self.dataset = dataset
            self.fitted = self.posterior(np.vstack([dataset.X, dataset.X_pending])).mean

        def posterior(self, X):
            distances = cdist(X, self.dataset.X)
            return Normal(self.dataset.y[distances.argmin(axis=1)], distances.min(axis=1) + 1e-9)

    def portfolio(context):
        return Portfolio(context, explorer=GlobalStep(context, fit_model=NearestNeighbour))

    sizes = []
    study = optimise(budget_sphere, 20, *BUDGET, portfolio=portfolio)
    assert sizes == list(range(8, 20))
    assert not any("fits" in draws.notes for draws in draws_of(study)[1:])


def test_another_acquisition():
    def toward_x0(evidence):
        return Goal(lambda X: X[:, 0], parents=evidence.data.points)

    def portfolio(context):
        return Portfolio(context, explorer=GlobalStep(context, toward_x0))

    study = optimise(budget_sphere, 10, *BUDGET, portfolio=portfolio)
    assert [params["x0"] > 0.9 for params in params_of(study)[8:]] == [True, True]


def test_another_proposer_keeps_its_state_in_the_trials_and_the_promise_too():
    class Sweep:
        origins = ("sweep",)

        def __init__(self):
            self.steps = 0

        def observe(self, observation):
            if observation.draws:
                self.steps = observation.draws.notes["steps"]

        def propose(self, request):
            if not request.inferred.ranges:
                return None
            values = dict.fromkeys(request.inferred.ranges, (self.steps + 1) / 10)
            return Proposal(values, Draws("sweep", {"steps": self.steps + 1}))

    def portfolio(context):
        return Portfolio(context, fallback=Sweep())

    study = optimise(budget_sphere, 2, *BUDGET, portfolio=portfolio)
    study.sampler = optimise(None, 0, *BUDGET, portfolio=portfolio).sampler
    study.optimize(budget_sphere, n_trials=3)
    np.testing.assert_allclose([p["x0"] for p in params_of(study)[1:]], [0.1, 0.2, 0.25, 0.25])
