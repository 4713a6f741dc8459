"""The feasible share of a region that cannot be counted."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from optuna_arlch.arrays import Floats
from optuna_arlch.region.findings import Deadline
from optuna_arlch.space.region import Region
from optuna_arlch.space.sampling import at_shares

ENOUGH_HITS = 100  # Among random points, for a standard error of a tenth of the share.
_PARTICLES = 500
_KEPT = 0.2  # At each level.
_MOVES = 12
_MAX_LEVELS = 400
_LEAST_SHARE = 1e-15  # Below it, the errors of the many levels add up to orders of magnitude.
_ACCEPTANCE = 0.35


def rare_share(region: Region, rng: np.random.Generator, deadline: Deadline) -> float:
    """By subset simulation (Au and Beck 2001), for a region that random points hardly ever hit.

    The share is a product of conditional shares, each within a lower limit on the violation than
    the last. Particles move as normal variables, whose distribution function gives the values.
    Returns 0 if the region was not reached, as one of no volume never is.
    """
    axes = region.axes
    violation = region.projector.violation

    def values(normal: Floats) -> Floats:
        return at_shares(axes, np.minimum(ndtr(normal), 1 - 1e-16), axes.low, axes.high)

    def violations(normal: Floats) -> Floats:
        return violation.totals(values(normal), np.ones(len(violation)))

    particles = rng.normal(size=(_PARTICLES, len(axes)))
    totals = violations(particles)
    share = 1.0
    step = 0.5
    for _ in range(_MAX_LEVELS):
        limit = np.quantile(totals, _KEPT)
        if limit == 0:
            # The violation knows nothing of functions, which have their say now.
            return share * float(region.projector.nearly_accepts(values(particles)).mean())
        # On a grid many particles tie at the limit, and keeping them all would be no progress.
        is_kept = totals < limit if limit == totals.max() else totals <= limit
        if not is_kept.any() or share < _LEAST_SHARE or deadline.has_passed:
            break
        limit = totals[is_kept].max()
        share *= float(is_kept.mean())
        parents = np.resize(np.flatnonzero(is_kept), _PARTICLES)
        particles = particles[parents]
        totals = totals[parents]
        for _ in range(_MOVES):
            # This move keeps the normal distribution, so only the limit can reject it.
            moved = np.sqrt(1 - step**2) * particles + step * rng.normal(size=particles.shape)
            after = violations(moved)
            is_accepted = after <= limit
            particles[is_accepted] = moved[is_accepted]
            totals[is_accepted] = after[is_accepted]
            step = min(step * np.exp(is_accepted.mean() - _ACCEPTANCE), 1)
    return 0.0
