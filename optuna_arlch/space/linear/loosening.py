"""Makes room in a region that the user's own fixed values have left empty."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from optuna_arlch.constraints.rows import Rows
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.region import Region, region_of


def loosened(rows: Rows, axes: Axes, fixed: Collection[str]) -> Region | None:
    """As `region_of`, after giving way on rows that the user's fixed values break.

    A broken row gets the lowest limit that the other rows and the ranges allow.
    """
    rows = rows.over(axes.names)
    if found := region_of(rows, axes):
        return found
    blamed = rows.using(list(fixed))
    if not blamed.any() or not region_of(rows[~blamed], axes):
        return None
    # A row that can still hold beside the others must do so.
    kept = ~blamed
    rest = np.flatnonzero(blamed)
    groups = [rest]
    broken = []
    while groups:
        group = groups.pop()
        kept[group] = True
        if not region_of(rows[kept], axes):
            kept[group] = False
            if len(group) == 1:
                broken.append(int(group[0]))
            else:
                groups += np.array_split(group, 2)[::-1]
    for i in broken:
        region = region_of(rows[kept], axes)
        assert region is not None
        x = region.witness
        widths = region.relaxation.widths
        # A target far along the row's normal projects onto the face where the row is least broken.
        normal = np.sign(rows.A[i] @ x - rows.b[i]) * np.sign(rows.A[i])
        least = region.projector.nearest(x - normal * (axes.high - axes.low), widths)
        x = x if least is None else least
        limits = rows.b.copy()
        strict = rows.strict.copy()
        limits[i] = rows.A[i] @ x
        strict[i] = False
        kept[i] = True
        rows = replace(
            rows, b=limits, b_size=np.maximum(rows.b_size, np.abs(limits)), strict=strict
        )
        kept[i] = region_of(rows[kept], axes) is not None
    return region_of(rows[kept], axes)
