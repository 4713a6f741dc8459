"""The techniques that each variant adds to the paper's algorithm."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Variant:
    """Settings of the one update. The defaults are the paper's."""

    negative_weights: bool = False
    diagonal_decoding: bool = False
    mirrored: bool = False
    orthogonal: bool = False
    elitist: bool = False  # The best point of the last generation competes once more.
    alpha_rate: float = 1.0  # Multiplies the exponent of Eq. (11).
    widest: float = math.inf  # The largest standard deviation, as a share of the region's extent.
    population_growth: int = 1
    # These three concern the sampler alone.
    first_sigma: float = 0.25
    centre_first: bool = False
    skip_known_points: bool = False


VARIANTS = {
    "paper": Variant(),
    "tuned": Variant(
        negative_weights=True,
        diagonal_decoding=True,
        mirrored=True,
        orthogonal=True,
        elitist=True,
        alpha_rate=3.0,
        widest=0.33,
        population_growth=2,
        first_sigma=0.17,
        centre_first=True,
        skip_known_points=True,
    ),
}


def variant_named(name: str) -> Variant:
    if not isinstance(name, str) or name not in VARIANTS:
        raise ValueError(f"`variant` must be one of {list(VARIANTS)}, but got {name!r}.")
    return VARIANTS[name]
