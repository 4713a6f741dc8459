"""Splits the text of a constraint into numbers, names and operators."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

RELATIONS = ("<=", "<", ">=", ">", "==")

_BLANK = re.compile(r"(?:\s+|#[^\n\r]*)*")  # Comments included.
_LINE_BREAK = re.compile(r"[\n\r\v\f\x85\u2028\u2029]")
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+−]?{_DIGITS})?")
_QUOTED = re.compile(r"`((?:[^`]|``)+)`")
_OPERATOR = re.compile(r"=<|=>|<>|!=|<=|>=|==|\*\*|[-+*/^();<>=≤≥⩽⩾−×·÷]")
_SPELLINGS = {
    "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "=": "==",
    "−": "-", "×": "*", "·": "*", "÷": "/", "^": "**",
}  # fmt: skip
_NOT_EQUAL = "'not equal' is not a linear constraint"
_ADVICE = {
    ",": "a comma is not allowed: write decimals as 0.5, thousands as 1000 or 1_000, "
    "and several constraints as a list",
    "%": "write a percentage as a share, such as 0.05 for 5%; a remainder is not linear",
    "`": "this backtick does not enclose a name",
    "=<": "write '<=' for 'at most'",
    "=>": "write '>=' for 'at least'",
    "!=": _NOT_EQUAL,
    "<>": _NOT_EQUAL,
    "≠": _NOT_EQUAL,
}


class ConstraintSyntaxError(ValueError):
    """A constraint's text is not linear, or not clear. The message points at the place."""

    def __init__(self, problem: str, text: str, start: int, end: int) -> None:
        super().__init__(problem, text, start, end)

    def __str__(self) -> str:
        problem, text, start, end = self.args
        first, end = max(0, start - 40), min(end, start + 60)
        before = "..." * (first > 0) + text[first:start]
        line = before + text[start : end + 20] + "..." * (end + 20 < len(text))
        shown = "".join(c if c.isprintable() else " " for c in line)
        pointer = " " * len(before) + "^" * max(1, end - start)
        return (
            f"Cannot read the constraint at character {start + 1}: {problem}.\n"
            f"    {shown}\n    {pointer}"
        )


@dataclass(frozen=True)
class Token:
    kind: Literal["number", "name", "operator", "error", "end"]
    value: str  # For an error, the problem. The parser reports it if it gets that far.
    start: int
    end: int
    starts_line: bool = False


def tokenise(text: str) -> Iterator[Token]:
    position = 0
    while (blank := _BLANK.match(text, position)) and blank.end() < len(text):
        token = _token_at(text, blank.end())
        position = token.end
        yield replace(token, starts_line=True) if _LINE_BREAK.search(blank[0]) else token


def _token_at(text: str, start: int) -> Token:
    if match := _NUMBER.match(text, start):
        return Token("number", match[0].replace("_", "").replace("−", "-"), *match.span())
    if match := _QUOTED.match(text, start):
        return Token("name", match[1].replace("``", "`"), *match.span())
    if text[start].isidentifier():
        end = start + 1
        while _continues_name(text[end : end + 1]) or (
            text[end : end + 1] == "." and _continues_name(text[end + 1 : end + 2])
        ):
            end += 1
        name = text[start:end]
        if name.lower() in ("inf", "nan"):
            problem = f"{name} is not a finite number; put it in backticks if it is a name"
            return Token("error", problem, start, end)
        return Token("name", name, start, end)
    match = _OPERATOR.match(text, start)
    symbol = match[0] if match else text[start]
    if match and symbol not in _ADVICE:
        return Token("operator", _SPELLINGS.get(symbol, symbol), *match.span())
    unexpected = f"{symbol!r} is not allowed; put a name that contains it in backticks"
    return Token("error", _ADVICE.get(symbol, unexpected), start, start + len(symbol))


def _continues_name(character: str) -> bool:
    # Python allows the middle dot in a name, but people mean a product.
    return character not in ("", "·") and f"_{character}".isidentifier()
