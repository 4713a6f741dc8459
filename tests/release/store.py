"""Makes the installed release store its studies, and the programs of its manual.

In a checkout of that release: `python -m tests.release.store tests/release/version_N`.
"""

import gzip
import pickle
import sys
import tempfile
from functools import partial
from pathlib import Path

import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

from optuna_arlch import ARLCHSampler
from tests.release.studies import (
    LATER_STUDIES,
    N_TRIALS,
    NEVER_PICKLED,
    STUDIES,
    TEXT,
    budget,
    two_objectives,
)
from tests.test_docs import PAGES, blocks


def write_compressed(path, content):
    path.write_bytes(gzip.compress(content, mtime=0))


def store_studies(folder):
    studies = {
        name: (objective, partial(ARLCHSampler, **options, seed=0))
        for name, (objective, options) in STUDIES.items()
    }
    with tempfile.TemporaryDirectory() as scratch:
        journal = Path(scratch, "journal")
        for name, (objective, make_sampler) in (studies | LATER_STUDIES).items():
            directions = ["minimize"] * (2 if objective is two_objectives else 1)
            for storage in (JournalStorage(JournalFileBackend(str(journal))), None):
                study = optuna.create_study(
                    study_name=name, storage=storage, sampler=make_sampler(), directions=directions
                )
                study.optimize(objective, n_trials=N_TRIALS)
            if name not in NEVER_PICKLED:
                write_compressed(folder / f"{name}.pickle.gz", pickle.dumps(study))
        write_compressed(folder / "studies.journal.gz", journal.read_bytes())


def store_running_trial(folder):
    study = optuna.create_study(sampler=ARLCHSampler(**TEXT, seed=0))
    study.optimize(budget, n_trials=10)
    trial = study.ask()
    trial.suggest_float("z", 0, 1)
    write_compressed(folder / "running_trial.pickle.gz", pickle.dumps(trial))


def store_programs(folder):
    folder.mkdir()
    for page in PAGES:
        if code := "\n".join(blocks(page)):
            (folder / f"{page.stem.lower()}.txt").write_text(code, "utf-8")


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    target = Path(sys.argv[1])
    target.mkdir()
    store_studies(target)
    store_running_trial(target)
    store_programs(target / "programs")
