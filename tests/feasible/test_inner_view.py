"""What a sampler inside `FeasibleSampler` is shown of the study."""

import math
import threading
import warnings
from collections import Counter

import numpy as np
import optuna
import pytest
from optuna import samplers
from optuna.trial import TrialState

from optuna_arlch import FeasibleSampler
from tests.helpers import floats, lost

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::FutureWarning")


def test_threads_that_read_the_same_new_trial_see_it_once():
    """The constraint is called as a trial is first shown, which lets both threads meet there."""

    class Reading(samplers.RandomSampler):
        def before_trial(self, study, trial):
            local.is_reading = is_racing
            shown.append(Counter(each.number for each in study.trials))
            local.is_reading = False

    def within_budget(x0, x1):
        if getattr(local, "is_reading", False):
            local.is_reading = False
            meeting.wait(timeout=20)
        return x0 + x1 <= 1

    def objective(trial):
        x = floats(trial, 2)
        assert x.sum() <= 1
        return x.sum()

    local = threading.local()
    meeting = threading.Barrier(2)
    shown = []
    is_racing = False
    study = optuna.create_study(sampler=FeasibleSampler(Reading(0), within_budget))
    study.optimize(objective, n_trials=4)
    is_racing = True
    study.optimize(objective, n_trials=2, n_jobs=2)
    assert len(shown) == 6
    assert {count for counts in shown for count in counts.values()} == {1}


@pytest.mark.slow
def test_nsga_ii_gets_its_generations_with_eight_threads():
    def objective(trial):
        x = floats(trial, 2)
        assert x.sum() <= 1
        return tuple(x)

    inner = samplers.NSGAIISampler(population_size=20, seed=0)
    study = optuna.create_study(
        sampler=FeasibleSampler(inner, "x0 + x1 <= 1"), directions=["maximize"] * 2
    )
    study.optimize(objective, n_trials=400, n_jobs=8)
    [key] = [key for key in study.trials[-1].system_attrs if key.endswith("generation")]
    assert lost(study) == 0
    # Up to seven trials in flight can join a generation after it is full.
    assert max(trial.system_attrs[key] for trial in study.trials) >= 400 // 27 - 1


class HandingOver(samplers.BaseSampler):
    """It passes every call on, as a sampler that picks among others does."""

    def __init__(self, sampler):
        self.sampler = sampler

    def infer_relative_search_space(self, study, trial):
        return self.sampler.infer_relative_search_space(study, trial)

    def sample_relative(self, study, trial, search_space):
        return self.sampler.sample_relative(study, trial, search_space)

    def sample_independent(self, study, trial, param_name, param_distribution):
        return self.sampler.sample_independent(study, trial, param_name, param_distribution)


class Curious(HandingOver):
    """It proposes the first of its points at which it has no data, as a model would."""

    def __init__(self, points):
        self.points = points

    def infer_relative_search_space(self, study, trial):
        return optuna.search_space.intersection_search_space(study.trials)

    def sample_relative(self, study, trial, search_space):
        known = [t.params for t in study.get_trials(states=[TrialState.COMPLETE])]
        return next((p for p in self.points if p not in known), {}) if search_space else {}

    def sample_independent(self, study, trial, param_name, param_distribution):
        return self.points[-1][param_name]


def area(trial):
    x = trial.suggest_float("x", 0, 10)
    y = trial.suggest_float("y", 0, 10)
    assert x + 2 * y <= 8
    return -x * y


@pytest.mark.parametrize("is_resumed", [False, True])
def test_a_sampler_that_repeats_an_infeasible_proposal_is_shown_it(is_resumed):
    points = [{"x": 10.0, "y": 10.0}, *({"x": x / 2, "y": 1.0} for x in range(1, 9))]
    study = optuna.create_study()
    for _ in range(8 if is_resumed else 1):
        study.sampler = FeasibleSampler(Curious(points), "x + 2*y <= 8")
        study.optimize(area, n_trials=1 if is_resumed else 8)
    assert [trial.params for trial in study.trials[4:]] == points[1:5]


@pytest.mark.slow
def test_a_sampler_that_hands_over_to_gp_does_not_stick():
    pytest.importorskip("torch")
    inner = HandingOver(samplers.GPSampler(seed=0))
    study = optuna.create_study(sampler=FeasibleSampler(inner, "x + 2*y <= 8"))
    study.optimize(area, n_trials=24)
    # To stay at the optimum, -8, is no fault. How soon it gets there depends on the processor.
    astray = [[*trial.params.values()] for trial in study.trials[10:] if trial.value > -7.9]
    for point in astray:
        assert sum(math.dist(point, other) < 0.3 for other in astray) <= 7
    assert study.best_value < -7.9


def test_recorded_proposals_come_back_with_their_types():
    class Modelling(Curious, samplers.GPSampler):
        before_trial = samplers.BaseSampler.before_trial
        after_trial = samplers.BaseSampler.after_trial

    def within_budget(layers, width, wide):
        assert type(layers) is type(width) is int and type(wide) is bool
        return cost[layers] * width * (1 + wide) <= 100

    def objective(trial):
        layers = trial.suggest_int("layers", 1, 4)
        width = trial.suggest_categorical("width", [8, 16, 64])
        assert within_budget(layers, width, trial.suggest_categorical("wide", [False, True]))
        return 0

    cost = [0, 2, 5, 9, 14]
    points = [{"layers": n, "width": 64, "wide": True} for n in (4, 3, 2, 1)]
    points.append({"layers": 1, "width": 8, "wide": False})
    study = optuna.create_study()
    for _ in range(3):
        study.sampler = FeasibleSampler(Modelling(points), within_budget)
        study.optimize(objective, n_trials=2)
    assert lost(study) == 0


@pytest.mark.parametrize("kind", [samplers.TPESampler, samplers.NSGAIISampler])
def test_a_dead_end_is_a_failure_to_the_inner_constraints_func(kind):
    def objective(trial):
        x = trial.suggest_float("x", 0, 100)
        y = trial.suggest_float("y", 0, 1)
        assert 90 <= x + y <= 91
        trial.set_user_attr("heat", y - 0.5)
        return x

    inner = kind(seed=0, constraints_func=lambda trial: [trial.user_attrs["heat"]])
    study = optuna.create_study(sampler=FeasibleSampler(inner, "90 <= x + y <= 91"))
    study.optimize(objective, n_trials=15)
    assert study.trials[0].state == TrialState.PRUNED
    assert lost(study) == 1
    assert study.best_params["y"] <= 0.5


@pytest.mark.parametrize(
    "make_inner",
    [
        lambda: samplers.PartialFixedSampler({"x1": 0}, samplers.TPESampler(seed=0)),
        lambda: samplers.NSGAIISampler(population_size=6, seed=0),
    ],
    ids=["tpe", "nsga-ii"],
)
def test_the_inner_sampler_follows_an_outcome_constraint_as_it_moves(make_inner):
    def objective(trial):
        trial.set_user_attr("size", size := 200 * floats(trial, 2)[0])
        return -size

    study = optuna.create_study()
    inner = make_inner()
    medians = []
    for limit in (100, 150):
        study.sampler = FeasibleSampler(inner, outcome_constraints=f"size <= {limit}")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Trial .* today's")
            study.optimize(objective, n_trials=60)
        medians.append(np.median([-trial.value for trial in study.trials[-20:]]))
    assert 60 < medians[0] < 110 < medians[1] < 160
