"""Several processes share one search, through a journal file or any storage URL.

    python examples/parallel_workers.py [--workers 4] [--trials 400] [--storage postgresql://...]

The task is a portfolio: weights that sum to one and reach a return, at the least risk.
"""

import argparse
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import optuna
from optuna.storages import BaseStorage, JournalStorage
from optuna.storages.journal import JournalFileBackend

from optuna_arlch import ARLCHSampler

ASSETS = ["cash", "bonds", "property", "stocks", "gold"]
RETURNS = np.array([0.01, 0.03, 0.05, 0.08, 0.04])
VOLATILITIES = np.array([0.005, 0.05, 0.12, 0.18, 0.15])
COVARIANCE = np.outer(VOLATILITIES, VOLATILITIES) * (0.2 + 0.8 * np.eye(5))
LEAST_RETURN = 0.05


def objective(trial: optuna.Trial) -> float:
    weights = np.array([trial.suggest_float(asset, 0, 1) for asset in ASSETS])
    return float(np.sqrt(weights @ COVARIANCE @ weights))


def open_storage(location: str) -> BaseStorage | str:
    return location if "://" in location else JournalStorage(JournalFileBackend(location))


def work(location: str, study_name: str, n_trials: int) -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    # Every worker builds the same sampler. The state is in the storage, so that is all it takes.
    sampler = ARLCHSampler(
        -RETURNS, -LEAST_RETURN, A_eq=np.ones(5), b_eq=1, param_names=ASSETS, seed=0
    )
    study = optuna.load_study(
        study_name=study_name, storage=open_storage(location), sampler=sampler
    )
    study.optimize(objective, n_trials=n_trials)


def main(n_trials: int = 400, n_workers: int = 4, storage: str | None = None) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        location = storage or str(Path(folder, "journal.log"))
        study = optuna.create_study(storage=open_storage(location))
        # Forked workers would share the parent's database connections.
        with ProcessPoolExecutor(n_workers, multiprocessing.get_context("spawn")) as pool:
            shares = [len(range(i, n_trials, n_workers)) for i in range(n_workers)]
            for done in [pool.submit(work, location, study.study_name, n) for n in shares]:
                done.result()
        print(f"{len(study.trials)} trials. Least risk: {study.best_value:.4f}")
        for asset, weight in study.best_params.items():
            print(f"  {asset}: {weight:.1%}")
        return study.best_params


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=4)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--storage", help="a storage URL, or the path of a journal file")
    options = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    main(options.trials, options.workers, options.storage)
