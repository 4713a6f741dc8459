"""Random objectives and ways to run them, with an exact check of each point that they get.

The long run is `python -m tests.objectives TRIALS [FIRST_SEED [1]]`, where the 1 adds constraints
that are not linear. Each of its studies has 20 to 5,000 trials, and ends once it has taken 0.2 s
more than 2 ms a trial.
"""

import faulthandler
import inspect
import math
import pickle
import random
import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial

import optuna
from optuna.trial import TrialState

from optuna_arlch import ARLCHSampler, FeasibleSampler, InfeasibleConstraintsError
from tests.helpers import is_marked_infeasible

SAMPLERS = {
    "ranks": lambda seed, **rows: ARLCHSampler(
        **rows, seed=seed, surrogate=False, warn_independent_sampling=False
    ),
    "models": lambda seed, **rows: ARLCHSampler(**rows, seed=seed),
    "random": lambda seed, **rows: FeasibleSampler(optuna.samplers.RandomSampler(seed), **rows),
    "tpe": lambda seed, **rows: FeasibleSampler(
        optuna.samplers.TPESampler(seed=seed, n_startup_trials=5), **rows
    ),
}
MIX = ["ranks", "random"] * 3 + ["models", "tpe"]
FEWEST_TRIALS = 20
SWITCHES = {"flag": [False, True], "mode": ["a", "b", "c"], "count": [1, 2, 3, 4]}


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

    def holds(self, values, continuous):
        """By the manual's rule, in exact arithmetic."""
        present = {p: a for p, a in self.terms.items() if p in values}
        is_sum = len({a > 0 for a in self.terms.values()}) == 1
        if len(present) < len(self.terms) and not (is_sum and present):
            return True
        exact = Fraction if continuous & present.keys() else decimal
        terms = [exact(a) * exact(values[p]) for p, a in present.items()]
        excess = (sum(terms) - exact(self.limit)) * (-1 if self.relation == ">=" else 1)
        if self.relation == "==":
            size = sum(map(abs, terms)) + abs(exact(self.limit))
            return abs(excess) <= (size / 10**9 if exact is Fraction else 0)
        return excess < 0 if self.relation == "<" else excess <= 0


@dataclass(frozen=True)
class Rule:
    """Python's own reading of the text is the check. It is given as that text, or as a function."""

    form: str
    terms: dict  # Its parameters, for which the form has {0} and {1}.
    numbers: tuple
    is_function: bool
    relation = "=="  # So that it is never tightened.

    def text(self):
        return FORMS[self.form][0].format(*self.terms, *self.numbers)

    def holds(self, values, continuous=None):
        if self.is_function and not self.terms.keys() <= values.keys():
            return True
        first, second = (partial(values.__getitem__, name) for name in self.terms)
        try:
            return bool(FORMS[self.form][1](first, second, *self.numbers))
        except KeyError:
            return True
        except (ArithmeticError, ValueError):
            return False

    def __call__(self, **values):
        return self.holds(values)

    @property
    def __signature__(self):
        kind = inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature([inspect.Parameter(name, kind) for name in self.terms])


# The values are called for, so that the checks are as lazy as the texts. `a` and `b` are those
# of a planted point.
FORMS = {
    "product": ("{0} * {1} <= {2} * {3} + 0.5", lambda x, y, a, b: x() * y() <= a * b + 0.5),
    "disc": (
        "({0} - {2})**2 + abs({1} - {3}) < 2",
        lambda x, y, a, b: (x() - a) ** 2 + abs(y() - b) < 2,
    ),
    "hole": (
        "({0} - {2} - 1)**2 + ({1} - {3})**2 >= 0.6",
        lambda x, y, a, b: (x() - a - 1) ** 2 + (y() - b) ** 2 >= 0.6,
    ),
    "or": ("{0} > {2} + 1 or {1} <= {3} + 0.1", lambda x, y, a, b: x() > a + 1 or y() <= b + 0.1),
    "not": (
        "not ({0} < {2} - 0.1 and {1} != {3})",
        lambda x, y, a, b: not (x() < a - 0.1 and y() != b),
    ),
    "count": (
        "({0} > {2} + 0.1) + ({1} >= {3} - 0.1) <= 1",
        lambda x, y, a, b: (x() > a + 0.1) + (y() >= b - 0.1) <= 1,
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
        if name in SWITCHES:
            if name == "count":
                values[name] = trial.suggest_int(name, 1, 4)
            else:
                values[name] = trial.suggest_categorical(name, SWITCHES[name])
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
            values[name] = trial.suggest_float(name, low, high, log=p.kind == "log", step=step)
        is_own = name in trial._fixed_params
        assert is_own or low <= values[name] <= high, (name, low, high, values[name])
        return values[name]


def decimal(value):
    return Fraction(repr(value))


def random_program(rng, has_rules=False):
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
        if is_dynamic and parameters and kind in ("float", "int") and rng.randint(0, 1):
            p = replace(
                p, bound_by=(rng.choice(["low", "high", "rest"]), rng.choice([*parameters]))
            )
        if is_dynamic and kind != "choice" and not rng.randint(0, 3):
            p = replace(p, moves=(rng.randint(1, 20), rng.choice([1, 6])))
        parameters[f"p{i}"] = p
    shuffles = not rng.randint(0, 2)
    is_bare = not (is_conditional or shuffles) and not rng.randint(0, 1)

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
    if not has_rules:
        return Program(parameters, rows, shuffles, is_bare)

    rows = rows[: rng.randint(0, 1)]
    for _ in range(rng.randint(1, 3)):
        form = rng.choice(list(FORMS)) if len(parameters) > 1 else "choice"
        names = ["mode", rng.choice([*parameters])] if form == "choice" else rng.sample([*point], 2)
        numbers = tuple(round(point.get(name, 0), 6) for name in names)
        rows.append(Rule(form, dict.fromkeys(names), numbers, is_function=not rng.randint(0, 3)))
    return Program(parameters, rows, shuffles, is_bare=False)


@dataclass
class Run:
    """One study of a program, by a user who enqueues, batches, pickles, retries and resumes."""

    rng: random.Random
    kind: str
    program: Program
    counts: Counter = field(default_factory=Counter)
    completed: set = field(default_factory=set)  # The switches' values, under the present rows.

    def start(self, n_trials, seconds):
        rng, deadline = self.rng, time.process_time() + seconds
        study, self.is_eventful = optuna.create_study(sampler=self.sampler()), rng.randint(0, 2)
        while (count := self.counts["trials"]) < n_trials:
            if count >= FEWEST_TRIALS and time.process_time() > deadline + count / 500:
                break
            # Events get rarer, since resuming reads the whole study.
            event = rng.randint(0, 24 + count) if self.is_eventful else None
            if event == 0:
                parameters = self.program.parameters
                names = rng.sample(list(parameters), rng.randint(1, len(parameters)))
                study.enqueue_trial({name: parameters[name].some_value(rng) for name in names})
            elif event == 1:
                study = pickle.loads(pickle.dumps(study))
            elif event in (2, 3):
                if event == 3:
                    self.tighten()
                study = optuna.load_study(
                    study_name=study.study_name, storage=study._storage, sampler=self.sampler()
                )
            study = self.batch(study, rng.randint(2, 5) if event in (4, 5, 6) else 1, event == 6)
        return self.counts

    def sampler(self):
        return SAMPLERS[self.kind](self.rng.randint(0, 999), **self.program.arguments())

    def tighten(self):
        """By less than the room that the planted point has, however often."""
        change = {"<=": -1, "<": -1, ">=": 1, "==": 0}
        rows = [
            replace(r, limit=round(r.limit + change[r.relation] / 500, 9)) if type(r) is Row else r
            for r in self.program.rows
        ]
        self.program, self.completed = replace(self.program, rows=rows), set()

    def batch(self, study, size, is_pickled):
        known, trials = set(self.completed), [study.ask() for _ in range(size)]
        orders = [self.order() for _ in trials]
        stopped = [
            self.asks(t, order[: self.rng.randint(0, 2)], {})
            for t, order in zip(trials, orders, strict=True)
        ]
        if is_pickled:
            study, trials = pickle.loads(pickle.dumps((study, trials)))
        for i in self.rng.sample(range(size), size):
            self.finish(study, trials[i], orders[i], stopped[i], known)
        return study

    def order(self):
        names = list(self.program.parameters)
        names += ["mode"] * any("mode" in row.terms for row in self.program.rows)
        return self.rng.sample(names, len(names)) if self.program.shuffles else names

    def asks(self, trial, names, values):
        """The state that the trial must end in, if a suggest call has raised."""
        try:
            for name in names:
                self.program.suggest(trial, name, values)
        except optuna.TrialPruned:
            self.counts["dead ends"] += 1
            return TrialState.PRUNED
        except InfeasibleConstraintsError:
            assert not self.program.is_static
            self.counts["errors"] += 1
            return TrialState.FAIL
        return None

    def finish(self, study, trial, order, state, known):
        rng, values = self.rng, {}
        self.counts["trials"] += 1
        mishap = rng.randint(0, 19) if self.is_eventful else None
        if mishap == 0:
            state = (
                state
                or self.asks(trial, order[: rng.randint(0, len(order))], {})
                or TrialState.FAIL
            )
        state = state or self.asks(trial, order, values)
        if state is not None:
            study.tell(trial, state=state)
            return

        self.counts["evaluated"] += 1
        continuous = {
            p for p, each in self.program.parameters.items() if each.kind in ("float", "log")
        }
        broken = [row for row in self.program.rows if not row.holds(values, continuous)]
        value = sum(
            math.sin(v + i) for i, v in enumerate(values.values()) if not isinstance(v, str)
        )
        # Any discrete value outside the linear rows may be what the objective branches on.
        in_rows = {name for row in self.program.rows if type(row) is Row for name in row.terms}
        choice = frozenset((p, v) for p, v in values.items() if p not in in_rows | continuous)
        # Optuna refuses to retry an enqueued value that is out of its range.
        if mishap == 1 and not trial._fixed_params:
            failed = study.tell(trial, state=TrialState.FAIL)
            optuna.storages.RetryFailedTrialCallback()(study, failed)
        elif mishap == 2:
            trial.report(value, 0)
            study.tell(trial, state=TrialState.PRUNED)
        else:
            study.tell(trial, value)
            self.completed.add(choice)
        for row in broken:
            self.excuse(row, study.get_trials(deepcopy=False)[trial.number], choice in known)

    def excuse(self, row, trial, choice_is_known):
        """Fail, unless one of the documented exceptions covers this broken row."""
        is_own = row.terms.keys() & trial.system_attrs.get("fixed_params", {}).keys()
        is_gap = (
            type(row) is Row and not row.terms.keys() <= trial.params.keys() and not choice_is_known
        )
        assert is_own or is_gap, (trial.number, trial.params, row.text())
        self.counts["own values" if is_own else "absences"] += 1
        assert trial.state == TrialState.FAIL or is_marked_infeasible(trial) or is_own


def run(rng, kind, n_trials, seconds=math.inf, has_rules=False):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        counts = Run(rng, kind, random_program(rng, has_rules)).start(n_trials, seconds)
    n_warned = sum("marked infeasible" in str(each.message) for each in caught)
    assert n_warned or not counts["absences"]
    return counts


def main(n_trials, seed=0, has_rules=False):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    total = Counter()
    while total["trials"] < n_trials:
        faulthandler.dump_traceback_later(300, exit=True)
        rng = random.Random(seed)
        try:
            total += run(rng, rng.choice(MIX), n_trials=5000, seconds=0.2, has_rules=has_rules)
        except Exception as error:
            total["FAILURES"] += 1
            print(f"Seed {seed}: {error!r}", flush=True)
        if seed % 100 == 0:
            print(dict(total), flush=True)
        total["studies"], seed = total["studies"] + 1, seed + 1
    print(dict(total))
    return total["FAILURES"]


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
