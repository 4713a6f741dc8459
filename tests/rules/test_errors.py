import functools
import re

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution as Choice
from optuna.distributions import FloatDistribution as Float
from optuna.distributions import IntDistribution as Int
from scipy.optimize import NonlinearConstraint

from optuna_arlch import ARLCHSampler, InfeasibleConstraintsError
from tests.helpers import is_marked_infeasible, lost, optimise, params_of, sampler_of, study_of
from tests.rules.cases import suggest

kinds = pytest.mark.parametrize("kind", ["arlch", "tpe"])
PAIR = dict.fromkeys("ab", Int(2, 50))
SQUARE = dict.fromkeys("xy", Float(0, 10))
OPTIMIZER = {"optimizer": Choice(["sgd", "adam"]), "x": Float(0, 1)}


def asking(space):
    return lambda trial: len([suggest(trial, name, d) for name, d in space.items()])


def error_of(kind, constraints, space, is_declared=False, error=ValueError):
    with pytest.raises(error) as caught:
        study = study_of(kind, constraints=constraints, search_space=space if is_declared else None)
        study.optimize(asking(space), n_trials=1)
    return str(caught.value)


@kinds
@pytest.mark.parametrize("is_declared", [False, True])
@pytest.mark.parametrize(
    ("constraints", "space", "named"),
    [
        (["a * b == 97", "a != b"], PAIR, ["a * b == 97", "a in [2, 50]", "b in [2, 50]"]),
        (["x * y >= 200", "x != y"], SQUARE, ["x * y >= 200", "x in [0, 10]"]),
        (["a % 2 == 0", "a != b", "a % 4 == 3"], PAIR, ["a % 2 == 0", "a % 4 == 3"]),
        (["abs(x - y) <= 1", "x != y", "x >= y + 3"], SQUARE, ["abs(x - y) <= 1", "x >= y + 3"]),
    ],
)
def test_an_empty_region_names_what_is_in_conflict(kind, is_declared, constraints, space, named):
    message = error_of(kind, constraints, space, is_declared, InfeasibleConstraintsError)
    assert message.startswith("No point") and "!=" not in message
    assert all(words in message for words in named)


@kinds
@pytest.mark.parametrize("is_declared", [False, True])
@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        ('optimizer == "Adam"', "did you mean 'adam'"),
        ('x < 0.5 or optimizer in ["sgd", "adm"]', "did you mean 'adam'"),
        ("optimizer == adam", "no quotes"),
        ("optimizer != adam or x > 0.5", "no quotes"),
        ("optimizer < 3", "not all numbers"),
        ("optimizer * x < 3", "not all numbers"),
    ],
)
def test_a_slip_with_choices_is_named_beside_them(kind, is_declared, constraint, words):
    message = error_of(kind, constraint, OPTIMIZER, is_declared)
    assert words in message and "['sgd', 'adam']" in message


@kinds
def test_a_number_compared_with_text(kind):
    assert "'x' is a number" in error_of(kind, 'x == "1"', OPTIMIZER)


@kinds
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x + y", "no condition"),
        ('__import__("os")', "character 1: this is no function"),
        ("f(x) <= 1", "character 1: this is no function"),
        ("9**9**9 <= x", "character 1: the number is undefined"),
    ],
)
def test_bad_text_is_refused_when_the_sampler_is_made(kind, text, words):
    with pytest.raises(ValueError, match=words):
        sampler_of(kind, constraints=text)


@kinds
@pytest.mark.parametrize(
    ("body", "words"),
    [(lambda x: x - 1, "must return True or False"), (lambda x: x[0], "TypeError")],
)
def test_a_function_that_returns_a_number_or_raises(kind, body, words):
    def fits(x):
        return body(x)

    message = error_of(kind, fits, SQUARE)
    assert words in message and re.search(r"fits\(x\) .* at \{'x': \d", message)


@kinds
@pytest.mark.parametrize("space", [SQUARE, dict.fromkeys("xy", Int(0, 9))])
@pytest.mark.slow
def test_a_function_that_is_false_wherever_it_was_tried(kind, space):
    message = error_of(kind, lambda x, y: False, space)
    assert re.match(r"None of the [\d,]{3,} points tried", message) and "x0=" in message
    assert "lambda(x, y)" in message


def needle(x, y):
    return abs(x - 3.21) + abs(y - 7.65) < 1e-3


def test_x0_leads_into_a_region_that_no_search_finds():
    study = optimise(asking(SQUARE), 12, constraints=needle, x0={"x": 3.21, "y": 7.65})
    assert lost(study) == 0 and all(needle(**params) for params in params_of(study))
    assert len({params["x"] for params in params_of(study)}) > 3


@kinds
def test_so_does_an_enqueued_point(kind):
    study = study_of(kind, constraints=needle, search_space=SQUARE)
    study.enqueue_trial({"x": 3.21, "y": 7.65})
    study.optimize(asking(SQUARE), n_trials=4)
    assert lost(study) == 0 and all(needle(**params) for params in params_of(study))


def test_an_x0_that_breaks_a_rule():
    with pytest.raises(ValueError, match=r"`x0` is infeasible: it breaks a \* b <= 6"):
        ARLCHSampler("a * b <= 6", x0={"a": 3, "b": 3})


@kinds
def test_enqueued_values_that_break_a_rule_stand_and_are_marked(kind):
    study = study_of(kind, constraints=["optimizer == 'sgd' or x <= 0.1"])
    study.enqueue_trial({"optimizer": "adam"})
    study.enqueue_trial({"optimizer": "adam", "x": 0.5})
    with pytest.warns(UserWarning, match="fixed values of trial 1"):
        study.optimize(asking(OPTIMIZER), n_trials=3)
    assert [is_marked_infeasible(trial) for trial in study.trials] == [False, True, False]
    assert study.trials[0].params["x"] <= 0.1


def test_scipys_form_needs_names_and_limits_in_order():
    with pytest.raises(ValueError, match="param_names"):
        ARLCHSampler(constraints=NonlinearConstraint(np.prod, 0, 1))
    with pytest.raises(ValueError, match="lower limit"):
        ARLCHSampler(constraints=NonlinearConstraint(np.prod, 1, 0), param_names=["x"])


@kinds
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "function",
    [
        lambda a, b, limit=40: a * b <= limit,
        functools.partial(lambda a, b, limit: a * b <= limit, limit=40),
        lambda a, b=1: np.prod([a, b]) <= 40,
    ],
)
def test_arguments_with_defaults(kind, function):
    study = study_of(kind, constraints=function)
    study.optimize(asking(PAIR), n_trials=12)
    done = study.get_trials(states=[optuna.trial.TrialState.COMPLETE])
    assert len(done) >= 11 and all(t.params["a"] * t.params["b"] <= 40 for t in done)


@pytest.mark.parametrize(
    "function",
    [lambda params: params["x"] < 1, lambda trial: trial.params["x"] < 1, lambda **p: True],
)
def test_a_function_of_all_parameters_at_once_is_refused(function):
    with pytest.raises(TypeError, match="must name parameters"):
        ARLCHSampler(function)
