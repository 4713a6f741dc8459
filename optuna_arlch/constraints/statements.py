"""Splits a text into its constraints, at semicolons and at the line breaks that end one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from optuna_arlch.constraints.tokens import RELATIONS, ConstraintSyntaxError, Token, tokenise

_AMBIGUOUS = (
    "this line could start a constraint or continue the one above; end the line above with ';' "
    "for two constraints, or move the sign to its end for one"
)


def statements(text: str) -> Iterator[list[Token]]:
    """The tokens of each constraint."""
    current: list[Token] = []
    last_side: list[Token] | None = None  # What follows the last relation of `current`.
    for line, is_separate in _lines(text):
        relations = [i for i, token in enumerate(line) if _is(token, *RELATIONS)]
        if not is_separate and relations and last_side is not None:
            # After "x + y <= 4", a line "-x + y <= 12" is no link of a chain.
            is_separate = _has_name(current) and not _has_name(last_side)
            if not is_separate:
                raise ConstraintSyntaxError(_AMBIGUOUS, text, line[0].start, line[-1].end)
        if is_separate and current:
            yield current
            current, last_side = [], None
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
    depth, is_separate = 0, True
    for token in tokenise(text):
        if _is(token, ";"):
            if line:
                yield line, is_separate
            line, depth, is_separate = [], 0, True
            continue
        may_end = line and depth <= 0 and (line[-1].kind != "operator" or _is(line[-1], ")"))
        may_begin = token.kind != "operator" or _is(token, "(", "+", "-")
        if token.starts_line and may_end and may_begin:
            yield line, is_separate
            line, is_separate = [], not _is(token, "+", "-")
        depth += _is(token, "(") - _is(token, ")")
        line.append(token)
    if line:
        yield line, is_separate


def _is(token: Token, *operators: str) -> bool:
    return token.kind == "operator" and token.value in operators


def _has_name(tokens: Sequence[Token]) -> bool:
    return any(token.kind == "name" for token in tokens)
