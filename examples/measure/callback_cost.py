"""Measures what `DashboardCallback` adds to a SQLite study whose objective costs nothing.

python -m examples.measure.callback_cost [n_trials]
"""

import sys
import tempfile
from time import perf_counter

import optuna

from optuna_arlch import ARLCHSampler
from optuna_arlch.visualization import DashboardCallback


def sphere(trial: optuna.Trial) -> float:
    return sum((trial.suggest_float(f"x{i}", 0, 1) - 0.5) ** 2 for i in range(4))


def main(n_trials: int = 3_000) -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    callback, durations = DashboardCallback(), []

    # Timed within one study, since two studies differ by more than the callback costs.
    def timed(study: optuna.Study, trial: optuna.trial.FrozenTrial) -> None:
        start = perf_counter()
        callback(study, trial)
        durations.append(perf_counter() - start)

    with tempfile.TemporaryDirectory() as folder:
        sampler = ARLCHSampler(constraints=["x0 + x1 + x2 + x3 <= 1", "x0 <= x1 <= x2"], seed=0)
        study = optuna.create_study(storage=f"sqlite:///{folder}/cost.db", sampler=sampler)
        start = perf_counter()
        study.optimize(sphere, n_trials=n_trials, callbacks=[timed])
        spent = sum(durations)
        rest = perf_counter() - start - spent
    print(f"{n_trials} trials took {rest:.1f} s, and the callback {spent:.1f} s more")
    print(f"That adds {spent / rest:.1%}. The longest update took {max(durations):.2f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
