"""Constraints that could be read another way than they were meant never let a point through."""

import enum
import math
import pickle
import re

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution as Choice
from optuna.distributions import FloatDistribution as Float
from optuna.distributions import IntDistribution as Int
from scipy.optimize import LinearConstraint, NonlinearConstraint

from optuna_arlch import ARLCHSampler, best_feasible_trial
from optuna_arlch.constraints.expression import parser
from optuna_arlch.visualization import constraint_table
from tests.constraints.advice import arlch, around_random, corrections_in, evaluated, samplers

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Choices for a categorical")

FLAG = Choice([False, True])
XY = dict.fromkeys("xy", Int(0, 9))
OPT = {"opt": Choice(["adam", "sgd", "lamb"])}


def never(*_):
    return False


def anything(*_):
    return True


def error_of(constraints, space, error=ValueError, **options):
    """It must come before the objective has a whole point."""
    with pytest.raises(error) as caught:
        evaluated(constraints, space, never, **options)
    return str(caught.value)


# Names


@samplers
@pytest.mark.parametrize(
    ("text", "names", "limit"),
    [
        ("water + PEG-400 <= 100", ["water", "PEG-400"], 100),
        ("model/lr + model/wd <= 5", ["model/lr", "model/wd"], 5),
        ("max-depth <= 5", ["max-depth"], 5),
    ],
)
def test_a_name_read_in_pieces_is_refused_with_its_backticks(make_sampler, text, names, limit):
    space = dict.fromkeys(names, Float(0, 100))
    ((mended, _),) = corrections_in(error_of(text, space, make_sampler=make_sampler))
    assert f"`{names[-1]}`" in mended
    evaluated(mended, space, lambda *x: sum(x) <= limit, make_sampler=make_sampler)


def test_so_it_is_under_a_key_when_declared_when_enqueued_and_after_pickling():
    space = {"max-depth": Int(1, 9)}
    named = {"size": "max-depth <= 5"}
    with pytest.raises(ValueError, match="`max-depth` <= 5"):
        ARLCHSampler(named, search_space=space)
    study = optuna.create_study(sampler=pickle.loads(pickle.dumps(ARLCHSampler(named))))
    study.enqueue_trial({"max-depth": 9})
    with pytest.raises(ValueError, match="`max-depth` <= 5"):
        study.ask().suggest_int("max-depth", 1, 9)


@pytest.mark.parametrize(
    "constraints",
    [
        "a - b <= 0",
        "a <= b  # unlike a-b",
        {"a-b": "a <= b"},
        "a <= b and `a-b` >= 0",
        {"a-b <= 9": LinearConstraint([[1, -1, 0]], ub=0)},
    ],
)
def test_a_name_that_only_resembles_the_text_is_left_alone(constraints):
    evaluated(constraints, dict.fromkeys(["a", "b", "a-b"], Int(0, 9)), lambda a, b, _: a <= b, 4)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("\u00b5", "\u03bc"),
        ("cafe\u0301", "caf\u00e9"),
        ("x", "\ufeffx"),
        ("y", " y"),
        ("\u0441", "c"),
    ],
)
def test_a_name_that_only_looks_the_same_is_refused(typed, name):
    message = error_of(f"{typed} <= 1", {name: Int(0, 9)})
    assert ascii(typed) in message and ascii(name) in message
    evaluated(corrections_in(message)[0][0], {name: Int(0, 9)}, lambda x: x <= 1, 4)


@pytest.mark.parametrize(
    ("text", "names", "hint"),
    [
        ("pi * r <= 3", ["r"], "'pi' (did you mean math.pi?)"),
        ("e**r <= 3", ["r"], "'e' (did you mean math.e?)"),
        ("params.r <= 3", ["r"], "'params.r' (did you mean 'r'?)"),
        ("max - depth <= 3", ["max-depth"], "(did you mean `max-depth`?)"),
        ("max-depth <= 3", ["max_depth"], "(did you mean 'max_depth'?)"),
        ("max_depth <= 3", ["max-depth"], "(did you mean `max-depth`?)"),
        ("r == true", ["r"], "'true' (did you mean True?)"),
    ],
)
def test_a_name_that_never_comes_is_given_its_likely_spelling(text, names, hint):
    space = dict.fromkeys(names, Float(0, 9))
    with pytest.warns(UserWarning, match=re.escape(hint)) as caught:
        evaluated(text, space, anything, 1)
    assert text.startswith("e") or "That is fine" not in str(caught[0].message)
    assert hint in error_of(text, space, search_space=space)


def test_a_flag_is_not_offered_for_the_parameter_that_it_switches():
    evaluated("dropout <= 0.5", {"use_dropout": Choice([False])}, anything, 3)


# Values


@samplers
@pytest.mark.parametrize("constant", ["math.pi", "np.pi", "numpy.pi", "math.e"])
def test_constants_of_math_and_numpy(make_sampler, constant):
    value = math.e if constant == "math.e" else math.pi
    space = {"x": Float(0, 10)}
    text = f"{constant} * x**2 <= 30"
    evaluated(text, space, lambda x: value * x**2 <= 30, 6, make_sampler)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("x <= math.inf", anything),
        ("-np.inf < x + y <= 4 < math.inf", lambda x, y: x + y <= 4),
        ("x * y < float('inf') and x <= min(y, math.inf)", lambda x, y: x <= y),
        ("x <= (2 if y > 3 else math.inf)", lambda x, y: x <= 2 or y <= 3),
    ],
)
def test_infinity_is_no_limit(text, meant):
    points = evaluated(text, XY, meant, 12)
    assert max(point["x"] for point in points) > 2


def test_infinity_among_the_choices_is_compared_like_any_other():
    space = {"p": Choice([1, 2, math.inf]), "x": Float(0, 1)}
    evaluated("p < math.inf", space, lambda p, _: p < math.inf)
    points = evaluated("p == math.inf or x <= 0.1", space, lambda p, x: p == math.inf or x <= 0.1)
    assert max(point["x"] for point in points) > 0.1


@samplers
@pytest.mark.parametrize(
    ("text", "choices", "spelling"),
    [
        ("a == true", [False, True], "True"),
        ("FALSE != a", [False, True], "False"),
        ("a != null", ["adam", None], "None"),
        ("a not in ['adam', none]", ["adam", "sgd", None], "None"),
    ],
)
def test_the_literals_of_other_languages_are_refused(make_sampler, text, choices, spelling):
    space = {"a": Choice(choices)}
    assert f"Write {spelling} " in error_of(text, space, make_sampler=make_sampler)
    mended = re.sub("(?i)true|false|null|none", spelling, text)
    evaluated(mended, space, lambda a: eval(mended, {"a": a}), 5, make_sampler)


@pytest.mark.parametrize(
    ("text", "choices", "words"),
    [
        ("a != None", ["none", "l2"], "did you mean 'none'"),
        ("a != 1", ["1", "2"], "did you mean '1'"),
        ("a != 'False'", [False, True], "did you mean False"),
        ("a != True", ["yes", "no"], "compares with True"),
        ("a != (1, 2)", [1, 2, 3], "write 'in' or 'not in'"),
        ("not a or x <= 1", ["True", "False"], "counts as true"),
        ("'a' != 'sgd' or x <= 1", ["sgd", "adam"], "takes no quotes"),
    ],
)
def test_a_test_that_no_choice_can_change_is_refused(text, choices, words):
    assert words in error_of(text, {"a": Choice(choices), "x": Int(0, 9)})


@samplers
def test_a_power_of_a_categorical(make_sampler):
    space = {"w": Choice([0, 1, 2]), "y": Int(0, 6)}
    evaluated("w**2 <= y", space, lambda w, y: w**2 <= y, 8, make_sampler, search_space=space)
    evaluated("w**2 <= y", space, lambda w, y: w**2 <= y, 8, make_sampler)


@samplers
@pytest.mark.parametrize("is_declared", [False, True])
@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("depth == 4", lambda depth, x: depth == 4),
        ("2 == depth and x <= 3", lambda depth, x: depth == 2 and x <= 3),
        ("depth is not None and depth + x <= 5", lambda depth, x: depth + x <= 5),
    ],
)
def test_numbers_among_other_choices(make_sampler, is_declared, text, meant):
    space = {"depth": Choice([None, 2, 4]), "x": Int(0, 9)}
    evaluated(text, space, meant, 6, make_sampler, search_space=space if is_declared else None)


def test_a_size_of_choices_that_are_not_all_numbers_has_two_readings():
    space = {"depth": Choice([None, 2, 4])}
    allowing, forbidding = re.findall(r"'(depth (?:not )?in .*?)'", error_of("depth <= 3", space))
    assert {p["depth"] for p in evaluated(allowing, space, lambda depth: depth != 4)} == {None, 2}
    evaluated(forbidding, space, lambda depth: depth == 2)


# Functions


@pytest.mark.parametrize(
    ("function", "kind"),
    [
        (lambda p: p["x"] + p["y"] <= 5, "mapping"),
        (lambda p, limit=5: p.get("x", 0) <= limit, "mapping"),
        (lambda p: "x" not in p or p["x"] <= 5, "mapping"),
        (lambda t: t.params["x"] <= 5, "mapping"),
        (lambda config: sum(config.values()) <= 5, "mapping"),
        (lambda args: args.x + args.y <= 5, "mapping"),
        (lambda p: (lambda x, y: x <= y)(**p), "mapping"),
        (lambda w: sum(w) <= 1, "vector"),
        (lambda w: w[0] <= w[1], "vector"),
        (lambda w: max(w[1:]) <= 1, "vector"),
        (lambda w: all(v >= 0 for v in w), "vector"),
        (lambda w: np.sum(w**2) <= 1, "vector"),
        (lambda w: np.abs(w).sum() <= 1, "vector"),
        (lambda w: np.linalg.norm(w - 1) <= 1, "vector"),
        (lambda w: np.ones(2) @ w <= 1, "vector"),
        (lambda w: [a + b + c for a, b, c in [w]] <= [1], "vector"),
    ],
)
def test_a_function_of_all_parameters_is_refused_whatever_its_arguments_name(function, kind):
    with pytest.raises(TypeError, match=f"as a {kind}.*one argument for each parameter"):
        ARLCHSampler(function)


class Size(enum.Enum):
    SMALL = 1
    LARGE = 2


@pytest.mark.parametrize(
    ("function", "choices"),
    [
        (lambda config: config != "large", ["small", "large"]),
        (lambda config: config.startswith("s"), ["small", "large"]),
        (lambda config: config[0] == "s" and len(config) > 2, ["small", "large"]),
        (lambda config: "mall" in config, ["small", "large"]),
        (lambda config: sum(map(int, config)) <= 3, ["12", "34"]),
        (lambda config: {"small": 1, "large": 9}[config] <= 3, ["small", "large"]),
        (lambda config: np.sum(config * np.arange(3)) <= 3, [1, 2]),
        (lambda config: math.log2(config) % 1 == 0, [3, 4]),
        (lambda config: config.value == 1, list(Size)),
        (lambda *, config: sum(config) <= 3, [(1, 2), (3, 4)]),
    ],
)
def test_a_function_of_one_parameter_works_whatever_its_name(function, choices):
    evaluated(function, {"config": Choice(choices)}, lambda config: function(config=config), 6)


def test_a_function_is_asked_each_point_once():
    asked = []

    def fits(x, y):
        asked.append((x, y))
        return x * y <= 20

    evaluated(fits, XY, lambda x, y: x * y <= 20, 12, arlch, search_space=XY)
    assert len(asked) == len(set(asked)) > 12


# Logic


@pytest.mark.parametrize(
    ("text", "space", "meant"),
    [
        ("not (a ^ b)", {"a": FLAG, "b": FLAG}, lambda a, b: a == b),
        ("a ^ b ^ c", dict.fromkeys("abc", FLAG), lambda a, b, c: a ^ b ^ c),
        ("(x > 5) ^ (y > 5)", XY, lambda x, y: (x > 5) ^ (y > 5)),
        ("((x > 5) ^ (y > 5)) == 0", XY, lambda x, y: (x > 5) == (y > 5)),
        ("x == 1 or 2", XY, lambda x, y: x in (1, 2)),
        ("y > 4 and (x != 1 and 2 and 3)", XY, lambda x, y: y > 4 and x not in (1, 2, 3)),
        ("x != 1 or x != 2", XY, lambda x, y: x not in (1, 2)),
        ("opt == 'adam' or 'sgd'", OPT, lambda opt: opt != "lamb"),
        ("opt != ('adam' or 'sgd')", OPT, lambda opt: opt == "lamb"),
        ("x in [1,000, 500]", {"x": Choice([0, 1, 500, 1000])}, lambda x: x >= 500),
        ("x not in [1-8]", XY, lambda x, y: x in (0, 9)),
        ("x <= 2 if y > 4 else 3", XY, lambda x, y: x <= (2 if y > 4 else 3)),
        ("x <= 10%\ny <= 5", {"x": Float(0, 1), "y": Int(1, 9)}, lambda x, y: x <= 0.1 and y <= 5),
    ],
)
def test_text_that_cannot_mean_what_it_says_is_refused_with_text_that_does(text, space, meant):
    ((mended, _),) = corrections_in(error_of(text, space))
    evaluated(mended, space, meant)


@pytest.mark.parametrize("flag", [FLAG, Int(0, 1)])
@pytest.mark.parametrize("text", ["(a ^ b) == 0", "(a ^ b) + a <= 1"])
def test_a_caret_in_arithmetic_is_refused_once_its_base_turns_out_a_flag(text, flag):
    assert "Write (a != b)" in error_of(text, {"a": flag, "b": flag})


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("- x <= 5\n- y <= 3", lambda x, y: x <= 5 and y <= 3),
        ("\u2013 x + y <= 5", lambda x, y: x + y <= 5),
        ("x <= 5\n* y <= 3", lambda x, y: x <= 5 and y <= 3),
        ("x != y != 4", lambda x, y: len({x, y, 4}) == 3),
        ("x > 5 != y > 5", lambda x, y: (x > 5) != (y > 5)),
        ("x > 5 ^ y > 5", lambda x, y: (x > 5) != (y > 5)),
        ("x <= 5 if y > 4 else 1", lambda x, y: x <= (5 if y > 4 else 1)),
        ("250*x in [1,500, 2,250]", lambda x, y: x in (6, 9)),
    ],
)
def test_a_doubtful_reading_is_shown_with_the_likely_one(text, meant):
    with pytest.warns(UserWarning, match="In the constraint") as caught:
        ARLCHSampler(text)
    evaluated(corrections_in(caught[0].message)[0][0], XY, meant)


def test_the_warning_for_a_pasted_list_shows_how_it_was_read():
    with pytest.warns(UserWarning, match="the text says -x <= 5; -y <= 3"):
        evaluated("- x <= 5\n- y <= 3", XY, anything, 2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x and y <= 5", "only says x != 0"),
        ("y <= 5 if y > 1 else x", "only says x != 0"),
        ("x not in [2, 3]", "write not 2 <= x <= 3"),
    ],
)
def test_a_reading_that_the_range_makes_doubtful_is_shown(text, words):
    with pytest.warns(UserWarning, match=words):
        evaluated(text, {"x": Float(0, 9), "y": Int(0, 9)}, anything, 2)


@pytest.mark.parametrize(
    "text",
    [
        "x^2 + 2^y <= 20",
        "4 <= 2 ^ x <= 64",
        "2^(x > 5) <= y",
        "(x or 1) * y <= 5",
        "x and y / x <= 2",
        "not x or y >= 3",
        "False or x <= 1",
        "'a' == 'b' or x <= 1",
        "x in [0,1,2,4,100,200]",
        "x in [01,02,03]",
        "8%(x + 1) == 0",
        "-x <= -2\n-y <= -3",
        "x <= 4\n- x + y <= 2",
    ],
)
def test_sound_text_that_resembles_a_slip_passes_in_silence(text):
    evaluated(text, XY, anything, 2)


@pytest.mark.parametrize(
    "text", ["not (x ^ y)", "x == 1 or 2", "x in [1,000, 5]", "(x > 5) ^ y < 1"]
)
def test_a_study_stored_with_text_that_is_refused_today_still_opens(text, monkeypatch):
    with monkeypatch.context() as as_released:
        as_released.setattr(parser, "refuse_slips", lambda statement: None)
        as_released.setattr(parser, "doubts_about", lambda statements: [])
        study = optuna.create_study(sampler=around_random(constraints=text))
    study.optimize(lambda t: t.suggest_int("x", 0, 9) + t.suggest_int("y", 0, 9), n_trials=3)
    with pytest.raises(ValueError, match="Cannot read"):
        ARLCHSampler(text)
    unpickled = pickle.loads(pickle.dumps(study))
    loaded = optuna.load_study(study_name=None, storage=study._storage)
    for opened in (unpickled, loaded):
        assert [row.name for row in constraint_table(opened)] == [text]
        assert best_feasible_trial(opened).value == study.best_value


# Messages


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((lambda *x: True,), "lambda(*x)"),
        ((lambda p: p["x"] <= 1,), "lambda(p)"),
        ((["x <= 1", 3],), "3 has type int"),
        (("x <= 1", "y <= 2"), "'x <= 1' is followed by a second argument, 'y <= 2'"),
        (("x + y", 5), "'x + y'"),
        ((NonlinearConstraint(np.prod, 0, 1),), "`NonlinearConstraint` takes a vector"),
        ((LinearConstraint([[1, np.nan]], 0, 1),), "`LinearConstraint.A[0, 1]`"),
    ],
)
def test_errors_about_the_first_argument_use_the_users_own_words(arguments, words):
    with pytest.raises((TypeError, ValueError), match=re.escape(words)) as caught:
        ARLCHSampler(*arguments)
    assert not re.search(r"`A[`\[.]|`b`", str(caught.value))


@pytest.mark.parametrize("collect", [set, iter, lambda texts: dict(enumerate(texts)).values()])
def test_any_collection_of_texts_may_be_the_first_argument(collect):
    sampler = ARLCHSampler(collect(["x + y <= 4"]), seed=0)
    evaluated(None, XY, lambda x, y: x + y <= 4, 4, lambda constraints: sampler)


def test_an_x0_is_told_every_constraint_that_it_breaks():
    constraints = ["x + y <= 4", "x >= 0", "x * y <= 6", "x < y"]
    with pytest.raises(ValueError, match=r"it breaks x \+ y <= 4 and x \* y <= 6 and x < y\."):
        ARLCHSampler(constraints, x0={"x": 3, "y": 3})
