"""Limits on what a trial measures, on both samplers."""

import math
import pickle
import pickletools

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState, create_trial

from optuna_arlch import ARLCHSampler, FeasibleSampler, best_feasible_trial
from optuna_arlch.constraints.outcomes import Limit, OutcomeConstraints
from optuna_arlch.storage.timeline import Timeline
from tests.helpers import lost, sampler_of, study_of

both = pytest.mark.parametrize("kind", ["arlch", "tpe"])
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::FutureWarning")


def sized(trial):
    x = trial.suggest_float("x", 0, 10)
    y = trial.suggest_float("y", 0, 10)
    assert x >= y
    trial.set_user_attr("size", 10 * (x + y))
    return x + y


def limited(kind, outcomes, **options):
    return study_of(kind, "x >= y", outcome_constraints=outcomes, direction="maximize", **options)


def best_up_to(study, size):
    return max((t for t in study.trials if t.user_attrs["size"] <= size), key=lambda t: t.value)


@both
def test_the_best_trial_keeps_the_limit(kind):
    study = limited(kind, "size <= 100")
    study.enqueue_trial({"x": 9, "y": 9})
    study.optimize(sized, n_trials=15)
    assert max(trial.user_attrs["size"] for trial in study.trials) > 100
    assert study.best_trial == best_feasible_trial(study) == best_up_to(study, 100)
    valid = [trial for trial in study.trials if trial.user_attrs["size"] <= 100]
    assert study.best_trials == [trial for trial in valid if trial.value == study.best_value]
    # The dashboard reads this list alone.
    for trial in study.trials:
        assert trial.system_attrs["constraints"][1:] == [trial.user_attrs["size"] - 100]


@pytest.mark.parametrize(
    ("argument", "limits", "excesses"),
    [
        ("t <= 20", [Limit("t <= 20", "t <= 20", "t", "<=", 20)], [-5]),
        ({"fast": "2*5 > t/ms"}, [Limit("fast", "2*5 > t/ms", "t/ms", "<", 10)], [-2.5]),
        (["t <= 3*ms"], [Limit("t <= 3*ms", "t <= 3*ms")], [9]),
        (
            {"window": "16 <= t <= 20"},
            [
                Limit("window: 16 <= t", "16 <= t", "t", ">=", 16),
                Limit("window: t <= 20", "t <= 20", "t", "<=", 20),
            ],
            [1, -5],
        ),
        (
            ["`val/loss` >= 1; t == 15", "t == 15"],
            [
                Limit("`val/loss` >= 1", "`val/loss` >= 1", "`val/loss`", ">=", 1),
                Limit("t == 15", "t == 15", "t", "==", 15),
            ],
            [0.75, 0],
        ),
        ({"if": "opt != 'sgd' or u <= 1"}, [Limit("if", "opt != 'sgd' or u <= 1")], [-1]),
    ],
)
def test_text_becomes_named_limits_with_excesses_in_their_own_units(argument, limits, excesses):
    outcomes = OutcomeConstraints.declare(argument)
    attributes = {"t": np.float32(15), "val/loss": 0.25}
    measured, lacking = outcomes.measure(attributes, {"ms": 2, "opt": "adam"})
    assert list(outcomes.limits) == limits
    assert measured == dict(zip([limit.name for limit in limits], excesses, strict=True))
    assert not lacking


@pytest.mark.parametrize("t", [math.nextafter(0.3, 0), 0.3, math.nextafter(0.3, 1), math.inf])
def test_a_measurement_is_compared_exactly_as_python_does(t):
    verdicts = [t <= 0.3, t < 0.3, t <= 0.3, t + 0.1 > 0.4, t * t <= 0.09]
    texts = ["t <= 0.3", "t < 0.3", "0.3 >= t", "t + 0.1 > 0.4", "t*t <= 0.09"]
    measured, _ = OutcomeConstraints.declare(texts).measure({"t": t}, {})
    assert [excess <= 0 for excess in measured.values()] == verdicts


def test_a_missing_term_of_a_sum_is_not_taken_for_zero():
    assert OutcomeConstraints.declare({"all": "a + b <= 5"}).measure({"a": 1}, {}) == (
        {},
        {"all": "b"},
    )


@both
@pytest.mark.parametrize(
    ("text", "attributes", "message"),
    [
        ("latency <= 5", {}, r"no user attribute or parameter 'latency'\. Call"),
        ("latency <= 5", {"Latency": 1}, "'latency' .did you mean 'Latency'"),
        ("latency <= 5", {"latency": "3"}, "'latency' is '3', not a number"),
        ("latency <= 5", {"latency": math.nan}, "'latency' is nan, not a number"),
        ("latency <= 5", {"latency": [1]}, r"'latency' is \[1\], not a number"),
        ("p99-ms <= 5", {"p99-ms": 1}, "backticks, as `p99-ms`"),
    ],
)
def test_a_missing_measurement_is_named_once_and_costs_no_result(kind, text, attributes, message):
    def objective(trial):
        is_measured = trial.number == 1
        for name, value in (
            {"latency": 1, "p99": 1, "ms": 0} if is_measured else attributes
        ).items():
            trial.set_user_attr(name, value)
        return trial.suggest_float("x", 0, 1) + 10 * is_measured

    study = study_of(kind, outcome_constraints=text)
    with pytest.warns(UserWarning, match=message) as caught:
        study.optimize(objective, n_trials=4)
    assert len(caught) == 1
    assert lost(study) == 0
    assert study.best_trial.number == best_feasible_trial(study).number == 1
    assert [len(Timeline(study).limits_of(trial)) for trial in study.trials] == [0, 1, 0, 0]


@both
def test_a_trial_that_stops_early_need_not_measure(kind):
    def objective(trial):
        trial.report(trial.suggest_float("x", 0, 1), 0)
        raise optuna.TrialPruned if trial.number % 2 else ValueError

    study = study_of(kind, outcome_constraints="latency <= 5")
    study.optimize(objective, n_trials=4, catch=ValueError)
    assert [t.system_attrs.get("constraints") for t in study.trials] == [None, [0], None, [0]]


@pytest.mark.parametrize(
    ("argument", "error", "message"),
    [
        (lambda trial: 1, TypeError, "`outcome_constraints` must be text"),
        ({"latency": 20}, TypeError, r"`outcome_constraints\['latency'\]` must be text"),
        (["a <= 1", None], TypeError, r"`outcome_constraints\[1\]` must be text"),
        ("latency", ValueError, "needs a relation"),
    ],
)
@both
def test_what_is_no_limit_is_refused_at_once(kind, argument, error, message):
    with pytest.raises(error, match=message):
        sampler_of(kind, outcome_constraints=argument)


@both
def test_a_loaded_study_knows_its_latest_limits(kind):
    storage = optuna.storages.InMemoryStorage()
    study = limited(kind, {"small": "size <= 150"}, storage=storage)
    study.enqueue_trial({"x": 7, "y": 7})
    study.enqueue_trial({"x": 2, "y": 2})
    study.optimize(sized, n_trials=12)
    study.sampler = sampler_of(kind, "x >= y", outcome_constraints={"small": "size <= 90"})
    assert best_feasible_trial(study) == best_up_to(study, 90) != study.best_trial
    with pytest.warns(UserWarning, match="breaks today's constraints"):
        study.optimize(sized, n_trials=1)

    loaded = optuna.load_study(study_name=study.study_name, storage=storage)
    timeline = Timeline(loaded)
    assert timeline.limits == {"small": Limit("small", "size <= 90", "size", "<=", 90)}
    for trial in loaded.trials:
        assert timeline.limits_of(trial) == {"small": trial.user_attrs["size"] - 90}
    assert best_feasible_trial(loaded) == best_up_to(study, 90)


@both
def test_a_pickle_holds_the_limits_as_plain_data(kind):
    study = limited(kind, "size <= 100")
    study.optimize(sized, n_trials=3)
    data = pickle.dumps(study)
    assert not any("constraints.outcomes" in str(arg) for _, arg, _ in pickletools.genops(data))
    study = pickle.loads(data)
    study.optimize(sized, n_trials=3)
    assert study.trials[-1].system_attrs["constraints"][1] == study.trials[-1].value * 10 - 100
    assert len({record.config for record in Timeline(study).records.values()}) == 1


def test_other_limits_begin_another_search():
    def config(**options):
        study = optuna.create_study(sampler=ARLCHSampler("x >= y", **options))
        study.optimize(sized, n_trials=1)
        return Timeline(study).config

    assert config() == config(outcome_constraints=[])
    assert len({config(outcome_constraints=each) for each in (None, "size < 1", "size < 2")}) == 3


def test_all_sources_of_measured_limits_are_told_apart():
    def objective(trial):
        if has_names:
            trial.set_constraint("small", 3)
            trial.set_constraint("heat", -4)
        return sized(trial)

    has_names = hasattr(optuna.Trial, "set_constraint")
    inner = optuna.samplers.TPESampler(seed=0, constraints_func=lambda trial: [1, -2])
    sampler = FeasibleSampler(inner, "x >= y", outcome_constraints={"small": "size <= 0"})
    study = optuna.create_study(sampler=sampler)
    study.add_trial(
        create_trial(
            state=TrialState.COMPLETE,
            value=0,
            params={"x": 1},
            distributions={"x": FloatDistribution(0, 10)},
            system_attrs={"constraints": [7]},
        )
    )
    study.optimize(objective, n_trials=1)
    foreign, ours = study.trials
    expected = {
        "small": ours.user_attrs["size"],
        "constraints_func[0]": 1,
        "constraints_func[1]": -2,
    }
    if has_names:
        expected |= {"set_constraint('small')": 3, "heat": -4}
    for reader in (Timeline(study), sampler._attached(study)[0]):
        assert reader.limits_of(foreign) == {"constraints_func[0]": 7}
        assert reader.limits_of(ours) == expected
    assert Timeline(study).limits.keys() == expected.keys()
