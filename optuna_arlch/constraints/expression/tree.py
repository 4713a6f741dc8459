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


@dataclass(eq=False, slots=True)
class Node:
    """Chains of comparisons and `in` are written out with `and` and `or`.

    `value` is a constant, the name of a parameter or a function, or a relation. For a sum or a
    product it is the operators between the `args`. Those of `if` are the condition and the two
    branches. `start` and `end` give the place in the text.
    """

    kind: Kind
    value: Any
    args: tuple[Node, ...]
    start: int
    end: int
    digits: str = ""  # Of a number, as typed.
    names: tuple[str, ...] = field(init=False)
    size: int = field(init=False)  # A node that is used twice counts twice.
    height: int = field(init=False)

    def __post_init__(self) -> None:
        below = dict.fromkeys(name for arg in self.args for name in arg.names)
        self.names = (self.value,) if self.kind == "name" else tuple(below)
        self.size = 1 + sum(arg.size for arg in self.args)
        self.height = 1 + max((arg.height for arg in self.args), default=0)

    def given(self, numbers: Mapping[str, float]) -> Node:
        """With these parameters as constants."""
        if numbers.keys().isdisjoint(self.names):
            return self
        if self.kind != "name":
            return replace(self, args=tuple(arg.given(numbers) for arg in self.args))
        number = numbers[self.value]
        return Node("constant", number, (), self.start, self.end, str(number + 0))

    def walk(self) -> Iterator[Node]:
        stack = [self]
        while stack:
            yield (node := stack.pop())
            stack += reversed(node.args)
