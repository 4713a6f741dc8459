"""A worker process: python -m tests.storage.worker LOCATION STUDY_NAME N_TRIALS [models]"""

import sys

import numpy as np
import optuna

from examples.parallel_workers import open_storage
from optuna_arlch import ARLCHSampler
from tests.helpers import budget_sphere


def load(location, name, surrogate=False):
    sampler = ARLCHSampler(np.ones(4), 1, seed=0, surrogate=surrogate)
    return optuna.load_study(study_name=name, storage=open_storage(location), sampler=sampler)


def announce(study, trial):
    print(trial.number, flush=True)


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    location, name, n_trials, *models = sys.argv[1:]
    study = load(location, name, surrogate=bool(models))
    study.optimize(budget_sphere, n_trials=int(n_trials), callbacks=[announce])
