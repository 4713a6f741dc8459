"""Prints a checksum of each of some seeded studies, to show that a change leaves them alone.

Run `python -m tests.release.trajectories` before and after the change, and compare the outputs.
They differ between machines and between versions of NumPy, so none is kept.
"""

import tests.conftest  # noqa: F401  # isort: skip

import warnings
import zlib

import numpy as np
import optuna

from optuna_arlch import ARLCHSampler
from tests.helpers import floats, ints
from tests.release import studies

OPTIONS = {"default": {}, "ranks": {"surrogate": False}, "paper": {"variant": "paper"}}


def rosenbrock(trial):
    x = floats(trial, 4, -2, 2)
    return float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def noisy(trial):
    return studies.budget(trial) + np.random.default_rng(trial.number).normal(0, 0.02)


def grid(trial):
    return float(((ints(trial, 4, 0, 12) - [7, 2, 9, 5]) ** 2).sum())


def crashing(trial):
    value = studies.budget(trial)
    if trial.number < 4 or trial.params["y"] > 0.5:
        raise MemoryError
    return value


def pruned(trial):
    value = studies.budget(trial)
    for step in range(4):
        trial.report(value + trial.params["z"] / (1 + step), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return value


# An objective, its constraints, and the number of trials in flight.
CASES = {
    "budget": (studies.budget, studies.TEXT, 1),
    "batches": (studies.budget, studies.TEXT, 6),
    "start": (studies.budget, studies.STUDIES["options"][1], 1),
    "blend": (studies.blend, studies.STUDIES["equality"][1], 1),
    "network": (studies.network, studies.STUDIES["conditional"][1], 1),
    "rosenbrock": (rosenbrock, {"constraints": "x0 + x1 + x2 + x3 <= 3"}, 1),
    "noisy": (noisy, studies.TEXT, 1),
    "grid": (grid, {"constraints": "x0 + x1 + 2*x2 + x3 <= 25"}, 1),
    "crashing": (crashing, studies.TEXT, 1),
    "pruned": (pruned, studies.TEXT, 1),
    "measured": (studies.measured, studies.TEXT, 1),
    "function": (studies.ball, {"constraints": studies.in_ball}, 1),
    "rules": (studies.tiles, {"A": ["width % heads == 0", "kind == 'a' or width*rate <= 30"]}, 1),
}


def trajectory(objective, options, in_flight, n_trials=120):
    study = optuna.create_study(sampler=ARLCHSampler(**options, seed=1))
    if in_flight == 1:
        study.optimize(objective, n_trials=n_trials, catch=MemoryError)
    while len(study.get_trials(deepcopy=False)) < n_trials:
        batch = [study.ask() for _ in range(in_flight)]
        for trial, value in [(trial, objective(trial)) for trial in batch]:
            study.tell(trial, value)
    return [sorted(trial.params.items()) for trial in study.trials]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for name, (objective, constraints, in_flight) in CASES.items():
        for label, options in OPTIONS.items():
            points = trajectory(objective, constraints | options, in_flight)
            print(f"{name} {label} {zlib.crc32(repr(points).encode()):08x}", flush=True)
