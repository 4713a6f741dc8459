"""Brings the global model's candidates within the rules."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.search.encoding import Encoding
from optuna_arlch.search.presence import Presence

_MAX_FOR_FUNCTIONS = 100  # Each point costs a call.
_ENOUGH = 0.2  # If a smaller share passes, some are repaired one by one, which is slow.
_MAX_REPAIRED = 4


def onto_rules(points: Floats, encoding: Encoding, presence: Presence, free: Mask) -> Floats:
    """Those that pass, and what can cheaply be made of the others, in their order."""
    book, region, cube = encoding.book, encoding.region, encoding.cube
    assert book is not None
    if not all(isinstance(rule, Formula) for rule in book.rules):
        points = points[:: 1 + len(points) // _MAX_FOR_FUNCTIONS]
    passes = book.passes(encoding.values(presence.masked(points)))
    if passes.all() or region is None or (ruled := region.ruled) is None:
        return points[passes]

    # The region has the parameters in rows only, and with all of them there.
    columns = np.array([encoding.axes.names.index(name) for name in region.axes.names])
    values, failing = encoding.values(points), np.flatnonzero(~passes)
    for listing in ruled.listings.values():
        if free[own := columns[listing.columns]].all():
            values[np.ix_(failing, own)] = listing.nearest_to_each(values[np.ix_(failing, own)])
            passes[failing] = book.passes(values[failing])
    if passes.mean() < _ENOUGH:
        held = ~free[columns]
        for i in np.flatnonzero(~passes)[:_MAX_REPAIRED].tolist():
            target = values[i, columns]
            x = ruled.nearest(target, ruled.unit_scales(target, held), held, thorough=False)
            if x is not None:
                values[i, columns], passes[i] = x, True
    points = points.copy()
    points[failing] = cube.rounded(cube.to_unit(values[failing]))
    return points[passes]
