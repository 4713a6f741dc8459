"""An expression, as the parser leaves it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

Kind = Literal[
    "constant", "name", "negative", "sum", "product", "power", "call",
    "compare", "and", "or", "not", "if",
]  # fmt: skip
CONDITIONS = ("compare", "and", "or", "not")
ARITHMETIC = ("negative", "sum", "product", "power", "call")

# The `value` of an `and` or an `or` that was not typed as such says what it stands for.
CHAIN = None  # a < b < c
MEMBERSHIP = "in"  # a not in [1, 2]
LISTED = "listed"  # all([a, b])
PAIRWISE = "pairwise"  # (a, b) == (c, d), or len({a, b, c}) == 3


@dataclass(eq=False, slots=True)
class Node:
    """There are few kinds, since all else that text can say is written out with them.

    `value` is a constant, the name of a parameter or a function, or a relation. For a sum or a
    product it is the operators between the `args`, and for a power the operator as typed. The
    `args` of `if` are the condition and the two branches. `start` and `end` give the place in the
    text.
    """

    kind: Kind
    value: Any
    args: tuple[Node, ...]
    start: int
    end: int
    digits: str = ""  # Of a number, as typed.
    source: str = ""  # Text that reads as this node, if the text at its place says more.
    names: tuple[str, ...] = field(init=False)
    size: int = field(init=False)  # A node that is used twice counts twice.
    height: int = field(init=False)

    def __post_init__(self) -> None:
        below = dict.fromkeys(name for arg in self.args for name in arg.names)
        self.names = (self.value,) if self.kind == "name" else tuple(below)
        self.size = 1 + sum(arg.size for arg in self.args)
        self.height = 1 + max((arg.height for arg in self.args), default=0)

    @property
    def is_boolean(self) -> bool:
        """Whether its value is True or False. That of `a or b` is one of the two, as in Python."""
        if self.kind in ("and", "or"):
            return all(arg.is_boolean for arg in self.args)
        if self.kind == "constant":
            return isinstance(self.value, bool)
        return self.kind in CONDITIONS

    @property
    def is_equality_test(self) -> bool:
        """Whether it is `==` or `!=`, which unlike the other relations also compare choices."""
        return self.kind == "compare" and self.value in ("==", "!=")

    def given(self, numbers: Mapping[str, float]) -> Node:
        """With these parameters as constants."""
        if numbers.keys().isdisjoint(self.names):
            return self
        if self.kind != "name":
            return replace(self, args=tuple(arg.given(numbers) for arg in self.args))
        number = numbers[self.value]
        digits = str(number + 0)  # Adding 0 turns True into 1.
        return Node("constant", number, (), self.start, self.end, digits)

    def walk(self) -> Iterator[Node]:
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack += reversed(node.args)

    def tested(self) -> Iterator[tuple[Node, Node]]:
        """Each node of a condition of which only the truth counts, with the node that tests it."""
        stack = [(self, True)]
        while stack:
            node, is_tested = stack.pop()
            for position, arg in enumerate(node.args):
                decides = node.kind == "not" or (node.kind == "if" and position == 0)
                is_arg_tested = decides or (is_tested and node.kind in ("and", "or", "if"))
                if is_arg_tested:
                    yield arg, node
                stack.append((arg, is_arg_tested))
