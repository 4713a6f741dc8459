"""Candidates in a region so thin that nearly all mutations leave it, beyond any cheap repair."""

from __future__ import annotations

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.search.bayesian.encoding import Encoding
from optuna_arlch.settings import ThinRegionSettings as Settings
from optuna_arlch.space.moves.chain import neighbours
from optuna_arlch.space.region import Region


class ThinRegion:
    """Makes candidates by moves from feasible points. All points are the encoding's."""

    def __init__(self, encoding: Encoding, region: Region) -> None:
        self._encoding = encoding
        self._region = region
        self._columns = encoding.region_columns[region.moves.columns]
        self._moves = region.moves
        self._has_floats = not region.axes.discrete[region.moves.columns].all()
        self._has_others = bool(np.delete(encoding.varies, self._columns).any())

    def contains(self, points: Floats) -> Mask:
        """By the rows and formulas, if all parameters come."""
        return self._moves.violation.are_none(self._encoding.to_region(points))

    def random(self, anywhere: Floats, rng: np.random.Generator) -> Floats:
        """These points, with feasible values for the parameters in rows."""
        return self._encoding.from_region(rng.choice(self._region.survey, len(anywhere)), anywhere)

    def mutated(
        self, parents: Floats, chosen: Floats, mutated: Floats, hops: int, rng: np.random.Generator
    ) -> Floats:
        """`mutated` came from `chosen`, which are of the `parents`. Most get moves instead."""
        count = len(mutated)
        values = self._encoding.to_region(parents)
        owners = np.flatnonzero(self._moves.violation.are_none(values))
        values = values[owners]
        found = []
        for _ in range(hops):
            if not len(owners):
                break
            budget = min(
                Settings.TRIES * count // hops, Settings.MAX_ENTRIES // len(self._region.axes)
            )
            values, sources = neighbours(self._moves, values, budget // len(owners) + 1, rng)
            owners = owners[sources]
            found.append(self._encoding.from_region(values, parents[owners]))
        if not found:
            return mutated
        moved = rng.permutation(np.vstack(found))
        moved = moved[: int(count * (Settings.MOVED_SHARE if self._has_floats else 1))]
        if self._has_others:
            # A third of the candidates change only the parameters that are in no row.
            others = mutated[: count // 3].copy()
            others[:, self._columns] = chosen[: count // 3, self._columns]
            moved = np.vstack([moved[: len(moved) * 2 // 3 + 1], others])
        return np.vstack([moved, mutated[len(moved) :]]) if self._has_floats else moved
