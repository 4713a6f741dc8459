"""Reads one constraint as a tree, with Python's precedence. Nothing is evaluated."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal

from optuna_arlch.constraints.expression.desugaring import (
    CALLABLE,
    COMMA,
    Collection,
    Desugarer,
    Term,
)
from optuna_arlch.constraints.expression.syntax_error import ConstraintSyntaxError
from optuna_arlch.constraints.expression.tokens import (
    CLOSING,
    CONSTANTS,
    MODULES,
    OPENING,
    RELATIONS,
    Token,
)
from optuna_arlch.constraints.expression.tree import CHAIN, Kind, Node

MAX_NESTING = 100
MISSING_OPERATOR = "an operator is missing"
UNKNOWN_FUNCTION = "this is no function that text can have"
_MAX_DIGITS = 3_000

# The levels of precedence, from the loosest, and the operators that join operands on each.
_IF, _OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT = range(7)
_OPERATORS = {
    _IF: ("if",),
    _OR: ("or",),
    _AND: ("and",),
    _COMPARE: (*RELATIONS, "in", "not", "is"),
    _SUM: ("+", "-"),
    _PRODUCT: ("*", "/", "//", "%"),
}
_LEVEL_OF = {operator: level for level, each in _OPERATORS.items() for operator in each}
_KINDS: dict[int, Kind] = {_OR: "or", _AND: "and", _SUM: "sum", _PRODUCT: "product"}


class Grammar:
    """For one text. It reads by precedence climbing."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._desugarer = Desugarer(text)

    def tree(self, tokens: list[Token]) -> Node:
        """That of the constraint with these tokens."""
        end = tokens[-1].end
        self._tokens = iter([*tokens, Token("end", "", end, end)])
        self._next = tokens[0]
        self._advance()
        try:
            term = self._expression(_IF, 0)
        except RecursionError:
            raise self._error("it is nested too deeply", self._previous) from None
        if self._next.kind != "end":
            raise self._unexpected()
        return self._desugarer.single(term)

    def _expression(self, least: int, depth: int) -> Term:
        """One whose operators bind at least as tightly as the level `least`."""
        first = self._next
        term: Term
        if least <= _NOT and self._take("not"):
            operand = self._desugarer.choice(self._expression(_NOT, self._deeper(depth)))
            term = self._node("not", None, [operand], first)
        else:
            term = self._signed(depth)
        while (level := self._next_level()) >= least:
            if level == _IF:
                term = self._conditional(term, depth)
            elif level == _COMPARE:
                term = self._comparisons(term, depth)
            else:
                term = self._joined(first, term, level, depth)
        return term

    def _next_level(self) -> int:
        return _LEVEL_OF.get(self._next.value, -1) if self._next.kind == "operator" else -1

    def _joined(self, first: Token, left: Term, level: int, depth: int) -> Node:
        """A run of operands with operators of one level between them."""
        operands = [left]
        between = []
        while operator := self._take(*_OPERATORS[level]):
            self._refuse_percentage(operator)
            between.append(operator)
            operands.append(self._expression(level + 1, depth))
        if level < _NOT:
            operands = [self._desugarer.choice(operand) for operand in operands]
        return self._node(_KINDS[level], tuple(between), operands, first)

    def _conditional(self, then: Term, depth: int) -> Node:
        word = self._next
        self._advance()
        condition = self._expression(_OR, depth)
        if self._next.kind != "end" and not self._next.is_one_of("else", *CLOSING):
            raise self._unexpected()
        if not self._take("else"):
            raise self._error("this 'if' has no 'else'; write 'not a or b' for 'b if a'", word)
        otherwise = self._expression(_IF, self._deeper(depth))
        args: list[Term] = [self._desugarer.choice(arg) for arg in (condition, then, otherwise)]
        return self._node("if", None, args, then)

    def _comparisons(self, left: Term, depth: int) -> Term:
        first = left
        links: list[Term] = []
        while relation := self._take(*_OPERATORS[_COMPARE]):
            if relation == "not" and not self._take("in"):
                raise self._error(f"{MISSING_OPERATOR} before 'not'", self._previous)
            if relation in ("in", "not"):
                container = self._container(depth)
                links.append(self._desugarer.membership(left, container, relation == "not"))
                break
            if relation == "is":
                relation = "!=" if self._take("not") else "=="
            right = self._expression(_SUM, depth)
            links.append(self._desugarer.compared(left, relation, right))
            left = right
        if self._next.is_one_of(*_OPERATORS[_COMPARE]):
            raise self._error("a list cannot be compared", self._next)
        return links[0] if len(links) == 1 else self._node("and", CHAIN, links, first)

    def _container(self, depth: int) -> Collection:
        """What follows `in`. There, `(1)` is a list too."""
        token = self._next
        term = self._collection(depth) if token.is_one_of(*OPENING) else self._atom(depth)
        if isinstance(term, Collection) and term.kind != "count":
            return term
        raise self._error("'in' needs a list, such as [1, 2, 4], or a range", token)

    def _signed(self, depth: int) -> Term:
        first = self._next
        is_negative = False
        while sign := self._take("+", "-"):
            is_negative ^= sign == "-"
        term = self._atom(depth)
        if operator := self._take("**", "^"):
            exponent = self._signed(self._deeper(depth))
            term = self._node("power", operator, [term, exponent], term)
        return self._node("negative", None, [term], first) if is_negative else term

    def _atom(self, depth: int) -> Term:
        token = self._next
        if token.is_one_of(*OPENING):
            return self._bracketed(depth)
        if token.kind not in ("number", "name", "string"):
            raise self._error("a number, a name or '(' is missing here", token)
        self._advance()
        if token.kind == "number":
            return _number(token)
        if token.kind == "string":
            return self._node("constant", token.value, [], token)
        if self._next.is_one_of("("):
            return self._call(token, depth)
        if token.is_word and token.value in CONSTANTS:
            return self._desugarer.number(CONSTANTS[token.value], token.start, token.end)
        return self._node("name", token.value, [], token)

    def _bracketed(self, depth: int) -> Term:
        """A list, a set, a tuple, or one term in parentheses."""
        collection = self._collection(depth)
        has_comma = len(collection.items) > 1 or self._ended_in_comma
        if collection.kind != "tuple" or has_comma:
            return collection
        return replace(collection.items[0], start=collection.start, end=collection.end)

    def _call(self, token: Token, depth: int) -> Term:
        module, _, name = token.value.rpartition(".")
        if module not in ("", *MODULES) or name not in CALLABLE:
            raise self._error(UNKNOWN_FUNCTION, token, self._next)
        arguments = self._collection(depth)
        return self._desugarer.call(name, replace(arguments, start=token.start))

    def _collection(self, depth: int) -> Collection:
        opening = self._next
        self._advance()
        items = [self._expression(_IF, self._deeper(depth))]
        while self._take(",") and not self._next.is_one_of(*CLOSING):
            items.append(self._expression(_IF, self._deeper(depth)))
        self._ended_in_comma = self._previous.is_one_of(",")
        self._close(opening)
        return Collection.opened_by(opening, items, self._previous.end)

    def _close(self, opening: Token) -> None:
        if self._take(CLOSING[OPENING.index(opening.value)]):
            return
        if self._next.kind == "end" or self._next.is_one_of(*CLOSING):
            raise self._error("this bracket is not closed", opening)
        raise self._unexpected()

    def _refuse_percentage(self, operator: str) -> None:
        follows_digit = self._text[self._previous.start - 1].isdigit()
        has_divisor = self._next.kind in ("number", "name") or self._next.is_one_of("(")
        if operator == "%" and follows_digit and not has_divisor:
            raise self._error("write a percentage as a share, such as 0.05 for 5%", self._previous)

    def _deeper(self, depth: int) -> int:
        if depth >= MAX_NESTING:
            raise self._error(f"it is nested more than {MAX_NESTING} levels deep", self._previous)
        return depth + 1

    def _node(self, kind: Kind, value: object, args: list[Term], first: Token | Term) -> Node:
        """One that ends with the last token read."""
        nodes = tuple(map(self._desugarer.single, args))
        return Node(kind, value, nodes, first.start, self._previous.end)

    def _take(self, *operators: str) -> str | None:
        if not self._next.is_one_of(*operators):
            return None
        self._advance()
        return self._previous.value

    def _advance(self) -> None:
        self._previous = self._next
        self._next = next(self._tokens)
        if self._next.kind == "error":
            raise self._error(self._next.value, self._next)

    def _unexpected(self) -> ConstraintSyntaxError:
        """The error for a token that follows a complete term, where an operator should."""
        token = self._next
        if token.is_one_of(*CLOSING):
            return self._error("this bracket closes nothing", token)
        if token.is_one_of(","):
            return self._error(COMMA, token)
        if token.is_one_of("["):
            return self._error("'[' is not allowed after a name", token)
        if token.is_word and token.value == "for":
            return self._error("text has no loops, so write out the terms", token)
        return self._error(MISSING_OPERATOR, self._previous, token)

    def _error(
        self, problem: str, first: Token, last: Token | None = None
    ) -> ConstraintSyntaxError:
        return ConstraintSyntaxError(problem, self._text, first.start, (last or first).end)


def _number(token: Token) -> Node:
    is_whole = token.value.isdigit() and len(token.value) <= _MAX_DIGITS
    value = int(Decimal(token.value)) if is_whole else float(token.value)
    return Node("constant", value, (), token.start, token.end, token.value)
