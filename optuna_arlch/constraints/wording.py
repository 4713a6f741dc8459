"""Writes rows as a user would type them."""

import numpy as np

from optuna_arlch.constraints.rows import Rows

_MAX_TERMS = 12


def turned(rows: Rows, i: int) -> tuple[int, str]:
    """The sign and relation to show a row with: `x + y >= 1` is held as -x - y <= -1."""
    sign, side = (1, "<") if (rows.A[i] > 0).any() else (-1, ">")
    return sign, "==" if rows.equal[i] else side if rows.strict[i] else f"{side}="


def in_words(rows: Rows, i: int) -> str:
    if rule := rows.rule_at(i):
        return rule.source
    sign, relation = turned(rows, i)
    terms = [_term(sign * rows.A[i, j], rows.params[j]) for j in np.flatnonzero(rows.A[i])]
    if len(terms) > _MAX_TERMS:
        terms[_MAX_TERMS - 1 : -1] = ["+ ..."]
    left = " ".join(terms).removeprefix("+ ") or "0"
    left = f"-{left[2:]}" if left.startswith("- ") else left
    return f"{left} {relation} {sign * rows.b[i] + 0.0:.12g}"


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _term(coefficient: float, name: str) -> str:
    shown = name if name.isidentifier() else quoted(name)
    factor = "" if abs(coefficient) == 1 else f"{abs(coefficient):.12g}*"
    return f"{'+' if coefficient > 0 else '-'} {factor}{shown}"
