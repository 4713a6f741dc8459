"""Splits the text of a constraint into numbers, names, strings and operators."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from optuna_arlch.constraints.expression.cleaning import COMMENT, QUOTED_NAME, STRING

RELATIONS = ("<=", "<", ">=", ">", "==", "!=")
OPENING = ("(", "[", "{")
CLOSING = (")", "]", "}")
MODULES = ("math", "np", "numpy")  # That may stand before a function or a constant.
CONSTANTS = {
    f"{module}.{name}": getattr(math, name)
    for module in MODULES
    for name in ("pi", "e", "tau", "inf", "nan")
}
LITERALS = {"True": True, "False": False, "None": None}

_BLANK = re.compile(rf"(?:\s+|{COMMENT})*")
_LINE_BREAK = re.compile(r"[\n\r\v\f\x85\u2028\u2029]")
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+−]?{_DIGITS})?")
_QUOTED_NAME = re.compile(QUOTED_NAME)
_STRING = re.compile(STRING)
_ESCAPES = {"n": "\n", "t": "\t", "\\": "\\", "'": "'", '"': '"'}
_OPERATOR = re.compile(r"=<|=>|<>|!=|<=|>=|==|\*\*|//|[-+*/%^()\[\]{},;<>=≤≥⩽⩾≠−×·÷]")
_SPELLINGS = {
    "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "=": "==", "≠": "!=",
    "−": "-", "×": "*", "·": "*", "÷": "/",
}  # fmt: skip
_INFIX_WORDS = ("and", "or", "if", "else", "in", "is")
_WORDS = (*_INFIX_WORDS, "not")
_FOREIGN_SYMBOLS = {
    "`": "this backtick does not enclose a name",
    "=<": "write '<=' for 'at most'",
    "=>": "write '>=' for 'at least', and 'not a or b' for 'a implies b'",
    "<>": "write '!=' for 'not equal'",
    "&": "write 'and'",
    "|": "write 'or', or abs(x) for an absolute value",
    **dict.fromkeys("!~", "write 'not'"),
    **dict.fromkeys("'\"", "this quote is not closed on its line"),
}


@dataclass(frozen=True)
class Token:
    kind: Literal["number", "name", "string", "operator", "error", "end"]
    value: str  # For an error, the problem. The parser reports it if it gets that far.
    start: int
    end: int
    starts_line: bool = False
    is_quoted: bool = False  # A name in backticks is a parameter's, whatever it spells.

    def is_one_of(self, *operators: str) -> bool:
        return self.kind == "operator" and self.value in operators

    @property
    def is_word(self) -> bool:
        return self.kind == "name" and not self.is_quoted

    @property
    def ends_operand(self) -> bool:
        return self.kind != "operator" or self.value in CLOSING


def tokenise(text: str) -> list[Token]:
    """A word such as `in` is an operator only where it cannot be a parameter's name."""
    tokens = list(_plain_tokens(text))
    edge = Token("operator", ";", len(text), len(text))
    for i, token in enumerate(tokens):
        before = tokens[i - 1] if i > 0 else edge
        after = tokens[i + 1] if i + 1 < len(tokens) else edge
        if token.is_word and _is_operator(before, token, after, text):
            tokens[i] = replace(token, kind="operator")
    return tokens


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def as_typed(name: str) -> str:
    """The name as text has to spell it: in backticks, unless it is a plain word."""
    is_plain = name.isidentifier() and _token_at(name, 0) == Token("name", name, 0, len(name))
    return name if is_plain and name not in (*LITERALS, *_WORDS) else quoted(name)


def _is_operator(before: Token, word: Token, after: Token, text: str) -> bool:
    # In `not -5 <= x` the sign belongs to the number, and in `not - x` it subtracts.
    is_sign = (
        after.is_one_of("-")
        and after.start > word.end
        and not text[after.end : after.end + 1].isspace()
    )
    has_operand = after.kind != "operator" or after.is_one_of(*OPENING) or is_sign
    if word.value == "not":
        ends_constraint = after.starts_line and not before.is_one_of("and", "or")
        return has_operand and not ends_constraint
    if word.value not in _INFIX_WORDS:
        return False
    if word.value == "in" and before.is_one_of("not"):
        is_named = after.is_word and after.value not in _WORDS and not after.starts_line
        return is_named or after.is_one_of(*OPENING)
    # At the start of a line, `if - x <= 1` is a new constraint on a parameter called `if`.
    continues = not word.starts_line or (has_operand and not is_sign)
    return before.ends_operand and continues


def _plain_tokens(text: str) -> Iterator[Token]:
    position = 0
    while (blank := _BLANK.match(text, position)) and blank.end() < len(text):
        token = _token_at(text, blank.end())
        position = token.end
        yield replace(token, starts_line=True) if _LINE_BREAK.search(blank[0]) else token


def _token_at(text: str, start: int) -> Token:
    if match := _NUMBER.match(text, start):
        return Token("number", match[0].replace("_", "").replace("−", "-"), *match.span())
    if match := _QUOTED_NAME.match(text, start):
        return Token("name", match[0][1:-1].replace("``", "`"), *match.span(), is_quoted=True)
    if match := _STRING.match(text, start):
        plain = re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[0]), match[0][1:-1])
        return Token("string", plain, *match.span())
    if text[start].isidentifier():
        return _word_at(text, start)
    match = _OPERATOR.match(text, start)
    symbol = match[0] if match else text[start]
    if match and symbol not in _FOREIGN_SYMBOLS:
        return Token("operator", _SPELLINGS.get(symbol, symbol), *match.span())
    problem = _FOREIGN_SYMBOLS.get(symbol, f"{symbol!r} is not allowed")
    # An open quote ends the reading, or each further one would scan the rest of its line again.
    end = len(text) if symbol in "'\"" else start + len(symbol)
    return Token("error", problem, start, end)


def _word_at(text: str, start: int) -> Token:
    end = start + 1
    while continues_name(text[end : end + 1]) or (
        text[end : end + 1] == "." and continues_name(text[end + 1 : end + 2])
    ):
        end += 1
    word = text[start:end]
    if word.lower() in ("inf", "nan"):
        return Token("error", f"{word} is not a finite number", start, end)
    return Token("name", word, start, end)


def continues_name(character: str) -> bool:
    # Python allows the middle dot in a name, but people mean a product.
    return character not in ("", "·") and f"_{character}".isidentifier()
