"""Names that suggest the wrong switch for a term of a sum, in generated objectives."""

import math
import random

import pytest

from tests.helpers import is_marked_infeasible, study_of

SWITCHES = {
    "use_w1": [False, True],
    "use_w2": [False, True],
    "on3": [0, 1],
    "n_parts": [1, 2, 3, 4],
    "folds": [1, 2, 3, 4],
    "mode": ["a", "b", "c"],
}
TOTAL = 0.9


def random_condition(rng, switches):
    """For some switches, the levels that bring a term. An empty list of levels never does."""
    chosen = rng.sample(switches, rng.randint(0, min(2, len(switches))))
    return {p: rng.sample(SWITCHES[p], rng.randint(0, len(SWITCHES[p]) - 1)) for p in chosen}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(24))
def test_a_term_stays_away_unexpectedly_only_once_for_each_setting(seed):
    rng = random.Random(seed)
    switches = rng.sample(list(SWITCHES), rng.randint(1, 3))
    conditions = {"w0": {}} | {f"w{i}": random_condition(rng, switches) for i in (1, 2, 3)}
    relation = rng.choice([">=", "=="])
    broken = {}

    def objective(trial):
        setting = {name: trial.suggest_categorical(name, SWITCHES[name]) for name in switches}
        terms = [
            trial.suggest_float(term, 0, 1)
            for term, condition in conditions.items()
            if all(setting[name] in levels for name, levels in condition.items())
        ]
        excess = math.fsum(terms) - TOTAL
        if excess < -1e-12 or (relation == "==" and excess > 1e-12):
            broken[trial.number] = tuple(setting.values())
        return sum(term**2 for term in terms)

    kind = rng.choice(["random", "random", "arlch"])
    study = study_of(kind, constraints=f"w0 + w1 + w2 + w3 {relation} {TOTAL}", seed=seed)
    study.optimize(objective, n_trials=30)
    assert len(set(broken.values())) == len(broken)
    assert all(is_marked_infeasible(study.trials[number]) for number in broken)
