"""A study's problem as its trials describe it, which can be solved again under other limits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from optuna.trial import TrialState

from optuna_arlch.analysis.divergence import without_diverged
from optuna_arlch.analysis.history import History
from optuna_arlch.analysis.limits import Declared, Limit, measured_limits
from optuna_arlch.analysis.noise import model_of
from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.search.bayesian.activation import ActivationModel

_LEAST_MEASUREMENTS = 8


@dataclass(frozen=True, eq=False)
class Points:
    """Configurations, with what is known or expected of each."""

    unit: Floats  # NaN where a parameter is absent.
    levels: Floats  # A column for each limit.
    scores: Floats  # Of the objective.
    are_tried: Mask

    @classmethod
    def joined(cls, parts: Iterable[Points]) -> Points:
        fields = zip(*((p.unit, p.levels, p.scores, p.are_tried) for p in parts), strict=True)
        return cls(*map(np.concatenate, fields))

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, which: Mask | Indices | slice) -> Points:
        return Points(
            self.unit[which], self.levels[which], self.scores[which], self.are_tried[which]
        )

    def best_first(self) -> Points:
        """Each configuration once."""
        _, firsts = np.unique(np.nan_to_num(self.unit, nan=-9).round(7), axis=0, return_index=True)
        return self[firsts[np.argsort(self.scores[firsts], kind="stable")]]


@dataclass(frozen=True, eq=False)
class Bounds:
    """For each limit, the least and the most that its level may be."""

    lower: Floats
    upper: Floats
    tolerances: Floats

    def moved(self, index: int, lower: float, upper: float) -> Bounds:
        is_moved = np.arange(len(self.upper)) == index
        return replace(
            self,
            lower=np.where(is_moved, lower, self.lower),
            upper=np.where(is_moved, upper, self.upper),
        )

    def hold(self, levels: Floats) -> Mask:
        too_high = levels > self.upper + self.tolerances
        too_low = levels < self.lower - self.tolerances
        return np.asarray(~(too_high | too_low).any(axis=1))


class Surrogate:
    """Its `limits` are the declared ones, and then those that have a model."""

    def __init__(self, history: History) -> None:
        history, self.objective = without_diverged(history)
        self.history = history
        self.coordinates = history.coordinates
        self.declared = declared = Declared(history)
        self.unpriced = dict(declared.unpriced)
        modelled = []
        for limit in measured_limits(history, {*self.unpriced, *(a.name for a in declared.limits)}):
            count = np.count_nonzero(~np.isnan(limit.tried))
            if count < _LEAST_MEASUREMENTS:
                self.unpriced[limit.name] = f"Too few trials have measured it: {count}."
            elif limit.why_unpriced:
                self.unpriced[limit.name] = limit.why_unpriced
                modelled += _as_flag(limit.tried)
            else:
                modelled.append(limit)
        for excess in declared.functions.values():
            modelled += _as_flag(excess)
        modelled += _as_flag(_crashes(history))
        self.limits = declared.limits + modelled

        self.models = {
            index: model_of(history, limit.tried).process
            for index, limit in enumerate(modelled, start=len(declared.limits))
        }
        self._activation = ActivationModel(
            history.points[history.has_value], self.coordinates.axes.unordered
        )
        self.tried = self._tried()
        self.today = Bounds(
            lower=np.array([each.bound if each.is_equality else -np.inf for each in self.limits]),
            upper=np.array([each.highest(each.bound) for each in self.limits]),
            tolerances=np.array([each.tolerance for each in self.limits]),
        )

    def masked(self, unit: Floats) -> Floats:
        """With NaN for the parameters that the objective would not ask for."""
        return self._activation.masked(unit)

    def at(self, unit: Floats) -> Points:
        """Those of these points, which lie on the grids, that keep the logic."""
        values = self.coordinates.values_at(unit)
        kept = self.declared.keeps_logic(values)
        scores, measured = self.expected(unit[kept])
        levels = np.column_stack([self.declared.levels(values[kept]), measured])
        return Points(unit[kept], levels, scores, np.zeros(len(scores), dtype=bool))

    def expected(self, unit: Floats) -> tuple[Floats, Floats]:
        """The objective's scores, and the levels of the limits that have a model."""
        X = self.coordinates.features(unit)
        levels = [model.warp.values(model.mean(X)) for model in self.models.values()]
        return self.objective.mean(X), np.reshape(levels, (len(levels), len(X))).T

    def _tried(self) -> Points:
        """The trials that have a value and keep the logic, with the levels that they measured."""
        history = self.history
        levels = np.reshape([each.tried for each in self.limits], (-1, len(history.trials))).T
        are_broken = (levels > np.array([each.bound for each in self.limits])).any(axis=1)
        is_usable = history.has_value & (history.is_valid | are_broken)
        is_usable &= history.is_valid | self.declared.keeps_logic(history.values)
        self.positions_tried = np.flatnonzero(is_usable)  # In the history.
        scores = self.objective.mean(history.features[is_usable])
        are_tried = np.ones(len(scores), dtype=bool)
        return Points(history.points[is_usable], levels[is_usable], scores, are_tried)


def _as_flag(excess: Floats) -> list[Limit]:
    """A limit that keeps the search from where trials broke it, if any did."""
    if not (excess > 0).any() or not (excess <= 0).any():
        return []
    flags = np.where(np.isnan(excess), np.nan, np.where(excess > 0, 1.0, -1.0))
    return [Limit("", bound=0.0, sign=1, span=2.0, tried=flags, why_unpriced="It is a flag.")]


def _crashes(history: History) -> Floats:
    """Positive for a trial that failed or diverged. A pruned one says nothing either way."""
    are_pruned = np.array([trial.state == TrialState.PRUNED for trial in history.trials])
    return np.where(are_pruned, np.nan, np.where(history.losses < np.inf, -1.0, 1.0))
