"""Measures `FeasibleRegion` on 50 parameters, in processor time and in trials of TPE.

python -m examples.measure.feasible_region
"""

from collections.abc import Callable
from time import process_time

import optuna
from optuna.distributions import FloatDistribution, IntDistribution

from optuna_arlch import FeasibleRegion

NAMES = [f"x{i}" for i in range(50)]
FLOATS = dict.fromkeys(NAMES, FloatDistribution(0, 1))
INTEGERS = dict.fromkeys(NAMES, IntDistribution(0, 100))
TOTAL = " + ".join(NAMES)


def channels(trial: optuna.Trial) -> None:
    for name in NAMES[:25]:
        if trial.suggest_categorical(f"use_{name}", [False, True]):
            trial.suggest_float(name, 5, 40)


CASES = {
    "budget and order": ([f"{TOTAL} <= 20", " <= ".join(NAMES[:5])], FLOATS),
    "mixture": (f"{TOTAL} == 1", FLOATS),
    "ball": (" + ".join(f"{name}**2" for name in NAMES) + " <= 10", FLOATS),
    "integer budget": (f"{TOTAL} <= 500", INTEGERS),
    "25 switches": (" + ".join(NAMES[:25]) + " <= 200", channels),
}


def seconds(call: Callable[..., object], *arguments: object) -> float:
    start = process_time()
    call(*arguments)
    return process_time() - start


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    trial = seconds(study.optimize, lambda t: sum(t.suggest_float(p, 0, 1) for p in NAMES), 20) / 20
    print(f"{'':18}{'summary':>18}{'sample(10)':>18}{'nearest':>18}")
    for name, (constraints, space) in CASES.items():
        region = FeasibleRegion(constraints, search_space=space)
        far = dict.fromkeys(NAMES, 100) | {f"use_{each}": True for each in NAMES[:25]}
        times = [seconds(region.summary), seconds(region.sample, 10), seconds(region.nearest, far)]
        print(f"{name:18}" + "".join(f"{f'{t:.2f} s ({t / trial:.0f})':>18}" for t in times))


if __name__ == "__main__":
    main()
