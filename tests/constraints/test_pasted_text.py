"""Text from other languages, word processors and tired fingers is read as meant, or mended."""

import itertools
import random
import re
import warnings

import pytest
from optuna.distributions import CategoricalDistribution as Choice
from optuna.distributions import FloatDistribution as Float
from optuna.distributions import IntDistribution as Int

from optuna_arlch import ARLCHSampler
from optuna_arlch.constraints.expression.parser import formula_of
from optuna_arlch.guard.problem import Problem
from tests.constraints.advice import corrections_in, evaluated

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
XY = dict.fromkeys("xy", Int(0, 9))


def checksum(text):
    return Problem.of(None, None, None, None, None, text, None).checksum((), {})


def message_of(text):
    with pytest.raises(ValueError, match="Cannot read") as caught:
        ARLCHSampler(constraints=text)
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("opt == \u201cadam\u201d or opt == \u2018sgd\u2019", lambda x, y, opt: opt != "lamb"),
        ("\ufeffx + y <= 4", lambda x, y, opt: x + y <= 4),
        ("x +\u200b y <\u200b= 4", lambda x, y, opt: x + y <= 4),
        ("x \u2013 y >= 4", lambda x, y, opt: x - y >= 4),
        ("x² + y² <= 2×10³ / 10²", lambda x, y, opt: x**2 + y**2 <= 20),
        ("x + \\\n y <= 4 \\\r\n - x", lambda x, y, opt: 2 * x + y <= 4),
        ("x\uff0by \u2266 \uff14", lambda x, y, opt: x + y <= 4),
    ],
)
def test_pasted_text_is_read_as_the_clean_text(text, meant):
    evaluated(text, XY | {"opt": Choice(["adam", "sgd", "lamb"])}, meant)


def test_names_and_choices_keep_their_odd_characters():
    space = {"m\u00b2 \u2013 a": Int(0, 9), "kind": Choice(["\u2018a\u2019", "b\u2013c"])}
    text = "`m\u00b2 \u2013 a` <= 2 and kind == 'b\u2013c'  # it\u2019s \u201csmall"
    evaluated(text, space, lambda size, kind: size <= 2 and kind == "b\u2013c")


CLEAN = [
    "width - 2*depth <= 10",
    "lr**2 * batch <= 10**-3 - decay",
    "opt == 'adam' or not (beta - 1 >= 0.25)",
    "kind in ['a b', 'c'] and abs(x - y) / 2 < 150",
]
DIRT = [
    ("-(?= )", ["\u2013", "\u2014", "\u2010", "\u2011"]),
    (r"\*\*2", ["²"]),
    (r"\*\*-3", ["⁻³"]),
    (r"(?<!\*)\*(?!\*)", ["\u22c5", "\uff0a"]),
    ("<=", ["\u2266", "\uff1c\uff1d"]),
    (r"\(", ["\uff08"]),
    (r" (?=[-<>=*/]|and|or)", ["\\\n", "\\ \r\n"]),
    (r"'([\w ]+)'", ["\u2018\\1\u2019", "\u201c\\1\u201d", "\u201e\\1\u201c", "\u00ab\\1\u00bb"]),
]


def test_any_mixture_of_pasted_characters_leaves_the_same_problem():
    rng = random.Random(0)
    for clean in CLEAN * 12:
        text = clean
        for pattern, forms in rng.sample(DIRT, 3):
            form = rng.choice(forms)
            text = re.sub(pattern, lambda match, form=form: _filled(form, match), text)
        # Not in a string, where it would be a part of the choice, nor between \ and its line break.
        for _ in range(3):
            place = rng.choice([m.start() for m in re.finditer(r"^|$|(?<=[deh])[ce]|=", text)])
            text = text[:place] + rng.choice("\ufeff\u200b\u2060\xad\u200e\u202c") + text[place:]
        assert checksum(text) == checksum(clean), ascii(text)


def _filled(form, match):
    return form.replace("\\1", match[1]) if match.groups() else form


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("p['x'] + trial.params[\"y\"] <= 5", lambda x, y: x + y <= 5),
        ("x <= 3 AND y <= 2 OR NOT x < 9", lambda x, y: (x <= 3 and y <= 2) or x == 9),
        ("x > 6 && y > 6 || !x", lambda x, y: (x > 6 and y > 6) or not x),
        ("x <= 3 & y <= 2", lambda x, y: x <= 3 and y <= 2),
        ("(x > 6) | ~(y > 2)", lambda x, y: x > 6 or y <= 2),
        ("3000 * x <= 10k", lambda x, y: x <= 3),
        ("x * y * 1e5 <= 1.5M", lambda x, y: x * y <= 15),
        ("2x + 3(y - 1) <= 7", lambda x, y: 2 * x + 3 * y <= 10),
        ("x <= 4GB", lambda x, y: x <= 4),
        ("x <= 50% of y", lambda x, y: 2 * x <= y),
        ("if x > 1 then y < 2", lambda x, y: x <= 1 or y < 2),
        ("if x > 4: y < 2", lambda x, y: x <= 4 or y < 2),
        ("IF x > 4 THEN y < 2 ELSE y > 7", lambda x, y: y < 2 if x > 4 else y > 7),
        ("y < 2 if x > 1", lambda x, y: x <= 1 or y < 2),
        ("y < 2 only if x > 1", lambda x, y: x > 1 or y >= 2),
        ("y < 2 unless x > 7", lambda x, y: x > 7 or y < 2),
        ("x > 1 => y < 2", lambda x, y: x <= 1 or y < 2),
        ("x > 1 <=> y < 2", lambda x, y: (x > 1) == (y < 2)),
        ("x > 1 xor y < 2", lambda x, y: (x > 1) != (y < 2)),
        ("x => 7", lambda x, y: x >= 7),
        ("x & (x - 1) == 0", lambda x, y: x & (x - 1) == 0),
        ("(x & (x-1)) != 0 and y < 3", lambda x, y: x & (x - 1) != 0 and y < 3),
        ("not x & (x - 1)", lambda x, y: not x & (x - 1)),
        ("x & 3 == 0", lambda x, y: x & 3 == 0),
        ("1 << x <= y", lambda x, y: 1 << x <= y),
        ("|x - y| <= 1", lambda x, y: abs(x - y) <= 1),
        ("x mod 3 === 0", lambda x, y: x % 3 == 0),
        ("x between 2 and 4", lambda x, y: 2 <= x <= 4),
        ("x != [1, 2, 3]", lambda x, y: x not in (1, 2, 3)),
        ("x, y <= 3", lambda x, y: max(x, y) <= 3),
        ("x <= 3, y <= 2", lambda x, y: x <= 3 and y <= 2),
        ("x <= 3y <= 2", lambda x, y: x <= 3 and y <= 2),
        ("x <= 2,5", lambda x, y: x <= 2),
        ("400*x <= 1,000", lambda x, y: x <= 2),
        ("sum(x, y) <= 4", lambda x, y: x + y <= 4),
        ("ln(x) <= 1", lambda x, y: x in (1, 2)),
        ("* x <= 5\n* y <= 3", lambda x, y: x <= 5 and y <= 3),
        ("1. x <= 5\n2. y <= 3", lambda x, y: x <= 5 and y <= 3),
        ("memory: x*y <= 3", lambda x, y: x * y <= 3),
        ("`x + y <= 3`", lambda x, y: x + y <= 3),
        ("$x \\cdot y \\leq 3$", lambda x, y: x * y <= 3),
        ("x &lt;= 3", lambda x, y: x <= 3),
        ("x <= 3 and y <= inf", lambda x, y: x <= 3),
    ],
)
def test_the_first_correction_says_exactly_what_was_meant(text, meant):
    mended, _ = corrections_in(message_of(text))[0]
    parts = [formula_of(part) for part in re.split("[;\n]", mended)]
    for x, y in itertools.product(range(10), repeat=2):
        assert all(part.holds({"x": x, "y": y}) for part in parts) == bool(meant(x, y)), mended
    evaluated(mended, XY, meant, 3)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("sum(w_*) <= 1", lambda *w: sum(w) <= 1),
        ("sum(w) <= 1", lambda *w: sum(w) <= 1),
        ("w_0 + ... + w_2 <= 1", lambda *w: sum(w) <= 1),
        ("2*sum(w[i] for i in range(3)) <= 1", lambda *w: 2 * sum(w) <= 1),
        ("sum([v**2 for v in w]) <= 0.5", lambda *w: sum(v**2 for v in w) <= 0.5),
        ("max(w) <= 0.5", lambda *w: max(w) <= 0.5),
        ("all(v > 0.5 for v in w)", lambda *w: min(w) > 0.5),
    ],
)
def test_for_a_family_the_message_has_the_line_that_writes_it_out(text, meant):
    names = ["w_0", "w_1", "w_2"]
    line = re.search(r"this does so: (.*)\.\n", message_of(text))[1]
    assert ".join(" in line
    evaluated(eval(line, {"names": names}), dict.fromkeys(names, Float(0, 1)), meant, 5)


def test_a_name_in_quotes_gets_backticks():
    ((mended, _),) = corrections_in(message_of("'layer 1' + y <= 4"))
    evaluated(mended, {"layer 1": Int(0, 9), "y": Int(0, 9)}, lambda a, y: a + y <= 4)


@pytest.mark.parametrize("text", ["sin(x) <= 1", "x <= {limit}", "x & y & 5 == 0"])
def test_backticks_are_not_offered_for_what_is_no_name(text):
    assert "`" not in "".join(mended for mended, _ in corrections_in(message_of(text)))


WORDS = [
    "lr",
    "drop",
    "PEG",
    "max",
    "400",
    "3d",
    "x",
    "größe",
    "層",
    "in",
    "not",
    "log",
    "1e3",
    "e",
]
JOINTS = [*"-/ .:+*%^@$#&|=<,;_\u2013\u00b7\u00b2\u200b", " - ", "::", "__"]
SHAPES = [
    *(f"{{}}{joint}{{}}" for joint in JOINTS),
    *["{}[{}]", "{}({})", "{} ({})", "--{}-{}", "{}-{}-1", "#{}{}", "{}_{}+", "{}_{}²", "%{}{}"],
]  # fmt: skip


def odd_names(rng):
    names = (rng.choice(SHAPES).format(*rng.sample(WORDS, 2)) for _ in range(2))
    return list(dict.fromkeys(names))


def outcome_of_following_advice(text, space, meant):
    """'read', 'mended' or 'refused'. A forbidden point or a mere warning fails the test."""
    for attempt in range(5):
        try:
            evaluated(text, space, meant, 3)
            return "mended" if attempt else "read"
        except ValueError as error:
            offers = corrections_in(error)
            as_names = [mended for mended, case in offers if "has that name" in case]
            if "would never apply" in str(error):
                as_names = [mended for mended, _ in offers]
            if not as_names:
                return "refused"
            text = as_names[0]
    return "refused"


@pytest.mark.parametrize(
    "n_cases", [30, pytest.param(250, marks=pytest.mark.slow)], ids=["few", "many"]
)
@pytest.mark.slow
def test_names_with_odd_characters_are_read_as_meant_or_refused(n_cases):
    rng = random.Random(n_cases)
    outcomes = []
    for _ in range(n_cases):
        names = odd_names(rng)
        space = dict.fromkeys(names, Int(2, 50))
        form = rng.choice(["{} + {} <= 9", "{} * {} <= 9", "max({}, {}) <= 4"])
        text = form.format(names[0], names[-1])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "In the constraint")
            outcomes.append(outcome_of_following_advice(text, space, lambda *x: max(x) <= 7))
        in_backticks = form.format(f"`{names[0]}`", f"`{names[-1]}`")
        evaluated(in_backticks, space, lambda *x: max(x) <= 7, 3)
    assert outcomes.count("refused") < n_cases / 4 < outcomes.count("mended")


def misspelt(rng, name):
    i = rng.randrange(1, len(name) - 1)
    slips = [
        name[:i] + name[i + 1 :],
        name[:i] + name[i] + name[i:],
        name[:i] + name[i + 1] + name[i] + name[i + 2 :],
        name[:i] + "q" + name[i + 1 :],
        name.upper(),
        name.title().replace("_", ""),
        name.replace("_", "-"),
        name.replace("_", "."),
        f"{name}s",
        f"config.{name}",
    ]
    return rng.choice([slip for slip in slips if slip != name])


def test_a_misspelt_name_is_told_its_spelling_after_the_first_trial():
    rng = random.Random(0)
    space = {
        "n_layers": Int(1, 4),
        "hidden_size": Int(8, 512),
        "weight_decay": Float(0, 1),
        "use_bias": Choice([False, True]),
        "optimizer": Choice(["adam", "sgd"]),
    }
    for _ in range(25):
        name = rng.choice(list(space))
        slip = misspelt(rng, name)
        with pytest.warns(UserWarning, match=f"did you mean '{name}'"):
            evaluated(f"{slip} != 1", space, lambda *_: True, 1)
