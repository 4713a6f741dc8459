"""The techniques that each variant adds to the paper's algorithm."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Variant:
    """Switches for the one update. With all of them off, it is the paper's."""

    negative_weights: bool = False
    diagonal_decoding: bool = False
    mirrored: bool = False
    orthogonal: bool = False
    count_active_rows: bool = False
    skip_known_points: bool = False
    population_growth: int = 1


VARIANTS = {
    "paper": Variant(),
    "tuned": Variant(
        negative_weights=True,
        diagonal_decoding=True,
        mirrored=True,
        count_active_rows=True,
        skip_known_points=True,
        population_growth=2,
    ),
}


def variant_named(name: str) -> Variant:
    if not isinstance(name, str) or name not in VARIANTS:
        raise ValueError(f"`variant` must be one of {list(VARIANTS)}, but got {name!r}.")
    return VARIANTS[name]
