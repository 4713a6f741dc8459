"""Brings the global model's candidates within the rules."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.search.bayesian.activation import ActivationModel
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.space.nonlinear.rulebook import Rulebook

_MAX_FOR_FUNCTIONS = 100  # Each point costs a call.
_ENOUGH = 0.2  # If a smaller share passes, some are repaired one by one, which is slow.
_MAX_REPAIRED = 4
_BISECTIONS = 5


def onto_rules(
    points: Floats, encoding: Encoding, activation: ActivationModel, free: Mask
) -> Floats:
    """Those that pass, and what can cheaply be made of the others, in their order."""
    book = encoding.book
    region = encoding.region
    cube = encoding.cube
    assert book is not None
    has_functions = not all(isinstance(rule, Formula) for rule in book.rules)
    if has_functions:
        points = points[:: 1 + len(points) // _MAX_FOR_FUNCTIONS]
    passes = book.passes(encoding.values(activation.masked(points)))
    if passes.all() or region is None or (ruled := region.ruled) is None:
        return points[passes]

    # The region has the parameters in rows only, and with all of them there.
    columns = np.array([encoding.axes.names.index(name) for name in region.axes.names])
    values = encoding.values(points)
    failing = np.flatnonzero(~passes)
    for enumeration in ruled.enumerations.values():
        if free[own := columns[enumeration.columns]].all():
            values[np.ix_(failing, own)] = enumeration.nearest_to_each(values[np.ix_(failing, own)])
            passes[failing] = book.passes(values[failing])
    points = points.copy()
    points[failing] = cube.rounded(cube.to_unit(values[failing]))

    failing = np.flatnonzero(~passes)
    has_numbers = not region.axes.unordered.all()
    if 0 < len(failing) < len(points) and has_numbers and not has_functions:
        pulled = _pulled_in(points[failing], points[passes], book, encoding, activation)
        points[failing], passes[failing] = pulled

    if passes.mean() < _ENOUGH:
        held = ~free[columns]
        for i in np.flatnonzero(~passes)[:_MAX_REPAIRED].tolist():
            target = values[i, columns]
            x = ruled.nearest(target, ruled.unit_scales(target, held), held, thorough=False)
            if x is not None:
                values[i, columns] = x
                points[i] = cube.rounded(cube.to_unit(values[i]))
                passes[i] = True
    return points[passes]


def _pulled_in(
    outside: Floats, inside: Floats, book: Rulebook, encoding: Encoding, activation: ActivationModel
) -> tuple[Floats, Mask]:
    """Each on the boundary, by bisection from the nearest point inside; and whether that moved."""
    in_rows = book.rows.uses.any(axis=0)
    cube = encoding.cube
    nearest = inside[cdist(outside[:, in_rows], inside[:, in_rows]).argmin(axis=1)]
    start = np.where(in_rows, nearest, outside)
    way = np.where(encoding.unordered, 0, outside - start)
    shares = np.zeros((len(start), 1))
    for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
        tried = cube.rounded(start + (shares + step) * way)
        shares[book.passes(encoding.values(activation.masked(tried)))] += step
    return cube.rounded(start + shares * way), shares[:, 0] > 0
