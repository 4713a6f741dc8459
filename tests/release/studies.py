"""The studies that a release stores for the tests. Pickles name the functions in this module."""

import numpy as np
from optuna.distributions import FloatDistribution
from optuna.samplers import NSGAIISampler, TPESampler

from optuna_arlch import ARLCHSampler, FeasibleSampler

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


def tiles(trial):
    width = trial.suggest_int("width", 8, 96)
    heads = trial.suggest_int("heads", 1, 8)
    rate = trial.suggest_float("rate", 0, 1)
    kind = trial.suggest_categorical("kind", ["a", "bb"])
    assert width % heads == 0 and (kind == "a" or width * rate <= 30)
    return float((np.log(width / heads) - 2) ** 2 + (rate - 0.8) ** 2 - len(kind) / 10)


def in_ball(x, y, z):
    return x**2 + y**2 + z**2 <= 0.8


def ball(trial):
    x = np.array([trial.suggest_float(name, 0, 1) for name in "xyz"])
    assert in_ball(*x)
    return float(((x - 0.6) ** 2).sum())


def measured(trial):
    value = budget(trial)
    trial.set_constraint("latency", trial.params["z"] - 0.4)
    return value


def two_objectives(trial):
    return budget(trial), trial.params["x"]


# These need format version 2: an objective, and a function that makes the sampler.
LATER_STUDIES = {
    "rules": (
        tiles,
        lambda: ARLCHSampler(["width % heads == 0", "kind == 'a' or width * rate <= 30"], seed=0),
    ),
    "function": (ball, lambda: ARLCHSampler(in_ball, seed=0)),
    "measured": (measured, lambda: ARLCHSampler(**TEXT, seed=0)),
    "tpe": (ball, lambda: FeasibleSampler(TPESampler(seed=0), in_ball)),
    "nsga2": (
        two_objectives,
        lambda: FeasibleSampler(NSGAIISampler(population_size=8, seed=0), **TEXT),
    ),
}
NEVER_PICKLED = {"nsga2"}  # In Optuna 5.1 NSGAIISampler holds a lock, which pickle refuses.
