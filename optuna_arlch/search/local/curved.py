"""Rows in unit coordinates: flat where they can be, and repaired by linearisation where not."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from optuna_arlch.arrays import EPS, Floats, Mask
from optuna_arlch.cma.repair import Repair, Repaired
from optuna_arlch.constraints.rules import Rule
from optuna_arlch.numerics.least_distance import least_distance
from optuna_arlch.numerics.polytope import HalfSpaces
from optuna_arlch.space.frame import Scaling
from optuna_arlch.space.nonlinear.disjuncts import active_disjuncts, linearised
from optuna_arlch.space.nonlinear.rulebook import Rulebook
from optuna_arlch.space.nonlinear.tangents import Tangents

_LINEARISATIONS = 8
_ROUNDING = 64 * EPS  # Of a formula, as a share of its size.


class Linearisation(NamedTuple):
    """Functions of the unit coordinates that must not be positive, or be 0 where `equal`."""

    excess: Floats
    gradients: Floats
    rounding: Floats
    equal: Mask


Curves = Callable[[Floats], Linearisation]


def flatten(rows: HalfSpaces, scaling: Scaling) -> tuple[HalfSpaces, Mask]:
    """The rows that are linear in unit coordinates, written in them, and which rows those are."""
    A = rows.A.copy()
    b = rows.b.copy()
    bulk = rows.bulk.copy()
    logs = (A != 0) & scaling.log
    flat: Mask = np.count_nonzero(logs, axis=1) == 0
    for i in np.flatnonzero(~flat & (logs == (A != 0)).all(axis=1)):
        # A limit on one value, or on the ratio of two, compares two products: take logarithms.
        terms = np.append(A[i, logs[i]], -b[i])
        terms = terms[terms != 0]
        if len(terms) == 2 and terms.min() < 0 < terms.max():
            A[i] = np.sign(A[i])
            b[i] = np.log(-terms.min()) - np.log(terms.max())
            bulk[i] = 2
            flat[i] = True
    A = A[flat]
    b = b[flat]
    bulk = bulk[flat]
    bulk += np.abs(A) @ np.abs(scaling.start)
    return HalfSpaces(A * scaling.width, b - A @ scaling.start, bulk), flat


class CurvedRows:
    """Rows that are linear in the user's units, but not in log-scaled coordinates."""

    def __init__(self, rows: HalfSpaces, equal: Mask, scaling: Scaling) -> None:
        self._rows = rows
        self._equal = equal
        self._scaling = scaling
        self._positive = np.maximum(rows.A, 0)
        self._negative = np.maximum(-rows.A, 0)
        # The logarithm of a sum of exponentials is nearly flat, which saves Newton steps.
        self._by_ratio = (
            ~((rows.A != 0) @ ~scaling.log)
            & (self._positive.any(axis=1) | (rows.b < 0))
            & (self._negative.any(axis=1) | (rows.b > 0))
        )

    def __call__(self, unit: Floats) -> Linearisation:
        rows = self._rows
        by_ratio = self._by_ratio
        x = self._scaling.to_values(unit)
        excess = rows.A @ x - rows.b
        rounding = 4 * rows.rounding(x)
        left = np.where(by_ratio, self._positive @ x + np.maximum(-rows.b, 0), 1)
        right = np.where(by_ratio, self._negative @ x + np.maximum(rows.b, 0), 1)
        gradients = self._positive / left[:, None] - self._negative / right[:, None]
        excess = np.where(by_ratio, np.log(left / right), excess)
        gradients *= self._scaling.slopes(x)
        return Linearisation(excess, gradients, rounding / np.maximum(left, right), self._equal)


def curves_of_rules(
    book: Rulebook,
    rules: Sequence[Rule],
    scaling: Scaling,
    unit: Floats,
    deviations: Floats,
    rows: Curves | None,
) -> Curves:
    """`rows`, and the comparisons of the rules that must hold near this point.

    Only the coordinates that have deviations can move.
    """
    movable = deviations > 0
    axes = book.axes

    def tangents_at(unit: Floats) -> tuple[Tangents, Floats]:
        x = np.clip(scaling.to_values(unit), axes.low, axes.high)
        return Tangents(book, x, movable, by_ratio=True), scaling.slopes(x)

    first = tangents_at(unit)
    disjuncts = active_disjuncts(rules, first[0], deviations * first[1])

    def curves(point: Floats) -> Linearisation:
        tangents, slopes = first if point is unit else tangents_at(point)
        found = list(linearised(disjuncts, tangents))
        own = Linearisation(
            np.array([tangent.value for tangent, _ in found]),
            np.array([tangent.gradient for tangent, _ in found]).reshape(-1, len(unit)) * slopes,
            np.array([_ROUNDING * tangent.size for tangent, _ in found]),
            np.array([relation == "==" for _, relation in found], dtype=bool),
        )
        if rows is None:
            return own
        return Linearisation._make(map(np.concatenate, zip(rows(point), own, strict=True)))

    return curves


def onto_curves(curves: Curves, start: Repaired, repair: Repair) -> Repaired:
    """Go on from a point within the flat faces, until the curves hold too.

    This can stop short of them; the projector mends and checks every point.
    """
    faces = repair.polytope.faces
    unit = start.x
    n_active = start.n_active
    reached = None
    for _ in range(_LINEARISATIONS):
        excess, gradients, rounding, equal = curves(unit)
        if reached is None or len(reached) != len(equal):  # A rule can lose its value on the way.
            reached = equal
        miss = excess + np.where(equal, 0, 8 * rounding)
        reached = reached | (excess + rounding > 0)
        if (np.abs(miss) <= 6 * rounding)[reached].all():
            break
        flat_G, flat_length = repair.whitened_faces
        flat_h = np.maximum(faces.b - faces.A @ unit - 2 * faces.rounding(unit), 0) / flat_length
        curved_G = gradients @ repair.factor
        length = np.linalg.norm(curved_G, axis=1)
        moves = length > 1e-100
        reached &= moves
        G = np.vstack([flat_G, curved_G[moves] / length[moves, None]])
        h = np.append(flat_h, -miss[moves] / length[moves])
        # As in Eq. (5), first stay on every row that has been reached; then as in Eq. (6).
        on_all = np.append(flat_h < 1e-9, reached[moves])
        tolerance = np.full(len(h), 1e-12)
        step = least_distance(G, h, tolerance, on_all)
        if step is None:
            reached = equal & moves
            step = least_distance(G, h, tolerance, np.append(flat_h < 0, reached[moves]))
        if step is None or (flat_G @ step - flat_h > 1e-6).any():
            break
        unit = unit + repair.factor @ step
        n_active = min(int(on_all.sum()), len(step))
    if unit is start.x:
        return start
    gaussian = repair.gaussian
    u = gaussian.whiten(unit[repair.polytope.hull.free]) - gaussian.whiten(start.sample)
    return Repaired(start.sample, unit, float(u @ u), n_active)
