"""Guesses which parameters the objective would leave out, for many points at once.

The guard learns this too, but only for parameters in rows, and with the care that a promise needs.
A wrong guess here costs the model some accuracy and nothing else.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats, Mask

_MAX_SWITCHES = 3  # For one parameter.
_FEW_LEVELS = 12


@dataclass(frozen=True, eq=False)
class _Switch:
    """A column whose values `off`, and any up to `below` or from `above` on, leave others out."""

    column: int
    off: Floats
    below: float
    above: float

    def is_off(self, points: Floats) -> Mask:
        x = points[:, self.column]
        listed = (x[:, None] == self.off).any(axis=1)
        return np.asarray(listed | (x <= self.below) | (x >= self.above) | np.isnan(x))


class ActivationModel:
    """From the points of trials that ran their course, in which absent values are NaN."""

    def __init__(self, examples: Floats, unordered: Mask) -> None:
        came = ~np.isnan(examples)
        self._never = np.flatnonzero(~came.any(axis=0) & (len(examples) > 0))
        groups: dict[bytes, list[int]] = {}
        # A switch comes more often than what it switches, so this puts it first.
        for j in np.argsort(-came.sum(axis=0), kind="stable").tolist():
            if came[:, j].any() and not came[:, j].all():
                groups.setdefault(came[:, j].tobytes(), []).append(j)
        self._rules = [
            (columns, switch)
            for columns in groups.values()
            for switch in _switches(examples, came[:, columns[0]], unordered)
        ]

    def masked(self, points: Floats) -> Floats:
        """The points with NaN for the parameters that they would not have."""
        points = points.copy() if self._rules or len(self._never) else points
        points[:, self._never] = np.nan
        for columns, switch in self._rules:
            points[np.flatnonzero(switch.is_off(points))[:, None], columns] = np.nan
        return points


def _switches(examples: Floats, came: Mask, unordered: Mask) -> list[_Switch]:
    """A few that explain the absences. Columns with many levels do so by chance, and come last."""
    present = examples[came]
    absent = examples[~came]
    may_switch = ~np.isnan(present).any(axis=0) & ~np.isnan(absent).all(axis=0)
    offers = []
    for j in np.flatnonzero(may_switch).tolist():
        on = np.unique(present[:, j])
        others = np.unique(absent[~np.isnan(absent[:, j]), j])
        if unordered[j] or len(np.union1d(on, others)) <= min(_FEW_LEVELS, len(examples) // 2):
            offers.append((1.0, _Switch(j, np.setdiff1d(others, on), -np.inf, np.inf)))
        else:
            below = others.max(where=others < on[0], initial=-np.inf)
            above = others.min(where=others > on[-1], initial=np.inf)
            offers.append((0.5, _Switch(j, np.zeros(0), below, above)))
    chosen: list[_Switch] = []
    while offers and len(absent) and len(chosen) < _MAX_SWITCHES:
        worth, best = max(((w * s.is_off(absent).sum(), s) for w, s in offers), key=lambda p: p[0])
        if worth < len(absent) / (2 * _MAX_SWITCHES):
            break
        chosen.append(best)
        absent = absent[~best.is_off(absent)]
    return chosen
