"""Studies and figure readers that the tests of the figures share."""

import numpy as np
import optuna
from optuna.trial import create_trial

from tests.helpers import by_ranks, floats

TRIANGLE = ["x0 + 2*x1 <= 1", "x0 + x1 >= 0.1"]


def towards_one(trial, n=2):
    """Under TRIANGLE its optimum is (0.6, 0.2), where the first row binds."""
    return float(((floats(trial, n) - 1) ** 2).sum())


def triangle(n_trials, **options):
    return by_ranks(towards_one, n_trials, constraints=TRIANGLE, **options)


def copied(study, edit=lambda number, attrs: attrs, study_attrs=lambda attrs: attrs, times=1):
    """The study without its sampler, and with its stored attributes edited."""
    copy = optuna.create_study(direction=study.direction)
    for key, value in study_attrs(study._storage.get_study_system_attrs(study._study_id)).items():
        copy._storage.set_study_system_attr(copy._study_id, key, value)
    trials = [
        create_trial(
            state=trial.state,
            values=trial.values,
            params=trial.params,
            distributions=trial.distributions,
            system_attrs=edit(trial.number, trial.system_attrs),
        )
        for trial in study.trials
    ]
    copy.add_trials(trials * times)
    return copy


def traces(figure, name):
    return [trace for trace in figure.data if trace.name == name]


def points(figure, name):
    (trace,) = traces(figure, name)
    return np.array([trace.x, trace.y], dtype=float).T


def words(figure):
    return " ".join([figure.layout.title.text, *(note.text for note in figure.layout.annotations)])
