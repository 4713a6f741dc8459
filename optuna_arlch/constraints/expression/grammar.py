"""Reads one constraint as a tree, with Python's precedence. Nothing is evaluated."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

from optuna_arlch.constraints.expression.tokens import (
    CLOSING,
    OPENING,
    RELATIONS,
    ConstraintSyntaxError,
    Token,
)
from optuna_arlch.constraints.expression.tree import Kind, Node

MAX_NESTING = 100
_MAX_DIGITS = 3_000

_IF, _OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT = range(7)
_LEVELS: dict[int, tuple[Kind, tuple[str, ...]]] = {
    _IF: ("if", ("if",)),
    _OR: ("or", ("or",)),
    _AND: ("and", ("and",)),
    _COMPARE: ("compare", (*RELATIONS, "in", "not", "is")),
    _SUM: ("sum", ("+", "-")),
    _PRODUCT: ("product", ("*", "/", "//", "%")),
}
_LEVEL_OF = {operator: level for level, (_, each) in _LEVELS.items() for operator in each}
_LITERALS = {"True": True, "False": False, "None": None}
_OF_ONE_NUMBER = ("abs", "sqrt", "exp", "log", "log2", "log10", "floor", "ceil")
_OF_A_LIST = ("min", "max", "sum")
_MODULES = ("", "math", "np", "numpy")
_COMMA = (
    "a comma is not allowed here: write decimals as 0.5, thousands as 1000 or 1_000, and several "
    "constraints as a list"
)


class Grammar:
    def __init__(self, text: str, tokens: list[Token]) -> None:
        self._text = text
        end = tokens[-1].end
        self._tokens = iter([*tokens, Token("end", "", end, end)])
        self._next = tokens[0]
        self._advance()

    def tree(self) -> Node:
        try:
            node = self._expression(_IF, 0)
        except RecursionError:
            raise self._error("it is nested too deeply", self._previous) from None
        if self._next.kind != "end":
            raise self._unexpected()
        return node

    def _expression(self, least: int, depth: int) -> Node:
        """One whose operators bind at least as tightly as the level `least`."""
        first = self._next
        if least <= _NOT and self._take("not"):
            operand = self._literal(self._expression(_NOT, self._deeper(depth)))
            node = self._node("not", None, [operand], first)
        else:
            node = self._signed(depth)
        while (
            self._next.kind == "operator"
            and (level := _LEVEL_OF.get(self._next.value, -1)) >= least
        ):
            if level == _IF:
                node = self._conditional(node, depth)
            elif level == _COMPARE:
                node = self._comparisons(node, depth)
            else:
                (kind, operators) = _LEVELS[level]
                args = [node]
                between = []
                while operator := self._take(*operators):
                    self._refuse_percentage(operator)
                    between.append(operator)
                    args.append(self._expression(level + 1, depth))
                args = list(map(self._literal, args)) if level < _NOT else args
                node = self._node(kind, tuple(between), args, first)
        return node

    def _conditional(self, then: Node, depth: int) -> Node:
        word = self._next
        self._advance()
        condition = self._expression(_OR, depth)
        if not self._take("else"):
            raise self._error("this 'if' has no 'else'; write 'not a or b' for 'b if a'", word)
        args = condition, then, self._expression(_IF, self._deeper(depth))
        return self._node("if", None, list(map(self._literal, args)), then)

    def _comparisons(self, left: Node, depth: int) -> Node:
        first = left
        links = []
        while relation := self._take(*_LEVELS[_COMPARE][1]):
            if relation == "not" and not self._take("in"):
                raise self._error("an operator is missing before 'not'", self._previous)
            if relation in ("in", "not"):
                links.append(self._membership(left, relation == "not", depth))
                break
            if relation == "is":
                relation = "!=" if self._take("not") else "=="
            right = self._expression(_SUM, depth)
            links.append(self._compared(left, relation, right))
            left = right
        if self._next.is_one_of(*_LEVELS[_COMPARE][1]):
            raise self._error("a list cannot be compared", self._next)
        return links[0] if len(links) == 1 else self._node("and", None, links, first)

    def _membership(self, left: Node, is_negated: bool, depth: int) -> Node:
        if not self._next.is_one_of(*OPENING):
            raise self._error("'in' needs a list, such as [1, 2, 4]", self._next)
        items = self._items(depth)
        tests = [self._compared(left, "!=" if is_negated else "==", item) for item in items]
        return self._node("and" if is_negated else "or", "in", tests, left)

    def _compared(self, left: Node, relation: str, right: Node) -> Node:
        sides = map(self._literal, (left, right)) if relation in ("==", "!=") else (left, right)
        return Node("compare", relation, tuple(sides), left.start, right.end)

    def _signed(self, depth: int) -> Node:
        first = self._next
        is_negative = False
        while sign := self._take("+", "-"):
            is_negative ^= sign == "-"
        node = self._atom(depth)
        if self._take("**"):
            node = self._node("power", None, [node, self._signed(self._deeper(depth))], node)
        return self._node("negative", None, [node], first) if is_negative else node

    def _atom(self, depth: int) -> Node:
        token = self._next
        if self._take("("):
            node = self._expression(_IF, self._deeper(depth))
            self._close(token)
            return replace(node, start=token.start, end=self._previous.end)
        if token.kind not in ("number", "name", "string"):
            raise self._error("a number, a name or '(' is missing here", token)
        self._advance()
        if token.kind == "name" and self._next.is_one_of("("):
            return self._call(token, depth)
        if token.kind != "number":
            return self._node(
                "name" if token.kind == "name" else "constant", token.value, [], token
            )
        is_whole = token.value.isdigit() and len(token.value) <= _MAX_DIGITS
        value = int(Decimal(token.value)) if is_whole else float(token.value)
        return Node("constant", value, (), token.start, token.end, token.value)

    def _call(self, token: Token, depth: int) -> Node:
        module, _, name = token.value.rpartition(".")
        if module not in _MODULES or name not in (*_OF_ONE_NUMBER, *_OF_A_LIST):
            known = ", ".join([*_OF_ONE_NUMBER, *_OF_A_LIST])
            problem = f"this is no function that text can have: {known}. Pass your own as it is"
            raise self._error(problem, token, self._next)
        opening = self._next
        self._advance()
        if is_list := name in _OF_A_LIST and self._next.is_one_of("[", "{"):
            args = self._items(depth)
            self._close(opening)
        else:
            args = self._items(depth, opening)
        if name in _OF_A_LIST and not is_list and (name == "sum" or len(args) == 1):
            example = "w0 + w1" if name == "sum" else f"{name}(w0, w1)"
            problem = f"write out the terms, as in {example}; `str.join` does so"
            raise self._error(problem, token, opening)
        if name == "sum":
            return self._node("sum", tuple("+" for _ in pairwise(args)), args, token)
        if name in _OF_ONE_NUMBER and len(args) > 1 + (name == "log"):
            raise self._error(f"{name} takes one number", token, self._previous)
        return self._node("call", name, args, token)

    def _items(self, depth: int, opening: Token | None = None) -> list[Node]:
        if opening is None:
            opening = self._next
            self._advance()
        items = [self._expression(_IF, self._deeper(depth))]
        while self._take(",") and not self._next.is_one_of(*CLOSING):
            items.append(self._expression(_IF, self._deeper(depth)))
        self._close(opening)
        return items

    def _close(self, opening: Token) -> None:
        if self._take(CLOSING[OPENING.index(opening.value)]):
            return
        if self._next.kind == "end" or self._next.is_one_of(*CLOSING):
            raise self._error("this bracket is not closed", opening)
        raise self._unexpected()

    def _literal(self, node: Node) -> Node:
        """True, False or None where a choice can stand. In arithmetic they are names."""
        if (
            node.kind != "name"
            or node.value not in _LITERALS
            or "`" in self._text[node.start : node.end]
        ):
            return node
        return Node("constant", _LITERALS[node.value], (), node.start, node.end)

    def _refuse_percentage(self, operator: str) -> None:
        follows_digit = self._text[self._previous.start - 1].isdigit()
        has_divisor = self._next.kind in ("number", "name") or self._next.is_one_of("(")
        if operator == "%" and follows_digit and not has_divisor:
            raise self._error("write a percentage as a share, such as 0.05 for 5%", self._previous)

    def _deeper(self, depth: int) -> int:
        if depth >= MAX_NESTING:
            raise self._error(f"it is nested more than {MAX_NESTING} levels deep", self._previous)
        return depth + 1

    def _node(self, kind: Kind, value: object, args: list[Node], first: Token | Node) -> Node:
        return Node(kind, value, tuple(args), first.start, self._previous.end)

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
            return self._error(_COMMA, token)
        if token.is_one_of("["):
            return self._error("put a name that contains '[' in backticks", token)
        if token.kind == "name" and token.value == "for":
            return self._error("write out the terms; ', '.join(names) does so", token)
        problem = "an operator is missing: write 2*x for a product, or put a name in backticks"
        return self._error(problem, self._previous, token)

    def _error(
        self, problem: str, first: Token, last: Token | None = None
    ) -> ConstraintSyntaxError:
        return ConstraintSyntaxError(problem, self._text, first.start, (last or first).end)
