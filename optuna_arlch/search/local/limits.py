"""What the trials around a centre say of where the measured limits hold, and where runs die."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.models.edge import Edge
from optuna_arlch.models.local_limits import LimitRegression
from optuna_arlch.search.local.interpolation_set import InterpolationSet
from optuna_arlch.search.local.window import Window, is_constant
from optuna_arlch.settings import EdgeSettings
from optuna_arlch.settings import LocalLimitSettings as Settings

_TINY = 1e-150  # An error is never zero, so that one can divide by it.


@dataclass(frozen=True, eq=False)
class LocalLimits:
    """Models of all that can make a trial invalid. Steps are from the centre, one a row."""

    models: Sequence[LimitRegression | Edge]
    offset: Floats | float = 0.0  # From the centre of the models to that of the steps.

    @classmethod
    def around(cls, window: Window, slot: int) -> LocalLimits | None:
        """None if nothing is in the way. A limit gets a model once a trial has broken it."""
        if not window.has_invalid_trials:
            return None
        broken = [excesses for excesses in window.excesses.values() if (excesses > 0).any()]
        told = [_measurements_and_failures(excesses) for excesses in broken]
        graded = [measurements for measurements, _ in told]
        regressions = [model for model in _regressions(window, slot, graded) if model]
        have_run = window.have_crashed | window.have_survived
        edges = [
            _edge(window, slot, window.have_crashed, have_run, EdgeSettings.EVIDENCE_FOR_CRASHES)
        ]
        evidence = EdgeSettings.EVIDENCE_FOR_A_LIMIT
        for excesses, (measurements, has_failed) in zip(broken, told, strict=True):
            foreseeing = () if np.isnan(measurements).all() else regressions
            edges.append(_edge(window, slot, has_failed, ~np.isnan(excesses), evidence, foreseeing))
        models: list[LimitRegression | Edge] = [*regressions, *filter(None, edges)]
        return cls(models) if models else None

    def centred_at(self, step: Floats) -> LocalLimits:
        return LocalLimits(self.models, self.offset + step)

    def predict(self, steps: Floats) -> tuple[Floats, Floats]:
        """Means and errors by limit and by step, in each model's own units. Up to 0 holds."""
        predictions = [model.predict(self.offset + steps) for model in self.models]
        is_one = len(predictions) == 1
        means, errors = predictions[0] if is_one else np.concatenate(predictions, axis=1)
        return means, errors + _TINY

    def risks(self, steps: Floats) -> Floats:
        """For each step, by how many errors the most doubtful limit is expected to break."""
        means, errors = self.predict(steps)
        return np.asarray((means / errors).max(axis=0))


def _measurements_and_failures(excesses: Floats) -> tuple[Floats, Mask]:
    """The excesses that tell how far the limit is, or else NaN; and the others that broke it.

    Infinity tells only the side. So does one value for all trials on a side, as in a flag of ±1,
    a violation that is clipped at 0, or a huge number that stands for any failure.
    """
    is_broken = excesses > 0
    is_graded = np.isfinite(excesses)
    holds = excesses <= 0
    if is_constant(excesses[holds]):
        is_graded[:] = False
    elif is_constant(excesses[is_broken]):
        is_graded &= holds
    return np.where(is_graded, excesses, np.nan), is_broken & ~is_graded


def _edge(
    window: Window,
    slot: int,
    has_failed: Mask,
    is_known: Mask,
    least_evidence: float,
    regressions: Sequence[LimitRegression] = (),
) -> Edge | None:
    """From the failures that no regression foresees. A second, cruder model would bar the way."""
    if has_failed[slot] or np.count_nonzero(has_failed) < EdgeSettings.LEAST_FAILURES:
        return None
    points = InterpolationSet.around(window, slot, is_known, EdgeSettings.MAX_POINTS)
    has_failed = has_failed[points.slots]
    is_foreseen = np.zeros_like(has_failed)
    for regression in regressions:
        means, _ = regression.predict(points.steps)
        is_foreseen |= has_failed & (means > 0).any(axis=0)
    if np.count_nonzero(has_failed & ~is_foreseen) < EdgeSettings.LEAST_FAILURES:
        return None
    return Edge.fit(points.steps[~is_foreseen], has_failed[~is_foreseen], least_evidence)


def _regressions(
    window: Window, slot: int, columns: Sequence[Floats]
) -> Iterator[LimitRegression | None]:
    """One for each set of trials that measured some limits, which mostly is one for all."""
    groups: dict[bytes, list[Floats]] = {}
    for column in columns:
        if not np.isnan(column[slot]):
            groups.setdefault(np.isnan(column).tobytes(), []).append(column)
    for group in groups.values():
        size = min(
            Settings.POINTS_PER_COORDINATE * (window.domain.dimension + 2), Settings.MAX_POINTS
        )
        points = InterpolationSet.around(window, slot, ~np.isnan(group[0]), size)
        excesses = np.transpose(group)[[slot, *points.slots]]
        excesses = _nearest_limits(excesses)
        if excesses.size:
            yield LimitRegression.fit(points.steps, excesses)


def _nearest_limits(excesses: Floats) -> Floats:
    """The columns of those limits that a step may reach. The centre is in the first row."""
    halves = excesses / 2  # The difference of huge values could overflow.
    spreads = np.abs(halves - halves[0]).max(axis=0)
    is_near = (spreads > 0) & (-halves[0] / Settings.OUT_OF_REACH < spreads)
    slacks = -halves[0, is_near] / spreads[is_near]
    return excesses[:, is_near][:, np.argsort(slacks, kind="stable")[: Settings.MAX_LIMITS]]
