"""Splits a text into its constraints, at semicolons and at the line breaks that end one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from optuna_arlch.constraints.expression.syntax_error import ConstraintSyntaxError
from optuna_arlch.constraints.expression.tokens import CLOSING, OPENING, RELATIONS, Token, tokenise

_AMBIGUOUS = (
    "this line could start a constraint or continue the one above; end the line above with ';' "
    "for two constraints, or move the sign to its end for one. Leave out the dashes of a list"
)


def statements(text: str) -> Iterator[list[Token]]:
    """The tokens of each constraint."""
    current: list[Token] = []
    last_side: list[Token] | None = None  # What follows the last relation of `current`.
    for line, is_separate in _lines(text):
        relations = [i for i, token in enumerate(line) if token.is_one_of(*RELATIONS)]
        if not is_separate and relations and last_side is not None:
            # After "x + y <= 4", a line "-x + y <= 12" is no link of a chain.
            is_separate = _has_name(current) and not _has_name(last_side)
            if not is_separate:
                raise ConstraintSyntaxError(_AMBIGUOUS, text, line[0].start, line[-1].end)
        if is_separate and current:
            yield current
            current = []
            last_side = None
        current += line
        if relations:
            last_side = line[relations[-1] + 1 :]
        elif last_side is not None:
            last_side += line
    if current:
        yield current


def _lines(text: str) -> Iterator[tuple[list[Token], bool]]:
    """The runs of tokens that surely belong together, and whether each surely starts anew.

    Those that may not are the lines that begin with a sign.
    """
    line: list[Token] = []
    depth = 0
    is_separate = True
    for token in tokenise(text):
        if token.is_one_of(";"):
            if line:
                yield line, is_separate
            line = []
            depth = 0
            is_separate = True
            continue
        may_end = line and depth <= 0 and line[-1].ends_operand
        may_begin = token.kind != "operator" or token.is_one_of("(", "+", "-", "not")
        if token.starts_line and may_end and may_begin:
            yield line, is_separate
            line = []
            is_separate = not token.is_one_of("+", "-")
        if token.is_one_of(*OPENING):
            depth += 1
        elif token.is_one_of(*CLOSING):
            depth -= 1
        line.append(token)
    if line:
        yield line, is_separate


def _has_name(tokens: Sequence[Token]) -> bool:
    return any(token.kind == "name" for token in tokens)
