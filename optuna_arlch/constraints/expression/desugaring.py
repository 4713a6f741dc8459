"""Writes lists, tuples, sets, ranges and infinity out as plain logic and arithmetic.

So the evaluators need no case for them, and the search sees the structure that it has moves for:
`len({a, b, c}) == 3` arrives as `a != b`, `a != c` and `b != c`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Literal

from optuna_arlch.constraints.expression.evaluation import OPERATORS, NoValueError, value_of
from optuna_arlch.constraints.expression.function_table import FUNCTIONS
from optuna_arlch.constraints.expression.syntax_error import ConstraintSyntaxError
from optuna_arlch.constraints.expression.tokens import LITERALS, Token
from optuna_arlch.constraints.expression.tree import (
    CONDITIONS,
    LISTED,
    MEMBERSHIP,
    PAIRWISE,
    Kind,
    Node,
)

COMMA = (
    "a comma is not allowed here: write decimals as 0.5, thousands as 1000 or 1_000, and several "
    "constraints as a list"
)
NEEDS_TERMS = "needs its terms in a list, so write out the terms"
_OF_A_LIST = ("sum", "prod", "all", "any", "len", "set", "list", "tuple")
CALLABLE = (*FUNCTIONS, "pow", "float", "bool", *_OF_A_LIST, "range")

_MAX_LISTED_RANGE = 64  # A longer range is tested by its ends and a remainder.
_MAX_ORDERED_LENGTH = 40  # Of tuples compared by size. Each entry takes two levels of nesting.
_MAX_SET = 200  # Its pairs are nearly as many constraints as a sampler can have.
_MAX_PAIRS = 100_000  # That the sets and tuples of one text are written out as.
_MIRRORED = str.maketrans("<>", "><")

_Bracket = Literal["tuple", "list", "set", "range", "count"]
_BRACKETS: dict[str, _Bracket] = {"(": "tuple", "[": "list", "{": "set"}


@dataclass(frozen=True)
class Collection:
    """Several terms, until it is known what is done with them. No tree holds one.

    The items of a range are its arguments. A count is the `len` of the set of its items.
    """

    kind: _Bracket
    items: tuple[Term, ...]
    start: int
    end: int

    @classmethod
    def opened_by(cls, bracket: Token, items: Sequence[Term], end: int) -> Collection:
        return cls(_BRACKETS[bracket.value], tuple(items), bracket.start, end)


Term = Node | Collection


class Desugarer:
    """For one text."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._pairs_left = _MAX_PAIRS

    def number(self, value: float, start: int, end: int) -> Node:
        """Infinity gets no digits, as it is a value to compare with and not to calculate with."""
        return Node("constant", value, (), start, end, repr(value) if math.isfinite(value) else "")

    def single(self, term: Term) -> Node:
        """The term, in a place that takes one value."""
        if isinstance(term, Node):
            return term
        if term.kind == "count":
            return self._count(term)
        if term.kind == "tuple":
            raise self._error(COMMA, term)
        raise self._error(f"a {term.kind} cannot stand here, where one value is needed", term)

    def choice(self, term: Term) -> Node:
        """The term where a choice can stand. In arithmetic, True, False and None are names."""
        node = self.single(term)
        if node.kind != "name" or node.value not in LITERALS or "`" in self._typed(node):
            return node
        return Node("constant", LITERALS[node.value], (), node.start, node.end)

    def compared(self, left: Term, relation: str, right: Term) -> Node:
        return replace(self._comparison(left, relation, right), start=left.start, end=right.end)

    def membership(self, left: Term, container: Collection, is_negated: bool) -> Node:
        if isinstance(left, Collection) and left.kind == "count":
            left = self.single(left)
        items = container.items
        if container.kind == "range":
            listed = self._listed_range(container)
            if listed is None:
                test = self._in_range(self.single(left), container)
                return _around("not", None, [test]) if is_negated else test
            items = listed
        tests = tuple(self._comparison(left, "!=" if is_negated else "==", item) for item in items)
        return Node("and" if is_negated else "or", MEMBERSHIP, tests, left.start, container.end)

    def call(self, name: str, arguments: Collection) -> Term:
        """`arguments` spans the whole call."""
        if name == "range":
            self._check_arity(name, arguments, 1, 3)
            return replace(arguments, kind="range")
        takes_list = name in ("min", "max") and len(arguments.items) == 1
        if name in _OF_A_LIST or takes_list:
            term = self._of_list(name, self._list_in(name, arguments))
        else:
            term = self._of_numbers(name, arguments)
        return replace(term, start=arguments.start, end=arguments.end)

    # Comparisons

    def _comparison(self, left: Term, relation: str, right: Term) -> Node:
        if _is_sequence(left) or _is_sequence(right):
            return self._of_sequences(left, relation, right)
        if node := self._of_count(left, relation, right):
            return node
        if relation in ("==", "!="):
            one, other = (self._unsigned(self.choice(side)) for side in (left, right))
            return _compare(one, relation, other)
        return self._ordered(self.single(left), relation, self.single(right))

    def _unsigned(self, node: Node) -> Node:
        """With `-math.inf` as one constant, since no arithmetic is done on infinity."""
        if node.kind == "negative" and _is_infinite(node.args[0]):
            return self.number(-node.args[0].value, node.start, node.end)
        return node

    def _ordered(self, left: Node, relation: str, right: Node) -> Node:
        """A comparison by size. Infinity may be a side of it, or a branch of a side."""
        is_left_infinite = self._may_be_infinite(left)
        is_right_infinite = self._may_be_infinite(right)
        if not (is_left_infinite or is_right_infinite):
            return _compare(left, relation, right)
        if is_right_infinite and right.kind == "if":
            self._spend_pairs(1, right)
            condition, *limits = right.args
            branches = [self._ordered(left, relation, limit) for limit in limits]
            return _around("if", None, [condition, *branches])
        if not is_right_infinite or (is_left_infinite and left.kind == "if"):
            return self._ordered(right, relation.translate(_MIRRORED), left)
        limit = self._unsigned(right)
        holds = OPERATORS[relation](
            self._unsigned(left).value if is_left_infinite else 0, limit.value
        )
        holds_at_limit = OPERATORS[relation](limit.value, limit.value)
        if holds != holds_at_limit and left.kind == "name":  # A choice may be infinite itself.
            return self._pair(left, "==" if holds_at_limit else "!=", limit)
        return Node("constant", holds, (), left.start, right.end, source=repr(holds))

    def _may_be_infinite(self, node: Node) -> bool:
        if node.kind == "if":
            return any(map(self._may_be_infinite, node.args[1:]))
        return _is_infinite(self._unsigned(node))

    def _of_sequences(self, left: Term, relation: str, right: Term) -> Node:
        """Entry by entry, or as Python orders tuples: by the first entries that differ."""
        if isinstance(left, Node) or isinstance(right, Node):
            sides = [self._as_choice(side, relation) for side in (left, right)]
            return _compare(sides[0], relation, sides[1])
        if not (_is_sequence(left) and _is_sequence(right)):
            raise self._error("these cannot be compared", left, right)
        if len(left.items) != len(right.items):
            lengths = f"{len(left.items)} and {len(right.items)}"
            raise self._error(f"these have different lengths, {lengths}", left, right)
        pairs = list(zip(left.items, right.items, strict=True))
        if relation in ("==", "!="):
            tests = [self._pair(one, relation, other) for one, other in pairs]
            return _around("and" if relation == "==" else "or", PAIRWISE, tests)
        if len(pairs) > _MAX_ORDERED_LENGTH:
            problem = f"the limit for comparing tuples by size is {_MAX_ORDERED_LENGTH} entries"
            raise self._error(problem, left)
        last, limit = pairs.pop()
        node = self._pair(last, relation, limit)
        for one, other in reversed(pairs):
            tie = _around("and", PAIRWISE, [self._pair(one, "==", other), node])
            node = _around("or", PAIRWISE, [self._pair(one, relation[0], other), tie])
        return node

    def _as_choice(self, term: Term, relation: str) -> Node:
        """A tuple of constants beside a single value is a choice, as in `kernel == (3, 3)`."""
        if isinstance(term, Collection) and term.kind == "tuple" and relation in ("==", "!="):
            value = tuple(self._constant(self._as_choice(item, relation)) for item in term.items)
            return Node("constant", value, (), term.start, term.end)
        return self.choice(term)

    def _pair(self, left: Term, relation: str, right: Term) -> Node:
        """A comparison that the text implies, with a text of its own to be stored under."""
        self._spend_pairs(1, left)
        node = self._comparison(left, relation, right)
        source = f"{self._as_operand(left)} {relation} {self._as_operand(right)}"
        return replace(node, source=source)

    def _as_operand(self, term: Term) -> str:
        binds_loosely = isinstance(term, Node) and term.kind in (*CONDITIONS, "if")
        return f"({self._typed(term)})" if binds_loosely else self._typed(term)

    # Sets

    def _of_count(self, left: Term, relation: str, right: Term) -> Node | None:
        """As logic, if the comparison says that all of a set's items differ, or that none do."""
        if isinstance(left, Node) and isinstance(right, Collection):
            return self._of_count(right, relation.translate(_MIRRORED), left)
        if isinstance(left, Node) or isinstance(right, Collection):
            return None
        first, *others = items = left.items
        if left.kind != "count" or not others or not right.digits:
            return None
        counts = range(1, len(items) + 1)
        allowed = [count for count in counts if OPERATORS[relation](count, right.value)]
        if allowed == [len(items)]:
            return self._all_pairs("and", "!=", items)
        if allowed == list(counts[:-1]):
            return self._all_pairs("or", "==", items)
        if allowed == [1]:
            return _around("and", PAIRWISE, [self._pair(first, "==", other) for other in others])
        if allowed == list(counts[1:]):
            return _around("or", PAIRWISE, [self._pair(first, "!=", other) for other in others])
        return None

    def _all_pairs(self, kind: Kind, relation: str, items: Sequence[Term]) -> Node:
        self._refuse_large_set(items)
        tests = [self._pair(one, relation, other) for one, other in combinations(items, 2)]
        return _around(kind, PAIRWISE, tests)

    def _count(self, count: Collection) -> Node:
        """The first item counts, and each other that differs from all before it."""
        items = count.items
        self._refuse_large_set(items)
        terms = [self.number(1, count.start, count.end)]
        for i, item in enumerate(items[1:], start=1):
            tests = [self._pair(earlier, "!=", item) for earlier in items[:i]]
            terms.append(_around("and", PAIRWISE, tests))
        return Node("sum", ("+",) * (len(terms) - 1), tuple(terms), count.start, count.end)

    def _refuse_large_set(self, items: Sequence[Term]) -> None:
        if len(items) > _MAX_SET:
            raise self._error(f"the limit for a set is {_MAX_SET} items", items[_MAX_SET])

    def _spend_pairs(self, n_pairs: int, place: Term) -> None:
        self._pairs_left -= n_pairs
        if self._pairs_left < 0:
            problem = f"written out it has more than the limit of {_MAX_PAIRS:,} comparisons"
            raise self._error(problem, place)

    # Ranges

    def _listed_range(self, arguments: Collection) -> tuple[Node, ...] | None:
        """Its numbers, if they are few and depend on no parameter."""
        nodes = [self.single(item) for item in arguments.items]
        numbers = [self._constant(node) for node in nodes if not node.names]
        if not all(isinstance(number, int) for number in numbers):
            raise self._error("a range takes whole numbers", arguments)
        if len(numbers) < len(nodes):
            return None
        if numbers[2:] == [0] or not range(*numbers):
            raise self._error("this range is empty", arguments)
        listed = range(*numbers)[: _MAX_LISTED_RANGE + 1]
        if len(listed) > _MAX_LISTED_RANGE:
            return None
        self._spend_pairs(len(listed), arguments)
        return tuple(self.number(number, arguments.start, arguments.end) for number in listed)

    def _in_range(self, x: Node, arguments: Collection) -> Node:
        zero, one = (self.number(value, arguments.start, arguments.end) for value in (0, 1))
        nodes = [self.single(item) for item in arguments.items]
        start, stop = (zero, nodes[0]) if len(nodes) == 1 else nodes[:2]
        step = nodes[2] if len(nodes) == 3 else one
        remainders = [_around("product", ("%",), [each, step]) for each in (x, start)]
        upward = [_compare(start, "<=", x), _compare(x, "<", stop)]
        downward = [_compare(stop, "<", x), _compare(x, "<=", start)]
        if step.names:
            ways = [_around("and", MEMBERSHIP, way) for way in (upward, downward)]
            between = [_around("if", None, [_compare(step, ">", zero), *ways])]
        else:
            between = upward if self._constant(step) > 0 else downward
        tests = (_compare(remainders[0], "==", remainders[1]), *between)
        return Node("and", MEMBERSHIP, tests, x.start, arguments.end)

    # Calls

    def _list_in(self, name: str, arguments: Collection) -> Collection:
        listed = arguments.items[0]
        if isinstance(listed, Node) or listed.kind == "count" or len(arguments.items) > 1:
            opening = self._text.index("(", arguments.start)
            problem = f"{name} {NEEDS_TERMS}"
            raise ConstraintSyntaxError(problem, self._text, arguments.start, opening + 1)
        if listed.kind == "range" and name not in ("list", "tuple", "set"):
            raise self._error("a range can only follow 'in'", listed)
        return listed

    def _of_list(self, name: str, listed: Collection) -> Term:
        if name in ("list", "tuple", "set"):
            is_unordered = name == "set" and listed.kind != "range"
            return replace(listed, kind="set") if is_unordered else listed
        if name == "len":
            if listed.kind == "set":
                return replace(listed, kind="count")
            return self.number(len(listed.items), listed.start, listed.end)
        if name in ("all", "any"):
            tests = [_as_boolean(self.choice(item)) for item in listed.items]
            return _around("and" if name == "all" else "or", LISTED, tests)
        terms = tuple(map(self.single, listed.items))
        if name in ("min", "max"):
            return self._extreme(name, terms)
        if name == "prod" and listed.kind == "set":
            raise self._error("a set drops equal factors, so list them in [...]", listed)
        between = ("+" if name == "sum" else "*",) * (len(terms) - 1)
        return Node("sum" if name == "sum" else "product", between, terms, listed.start, listed.end)

    def _of_numbers(self, name: str, arguments: Collection) -> Node:
        if name == "bool":
            self._check_arity(name, arguments, 1, 1)
            return _as_boolean(self.choice(arguments.items[0]))
        args = tuple(map(self.single, arguments.items))
        if name == "pow":
            self._check_arity(name, arguments, 2, 2)
            return _around("power", "**", args)
        if name == "float":
            self._check_arity(name, arguments, 1, 1)
            return self._float(args[0])
        self._check_arity(name, arguments, 1, FUNCTIONS[name].max_arguments)
        if name in ("min", "max"):
            return self._extreme(name, args)
        if name == "int" and args[0].is_boolean:  # The search can count conditions, but not calls.
            return args[0]
        return _around("call", name, args)

    def _extreme(self, name: str, args: Sequence[Node]) -> Node:
        neutral = math.inf if name == "min" else -math.inf
        kept = [arg for arg in args if self._unsigned(arg).value != neutral]
        return _around("call", name, kept or args)

    def _float(self, node: Node) -> Node:
        if node.kind == "constant" and str(node.value).lower() in ("inf", "+inf", "-inf"):
            return self.number(float(node.value), node.start, node.end)
        return _around("product", ("*",), [node, self.number(1.0, node.start, node.end)])

    def _check_arity(self, name: str, arguments: Collection, least: int, most: float) -> None:
        if not least <= len(arguments.items) <= most:
            count = {1: "one number", 2: "two numbers", 3: "three numbers"}[int(most)]
            raise self._error(f"{name} takes {'up to ' * (least < most)}{count}", arguments)

    def _constant(self, node: Node) -> Any:
        if node.names:
            raise self._error("a tuple with parameters must be compared with a tuple", node)
        try:
            return value_of(node, {})
        except NoValueError:
            raise self._error("the number is undefined or out of range", node) from None

    def _typed(self, term: Term) -> str:
        return self._text[term.start : term.end]

    def _error(self, problem: str, first: Term, last: Term | None = None) -> ConstraintSyntaxError:
        return ConstraintSyntaxError(problem, self._text, first.start, (last or first).end)


def _is_sequence(term: Term) -> bool:
    return isinstance(term, Collection) and term.kind in ("tuple", "list")


def _is_infinite(node: Node) -> bool:
    return node.kind == "constant" and not node.digits and node.value in (math.inf, -math.inf)


def _compare(left: Node, relation: str, right: Node) -> Node:
    return _around("compare", relation, [left, right])


def _as_boolean(node: Node) -> Node:
    return node if node.is_boolean else _around("not", None, [_around("not", None, [node])])


def _around(kind: Kind, value: Any, args: Sequence[Node]) -> Node:
    """A node whose place in the text spans those of its arguments."""
    start = min(arg.start for arg in args)
    end = max(arg.end for arg in args)
    return Node(kind, value, tuple(args), start, end)
