"""Follows the advice in a message, as a user would."""

import ast
import re

import optuna
import pytest

from optuna_arlch import ARLCHSampler, FeasibleSampler
from tests.rules.cases import suggest

_STRING = r"""('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""


def corrections_in(message):
    """The texts that it offers, each with the words that say when it is the right one."""
    _, found, offer = str(message).split("\n")[0].rpartition(". Write ")
    options = re.findall(rf"(?:^|, or ){_STRING}((?: (?:for|if) (?:[^,.']|'[\w ]*')+)?)", offer)
    return [(ast.literal_eval(text), case.strip()) for text, case in options if found]


def evaluated(constraints, space, meant, n_trials=8, make_sampler=None, **options):
    """The points of a study, whose objective insists on what the constraints `meant`."""
    points = []

    def objective(trial):
        point = {name: suggest(trial, name, distribution) for name, distribution in space.items()}
        assert meant(*point.values()), (constraints, point)
        points.append(point)
        return -sum(value for value in point.values() if isinstance(value, int | float))

    sampler = (make_sampler or around_random)(constraints=constraints, **options)
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)  # Tracebacks are slow to log.
    try:
        optuna.create_study(sampler=sampler).optimize(objective, n_trials=n_trials)
    finally:
        optuna.logging.set_verbosity(verbosity)
    assert len(points) >= max(n_trials - 2, 1)  # The first trials may meet dead ends.
    return points


def arlch(**options):
    return ARLCHSampler(seed=0, warn_independent_sampling=False, **options)


def around_random(**options):
    return FeasibleSampler(optuna.samplers.RandomSampler(seed=0), **options)


# Both samplers read constraints with the same code, so one of them will do for a quick run.
samplers = pytest.mark.parametrize(
    "make_sampler", [around_random, pytest.param(arlch, marks=pytest.mark.slow)]
)
