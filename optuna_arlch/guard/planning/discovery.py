"""Chooses values while the ranges of the parameters still to come are not known."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.empty_sums import NeededSum
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.guard.inference.inferred_space import InferredSpace
from optuna_arlch.guard.inference.likely_switches import is_flag, off_levels
from optuna_arlch.guard.problem import numbers_in
from optuna_arlch.numerics.polytope import EmptyPolytopeError
from optuna_arlch.space.axes import Axes, Axis, has_few_levels, levels_of
from optuna_arlch.space.linear.projector import Projector
from optuna_arlch.space.linear.relaxation import Relaxation

_WIDER = (1, 30, 1000)  # Guesses at an unseen range, in widths of a seen one beyond each end.
_JITTER = 0.1  # Workers that discover at the same time should not all land on one point.
_FIRM = 1e-6  # A scale that makes a value the last to give way.


class Discovery:
    """For one trial. It guesses at a whole point once, and again only when the guess fails."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._guess: Floats | None = None  # By column, since a bare matrix's names change.

    def value(
        self,
        rows: Rows,
        name: str,
        axes: Mapping[str, Axis],
        given: Mapping[str, float],
        proposed: float,
    ) -> float:
        """The value that leaves the others most room, or `proposed` if none of them cares."""
        axis = axes[name]
        j = rows.column[name]
        x = np.array([given.get(p, np.nan) for p in rows.params], dtype=float)
        x[j] = np.nan
        held = ~np.isnan(x)
        a = rows.A[:, j]
        waiting = ~held
        waiting[j] = False
        still_open = (a != 0) & (rows.uses @ waiting)
        down, up = (still_open & ((sign * a > 0) | rows.equal) for sign in (1, -1))
        if not (down.any() and up.any()):
            end = axis.low if down.any() else axis.high if up.any() else None
            return self._within(rows[(a != 0) & ~still_open], j, x, axis, end, proposed)

        # Orderings rest on the guess alone, whereas a budget is safe only at its lower end.
        is_budget = down & (rows.b > 0) & rows.are_sums & (a > 0)
        is_thrifty = is_budget.any() and not (rows.b[up].any() or rows.equal[up].any())
        guess = self._guess
        if guess is None or len(guess) != len(x):
            guess = self._first_guess(rows, j, axes, x, is_thrifty)
        elif is_thrifty or (guess != x)[held].any() or axis.nearest(guess[j]) != guess[j]:
            guess = self._next_guess(rows, j, axes, np.where(held, x, guess), held, is_thrifty)
        self._guess = guess
        return (axis.low + axis.high) / 2 if guess is None else float(guess[j])

    def _within(
        self, closed: Rows, j: int, x: Floats, axis: Axis, end: float | None, proposed: float
    ) -> float:
        """`end`, or else the proposed value, as far as the rows that this value closes allow."""
        a = closed.A[:, j]
        limits = (closed.b - closed.A @ np.nan_to_num(x)) / a
        low = float(limits.max(where=(a < 0) | closed.equal, initial=axis.low))
        high = float(limits.min(where=(a > 0) | closed.equal, initial=axis.high))
        if end is None and low < high and not low <= proposed <= high:
            return self._rng.uniform(low, high)
        return min(max(proposed if end is None else end, low), high)

    def _first_guess(
        self, rows: Rows, j: int, axes: Mapping[str, Axis], x: Floats, is_thrifty: bool
    ) -> Floats | None:
        for guessed in _guessed_axes(rows, j, axes, x):
            try:
                relaxation = Relaxation(rows, guessed)
            except EmptyPolytopeError:
                continue
            target = relaxation.centre.copy()
            room = min(target[j] - guessed.low[j], guessed.high[j] - target[j])
            target[j] += self._rng.uniform(-_JITTER, _JITTER) * room
            projector = Projector(rows, guessed, relaxation.implied)
            guess = _nearest(projector, target, relaxation.widths, j, is_thrifty)
            if guess is not None:
                return guess
        return None

    def _next_guess(
        self,
        rows: Rows,
        j: int,
        axes: Mapping[str, Axis],
        last: Floats,
        held: Mask,
        is_thrifty: bool,
    ) -> Floats | None:
        """Near the last one, which is far cheaper than a new centre."""
        x = np.where(held, last, np.nan)
        guessed = next(_guessed_axes(rows, j, axes, x))
        projector = Projector(rows, guessed)
        widths = np.where(guessed.low < guessed.high, guessed.high - guessed.low, 1)
        guess = _nearest(projector, last, widths, j, is_thrifty)
        return self._first_guess(rows, j, axes, x, is_thrifty) if guess is None else guess


def _guessed_axes(rows: Rows, j: int, axes: Mapping[str, Axis], x: Floats) -> Iterator[Axes]:
    """Unseen ranges as that of column j, then ever wider. Values in x are constants."""
    axis = axes[rows.params[j]]
    width = axis.high - axis.low
    wider = [Axis(axis.low - k * width, axis.high + k * width) for k in _WIDER]
    if axis.low >= 0:
        wider.insert(0, Axis(0.0, axis.high + width))
    for guess in [axis, *wider]:
        yield Axes(
            {
                p: axes.get(p, guess) if np.isnan(value) else Axis.constant(value, axes.get(p))
                for p, value in zip(rows.params, x.tolist(), strict=True)
            }
        )


def _nearest(
    projector: Projector, target: Floats, scales: Floats, j: int, is_thrifty: bool
) -> Floats | None:
    if is_thrifty:
        target = target.copy()
        scales = scales.copy()
        target[j] = projector.axes.low[j]
        scales[j] = _FIRM * scales[j]
    return projector.nearest(target, scales)


def revealing_choice(
    inferred: InferredSpace,
    name: str,
    distribution: BaseDistribution,
    given: Mapping[str, Any],
    proposed: Any,
) -> Any:
    """The first trial's value for a flag or a small count, which may switch parameters on.

    A parameter that stays away after it has come can break a sum. One that comes after it has
    stayed away cannot. So begin with as few as the values so far allow, but not with none.
    """
    levels = levels_of(distribution) or ()
    rows = inferred.rows
    numbers = numbers_in(given)
    x = np.array([numbers.get(p, np.nan) for p in rows.params], dtype=float)
    is_broken = FeasibilityCheck(rows.linear, np.ones(len(x), dtype=bool)).excess(x) > 0
    is_short = any(_is_short(rows, needed, given) for needed in rows.needed_sums)
    wants_terms = is_broken.any() or is_short

    guessed_off = {level for each in inferred.guesses if each.switch == name for level in each.off}
    if guessed_off and (wants_terms or name in inferred.gates):
        on = [level for level in levels if level not in guessed_off]
        return proposed if proposed in on or not on else on[-1]
    if wants_terms and is_flag(name, distribution):
        return next(level for level in levels if level not in off_levels(name, distribution))

    is_count = isinstance(levels, range)
    if not (has_few_levels(distribution) and (is_count or all(type(v) is bool for v in levels))):
        return proposed
    if is_broken.any():
        return max(levels)
    is_open = rows.are_sums & (rows.uses @ np.isnan(x))
    # Whether an upper limit needs a negative term is not known yet, and a flag costs nothing.
    needs_terms = is_open & (rows.equal | (rows.b < 0)) if is_count else is_open
    return min(levels) if needs_terms.any() else proposed


def _is_short(rows: Rows, needed: NeededSum, given: Mapping[str, Any]) -> bool:
    """Whether the sum has no term yet, or is a formula that its terms so far break."""
    if not any(term <= given.keys() for term in needed.terms):
        return True
    rule = rows.rule_at(needed.row)
    return rule is not None and rule.excess(given) > 0
