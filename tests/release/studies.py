"""The studies that a release stores for the tests, and the script that makes it store them.

With that release installed: `python -m tests.release.studies tests/release/version_N`.
"""

import gzip
import pickle
import sys
import tempfile
from pathlib import Path

import numpy as np
import optuna
from optuna.distributions import FloatDistribution
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

from optuna_arlch import ARLCHSampler

N_TRIALS = 40


def budget(trial):
    x = np.array([trial.suggest_float(name, 0, 1) for name in "zyx"])
    assert x @ [1, 2, 3] <= 2
    return float(((x - 0.6) ** 2).sum())


def blend(trial):
    x = np.array([trial.suggest_float(name, 0, 1) for name in "zyx"])
    assert abs(x.sum() - 1) <= 1e-9
    return float(((x - [0.1, 0.3, 0.7]) ** 2).sum())


def network(trial):
    depth = trial.suggest_int("depth", 1, 2)
    units = [trial.suggest_int(f"units{i}", 1, 9) for i in range(depth)]
    rate = trial.suggest_float("rate", 1e-3, 10, log=True)
    share = trial.suggest_float("share", 0, depth)
    kind = trial.suggest_categorical("kind", ["a", "bb"])
    assert sum(units) + rate + share <= 12
    return float(np.log(rate) ** 2 - np.sqrt(units).sum() - share + len(kind) / 100)


TEXT = {"constraints": "z + 2*y + 3*x <= 2"}
STUDIES = {
    "text": (budget, TEXT),
    "matrix": (budget, {"A": [[1, 2, 3]], "b": [2]}),
    "equality": (blend, {"A_eq": [1, 1, 1], "b_eq": 1}),
    "surrogate": (budget, {**TEXT, "surrogate": True}),
    "paper": (budget, {**TEXT, "variant": "paper"}),
    "options": (
        budget,
        {
            "A": [1, 2, 3],
            "b": 2,
            "search_space": dict.fromkeys("zyx", FloatDistribution(0, 1)),
            "x0": {"z": 0.2, "y": 0.1},
            "sigma0": 0.2,
            "popsize": 6,
            "consider_pruned_trials": False,
        },
    ),
    "conditional": (
        network,
        {"constraints": "units0 + units1 + rate + share <= 12", "warn_independent_sampling": False},
    ),
}


def store(folder):
    with tempfile.TemporaryDirectory() as scratch:
        journal = Path(scratch, "journal")
        for name, (objective, options) in STUDIES.items():
            for storage in (JournalStorage(JournalFileBackend(str(journal))), None):
                sampler = ARLCHSampler(**options, seed=0)
                study = optuna.create_study(study_name=name, storage=storage, sampler=sampler)
                study.optimize(objective, n_trials=N_TRIALS)
            (folder / f"{name}.pickle.gz").write_bytes(gzip.compress(pickle.dumps(study), mtime=0))
        (folder / "studies.journal.gz").write_bytes(gzip.compress(journal.read_bytes(), mtime=0))


if __name__ == "__main__":
    store(Path(sys.argv[1]))
