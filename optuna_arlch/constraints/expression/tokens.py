"""Splits the text of a constraint into numbers, names, strings and operators."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

RELATIONS = ("<=", "<", ">=", ">", "==", "!=")
OPENING = ("(", "[", "{")
CLOSING = (")", "]", "}")

_BLANK = re.compile(r"(?:\s+|#[^\n\r]*)*")  # Comments included.
_LINE_BREAK = re.compile(r"[\n\r\v\f\x85\u2028\u2029]")
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+−]?{_DIGITS})?")
_QUOTED = re.compile(r"`((?:[^`]|``)+)`")
_STRING = re.compile(r"""(?:"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')""")
_ESCAPES = {"n": "\n", "t": "\t", "\\": "\\", "'": "'", '"': '"'}
_OPERATOR = re.compile(r"=<|=>|<>|!=|<=|>=|==|\*\*|//|[-+*/%^()\[\]{},;<>=≤≥⩽⩾≠−×·÷]")
_SPELLINGS = {
    "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "=": "==", "≠": "!=",
    "−": "-", "×": "*", "·": "*", "÷": "/", "^": "**",
}  # fmt: skip
_INFIX_WORDS = ("and", "or", "if", "else", "in", "is")
_ADVICE = {
    "`": "this backtick does not enclose a name",
    "=<": "write '<=' for 'at most'",
    "=>": "write '>=' for 'at least', and 'not a or b' for 'a implies b'",
    "<>": "write '!=' for 'not equal'",
    "&": "write 'and'",
    "|": "write 'or', or abs(x) for an absolute value",
    **dict.fromkeys("!~", "write 'not'"),
    **dict.fromkeys("'\"", "this quote is not closed on its line"),
}


class ConstraintSyntaxError(ValueError):
    """A constraint's text is not clear. The message points at the place."""

    def __init__(self, problem: str, text: str, start: int, end: int) -> None:
        super().__init__(problem, text, start, end)

    def __str__(self) -> str:
        problem, text, start, end = self.args
        first = max(0, start - 40)
        end = min(end, start + 60)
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
    kind: Literal["number", "name", "string", "operator", "error", "end"]
    value: str  # For an error, the problem. The parser reports it if it gets that far.
    start: int
    end: int
    starts_line: bool = False

    def is_one_of(self, *operators: str) -> bool:
        return self.kind == "operator" and self.value in operators

    @property
    def ends_operand(self) -> bool:
        return self.kind != "operator" or self.value in CLOSING


def tokenise(text: str) -> list[Token]:
    """A word such as `in` is an operator only where it cannot be a parameter's name."""
    tokens = list(_plain_tokens(text))
    edge = Token("operator", ";", len(text), len(text))
    for i, (token, after) in enumerate(zip(tokens, [*tokens[1:], edge], strict=False)):
        is_word = token.kind == "name" and text[token.start] != "`"
        if is_word and _is_operator(tokens[i - 1] if i else edge, token, after, text):
            tokens[i] = replace(token, kind="operator")
    return tokens


def _is_operator(before: Token, word: Token, after: Token, text: str) -> bool:
    # In `not -5 <= x` the sign belongs to the number, and in `not - x` it subtracts.
    is_sign = (
        after.is_one_of("-")
        and after.start > word.end
        and not text[after.end : after.end + 1].isspace()
    )
    has_operand = after.kind != "operator" or after.is_one_of(*OPENING) or is_sign
    if word.value == "not":
        return has_operand and not (after.starts_line and not before.is_one_of("and", "or"))
    return word.value in _INFIX_WORDS and (
        (before.ends_operand and ((has_operand and not is_sign) or not word.starts_line))
        or (word.value == "in" and before.is_one_of("not") and after.is_one_of(*OPENING))
    )


def _plain_tokens(text: str) -> Iterator[Token]:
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
    if match := _STRING.match(text, start):
        plain = re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[0]), match[0][1:-1])
        return Token("string", plain, *match.span())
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
    problem = _ADVICE.get(symbol, unexpected)
    # An open quote ends the reading, or each further one would scan the rest of its line again.
    return Token("error", problem, start, len(text) if symbol in "'\"" else start + len(symbol))


def _continues_name(character: str) -> bool:
    # Python allows the middle dot in a name, but people mean a product.
    return character not in ("", "·") and f"_{character}".isidentifier()
