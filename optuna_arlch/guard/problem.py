"""What the user has said of the feasible points, validated."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, IntDistribution

from optuna_arlch.constraints.declaration import Declaration, declare, with_choices_compared
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.errors import MAX_LISTED, with_meanings
from optuna_arlch.guard.spelling import Spelling
from optuna_arlch.space.axes import Axes, Axis, has_few_levels, is_number, is_numeric, row_axis
from optuna_arlch.space.conflicts import (
    explain,
    fits_in_part,
    is_shown_empty,
    refuse_contradictions,
)
from optuna_arlch.space.region import region_of


@dataclass(frozen=True, eq=False)
class Problem:
    declaration: Declaration
    search_space: Mapping[str, BaseDistribution]
    x0: Mapping[str, float]

    @classmethod
    def of(
        cls,
        A: Any,
        b: Any,
        A_eq: Any,
        b_eq: Any,
        param_names: Iterable[str] | None,
        constraints: Any,
        search_space: Any,
        x0: Any = None,
    ) -> Problem:
        ranges = _as_search_space(search_space)
        start = _as_x0(x0)
        numeric = [name for name, distribution in ranges.items() if is_numeric(distribution)]
        declaration = declare(A, b, A_eq, b_eq, constraints, param_names, numeric, known=ranges)
        problem = cls(declaration, ranges, start)
        for name, distribution in ranges.items():
            problem.spelling.check(name, distribution)
        rows = with_choices_compared(declaration.rows, unordered_in(ranges))
        refuse_contradictions(rows)
        if ranges:
            problem._refuse_misfit_with_search_space(rows)
        problem.refuse_infeasible_x0(rows, ranges)
        return problem

    @cached_property
    def spelling(self) -> Spelling:
        return Spelling(self.declaration, self.search_space)

    def _refuse_misfit_with_search_space(self, rows: Rows) -> None:
        ranges = self.search_space
        # The axes come first: an unknown name may be a choice without its quotes, which says more.
        axes = Axes({p: row_axis(p, ranges[p], rows) for p in rows.mentioned if p in ranges})
        needed = [name for name in rows.mentioned if name not in rows.optional]
        for what, names in (("The constraints mention", needed), ("`x0` has", list(self.x0))):
            if unknown := [name for name in names if name not in ranges]:
                meanings = self.spelling.likely_meanings(unknown[:MAX_LISTED], ranges)
                listed = with_meanings(unknown, meanings)
                raise ValueError(f"{what} {listed}, which `search_space` does not have.")
        # Parameters that exclude each other need not fit together.
        may_branch = any(has_few_levels(ranges[p]) for p in ranges if p not in axes.by_name)
        if is_shown_empty(rows, axes) and not (may_branch and fits_in_part(rows, axes)):
            raise explain(rows, axes)

    def checksum(self, options: tuple[Any, ...], fixed: Mapping[str, Any]) -> str:
        """Names the problem as solved with these options. The seed plays no part."""
        rest = (*options, sorted(self.search_space.items()), sorted(numbers_in(fixed).items()))
        return f"{zlib.crc32(repr(rest).encode(), self._rows_checksum):08x}{self.x0_suffix}"

    @property
    def x0_suffix(self) -> str:
        return f"-{zlib.crc32(repr(sorted(self.x0.items())).encode()):08x}" if self.x0 else ""

    @cached_property
    def _rows_checksum(self) -> int:
        rows = self.declaration.rows
        table = np.column_stack([rows.A, rows.b, rows.equal, rows.strict]).astype("<f8")
        sources = [(rule.source, rule.params) for rule in rows.rules if rule]
        names = repr((rows.params, rows.labels, *sources))
        return zlib.crc32(table.tobytes(), zlib.crc32(names.encode()))

    def refuse_infeasible_x0(self, rows: Rows, ranges: Mapping[str, BaseDistribution]) -> None:
        """As far as these ranges show."""
        if not self.x0:
            return
        axes = {
            name: Axis.of(d) for name, d in ranges.items() if is_numeric(d, count_booleans=True)
        }
        for name, value in self.x0.items():
            if name in axes and not axes[name].low <= value <= axes[name].high:
                raise _bad_x0(f"{value} is not {name} {axes[name].describe()}")
        if broken := self._broken_by_x0(rows, ranges):
            more = len(broken) - MAX_LISTED
            listed = " and ".join(broken[:MAX_LISTED]) + (f" and {more} more" if more > 0 else "")
            raise _bad_x0(f"it breaks {listed}")
        rows = rows.linear
        is_partial = len(rows.within(self.x0)) < len(rows)
        if is_partial and all(name in axes for name in rows.mentioned):
            around = Axes(
                {p: Axis.constant(self.x0[p]) if p in self.x0 else axes[p] for p in rows.mentioned}
            )
            if not region_of(rows, around) and region_of(rows, Axes(axes)):
                raise ValueError(f"`x0` is infeasible. {explain(rows, around)}")

    def _broken_by_x0(self, rows: Rows, ranges: Mapping[str, BaseDistribution]) -> list[str]:
        """The labels of the constraints that `x0` breaks whatever other values come, in order."""
        given = rows.linear.within(self.x0).over(list(self.x0))
        x = np.array(list(self.x0.values()), dtype=float)
        excess = FeasibilityCheck(given, np.ones(len(x), dtype=bool)).excess(x)
        broken = {given.labels[i] for i in np.flatnonzero(excess > 0)}
        values = self._x0_as_given(ranges)
        for label, rule in zip(rows.labels, rows.rules, strict=False):
            if rule and not rule.holds(values):
                broken.add(label)
        return [label for label in dict.fromkeys(rows.labels) if label in broken]

    def _x0_as_given(self, ranges: Mapping[str, BaseDistribution]) -> dict[str, Any]:
        """A Series has turned any integers into floats, and a rule may tell the difference."""
        whole = {p for p, d in ranges.items() if isinstance(d, IntDistribution)}
        return {p: int(v) if p in whole and v % 1 == 0 else v for p, v in self.x0.items()}


def unordered_in(ranges: Mapping[str, BaseDistribution]) -> frozenset[str]:
    return frozenset(p for p, d in ranges.items() if not is_numeric(d, count_booleans=True))


def _bad_x0(reason: str) -> ValueError:
    return ValueError(f"`x0` is infeasible: {reason}. Change those values, or leave them out.")


def _as_search_space(search_space: Any) -> dict[str, BaseDistribution]:
    if search_space is None:
        return {}
    if not isinstance(search_space, Mapping) or not all(
        isinstance(name, str) and isinstance(distribution, BaseDistribution)
        for name, distribution in search_space.items()
    ):
        raise TypeError("`search_space` must map names to Optuna distributions.")
    return dict(search_space)


def _as_x0(x0: Any) -> dict[str, float]:
    """The numbers in `x0`. Other choices may be there, as they are in `study.best_params`."""
    if x0 is None:
        return {}
    values = dict(x0.items()) if hasattr(x0, "items") else None  # A Series is no Mapping.
    if values is None or not all(isinstance(name, str) for name in values):
        raise TypeError(f"`x0` must map names to values, but got {x0!r}.")
    for name, value in values.items():
        if not (is_number(value) or value is None or isinstance(value, str)):
            raise ValueError(f"`x0[{name!r}]` must be a finite number, but is {value!r}.")
    return numbers_in(values)


def numbers_in(values: Mapping[str, Any]) -> dict[str, float]:
    """The numeric entries, as Python's own types."""
    if not values:
        return {}
    plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in values.items()}
    return {name: value for name, value in plain.items() if is_number(value)}
