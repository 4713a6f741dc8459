"""Random objectives with constraints, and an oracle for the points that they may get.

The oracle takes nothing from the package. It states the manual's rule for absent parameters from
the structure of the objective, which the sampler has to learn:

- In a sum against a constant, a term that needs an absent parameter counts as 0.
- A sum with no term present is 0 too, unless one switch keeps all its terms away.
- Any other constraint does not apply if it needs an absent parameter.
"""

import inspect
import math
import operator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

RELATIONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge}
SWITCHES = {"flag": [False, True], "mode": ["a", "b", "c"], "count": [1, 2, 3, 4]}
CHOICES = {"depth": [None, 2, 4], "w": [0, 1, 2]}  # Only rules mention these.


@dataclass(frozen=True)
class Parameter:
    kind: str
    low: float
    high: float
    needs: tuple = ()  # Pairs of a switch and the values that let the parameter come.
    bound_by: tuple = ()  # Which end follows which earlier parameter.
    moves: tuple = ()  # From which trial on the upper end is how much further.

    def levels(self):
        step = Fraction(1, 10) if self.kind == "step" else 1
        count = int((decimal(self.high) - decimal(self.low)) / step) + 1
        levels = [decimal(self.low) + k * step for k in range(count)]
        return [float(v) if self.kind == "step" else int(v) for v in levels]

    def some_value(self, rng):
        if self.kind in ("float", "log"):
            return self.low + (self.high - self.low) * rng.randint(1, 9) / 10
        return rng.choice(self.levels()[:: 2 if self.kind == "choice" else 1])


@dataclass(frozen=True)
class Row:
    terms: dict
    relation: str
    limit: float

    def text(self):
        return (
            " + ".join(f"{a}*{p}" for p, a in self.terms.items())
            + f" {self.relation} {self.limit!r}"
        )

    @property
    def names(self):
        return tuple(self.terms)

    @property
    def summands(self):
        """The parameters of each term, if the constraint is a sum."""
        is_sum = len({a > 0 for a in self.terms.values()}) == 1
        return [(name,) for name in self.terms] if is_sum else []

    def holds(self, values, program):
        """In exact arithmetic."""
        present = {p: a for p, a in self.terms.items() if p in values}
        if len(present) < len(self.terms) and not self.summands:
            return True
        if not present and program.is_one_branch(self.summands, values):
            return True
        exact = Fraction if program.continuous & present.keys() else decimal
        terms = [exact(a) * exact(values[p]) for p, a in present.items()]
        excess = (sum(terms) - exact(self.limit)) * (-1 if self.relation == ">=" else 1)
        if self.relation == "==":
            size = sum(map(abs, terms)) + abs(exact(self.limit))
            return abs(excess) <= (size / 10**9 if exact is Fraction else 0)
        return excess < 0 if self.relation == "<" else excess <= 0


class Function:
    """A constraint that can be given as a function, which then needs all its parameters."""

    def __call__(self, **values):
        return self.holds(values, None)

    @property
    def __signature__(self):
        kind = inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature([inspect.Parameter(name, kind) for name in self.names])


@dataclass(frozen=True)
class Term:
    text: str
    names: tuple
    value: object  # A function of the values, which raises `KeyError` if it needs an absent one.


@dataclass(frozen=True)
class Sum(Function):
    terms: tuple
    relation: str
    limit: float
    is_function: bool = False

    @property
    def names(self):
        return tuple(dict.fromkeys(name for term in self.terms for name in term.names))

    @property
    def summands(self):
        return [] if self.is_function else [term.names for term in self.terms]

    def text(self):
        return " + ".join(term.text for term in self.terms) + f" {self.relation} {self.limit!r}"

    def holds(self, values, program):
        if self.is_function and not values.keys() >= set(self.names):
            return True
        present = []
        for term in self.terms:
            with suppress(KeyError):
                present.append(term.value(values))
        if not present and program.is_one_branch(self.summands, values):
            return True
        total = 0
        for value in present:  # From Python 3.12 on, `sum` rounds otherwise than `+`.
            total += value
        if self.relation == "==":
            return abs(total - self.limit) <= (sum(map(abs, present)) + abs(self.limit)) / 10**9
        return bool(RELATIONS[self.relation](total, self.limit))


@dataclass(frozen=True)
class Rule(Function):
    """Python's own reading of the text is the check."""

    form: str
    names: tuple  # Its parameters, for which the form has {0} and {1}.
    numbers: tuple
    is_function: bool
    summands = ()

    def text(self):
        return FORMS[self.form][0].format(*self.names, *self.numbers)

    def holds(self, values, program):
        if self.is_function and not values.keys() >= set(self.names):
            return True
        first, second = (partial(values.__getitem__, name) for name in self.names)
        try:
            return bool(FORMS[self.form][1](first, second, *self.numbers))
        except KeyError:
            return True
        except (ArithmeticError, ValueError):
            return False


# The values are called for, so that the checks are as lazy as the texts. `a` and `b` are those
# of a planted point.
FORMS = {
    "product": ("{0} * {1} <= {2} * {3} + 0.5", lambda x, y, a, b: x() * y() <= a * b + 0.5),
    "or": ("{0} > {2} + 1 or {1} <= {3} + 0.1", lambda x, y, a, b: x() > a + 1 or y() <= b + 0.1),
    "not": (
        "not ({0} < {2} - 0.1 and {1} != {3})",
        lambda x, y, a, b: not (x() < a - 0.1 and y() != b),
    ),
    "parity": (
        "floor({0} + {1} - {2} - {3} + 0.5) % 2 == 0",
        lambda x, y, a, b: math.floor(x() + y() - a - b + 0.5) % 2 == 0,
    ),
    "log": (
        "log({0} - {2} + 1) <= max({1}, {3}) - {3} + 0.3",
        lambda x, y, a, b: math.log(x() - a + 1) <= max(y(), b) - b + 0.3,
    ),
    "choice": (
        "{1} <= {3} + 0.1 if {0} in ['a', 'c'] else {1} >= {3} - 0.1",
        lambda x, y, a, b: y() <= b + 0.1 if x() in "ac" else y() >= b - 0.1,
    ),
    "none": (
        "{1} <= {3} + 0.1 if {0} == 4 else {1} >= {3} - 0.1",
        lambda x, y, a, b: y() <= b + 0.1 if x() == 4 else y() >= b - 0.1,
    ),
    "unless none": (
        "{0} is None or {0} * ({1} - {3}) <= 0.5",
        lambda x, y, a, b: x() is None or x() * (y() - b) <= 0.5,
    ),
    "power": ("{0}**2 <= {1} - {3} + 1.5", lambda x, y, a, b: x() ** 2 <= y() - b + 1.5),
    "exponent": ("2**{0} >= abs({1} - {3})", lambda x, y, a, b: 2 ** x() >= abs(y() - b)),
}
# The categorical that a form has as {0}.
CHOOSERS = {
    "choice": "mode",
    "none": "depth",
    "unless none": "depth",
    "power": "w",
    "exponent": "w",
}
# Two terms, each of one parameter and its planted value, and what their sum is compared with.
SUMS = {
    "disc": (
        ("({0} - {1})**2", lambda x, a: (x - a) ** 2),
        ("abs({0} - {1})", lambda x, a: abs(x - a)),
        ("<", 2),
    ),
    "hole": (
        ("({0} - {1} - 1)**2", lambda x, a: (x - a - 1) ** 2),
        ("({0} - {1})**2", lambda x, a: (x - a) ** 2),
        (">=", 0.6),
    ),
    "count": (
        ("({0} > {1} + 0.1)", lambda x, a: x > a + 0.1),
        ("({0} >= {1} - 0.1)", lambda x, a: x >= a - 0.1),
        ("<=", 1),
    ),
}


@dataclass
class Program:
    parameters: dict
    rows: list
    shuffles: bool
    is_bare: bool

    @property
    def is_static(self):
        return not any(p.needs or p.bound_by or p.moves for p in self.parameters.values())

    @property
    def continuous(self):
        return {name for name, p in self.parameters.items() if p.kind in ("float", "log")}

    @property
    def switches(self):
        return {switch for p in self.parameters.values() for switch, _ in p.needs}

    @property
    def has_named_switches(self):
        """Whether each switch is named after its term, so that no absence is a surprise."""
        return all(switch.startswith("use_") for switch in self.switches)

    def switches_off(self, names, values):
        """Those that keep one of these parameters away."""
        needs = [need for p in names if p in self.parameters for need in self.parameters[p].needs]
        return {switch for switch, on in needs if switch in values and values[switch] not in on}

    def is_one_branch(self, summands, values):
        return bool(set.intersection(*(self.switches_off(names, values) for names in summands)))

    def can_complete(self, own):
        """By an integer program, for linear rows over fixed ranges, with a margin for rounding."""
        start, step, count = np.array(
            [_grid(p, own.get(name)) for name, p in self.parameters.items()]
        ).T
        limits = []
        for row in self.rows:
            a = np.array([row.terms.get(name, 0) for name in self.parameters])
            rest = row.limit - a @ start
            low = {">=": rest + 1e-4, "==": rest}.get(row.relation, -np.inf)
            high = {">=": np.inf, "==": rest}.get(row.relation, rest - 1e-4)
            limits.append(LinearConstraint(a * step, low, high))
        is_whole = np.array([name not in self.continuous for name in self.parameters])
        margin = np.where(is_whole | (count == 0), 0, 1e-4)
        bounds = Bounds(margin, count - margin)
        return milp(0 * step, constraints=limits, integrality=is_whole, bounds=bounds).success

    def arguments(self):
        if not self.is_bare:
            forms = [row if getattr(row, "is_function", False) else row.text() for row in self.rows]
            return {"constraints": forms}
        arguments = {}
        for suffix, relations in (("", ("<=", ">=")), ("_eq", ("==",))):
            rows = [row for row in self.rows if row.relation in relations]
            signs = [-1 if row.relation == ">=" else 1 for row in rows]
            for row, sign in zip(rows, signs, strict=True):
                line = [sign * row.terms.get(name, 0) for name in self.parameters]
                arguments.setdefault(f"A{suffix}", []).append(line)
                arguments.setdefault(f"b{suffix}", []).append(sign * row.limit)
        return arguments

    def suggest(self, trial, name, values):
        """Ask for a parameter, after all that it depends on."""
        if name not in self.parameters:
            if name == "count":
                values[name] = trial.suggest_int(name, 1, 4)
            else:
                values[name] = trial.suggest_categorical(name, choices_of(name))
            return values[name]
        p = self.parameters[name]
        if not all(self.suggest(trial, switch, values) in on for switch, on in p.needs):
            return None
        if name in values:
            return values[name]
        low, high = p.low, p.high
        if p.moves and trial.number >= p.moves[0]:
            high = round(high + p.moves[1], 1)
        if p.bound_by and (other := self.suggest(trial, p.bound_by[1], values)) is not None:
            end = min(max(math.floor(other) if p.kind == "int" else other, low), high)
            rest = min(max(high - end, low), high)
            low, high = {"low": (end, high), "high": (low, end), "rest": (rest, rest)}[
                p.bound_by[0]
            ]
        if name in trial.params:  # Retried, or asked for before the trial was pickled.
            d = trial.distributions[name]
            low, high = getattr(d, "low", low), getattr(d, "high", high)
        if p.kind == "choice":
            values[name] = trial.suggest_categorical(name, p.levels()[::2])
        elif p.kind == "int":
            values[name] = trial.suggest_int(name, low, high)
        else:
            step = 0.1 if p.kind == "step" else None
            # Optuna hands out an enqueued text as it is.
            values[name] = float(
                trial.suggest_float(name, low, high, log=p.kind == "log", step=step)
            )
        is_own = name in trial._fixed_params
        assert is_own or low <= values[name] <= high, (name, low, high, values[name])
        return values[name]


def decimal(value):
    return Fraction(repr(value))


def choices_of(name):
    return {**SWITCHES, **CHOICES}.get(name, [False, True])


def _grid(p, own):
    """The start, the step and the number of steps. A float goes from 0 to 1 step."""
    if own is not None:
        return own, 0, 0
    if p.kind in ("float", "log"):
        return p.low, p.high - p.low, 1
    levels = p.levels()[:: 2 if p.kind == "choice" else 1]
    return levels[0], {"step": 0.1, "int": 1, "choice": 2}[p.kind], len(levels) - 1


def random_program(rng, modes=()):
    parameters = {}
    is_conditional, is_dynamic = rng.randint(0, 1), rng.randint(0, 1)
    for i in range(rng.randint(1, 6)):
        kind = rng.choice(["float", "float", "int", "int", "log", "step", "choice"])
        low = rng.choice([1e-4, 0.1]) if kind == "log" else rng.choice([0, 0, 0, 1, -2])
        p = Parameter(kind, low, (0 if kind == "log" else low) + rng.choice([1, 2, 5, 12]))
        if is_conditional and rng.randint(0, 1):
            switches = rng.sample(list(SWITCHES), rng.choice([1, 1, 2]))
            needs = [
                (s, rng.sample(SWITCHES[s], rng.randint(1, len(SWITCHES[s]) - 1))) for s in switches
            ]
            p = replace(p, needs=tuple(needs))
        if "switch each" in modes and rng.randint(0, 5):
            kept = p.needs if is_conditional and not rng.randint(0, 2) else ()
            p = replace(p, needs=(*kept, (f"use_p{i}", [True])))
        if is_dynamic and parameters and kind in ("float", "int") and rng.randint(0, 1):
            p = replace(
                p, bound_by=(rng.choice(["low", "high", "rest"]), rng.choice([*parameters]))
            )
        if is_dynamic and kind != "choice" and not rng.randint(0, 3):
            p = replace(p, moves=(rng.randint(1, 20), rng.choice([1, 6])))
        parameters[f"p{i}"] = p
    shuffles = not rng.randint(0, 2)
    is_bare = not (is_conditional or shuffles or modes) and not rng.randint(0, 1)

    point, rows = {name: p.some_value(rng) for name, p in parameters.items()}, []
    for _ in range(rng.randint(1, 3)):
        names = rng.sample(list(parameters), rng.randint(1, len(parameters)))
        factors = rng.choice([[1], [1, 2, 0.5, 0.1], [1, -1, 2, -0.3]])
        terms = {name: rng.choice(factors) for name in names}
        relation = rng.choice(["<=", "<=", ">=", "=="] + ["<"] * (not is_bare))
        room = {"<=": 1, "<": 1, ">=": -1, "==": 0}[relation] * Fraction(
            rng.choice([7, 31, 173]), 100
        )
        limit = sum(decimal(a) * decimal(round(point[name], 6)) for name, a in terms.items())
        rows.append(Row(terms, relation, float(limit + room)))
    if "rules" in modes:
        rows = rows[: rng.randint(0, 1)]
        rows += [_random_rule(rng, point) for _ in range(rng.randint(1, 3))]
    if "products" in modes and len(point) > 1:
        rows = [*rows[: rng.randint(0, 1)], _random_sum(rng, point, parameters)]
    return Program(parameters, rows, shuffles, is_bare)


def _value_of_term(form, position, name, number, values):
    """It looks the term up, since a sampler with a lambda in its constraint cannot be pickled."""
    _, function = SUMS[form][position]
    return function(values[name], number)


def _random_rule(rng, point):
    form = rng.choice([*FORMS, *SUMS] if len(point) > 1 else list(CHOOSERS))
    is_function = not rng.randint(0, 3)
    names = [CHOOSERS[form], rng.choice([*point])] if form in CHOOSERS else rng.sample([*point], 2)
    numbers = tuple(round(point.get(name, 0), 6) for name in names)
    if form in FORMS:
        return Rule(form, tuple(names), numbers, is_function)
    *parts, (relation, limit) = SUMS[form]
    terms = (
        Term(text.format(name, a), (name,), partial(_value_of_term, form, i, name, a))
        for i, ((text, _), name, a) in enumerate(zip(parts, names, numbers, strict=True))
    )
    return Sum(tuple(terms), relation, limit, is_function)


def _random_sum(rng, point, parameters):
    """Products of neighbours, as in the size of a network, or floats that each have a gate."""
    floats = [name for name, p in parameters.items() if p.kind == "float"]
    if len(floats) > 1 and rng.randint(0, 1):
        terms = [
            Term(
                f"({p} if use_{p} else 0)",
                (p, f"use_{p}"),
                lambda v, p=p: v[p] if v[f"use_{p}"] else 0,
            )
            for p in floats
        ]
        return Sum(tuple(terms), "==", round(sum(point[name] for name in floats), 6))
    names = rng.sample([*point], rng.randint(2, len(point)))
    pairs = list(zip(names, names[1:] if len(names) > 2 else names, strict=False))
    terms = [Term(f"{p}*{q}", (p, q), lambda v, p=p, q=q: v[p] * v[q]) for p, q in pairs]
    relation, room = rng.choice([("<=", 0.7), ("<", 3.1), (">=", -0.7)])
    return Sum(tuple(terms), relation, round(sum(term.value(point) for term in terms) + room, 6))
