"""Sums that have no term in a trial.

If the terms form one branch of the objective, as under `if ensemble:`, the sum does not apply. If
they have a switch each, it is a sum of 0, which breaks an equality or a lower limit. The two are
told apart by the switches that are off: in a branch, one of them accounts for all the terms.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

# For each conditional parameter and each of its switches, the values that keep it away.
OffValues = Mapping[str, Mapping[str, tuple[Any, ...]]]


class NeededSum(NamedTuple):
    """A sum of several terms whose constraint does not hold at 0."""

    row: int
    terms: tuple[frozenset[str], ...]  # The parameters that each needs.
    excess: float  # At 0.

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*self.terms)

    def switches_off(
        self, off_values: OffValues, values: Mapping[str, Any], absent: Collection[str]
    ) -> list[frozenset[str]]:
        """For each term, the switches that are known to keep it away.

        Empty if a term is there, or if all terms lack the same parameter.

        A term is left out if `off_values` knows nothing of a parameter that it lacks. That may be
        misspelt, or have the same switch as the other terms.
        """
        if any(name in absent for name in frozenset.intersection(*self.terms)):
            return []  # Whatever keeps this parameter away covers all terms.
        found = []
        for term in self.terms:
            lacking = [name for name in term if name in absent]
            if not lacking:
                return []
            if off_values.keys() >= set(lacking):
                pairs = (pair for name in lacking for pair in off_values[name].items())
                found.append(frozenset(p for p, off in pairs if p in values and values[p] in off))
        return found


def are_separate(switches_off: list[frozenset[str]]) -> bool:
    """Whether each term is away for a known reason, and no one reason covers them all."""
    return bool(switches_off) and all(switches_off) and not frozenset.intersection(*switches_off)
