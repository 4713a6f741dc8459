"""The summary of a region, and how it prints."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution

from optuna_arlch.space.axes import Axis

_MAX_LINES = 30
_MAX_VALUES = 8
_HEADER = ("parameter", "range", "feasible", "never occurs")


@dataclass(frozen=True, repr=False)
class Summary:
    """What the constraints leave of a search space.

    Attributes:
        share: `count / size` where both are known, and else the chance that a point of Optuna's
            `RandomSampler` is feasible. It is 0 under an equality of floats, and where it is
            too small to estimate.
        count: The number of feasible points, or None if they were not counted.
        size: The number of all points, or None if a range is continuous.
        ranges: For each number its least and largest feasible value, and for each categorical the
            choices that are left. Empty for a parameter that no feasible point has.
        impossible: The choices and grid values that never occur, for the parameters with any.
        redundant: The constraints that cut off nothing that the others allow. Any one of them can
            go, but of two that say the same, both are here.
        estimated: Which of "share", "ranges" and "redundant" rest on a search, and not on a proof.
        search_space: The ranges before any constraint, over all branches.
    """

    share: float
    count: int | None
    size: int | None
    ranges: dict[str, tuple[Any, ...]]
    impossible: dict[str, list[Any]]
    redundant: list[str]
    estimated: frozenset[str]
    search_space: Mapping[str, BaseDistribution]

    def __repr__(self) -> str:
        lines, notes = self._table()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n\n".join(filter(None, [self.headline, "\n".join(table), "\n".join(notes)]))

    def _repr_html_(self) -> str:
        lines, notes = self._table()
        body = ""
        for i, line in enumerate(lines):
            tag = "td" if i else "th"
            cells = (f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in line)
            body += f"<tr>{''.join(cells)}</tr>"
        below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        # These classes keep a notebook from reading dollar signs in names as TeX.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<p>{html.escape(self.headline)}</p><table>{body}</table>{below}</div>"

    @property
    def headline(self) -> str:
        share = _as_share(self.share, digits=2 if "share" in self.estimated else 3)
        if self.count is not None and self.size is not None:
            return f"Feasible: {_as_count(self.count)} of {_as_count(self.size)} points ({share})"
        if self.share == 0 and "share" in self.estimated:
            return "Feasible: a share of the search space that is too small to estimate"
        if self.share == 0:
            return "Feasible: a surface of no volume, since an equality ties floats"
        if "share" in self.estimated:
            return f"Feasible: about {share} of the search space (an estimate)"
        return f"Feasible: {share} of the search space"

    def _table(self) -> tuple[list[Sequence[str]], list[str]]:
        """The lines of the table, with its header, and the notes below it."""
        lines = [self._line(name) for name in self.ranges]
        notes = []
        if len(lines) > _MAX_LINES:
            narrowed = [line for line in lines if line[2] != "all"]
            if untouched := len(lines) - len(narrowed):
                notes.append(f"{untouched} parameters keep their whole range.")
            if len(narrowed) > _MAX_LINES:
                notes.append(f"{len(narrowed) - _MAX_LINES} more are narrowed: see `ranges`.")
            lines = narrowed[:_MAX_LINES]
        if "ranges" in self.estimated:
            notes.append("The feasible values are an estimate: those that a search found.")
        doubt = " (an estimate)" if "redundant" in self.estimated else ""
        for name in self.redundant[:_MAX_VALUES]:
            notes.append(f"Cuts off nothing that the others allow{doubt}: {name}")
        if len(self.redundant) > _MAX_VALUES:
            notes.append(f"Nor do {len(self.redundant) - _MAX_VALUES} more: see `redundant`.")
        if not self.redundant:
            notes.append(f"No constraint is redundant{doubt}.")
        width = len(_HEADER) if any(line[-1] for line in lines) else len(_HEADER) - 1
        return [line[:width] for line in [_HEADER, *lines] if lines], notes

    def _line(self, name: str) -> Sequence[str]:
        distribution = self.search_space[name]
        left = self.ranges[name]
        never = self.impossible.get(name, [])
        if isinstance(distribution, CategoricalDistribution):
            whole = _as_list(distribution.choices)
            feasible = _as_list(left) if never else "all"
        else:
            axis = Axis.of(distribution)
            ends = axis.external(axis.low), axis.external(axis.high)
            whole = _as_interval(ends)
            # The range already shows what is cut off its ends.
            never = [value for value in never if left and left[0] < value < left[1]]
            feasible = _as_interval(left) if left and (never or left != ends) else "all"
        return name, whole, feasible if left else "none", _as_list(never)


def _as_value(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def _as_interval(ends: Sequence[Any]) -> str:
    return " to ".join(dict.fromkeys(map(_as_value, ends)))


def _as_list(values: Sequence[Any]) -> str:
    if len(values) <= _MAX_VALUES:
        return ", ".join(map(_as_value, values))
    shown = _MAX_VALUES // 2
    return f"{_as_list(values[:shown])} and {len(values) - shown:,} more"


def _as_count(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.2e}"


def _as_share(share: float, digits: int) -> str:
    if 0 < share < 1e-4:
        return f"{share:.{digits - 1}e}"
    percent = float(f"{100 * share:.{digits}g}")
    # Rounding must not hide that something is cut off.
    return "over 99%" if percent == 100 and share < 1 else f"{percent:g}%"
