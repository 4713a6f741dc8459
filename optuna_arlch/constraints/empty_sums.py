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
        """For each term, the switches that are known to keep it away. Empty if a term is there.

        Terms of which `off_values` knows nothing are left out. They may be misspelt.
        """
        found = []
        for term in self.terms:
            lacking = [name for name in term if name in absent]
            if not lacking:
                return []
            known = [off_values[name] for name in lacking if name in off_values]
            pairs = (pair for switches in known for pair in switches.items())
            if known:
                found.append(frozenset(p for p, off in pairs if p in values and values[p] in off))
        return found


def are_separate(switches_off: list[frozenset[str]]) -> bool:
    """Whether each term is away for a known reason, and no one reason covers them all."""
    return bool(switches_off) and all(switches_off) and not frozenset.intersection(*switches_off)
