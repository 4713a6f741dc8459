"""The point proposed for one trial, and the way past points that are known already."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.history.outcome import Outcome
from optuna_arlch.history.record import Draws, ModelStep
from optuna_arlch.run.archive import Archive
from optuna_arlch.space.placer import Placed, Placer

_MAX_SKIPPED = 20
_WIDER_DRAWS = 24
# Where local moves keep failing to find a grid point, more draws are slow and find little.
_MAX_FALLBACKS = 4


@dataclass(slots=True, eq=False)
class Proposal:
    placed: Placed
    origin: str = "sample"
    # Samples that were drawn first, and led to points whose outcome is known.
    skipped: tuple[tuple[Placed, Outcome], ...] = ()
    step: ModelStep | None = None

    def draws(self, state: int, frame: int, restarts: int) -> Draws:
        drawn = [placed.repaired for placed, _ in self.skipped] + [self.placed.repaired]
        samples = np.array([repaired.sample for repaired in drawn])
        distances = np.array([repaired.distance for repaired in drawn])
        known = tuple(outcome for _, outcome in self.skipped)
        return Draws(state, frame, restarts, samples, distances, known, self.origin, self.step)


def first_new_point(
    placer: Placer, first: Placed, rng: np.random.Generator, archive: Archive, popsize: int
) -> Proposal:
    """`first`, or if the archive has it, another of this Gaussian, or else of a wider one."""
    placed, n = first, placer.space.dimension
    # Floats on a face that is no vertex almost surely make a new point.
    if n == 0 or (placer.space.is_continuous and 0 < first.repaired.n_active < n):
        return Proposal(first)
    skipped: list[tuple[Placed, Outcome]] = []
    tolerance = 1e-14 + 1e-10 * np.minimum(placer.deviations, 1)
    fallbacks, popsize = 0, min(popsize, _MAX_SKIPPED)
    for attempt in range(1, popsize + _WIDER_DRAWS):
        taken, outcome = archive.look_up(placed.values, tolerance)
        if not taken:
            return Proposal(placed, "sample" if attempt <= popsize else "wide", tuple(skipped))
        if outcome is not None and attempt <= popsize and not placed.is_fallback:
            skipped.append((placed, outcome))
        fallbacks += placed.is_fallback
        if fallbacks > _MAX_FALLBACKS:
            break
        z = rng.standard_normal(n)
        if attempt < popsize:
            placed = placer.draw(z, rng, thorough=placed.is_fallback and fallbacks == 1)
        else:
            sample = _wider(placer, z, (attempt - popsize + 1) / _WIDER_DRAWS, rng)
            placed = placer.place(sample, thorough=False)
    # Everything within reach has been tried, so a repeat it is.
    return Proposal(first, "wide", tuple(pair for pair in skipped if pair[0] is not first))


def _wider(placer: Placer, z: Floats, progress: float, rng: np.random.Generator) -> Floats:
    """A sample that spreads from the Gaussian over the whole ranges as `progress` goes to 1."""
    if progress > 0.5:
        return rng.uniform(size=len(z))
    gaussian = placer.gaussian
    growth = max(2.0, 0.5 / gaussian.deviations.max()) ** (2 * progress)
    return gaussian.sample(growth * z)
