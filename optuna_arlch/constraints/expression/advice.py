"""Adds corrections to a syntax error.

Each is read again before it is offered, so that a message never holds text that fails too.
"""

from __future__ import annotations

from collections.abc import Callable

from optuna_arlch.constraints.expression.habits import advice_on
from optuna_arlch.constraints.expression.syntax_error import (
    MAX_SHOWN,
    ConstraintSyntaxError,
    Correction,
)

_MAX_ROUNDS = 40  # Of correcting one text, since each round mends one place.


def with_advice(
    error: ConstraintSyntaxError, read: Callable[[str], object]
) -> ConstraintSyntaxError:
    """The error, with those corrections that `read` accepts in the end."""
    problem, corrections = advice_on(error)
    working = []
    for correction in corrections:
        if (text := _corrected_throughout(correction, read)) is not None:
            working.append(Correction(text, correction.case))
    return ConstraintSyntaxError(problem, error.text, error.start, error.end, tuple(working))


def _corrected_throughout(first: Correction, read: Callable[[str], object]) -> str | None:
    """Later errors are mended too, alike where they can be: `2x + 3y` has two products or none."""
    text = first.text
    for _ in range(_MAX_ROUNDS):
        if len(text) > MAX_SHOWN:
            break
        try:
            read(text)
        except ConstraintSyntaxError as error:
            corrections = advice_on(error).corrections
            if not corrections:
                break
            alike = [correction for correction in corrections if correction.case == first.case]
            text = (alike or corrections)[0].text
        else:
            return text
    return None
