"""Writes rows as a user would type them."""

from collections import Counter

import numpy as np

from optuna_arlch.constraints.expression.tokens import as_typed
from optuna_arlch.constraints.expression.tokens import quoted as quoted
from optuna_arlch.constraints.rows import Rows

_MAX_TERMS = 12


def turned(rows: Rows, i: int) -> tuple[int, str]:
    """The sign and relation to show a row with: `x + y >= 1` is held as -x - y <= -1."""
    sign = 1 if (rows.A[i] > 0).any() else -1
    if rows.equal[i]:
        return sign, "=="
    side = "<" if sign > 0 else ">"
    return sign, side if rows.strict[i] else f"{side}="


def in_words(rows: Rows, i: int, *, exactly: bool = False) -> str:
    """Long rows and numbers are shortened, unless the text is to be read again `exactly`."""
    if rule := rows.rule_at(i):
        return rule.source
    sign, relation = turned(rows, i)
    columns = np.flatnonzero(rows.A[i])
    terms = [_term(sign * rows.A[i, j], rows.params[j], exactly) for j in columns]
    if len(terms) > _MAX_TERMS and not exactly:
        terms[_MAX_TERMS - 1 : -1] = ["+ ..."]
    left = " ".join(terms).removeprefix("+ ") or "0"
    if left.startswith("- "):
        left = f"-{left[2:]}"
    return f"{left} {relation} {number_in_words(sign * rows.b[i], exactly)}"


def number_in_words(number: float, exactly: bool) -> str:
    number = float(number) + 0.0  # No negative zero.
    return repr(number).removesuffix(".0") if exactly else f"{number:.12g}"


def _term(coefficient: float, name: str, exactly: bool) -> str:
    factor = "" if abs(coefficient) == 1 else f"{number_in_words(abs(coefficient), exactly)}*"
    return f"{'+' if coefficient > 0 else '-'} {factor}{as_typed(name)}"


def distinct_labels(labels: tuple[str, ...]) -> list[str]:
    """Numbers the rows that share a label, as those of `1 <= x + y <= 2` do."""
    total = Counter(labels)
    seen = Counter[str]()
    names = []
    for label in labels:
        seen[label] += 1
        names.append(f"{label} #{seen[label]}" if total[label] > 1 else label)
    return names
