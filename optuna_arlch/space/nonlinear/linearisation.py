"""Moves a point onto its rules by repeated linearisation, as in Sakamoto and Akimoto's ARCH."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from optuna_arlch.arrays import EPS, Floats, Mask
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Rule
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.linear.projection import relaxed_step, snap_to_ends
from optuna_arlch.space.nonlinear.disjuncts import active_disjuncts, linearised
from optuna_arlch.space.nonlinear.rulebook import Rulebook
from optuna_arlch.space.nonlinear.tangents import Tangent, Tangents

_MAX_STEPS = 25
# A step that is longer than this share of the last is a setback, and a few end the search.
_CONTRACTION = 0.8
_MAX_SETBACKS = 2
_DAMPINGS = (1.0, 0.3, 0.03)  # Far from a curve, its tangent may miss the ranges.
_MARGIN = 64 * EPS  # As a share of a comparison's size.
# A strict comparison must survive a cast to single precision, so it gets both of these gaps.
_STRICT_MARGIN = 2.0**-22  # As a share of its size.
_STRICT_GAP = 2e-9  # As a share of the ranges.


def sequential_linearisation(
    book: Rulebook,
    linear: Rows,
    rules: Sequence[Rule],
    x: Floats,
    scales: Floats,
    movable: Mask,
    rng: np.random.Generator | None = None,
) -> Iterator[tuple[Floats, Mask]]:
    """Each step's point and the values that it has put on a limit, while the steps shrink."""
    axes = book.axes
    disjuncts = None
    last_length = np.inf
    setbacks = 0
    for _ in range(_MAX_STEPS):
        tangents = Tangents(book, x, movable)
        # Branches that were chosen by chance are kept. Otherwise each step takes the nearest.
        if disjuncts is None or rng is None:
            disjuncts = active_disjuncts(rules, tangents, scales, rng)
        box, others = _limits(axes, list(linearised(disjuncts, tangents)))
        if (box.low > box.high).any():
            return
        free = movable & ~axes.unordered & (box.low < box.high)
        start = np.where(movable, np.clip(x, box.low, box.high), x)
        steps = (_step(linear, others, box, x, start, scales, free, each) for each in _DAMPINGS)
        if (moved := next((step for step in steps if step is not None), None)) is None:
            return
        length = (np.abs(moved - x) / scales).max()
        moved = np.where(free, snap_to_ends(moved, box, 1e-11 * scales * length), start)
        yield moved, movable & ((moved == box.low) | (moved == box.high))
        setbacks += length > _CONTRACTION * last_length
        if (moved == x).all() or setbacks > _MAX_SETBACKS:
            return
        x = moved
        last_length = length


def _limits(
    axes: Axes, tangents: list[tuple[Tangent, str]]
) -> tuple[Axes, list[tuple[Tangent, str]]]:
    """A limit on one parameter narrows its range, and so is met exactly. Returns the others too."""
    box = axes.between(axes.low.copy(), axes.high.copy())
    others = []
    widths = np.where(axes.log, 0, axes.high - axes.low)
    for tangent, relation in tangents:
        (moving,) = tangent.gradient.nonzero()
        slopes = np.abs(tangent.gradient)
        if not len(moving):
            continue
        strict_gap = _STRICT_MARGIN * tangent.size + _STRICT_GAP * float(slopes @ widths)
        gap = strict_gap if relation == "<" else 0.0
        if tangent.offset is None or slopes[moving].tolist() != [1]:
            margin = gap + _MARGIN * tangent.size * (relation != "==")
            others.append((tangent._replace(value=tangent.value + margin), relation))
            continue
        j = moving[0]
        sign = tangent.gradient[moving[0]]
        limit = -sign * (tangent.offset + gap) + 0.0
        if sign > 0 or relation == "==":
            box.high[j] = min(box.high[j], limit)
        if sign < 0 or relation == "==":
            box.low[j] = max(box.low[j], limit)
    return box, others


def _step(
    linear: Rows,
    tangents: list[tuple[Tangent, str]],
    box: Axes,
    x: Floats,
    start: Floats,
    scales: Floats,
    free: Mask,
    damping: float,
) -> Floats | None:
    """From `start` onto the linear rows, and onto the tangents at x as far as `damping` says."""
    rows = linear
    if tangents:
        G = np.array([tangent.gradient for tangent, _ in tangents])
        values = np.array([tangent.value for tangent, _ in tangents])
        equal = np.array([relation == "==" for _, relation in tangents])
        values = np.where(equal | (values > 0), damping * values, values)
        curved = Rows.plain(linear.params, [""] * len(G), G, G @ x - values)
        curved.equal[:] = equal
        rows = Rows.stacked([linear, curved]).over(linear.params)
    if not rows.uses[:, free].any():
        return start
    feasibility = FeasibilityCheck(rows, continuous=np.ones(len(x), dtype=bool))
    return relaxed_step(feasibility, box, start, scales, free, margin=2)
