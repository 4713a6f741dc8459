"""Runs random objectives in all the ways that users do, and checks each point that they get.

The long run is `python -m tests.objectives TRIALS [FIRST_SEED [MODE ...]]`. With no mode named,
each study draws its own from `MODES`. It has up to 5,000 trials, and ends once it has taken 0.2 s
more than 2 ms a trial, though not before 20 trials or 3 s. A failure prints its seed, and
`python -m tests.objectives 1 SEED` repeats it.
"""

import faulthandler
import math
import pickle
import random
import sys
import threading
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import optuna
from optuna.trial import TrialState

from optuna_arlch import ARLCHSampler, FeasibleSampler, InfeasibleConstraintsError
from tests.helpers import is_marked_infeasible
from tests.programs import Program, Row, choices_of, random_program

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
SECONDS_FOR_THE_FEWEST = 3
SECONDS_A_TRIAL = 0.002
MODES = {
    "rules": "constraints that are not linear, with powers and `None` among the choices",
    "switch each": "a flag of its own for most parameters",
    "products": "a sum of products, or of gated terms",
    "threads": "trials, or the suggest calls of one, in several threads",
    "casts": "enqueued switches, and enqueued numbers as text or with a fraction too many",
}


@dataclass
class Run:
    """One study of a program, by a user who enqueues, batches, pickles, retries and resumes."""

    rng: random.Random
    kind: str
    program: Program
    modes: tuple
    counts: Counter = field(default_factory=Counter)
    completed: list = field(default_factory=list)  # Their values, under the present rows.
    lock: object = field(default_factory=threading.Lock)

    def start(self, n_trials, seconds):
        rng = self.rng
        deadline = time.process_time() + seconds
        study = optuna.create_study(sampler=self.sampler())
        self.is_eventful = rng.randint(0, 2)
        while (count := self.counts["trials"]) < n_trials:
            overtime = time.process_time() - deadline - count * SECONDS_A_TRIAL
            if overtime > (0 if count >= FEWEST_TRIALS else SECONDS_FOR_THE_FEWEST):
                break
            # Events get rarer, since resuming reads the whole study.
            event = rng.randint(0, 24 + count) if self.is_eventful else None
            if event == 0 or ("casts" in self.modes and not rng.randint(0, 2 + count // 4)):
                self.enqueue(study)
            elif event == 1:
                study = pickle.loads(pickle.dumps(study))
            elif event in (2, 3):
                if event == 3:
                    self.tighten()
                study = optuna.load_study(
                    study_name=study.study_name, storage=study._storage, sampler=self.sampler()
                )
            if "threads" in self.modes and rng.randint(0, 1):
                self.in_threads(study, rng.randint(1, 4))
                continue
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
        self.program = replace(self.program, rows=rows)
        self.completed = []

    def enqueue(self, study):
        rng = self.rng
        parameters = self.program.parameters
        names = rng.sample(list(parameters), rng.randint(1, len(parameters)))
        values = {name: parameters[name].some_value(rng) for name in names}
        if "casts" in self.modes:
            for name in names:
                ways = {"int": [str, float, lambda v: v + math.copysign(0.7, v)], "choice": [float]}
                values[name] = rng.choice(ways.get(parameters[name].kind, [str, float]))(
                    values[name]
                )
            switches = [name for name in sorted(self.program.switches) if not rng.randint(0, 2)]
            values |= {name: rng.choice(choices_of(name)) for name in switches}
        study.enqueue_trial(values)

    def batch(self, study, size, is_pickled):
        known = list(self.completed)
        trials = [study.ask() for _ in range(size)]
        orders = [self.order() for _ in trials]
        stopped = [
            self.asks(t, order[: self.rng.randint(0, 2)], {})
            for t, order in zip(trials, orders, strict=True)
        ]
        if is_pickled:
            study, trials = pickle.loads(pickle.dumps((study, trials)))
        for i in self.rng.sample(range(size), size):
            self.finish(study, trials[i], orders[i], stopped[i], known, self.rng)
        return study

    def in_threads(self, study, n_threads):
        """Each runs two trials, as under `n_jobs`. A lone trial asks from several threads."""
        if n_threads == 1 and self.program.is_static:
            trial = study.ask()
            order = self.order()
            with interleaving() as pool:
                states = list(pool.map(lambda name: self.asks(trial, [name], {}), order))
            state = next((each for each in states if each is not None), None)
            self.finish(study, trial, order, state, list(self.completed), self.rng)
            return

        def work(orders, rng):
            for order in orders:
                known = list(self.completed)
                self.finish(study, study.ask(), order, None, known, rng)

        orders = [[self.order(), self.order()] for _ in range(n_threads)]
        rngs = [random.Random(self.rng.random()) for _ in range(n_threads)]
        with interleaving() as pool:
            list(pool.map(work, orders, rngs))

    def order(self):
        program = self.program
        names = list(
            dict.fromkeys([*program.parameters, *(p for row in program.rows for p in row.names)])
        )
        return self.rng.sample(names, len(names)) if program.shuffles else names

    def count(self, event):
        with self.lock:
            self.counts[event] += 1

    def asks(self, trial, names, values):
        """The state that the trial must end in, if a suggest call has raised."""
        try:
            for name in names:
                self.program.suggest(trial, name, values)
        except optuna.TrialPruned:
            self.count("dead ends")
            return TrialState.PRUNED
        except InfeasibleConstraintsError:
            assert not self.program.is_static
            self.count("errors")
            return TrialState.FAIL
        return None

    def finish(self, study, trial, order, state, known, rng):
        """`known` are the values of the trials that were complete when this one began."""
        values = {}
        self.count("trials")
        mishap = rng.randint(0, 19) if self.is_eventful else None
        if mishap == 0:
            state = state or self.asks(trial, order[: rng.randint(0, len(order))], {})
            state = state or TrialState.FAIL
        state = state or self.asks(trial, order, values)
        if state is not None:
            study.tell(trial, state=state)
            return

        self.count("evaluated")
        broken = [row for row in self.program.rows if not row.holds(values, self.program)]
        numbers = (v for v in values.values() if isinstance(v, int | float))
        value = sum(math.sin(v + i) for i, v in enumerate(numbers))
        # Optuna refuses to retry an enqueued value that is out of its range.
        if mishap == 1 and not trial._fixed_params:
            told = study.tell(trial, state=TrialState.FAIL)
            optuna.storages.RetryFailedTrialCallback()(study, told)
        elif mishap == 2:
            trial.report(value, 0)
            told = study.tell(trial, state=TrialState.PRUNED)
        else:
            told = study.tell(trial, value)
            self.completed.append(values)
        told = study._storage.get_trial(told._trial_id)
        for row in broken:
            self.excuse(row, told, values, known)
        if not broken and not told.system_attrs.get("fixed_params"):
            assert not is_marked_infeasible(told), (told.number, values)

    def excuse(self, row, trial, values, known):
        """Fail, unless one of the manual's exceptions covers this broken row."""
        program = self.program
        case = (trial.number, values, row.text())
        own = {p: values[p] for p in trial.system_attrs.get("fixed_params", {}) if p in values}
        is_empty = bool(row.summands) and not any(values.keys() >= {*t} for t in row.summands)
        is_marked = trial.state == TrialState.FAIL or is_marked_infeasible(trial)
        if own.keys() & row.names or (is_empty and own.keys() & program.switches):
            self.count("own values")
            if program.is_static and all(type(each) is Row for each in program.rows):
                assert not program.can_complete(own), case
            assert is_marked or is_empty, case
            return

        assert row.summands and not values.keys() >= set(row.names), case
        assert not (program.has_named_switches and is_needed(row)), case
        if is_empty and self.may_be_one_branch(row, values, known):
            self.count("empty sums")
            return
        switches = {name: values.get(name, ...) for name in program.switches}
        assert all(switches != {p: each.get(p, ...) for p in switches} for each in known), case
        self.count("absences")
        assert is_marked or is_empty, case
        self.counts["marked"] += is_marked

    def may_be_one_branch(self, row, values, known):
        """Whether no earlier trial has had a term of the sum with some choice of this one."""
        with_terms = [each for each in known if any(each.keys() >= {*t} for t in row.summands)]
        choices = values.keys() - self.program.continuous
        return any(all(each.get(p, ...) != values[p] for each in with_terms) for p in choices)


def is_needed(row):
    """Whether the constraint is broken at 0."""
    relations = {"<=": row.limit >= 0, "<": row.limit > 0, ">=": row.limit <= 0}
    return not relations.get(row.relation, row.limit == 0)


@contextmanager
def interleaving():
    """Threads that take turns far more often than Python's usual 5 ms."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(2e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            yield pool
    finally:
        sys.setswitchinterval(interval)


def run(rng, kind, n_trials, seconds=math.inf, modes=()):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        counts = Run(rng, kind, random_program(rng, modes), modes).start(n_trials, seconds)
    n_warned = sum("marked infeasible" in str(each.message) for each in caught)
    assert n_warned or not counts.pop("marked", 0)
    return counts


def run_seed(seed, n_trials, seconds=math.inf, modes=None):
    if modes is None:
        chooser = random.Random(f"modes {seed}")
        modes = [mode for mode in MODES if chooser.random() < 0.35]
    rng = random.Random(seed)
    return run(rng, rng.choice(MIX), n_trials, seconds, modes)


def main(n_trials, seed=0, modes=None):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    total = Counter()
    while total["trials"] < n_trials:
        faulthandler.dump_traceback_later(600, exit=True)
        try:
            total += run_seed(seed, n_trials=5000, seconds=0.2, modes=modes)
        except Exception as error:
            total.update(FAILURES=1, trials=1)
            place = traceback.extract_tb(error.__traceback__)[-1]
            print(f"Seed {seed}: {error!r} at {place.name}: {place.line}", flush=True)
        total["studies"] += 1
        seed += 1
        if seed % 100 == 0:
            print(dict(total), flush=True)
    print(dict(total), f"in {time.process_time():.0f} CPU seconds")
    return min(total["FAILURES"], 1)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), modes=sys.argv[3:] or None))
