from functools import partial

import numpy as np
import pytest

from optuna_arlch.cma.strategy import Strategy
from optuna_arlch.search.defaults import portfolio_with_models, ranks_only
from optuna_arlch.storage.timeline import Timeline
from tests import helpers
from tests.helpers import budget_sphere, floats

BUDGET = np.ones(4), 1


def portfolio(context):
    """CMA-ES alone, with surrogate generations unless `surrogate=False`."""
    if not context.options.has_models:
        return ranks_only(context)
    return portfolio_with_models(context, global_step=False, trust_region=False)


optimise = partial(helpers.optimise, portfolio=portfolio)


def searches(study):
    return [state.strategy for state in Timeline(study).states.values()]


def ridge(trial):
    """Not smooth at its minimum of 0, which lies on the budget."""
    x = floats(trial, 4) - [0.1, 0.2, 0.3, 0.4]
    return x[0] ** 2 + 10 * np.linalg.norm(np.diff(x)) - x.sum()


@pytest.mark.parametrize("objective, minimum", [(budget_sphere, 0.25), (ridge, 0)])
@pytest.mark.slow
def test_the_distribution_converges_in_fewer_trials(objective, minimum):
    def median_gap(**options):
        studies = [optimise(objective, 200, *BUDGET, seed=seed, **options) for seed in range(3)]
        return np.median([study.best_value - minimum for study in studies])

    assert median_gap(surrogate=True) < median_gap(surrogate=False) / 10


def test_only_real_generations_count():
    study = optimise(budget_sphere, 60, *BUDGET, popsize=10, surrogate=True)
    assert [search.generation for search in searches(study)] == list(range(6))


def test_pure_noise_is_reported_and_gets_no_surrogate_generations(monkeypatch):
    updates, updated = [], Strategy.updated
    monkeypatch.setattr(Strategy, "updated", lambda *args: updates.append(1) or updated(*args))
    rng = np.random.default_rng(0)
    study = optimise(lambda t: 0 * budget_sphere(t) + rng.normal(), 200, *BUDGET, surrogate=True)
    assert np.mean([search.is_noisy for search in searches(study)[3:]]) > 0.9
    assert len(updates) <= 1.1 * searches(study)[-1].generation


def test_a_smooth_objective_is_not_called_noisy():
    study = optimise(budget_sphere, 60, *BUDGET, surrogate=True)
    assert not any(search.is_noisy for search in searches(study))


@pytest.mark.parametrize("seed", range(3))
def test_the_model_does_not_lead_the_search_into_a_region_of_crashes(seed):
    def objective(trial):
        x = floats(trial, 4)
        if x[3] > 0.3:
            raise ArithmeticError
        return ((x - [0.1, 0.1, 0.1, 0.7]) ** 2).sum()

    study = optimise(None, 0, *BUDGET, seed=seed, surrogate=True)
    study.optimize(objective, n_trials=200, catch=[ArithmeticError])
    assert sum(trial.value is not None for trial in study.trials[100:]) > 40
    assert study.best_value == pytest.approx(0.16, abs=0.02)


def test_a_positive_affine_map_of_the_objective_changes_nothing():
    one, other = (
        optimise(lambda t, a=a, b=b: a * ridge(t) + b, 50, *BUDGET, surrogate=True)
        for a, b in [(1, 0), (1e30, 1e31)]
    )
    assert other.trials[-1].params == pytest.approx(one.trials[-1].params, abs=1e-4)
