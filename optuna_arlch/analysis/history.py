"""A study's finished trials as arrays, judged by its latest constraints."""

from __future__ import annotations

import copy
from numbers import Integral

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_arlch.analysis.coordinates import Coordinates
from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.best import latest_constraints
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.storage.limits import keeps_limits
from optuna_arlch.storage.outcome import signs_of
from optuna_arlch.storage.verdict import stored_excesses

LEAST_TRIALS = 10  # With a value. Fewer cannot tell a trend from luck.


class History:
    """Arrays have an entry or a row for each of `trials`.

    Raises `ValueError` if the study has too little to analyse.
    """

    def __init__(self, study: Study, objective: int) -> None:
        self.sign = _sign_of(study, objective)
        timeline, rows, self.outcomes = latest_constraints(study)
        self.rows = Rows.stacked([]) if rows is None else rows
        self.trials = trials = timeline.trials
        # Smaller is better, and NaN stands for a trial that was pruned or failed.
        self.losses: Floats = self.sign * np.array([_value(each, objective) for each in trials])
        if (count := np.count_nonzero(self.has_value)) < LEAST_TRIALS:
            raise ValueError(
                f"Too few trials for an estimate: it takes at least {LEAST_TRIALS} complete ones "
                f"with a finite value, and the study has {count}. Run more trials."
            )

        self.excesses = np.zeros((len(trials), 0))  # Of the declared constraints.
        if len(self.rows):
            self.excesses = stored_excesses(self.rows, trials)
        self.is_valid: Mask = (self.losses < np.inf) & ~(self.excesses > 0).any(axis=1)
        self.is_valid &= [keeps_limits(trial, self.outcomes) for trial in trials]
        if not self.is_valid.any():
            raise ValueError("No complete trial satisfies the constraints yet. Run more trials.")
        # The position of the valid trial that looks best. Of equals, it is the earliest.
        self.best = int(np.where(self.is_valid, self.losses, np.inf).argmin())

        self.coordinates = Coordinates(trials, frozenset(self.rows.mentioned))
        self.values = self.coordinates.values_of(trials)
        self.points = self.coordinates.cube.to_unit(self.values)
        self.features = self.coordinates.features(self.points)

    @property
    def has_value(self) -> Mask:
        return np.isfinite(self.losses)

    @property
    def finite_losses(self) -> Floats:
        return np.where(self.has_value, self.losses, np.nan)

    def with_infinity_for(self, have_diverged: Mask) -> History:
        """A copy. The trials that `have_diverged` are all worse than the best one."""
        other = copy.copy(self)
        other.losses = np.where(have_diverged, np.inf, self.losses)
        other.is_valid = self.is_valid & ~have_diverged
        return other


def _sign_of(study: Study, objective: int) -> int:
    if not isinstance(study, Study):
        raise TypeError(f"`study` must be an Optuna study, but has type {type(study).__name__}.")
    signs = signs_of(study)
    if isinstance(objective, bool) or not isinstance(objective, Integral):
        raise TypeError(f"`objective` must be the position of an objective, but is {objective!r}.")
    if not 0 <= objective < len(signs):
        raise ValueError(
            f"`objective` is {objective}, but the study's objectives are {list(range(len(signs)))}."
        )
    return signs[objective]


def _value(trial: FrozenTrial, objective: int) -> float:
    return float(trial.values[objective]) if trial.state == TrialState.COMPLETE else np.nan
