"""Reads text such as "2*a + b <= 10" as linear rows, by recursive descent. Nothing is evaluated.

constraint = sum (relation sum)+
sum        = product (("+" | "-") product)*
product    = signed (("*" | "/") signed)*
signed     = ("+" | "-")* atom ("**" signed)?
atom       = number | name | "(" sum ")"
"""

from __future__ import annotations

import decimal
import math
from dataclasses import dataclass
from decimal import Decimal

from optuna_arlch.constraints.statements import statements
from optuna_arlch.constraints.tokens import RELATIONS, ConstraintSyntaxError, Token

MAX_CHARACTERS = 200_000
MAX_NESTING = 100

_LINEAR_ONLY = "constraints must be linear"
_CONSTANT = ""  # No parameter has this name.
# Decimals keep 0.1 + 0.2 equal to 0.3, and take bounded time whatever the input.
_ARITHMETIC = decimal.Context(prec=50, Emin=-9999, Emax=9999)
_ARITHMETIC.traps[decimal.Underflow] = True

# For each name, its coefficient and the summed size of the terms that were merged into it.
_Terms = dict[str, tuple[Decimal, Decimal]]


@dataclass(frozen=True)
class ParsedRow:
    """sum(coefficients[name] * name) <= limit, or <, or ==. Sizes are as typed, before merging."""

    coefficients: dict[str, float]
    limit: float
    relation: str
    sizes: dict[str, float]
    constant_size: float
    text: str  # The constraint that it comes from.


def parse(text: str) -> list[ParsedRow]:
    """One row for each relation in the text."""
    if len(text) > MAX_CHARACTERS:
        problem = f"it has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}"
        raise ConstraintSyntaxError(problem, text, MAX_CHARACTERS, MAX_CHARACTERS)
    rows = []
    with decimal.localcontext(_ARITHMETIC):
        for tokens in statements(text):
            parser = _Parser(text, tokens)
            try:
                rows += parser.constraint()
            except decimal.DecimalException:
                problem = "the number is undefined or out of range"
                raise parser.error(problem, parser.previous) from None
    if not rows:
        raise ConstraintSyntaxError("the text holds no constraint", text, 0, len(text))
    return rows


class _Parser:
    def __init__(self, text: str, tokens: list[Token]) -> None:
        start, end = tokens[0].start, tokens[-1].end
        self.text, self.statement = text, text[start:end]
        self.tokens = iter([*tokens, Token("end", "", end, end)])
        self.next = tokens[0]
        self.advance()

    def constraint(self) -> list[ParsedRow]:
        rows = []
        first, left = self.next, self.sum(0)
        while relation := self.take(*RELATIONS):
            second, right = self.next, self.sum(0)
            smaller, larger = (right, left) if relation[0] == ">" else (left, right)
            difference = dict(smaller)
            _add(difference, larger, -1)
            rows.append(self.row(difference, relation.replace(">", "<"), first))
            first, left = second, right
        if self.next.kind != "end":
            raise self.unexpected()
        if not rows:
            raise self.error("it needs a relation, such as <=, >= or ==", self.next)
        return rows

    def row(self, terms: _Terms, relation: str, first: Token) -> ParsedRow:
        numbers = [number for pair in terms.values() for number in pair if number]
        if not all(1e-300 < abs(float(number)) < math.inf for number in numbers):
            raise self.error("a number is out of range", first, self.previous)
        if _is_constant(terms):
            raise self.error("the comparison mentions no parameter", first, self.previous)
        constant, constant_size = terms.pop(_CONSTANT, (Decimal(0), Decimal(0)))
        return ParsedRow(
            coefficients={name: float(value) for name, (value, _) in terms.items()},
            limit=float(-constant),
            relation=relation,
            sizes={name: float(size) for name, (_, size) in terms.items()},
            constant_size=float(constant_size),
            text=self.statement,
        )

    def sum(self, depth: int) -> _Terms:
        terms = self.product(depth)
        while sign := self.take("+", "-"):
            _add(terms, self.product(depth), -1 if sign == "-" else 1)
        return terms

    def product(self, depth: int) -> _Terms:
        first, terms = self.next, self.signed(depth)
        # Numbers are gathered and applied once, so that a long product stays linear in time.
        factor = gain = Decimal(1)
        while operator := self.take("*", "/"):
            other = self.signed(depth)
            if operator == "*" and _is_constant(terms):
                terms, other = other, terms
            if not _is_constant(other):
                kind = "a product of parameters" if operator == "*" else "a division by a parameter"
                shown = self.text[first.start : self.previous.end][:60]
                raise self.error(f"'{shown}' is {kind}, and {_LINEAR_ONLY}", first, self.previous)
            value, size = other[_CONSTANT]
            if operator == "*":
                factor, gain = factor * value, gain * size
            elif value:
                factor, gain = factor / value, gain * size / value**2
            else:
                raise self.error("this is a division by zero", first, self.previous)
        return {name: (value * factor, size * gain) for name, (value, size) in terms.items()}

    def signed(self, depth: int) -> _Terms:
        if depth > MAX_NESTING:
            raise self.error(f"it is nested more than {MAX_NESTING} levels deep", self.previous)
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign == "-"
        first, terms = self.next, self.atom(depth)
        if self.take("**"):
            exponent = self.signed(depth + 1)
            if not (_is_constant(terms) and _is_constant(exponent)):
                problem = f"this power contains a parameter, and {_LINEAR_ONLY}"
                raise self.error(problem, first, self.previous)
            terms = _number(terms[_CONSTANT][0] ** exponent[_CONSTANT][0])
        return {name: (-v, size) for name, (v, size) in terms.items()} if negative else terms

    def atom(self, depth: int) -> _Terms:
        token = self.next
        if self.take("("):
            terms = self.sum(depth + 1)
            if self.take(")"):
                return terms
            if self.next.kind == "end" or self.next.value in RELATIONS:
                raise self.error("this parenthesis is not closed", token)
            raise self.unexpected()
        if token.kind not in ("number", "name"):
            raise self.error("a number, a name or '(' is missing here", token)
        self.advance()
        if token.kind == "number":
            return _number(+Decimal(token.value))
        return {token.value: (Decimal(1), Decimal(1))}

    def take(self, *operators: str) -> str | None:
        if self.next.kind != "operator" or self.next.value not in operators:
            return None
        self.advance()
        return self.previous.value

    def advance(self) -> None:
        self.previous, self.next = self.next, next(self.tokens)
        if self.next.kind == "error":
            raise self.error(self.next.value, self.next)

    def unexpected(self) -> ConstraintSyntaxError:
        """The error for a token that follows a complete term, where an operator should."""
        symbol = self.text[self.next.start : self.next.end]
        if symbol == ")":
            return self.error("this parenthesis closes nothing", self.next)
        if symbol == "(" and self.previous.value == "sum":
            problem = "write out the terms of a sum, as in w0 + w1 + w2; ' + '.join(names) does so"
            return self.error(problem, self.previous, self.next)
        if symbol == "(" and self.previous.kind == "name":
            problem = f"this looks like a function, and {_LINEAR_ONLY}"
            return self.error(problem, self.previous, self.next)
        if symbol in ("and", "or"):
            problem = f"'{symbol}' is not supported; constraints in a list must all hold"
            return self.error(problem, self.next)
        problem = "an operator is missing: write 2*x for a product, or put a name in backticks"
        return self.error(problem, self.previous, self.next)

    def error(self, problem: str, first: Token, last: Token | None = None) -> ConstraintSyntaxError:
        return ConstraintSyntaxError(problem, self.text, first.start, (last or first).end)


def _number(value: Decimal) -> _Terms:
    return {_CONSTANT: (value, abs(value))}


def _is_constant(terms: _Terms) -> bool:
    return len(terms) == 1 and _CONSTANT in terms


def _add(total: _Terms, terms: _Terms, sign: int) -> None:
    for name, (value, size) in terms.items():
        old_value, old_size = total.get(name, (Decimal(0), Decimal(0)))
        total[name] = (old_value + sign * value, old_size + size)
