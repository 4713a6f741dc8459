"""The values of an expression at many points at once. They guide the search, and decide nothing."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.expression.evaluation import EQUALITY_TOLERANCE, OPERATORS, terms_in
from optuna_arlch.constraints.expression.function_table import FUNCTIONS
from optuna_arlch.constraints.expression.tree import Node

# A point's status is the first of these that its evaluation meets. It is `UNSURE` where floats are
# too coarse to stand for Python's integers, so that only the exact evaluation can tell.
FINE, ABSENT, NO_VALUE, UNSURE = range(4)

_WORDS = 1e200  # Numbers from this size on stand for choices that are not numbers.
_EXACT = 2.0**53  # Floats hold every integer up to this one.


def as_number(choice: Any) -> float:
    """A number as it is, and else a code that equals no other, and is negative if it is false."""
    if isinstance(choice, int | float | np.number | np.bool_):
        try:
            return float(choice)
        except OverflowError:
            return np.inf
    code = _WORDS * (1 + zlib.crc32(ascii(str(choice)).encode()) % 2**24 / 2**24)
    return code if choice else -code


class Batch:
    """`columns` are NaN where a parameter is absent, and `floats` name those with a tolerance.

    Conditions that are `assumed` take the truth values given. Use it under `np.errstate`.
    """

    def __init__(
        self,
        columns: Mapping[str, Floats | float],
        count: int,
        floats: Collection[str] = (),
        assumed: Mapping[Node, Any] | None = None,
    ) -> None:
        self._columns = columns
        self._floats = floats
        self._assumed = assumed or {}
        self.status = np.zeros(count, dtype=np.int8)

    def truth(self, node: Node, live: Any = np.True_, is_lenient: bool = False) -> Mask:
        return _is_true(self.value(node, live, is_lenient))

    def number(self, node: Node, live: Any = np.True_) -> Any:
        value = self.value(node, live)
        if node.kind in ("name", "constant", "if", "and", "or") and not node.digits:
            self._settle(live & (np.abs(value) >= _WORDS), NO_VALUE)
        return value

    def value(self, node: Node, live: Any = np.True_, is_lenient: bool = False) -> Any:
        """Only the points that are `live` get as far as this node."""
        kind = node.kind
        args = node.args
        if node in self._assumed:
            return 1.0 * self._assumed[node]
        if kind == "constant":
            return np.float64(as_number(node.value))
        if kind == "name":
            column = self._columns.get(node.value, np.nan)
            self._settle(live & np.isnan(column), ABSENT)
            return np.asarray(column)
        if kind == "compare":
            return 1.0 * self._compared(node, live, is_lenient)
        if kind in ("and", "or"):
            result = self.value(args[0], live, is_lenient)
            for arg in args[1:]:
                goes_on = _is_true(result) == (kind == "and")
                result = np.where(goes_on, self.value(arg, live & goes_on, is_lenient), result)
            return result
        if kind == "not":
            return 1.0 * ~self.truth(args[0], live)
        if kind == "if":
            holds = self.truth(args[0], live)
            then = self.value(args[1], live & holds, is_lenient)
            return np.where(holds, then, self.value(args[2], live & ~holds, is_lenient))
        return self._calculated(node, live)

    def size(self, node: Node, live: Any = np.True_) -> Any:
        return sum(np.abs(self.value(term, live)) for term in terms_in(node))

    def _compared(self, node: Node, live: Any, is_lenient: bool) -> Any:
        if not node.is_equality_test:
            return OPERATORS[node.value](*(self.number(arg, live) for arg in node.args))
        left, right = (self.value(arg, live) for arg in node.args)
        are_equal = left == right
        larger = np.maximum(np.abs(left), np.abs(right))
        if is_lenient and node.value == "==" and any(p in self._floats for p in node.names):
            size = self.size(node.args[0], live) + self.size(node.args[1], live)
            is_within = np.abs(left - right) <= EQUALITY_TOLERANCE * size
            return are_equal | (is_within & (larger < _WORDS))
        is_near = np.abs(left - right) <= 1e-12 * larger
        self._settle(live & is_near & (larger > _EXACT) & (larger < _WORDS), UNSURE)
        return are_equal == (node.value == "==")

    def _calculated(self, node: Node, live: Any) -> Any:
        if node.kind == "call":
            return self._called(node, live)
        result = self.number(node.args[0], live)
        if node.kind == "negative":
            return -result
        symbols = ("**",) if node.kind == "power" else node.value
        for symbol, arg in zip(symbols, node.args[1:], strict=True):
            other = self.number(arg, live)
            if symbol in ("/", "//", "%"):
                self._settle(live & (other == 0), NO_VALUE)
            if symbol in ("//", "%"):
                self._settle(live & (np.abs(result) > _EXACT), UNSURE)
            # On some processors `np.power` rounds differently from Python.
            operator = np.float_power if symbol == "**" else OPERATORS[symbol]
            result = operator(result, other)
        if node.kind != "sum":
            self._settle(live & np.isnan(result), NO_VALUE)
            self._settle(live & (np.abs(result) >= _WORDS), UNSURE)
        return result

    def _called(self, node: Node, live: Any) -> Any:
        function = FUNCTIONS[node.value]
        arguments = [self.number(arg, live) for arg in node.args]
        if function.is_stepped:
            for argument in arguments:
                self._settle(live & (np.abs(argument) > _EXACT), UNSURE)
        result = function.array(*arguments)
        self._settle(live & ~np.isfinite(result), NO_VALUE)
        return result

    def _settle(self, points: Any, status: int) -> None:
        if np.count_nonzero(points):
            self.status[points & (self.status == FINE)] = status


def _is_true(value: Any) -> Mask:
    return np.asarray((value != 0) & (value > -_WORDS))
