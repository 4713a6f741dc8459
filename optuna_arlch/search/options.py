"""The arguments of `ARLCHSampler` that steer its search."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from optuna_arlch.cma.variants import VARIANTS, Variant


@dataclass(frozen=True)
class Options:
    sigma0: float | None
    popsize: int | None
    seed: int | None
    consider_pruned_trials: bool
    variant_name: str
    surrogate: bool | None

    @cached_property
    def has_models(self) -> bool:
        return self.variant_name == "tuned" if self.surrogate is None else self.surrogate

    @cached_property
    def variant(self) -> Variant:
        return VARIANTS[self.variant_name]

    @property
    def identity(self) -> tuple[Any, ...]:
        """Samplers that agree in this, and in the problem, share one search."""
        options = self.sigma0, self.popsize, self.consider_pruned_trials, self.variant_name
        # The default takes up a search that was stored without models, as format 1's default was.
        return options, bool(self.surrogate)
