"""The sampler's arguments, validated."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from optuna_arlch.constraints.check import Check
from optuna_arlch.constraints.declaration import Declaration
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.core.variants import VARIANTS, Variant
from optuna_arlch.errors import with_near_matches
from optuna_arlch.space.axes import Axes, Axis, is_number, is_numeric, row_axis
from optuna_arlch.space.conflicts import explain, refuse_contradictions
from optuna_arlch.space.region import region_with_point
from optuna_arlch.space.unseen import closed_rows


@dataclass(frozen=True, eq=False)
class Settings:
    declaration: Declaration
    search_space: Mapping[str, BaseDistribution]
    x0: Mapping[str, float]
    sigma0: float | None
    popsize: int | None
    seed: int | None
    consider_pruned_trials: bool
    variant_name: str
    surrogate: bool

    def __post_init__(self) -> None:
        rows = self.declaration.rows
        refuse_contradictions(rows)
        if self.search_space:
            for what, names in (("The constraints mention", rows.mentioned), ("`x0` has", self.x0)):
                if unknown := [name for name in names if name not in self.search_space]:
                    listed = with_near_matches(unknown, self.search_space)
                    raise ValueError(f"{what} {listed}, which `search_space` does not have.")
            axes = {name: row_axis(name, self.search_space[name]) for name in rows.mentioned}
            if region_with_point(rows, Axes(axes)) is None:
                raise explain(rows, Axes(axes))
        self.check_x0(rows, self.search_space)

    @cached_property
    def variant(self) -> Variant:
        return VARIANTS[self.variant_name]

    def config(self, fixed: Mapping[str, float]) -> str:
        """Names the search. Samplers with the same name share a state; the seed plays no part."""
        options = (self.sigma0, self.popsize, self.consider_pruned_trials, self.variant_name)
        rest = (options, self.surrogate, sorted(self.search_space.items()), sorted(fixed.items()))
        return f"{zlib.crc32(repr(rest).encode(), self._rows_checksum):08x}{self.x0_suffix}"

    @property
    def x0_suffix(self) -> str:
        return f"-{zlib.crc32(repr(sorted(self.x0.items())).encode()):08x}" if self.x0 else ""

    @cached_property
    def _rows_checksum(self) -> int:
        rows = self.declaration.rows
        table = np.column_stack([rows.A, rows.b, rows.equal, rows.strict]).astype("<f8")
        return zlib.crc32(table.tobytes(), zlib.crc32(repr((rows.params, rows.labels)).encode()))

    def check_x0(self, rows: Rows, ranges: Mapping[str, BaseDistribution]) -> None:
        """Raise if `x0` is infeasible, as far as these ranges show."""
        if not self.x0:
            return
        axes = {
            name: Axis.of(d) for name, d in ranges.items() if is_numeric(d, count_booleans=True)
        }
        for name, value in self.x0.items():
            if name in axes and not axes[name].low <= value <= axes[name].high:
                raise ValueError(
                    f"`x0` is infeasible: {value} is not {name} {axes[name].describe()}."
                )
        given = closed_rows(rows, self.x0).over(list(self.x0))
        x = np.array(list(self.x0.values()), dtype=float)
        broken = np.flatnonzero(Check(given, np.ones(len(x), dtype=bool)).report(x) > 0)
        if len(broken):
            raise ValueError(f"`x0` is infeasible: it breaks {given.labels[broken[0]]}.")
        if len(given) < len(rows) and all(name in axes for name in rows.mentioned):
            around = Axes(
                {p: Axis.constant(self.x0[p]) if p in self.x0 else axes[p] for p in rows.mentioned}
            )
            if not region_with_point(rows, around) and region_with_point(rows, Axes(axes)):
                raise ValueError(f"`x0` is infeasible. {explain(rows, around)}")


def as_search_space(search_space: Any) -> dict[str, BaseDistribution]:
    if search_space is None:
        return {}
    if not isinstance(search_space, Mapping) or not all(
        isinstance(name, str) and isinstance(distribution, BaseDistribution)
        for name, distribution in search_space.items()
    ):
        raise TypeError("`search_space` must map names to Optuna distributions.")
    return dict(search_space)


def as_x0(x0: Any) -> dict[str, float]:
    """The numbers in `x0`. Other choices may be there, as they are in `study.best_params`."""
    if x0 is None:
        return {}
    if not isinstance(x0, Mapping) or not all(isinstance(name, str) for name in x0):
        raise TypeError(f"`x0` must map names to values, but got {x0!r}.")
    for name, value in x0.items():
        if not (is_number(value) or value is None or isinstance(value, str)):
            raise ValueError(f"`x0[{name!r}]` must be a finite number, but is {value!r}.")
    return numbers_in(x0)


def numbers_in(values: Mapping[str, Any]) -> dict[str, float]:
    """The numeric entries, as Python's own types."""
    if not values:
        return {}
    plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in values.items()}
    return {name: value for name, value in plain.items() if is_number(value)}
