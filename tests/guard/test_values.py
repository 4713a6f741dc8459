"""The values that the objective gets, and what is said of them afterwards."""

import warnings

import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import TPESampler

import optuna_arlch
from tests.helpers import KINDS, floats, ints, lost, optimise, sampler_of, study_of

kinds = pytest.mark.parametrize("kind", KINDS)


@pytest.mark.parametrize(
    ("low", "high", "step"),
    [(0, 2**63 - 1, 1), (1 - 2**63, 0, 1), (1, 2**63 - 1, 3), (2**60 + 1, 2**60 + 5, 2)],
)
@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_a_huge_integer_stays_in_its_range(low, high, step, direction):
    def objective(trial):
        s = trial.suggest_int("s", low, high, step=step)
        assert s in range(low, high + 1, step)
        return float(s - low)

    assert lost(optimise(objective, 40, direction=direction)) == 0


@pytest.mark.parametrize("kind", ["arlch", "random"])  # TPE itself warns of such ranges.
@pytest.mark.parametrize("limit", [2**55, 2**63 - 1])
def test_a_budget_over_huge_integers_holds_exactly(kind, limit):
    def objective(trial):
        total = sum(trial.suggest_int(name, 0, limit) for name in "abc")
        assert total <= limit
        return total / limit

    study = study_of(kind, constraints=f"a + b + c <= {limit}", direction="maximize")
    study.optimize(objective, n_trials=40)
    assert lost(study) == 0 and study.best_value > 0.9


@kinds
@pytest.mark.parametrize("same_study", [False, True])
def test_choices_keep_their_type(kind, same_study):
    def run(study, choices):
        def objective(trial):
            k = trial.suggest_categorical("k", choices)
            assert type(k) is type(choices[0])
            return k + trial.suggest_categorical("free", choices) * 0

        study.optimize(objective, n_trials=5)
        return study

    first = run(study_of(kind, constraints="k <= 2"), [1.0, 2.0, 4.0])
    assert lost(run(first if same_study else study_of(kind, constraints="k <= 2"), [1, 2, 4])) == 0


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.slow
def test_the_independent_samplers_constraints_count():
    def objective(trial):
        trial.suggest_categorical("kind", "ab")
        return -floats(trial, 2) @ [2, 1]

    inner = TPESampler(seed=0, constraints_func=lambda trial: [trial.params["x0"] - 0.3, -1])
    study = optimise(objective, 150, constraints="x0 + x1 <= 1", independent_sampler=inner)
    assert study.best_params["x0"] == pytest.approx(0.3, abs=0.02)
    for trial in study.trials:
        assert trial.system_attrs["constraints"][1:] == [trial.params["x0"] - 0.3, -1]


def total(trial):
    return floats(trial, 2, 0, 10).sum()


@kinds
@pytest.mark.parametrize("bare", [False, True])
def test_a_tighter_budget_warns_once_and_has_its_own_best_trial(kind, bare):
    def rows(limit):
        return {"A": [1, 1], "b": limit} if bare else {"constraints": f"x0 + x1 <= {limit}"}

    study = study_of(kind, **rows(12), direction="maximize")
    study.optimize(total, n_trials=30)
    study.sampler = sampler_of(kind, **rows(6))
    best_within = max(t.value for t in study.trials if t.value <= 6)
    with pytest.warns(UserWarning, match="best_feasible_trial") as caught:
        before = getattr(optuna_arlch, "best_feasible_trial", lambda _: None)(study)
        study.optimize(total, n_trials=30)
    assert len(caught) == 1 and before.value == best_within
    best = max((t for t in study.trials if t.value <= 6), key=lambda t: t.value)
    assert optuna_arlch.best_feasible_trial(study) == best and study.best_value > 6
    study.sampler = TPESampler()
    assert optuna_arlch.best_feasible_trial(study) == best


@kinds
@pytest.mark.parametrize("value", [20, -1])
def test_an_added_infeasible_trial_is_warned_of_if_it_would_be_best(kind, value):
    study = study_of(kind, constraints="x0 + x1 <= 6", direction="maximize")
    study.optimize(total, n_trials=3)
    params = {"x0": 10, "x1": 10}
    ranges = dict.fromkeys(params, FloatDistribution(0, 10))
    study.add_trial(optuna.create_trial(params=params, distributions=ranges, value=value))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study.optimize(total, n_trials=5)
    assert sum("best_feasible_trial" in str(each.message) for each in caught) == (value > 0)
    assert optuna_arlch.best_feasible_trial(study).value <= 6


def test_a_looser_budget_gives_a_marked_trial_back():
    study = optimise(None, 0, constraints="x0 + x1 <= 6", direction="maximize")
    study.enqueue_trial({"x0": 5.0, "x1": 5.0})
    with pytest.warns(UserWarning, match="marked infeasible"):
        study.optimize(total, n_trials=1)
    with pytest.raises(ValueError, match="No complete trial"):
        optuna_arlch.best_feasible_trial(study)
    study.sampler = sampler_of("arlch", constraints="x0 + x1 <= 10")
    assert optuna_arlch.best_feasible_trial(study).number == 0


def test_a_study_without_constraints_on_record_has_no_best_feasible_trial():
    study = optuna.create_study()
    study.optimize(total, n_trials=1)
    with pytest.raises(ValueError, match="no stored constraints"):
        optuna_arlch.best_feasible_trial(study)


@pytest.mark.parametrize(
    "objective",
    [lambda t: floats(t, 60).sum(), lambda t: ints(t, 60, 0, 9).sum()],
    ids=["floats", "integers"],
)
def test_the_first_trial_analyses_its_region_once(objective, monkeypatch):
    """What this saves in time is in `examples/scaling.py`."""
    from optuna_arlch.numerics.polytope import Polytope

    analyses, of = [], Polytope.of
    monkeypatch.setattr(Polytope, "of", lambda *args: analyses.append(1) or of(*args))
    study = optimise(None, 0, A_eq=[1] * 60, b_eq=30)
    study.optimize(objective, n_trials=1)
    assert study.best_value == pytest.approx(30) and len(analyses) <= 3
