import itertools
import re
from fractions import Fraction
from functools import partial

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

import optuna_arlch
from optuna_arlch import ARLCHSampler
from optuna_arlch.storage.record import Record

INNER = {"random": optuna.samplers.RandomSampler, "tpe": optuna.samplers.TPESampler}
KINDS = ["arlch", *INNER]


def sampler_of(kind, *rows, seed=0, **options):
    if kind == "arlch":
        return ARLCHSampler(*rows, seed=seed, warn_independent_sampling=False, **options)
    return optuna_arlch.FeasibleSampler(INNER[kind](seed=seed), *rows, **options)


def study_of(kind, *rows, direction="minimize", storage=None, **options):
    sampler = sampler_of(kind, *rows, **options)
    return optuna.create_study(direction=direction, sampler=sampler, storage=storage)


def is_marked_infeasible(trial):
    return max(trial.system_attrs.get("constraints", [0])) > 0


def optimise(
    objective, n_trials, *rows, direction="minimize", storage=None, portfolio=None, **options
):
    sampler = ARLCHSampler(*rows, **{"seed": 0, **options})
    if portfolio:
        sampler._with_portfolio(portfolio)
    study = optuna.create_study(direction=direction, sampler=sampler, storage=storage)
    study.optimize(objective, n_trials=n_trials)
    return study


def reopened(study, *rows, **options):
    sampler = ARLCHSampler(*rows, **{"seed": 0, **options})
    return optuna.load_study(study_name=study.study_name, storage=study._storage, sampler=sampler)


# For tests of CMA-ES itself, and for those that need hundreds of cheap trials.
by_ranks = partial(optimise, surrogate=False)


def floats(trial, n, low=0.0, high=1.0, **options):
    return np.array([trial.suggest_float(f"x{i}", low, high, **options) for i in range(n)])


def ints(trial, n, low, high, **options):
    return np.array([trial.suggest_int(f"x{i}", low, high, **options) for i in range(n)])


def lost(study):
    return sum(trial.state != TrialState.COMPLETE for trial in study.trials)


def origins(study):
    records = [Record.read(trial.system_attrs) for trial in study.get_trials(deepcopy=False)]
    return [record.draws.origin if record and record.draws else None for record in records]


def params_of(study):
    return [trial.params for trial in study.trials]


def holds_in_any_order(A, b, x):
    """A x <= b in exact arithmetic, by BLAS, and summed in several orders."""
    A, b = np.atleast_2d(A).astype(float), np.atleast_1d(b)
    for row, limit in zip(A, b, strict=True):
        terms = (row * x).tolist()
        orders = [terms, terms[::-1], sorted(terms), sorted(terms, key=abs, reverse=True)]
        if any(list(itertools.accumulate(order))[-1] > limit for order in orders):
            return False
        if sum(Fraction(a) * Fraction(float(v)) for a, v in zip(row, x, strict=True)) > limit:
            return False
    return bool((A @ x <= b).all())


def budget_sphere(trial, n=4):
    """Under sum(x) <= 1 its minimum is 0.25, at weights in the ratio 1 : 2 : ... : n."""
    x = floats(trial, n)
    assert x.sum() <= 1
    best = np.arange(1, n + 1) / (n * (n + 1) / 2)
    return float(((x - best - 0.5 / n**0.5) ** 2).sum())


def skip_if_it_cannot_run(code):
    """For a program of the manual, which may need an optional package or a newer Optuna."""
    for module in re.findall(r"^from (ray|optuna_integration)\b", code, re.M):
        pytest.importorskip(module)
    if "set_constraint" in code and not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("needs a newer Optuna")
