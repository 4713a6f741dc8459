"""How the points came about that CMA-ES keeps track of. These words are stored with the trials."""

from optuna_arlch.storage.record import REPEAT

SAMPLE = "sample"  # Drawn from the Gaussian.
WIDE = "wide"  # Drawn from a wider one, as the Gaussian led only to known points.
SPREAD = "spread"  # Spread over the region, while all trials had failed.
ASIDE = "aside"  # On another branch of the objective than the one that the search runs in.

IN_GENERATIONS = (SAMPLE, WIDE, REPEAT)
