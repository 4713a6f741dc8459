"""How far many points are from satisfying many formulas, in a few array operations.

Long constraints are written by loops, so their rules and terms repeat a few shapes with other
names and numbers. All nodes of one shape are stacked along an axis and evaluated at once. The 780
rules of a permutation of 40 then cost one comparison of two arrays.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from optuna_arlch.arrays import Floats, Indices
from optuna_arlch.constraints.expression.batch import as_number
from optuna_arlch.constraints.expression.evaluation import EQUALITY_TOLERANCE, OPERATORS, terms_in
from optuna_arlch.constraints.expression.function_table import FUNCTIONS
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.feasibility import LARGEST_EXACT_INTEGER
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.nonlinear.cancellation import exact_factors, ratio_in, uncancelled

OPPOSITE = {"<=": ">", "<": ">=", ">=": "<", ">": "<=", "==": "!=", "!=": "=="}

_MANY_ALIKE = 4  # Fewer terms are not stacked, since NumPy is slow to reduce a short axis.
_NO_NUMBER = 1e199  # `as_number` codes the choices that are not numbers beyond this size.
_AT_THE_LIMIT = 1e-200  # The gap of a strict comparison whose sides are equal.


class Selection(NamedTuple):
    """Every formula at every point, or formula `formulas[k]` at point `rows[k]` for each k."""

    points: Floats
    rows: Indices | None = None
    formulas: Indices | slice = slice(None)

    def values(self, columns: Indices) -> Floats:
        """`columns` is a table with an entry for each formula."""
        if self.rows is None:
            return self.points[:, columns]
        rows = self.rows.reshape(-1, *[1] * (columns.ndim - 1))
        return np.asarray(self.points[rows, columns[self.formulas]])

    def entries(self, table: Any) -> Any:
        return table[self.formulas]


_Evaluator = Callable[[Selection], Any]


class Stack(NamedTuple):
    """Formulas of one shape, by their positions among those given to `stacks_of`.

    A gap is 0 where the formula holds, and else says by how much its comparisons miss. It is NaN
    where some part has no value, even if Python would not get as far as that part.
    """

    positions: Indices
    gaps: _Evaluator
    size: int  # The nodes in each formula.


def stacks_of(trees: Sequence[Node], axes: Axes) -> list[Stack]:
    """The points that they read have the choices coded by `as_number`, and a last column of NaN."""
    compiler = _Compiler(axes)
    stacks = []
    for positions in compiler.alike(trees):
        nodes = _Nodes([trees[i] for i in positions], (len(positions),))
        gaps = compiler.gap(nodes, truth=True, is_lenient=True)
        stacks.append(Stack(np.array(positions), gaps, nodes.first.size))
    return stacks


class _Nodes(NamedTuple):
    """Nodes of one shape, as a flattened table. Its first axis runs over the formulas."""

    each: list[Node]
    dimensions: tuple[int, ...]

    @property
    def first(self) -> Node:
        return self.each[0]

    def argument(self, i: int) -> _Nodes:
        return _Nodes([node.args[i] for node in self.each], self.dimensions)

    def arguments(self) -> list[_Nodes]:
        return [self.argument(i) for i in range(len(self.first.args))]

    def stacked_arguments(self, places: list[int]) -> _Nodes:
        """Along a further axis."""
        each = [node.args[i] for node in self.each for i in places]
        return _Nodes(each, (*self.dimensions, len(places)))

    def table(self, entry: Callable[[Node], Any]) -> Any:
        return np.array([entry(node) for node in self.each]).reshape(self.dimensions)


class _Compiler:
    def __init__(self, axes: Axes) -> None:
        self._column = {name: j for j, name in enumerate(axes.names)}
        self._floats = {name for name, axis in axes.by_name.items() if axis.gives_floats}
        self._unordered = {name for name, axis in axes.by_name.items() if axis.is_unordered}
        self._shapes: dict[Node, int] = {}
        self._numbers: dict[Hashable, int] = {}

    def alike(
        self, nodes: Sequence[Node], tags: Sequence[Hashable] | None = None
    ) -> list[list[int]]:
        """The positions of the nodes, sorted into those with the same shape and tag."""
        found: dict[Hashable, list[int]] = {}
        for i, node in enumerate(nodes):
            found.setdefault((self._shape(node), tags and tags[i]), []).append(i)
        return list(found.values())

    def _shape(self, node: Node) -> int:
        """A number that is equal for trees which differ only in their names and constants."""
        if node not in self._shapes:
            has_operators = node.kind in ("sum", "product", "call", "compare")
            key = node.kind, has_operators and node.value, *map(self._shape, node.args)
            self._shapes[node] = self._numbers.setdefault(key, len(self._numbers))
        return self._shapes[node]

    def gap(self, nodes: _Nodes, truth: bool, is_lenient: bool) -> _Evaluator:
        """How far a condition is from this truth value. Gaps add under `and`, and `or` picks."""
        kind = nodes.first.kind
        if kind == "compare":
            return self._gap_of_comparison(nodes, truth, is_lenient)
        if kind == "not":
            return self.gap(nodes.argument(0), not truth, is_lenient=False)
        if kind in ("and", "or"):
            combine = np.add if (kind == "and") == truth else np.minimum
            return self._folded(nodes, combine, lambda part: self.gap(part, truth, is_lenient))
        if kind == "if":
            holds, fails = (self.gap(nodes.argument(0), each, False) for each in (True, False))
            then, other = (self.gap(nodes.argument(i), truth, is_lenient) for i in (1, 2))
            return lambda at: np.minimum(holds(at) + then(at), fails(at) + other(at))
        value = self.value(nodes)
        return lambda at: _truth(value(at)) * (-1 if truth else 1) + truth

    def _gap_of_comparison(self, nodes: _Nodes, truth: bool, is_lenient: bool) -> _Evaluator:
        relation = nodes.first.value if truth else OPPOSITE[nodes.first.value]
        difference = self._difference(nodes)
        if relation == "!=":
            return lambda at: 1 - np.sign(np.abs(difference(at)))
        if relation != "==":
            sign = -1 if relation[0] == ">" else 1
            if "=" in relation:
                return lambda at: np.maximum(sign * difference(at), 0)
            return lambda at: np.maximum(sign * difference(at) + _AT_THE_LIMIT, 0)
        has_floats = nodes.table(lambda node: not self._floats.isdisjoint(node.names))
        if not has_floats.any():
            return self._by_cancelling(nodes, lambda at: _capped(np.abs(difference(at))))
        if not is_lenient:
            return lambda at: _capped(np.abs(difference(at)))
        left, right = map(self._size, nodes.arguments())

        def beyond_tolerance(at: Selection) -> Any:
            gap = np.abs(difference(at))
            tolerance = EQUALITY_TOLERANCE * at.entries(has_floats) * (left(at) + right(at))
            return np.where(gap <= tolerance, 0, _capped(gap))

        return beyond_tolerance

    def _by_cancelling(self, equalities: _Nodes, otherwise: _Evaluator) -> _Evaluator:
        """The gap of an equality of products, where its factors are integers other than 0."""
        ratios = [ratio for node in equalities.each if (ratio := ratio_in(node))]
        kinds = {ratio.must_be_one for ratio in ratios}
        if len(ratios) < len(equalities.each) or len(kinds) > 1:
            return otherwise
        (must_be_one,) = kinds
        above = self._factors([ratio.above for ratio in ratios], equalities.dimensions)
        below = self._factors([ratio.below for ratio in ratios], equalities.dimensions)

        def gap(at: Selection) -> Any:
            surplus, lack = uncancelled([f(at) for f in above], [f(at) for f in below])
            mismatch = surplus * lack if must_be_one else np.abs(lack)
            return np.where(np.isnan(mismatch), otherwise(at), np.abs(mismatch - 1))

        return gap

    def _factors(
        self, products: Sequence[Sequence[Node]], dimensions: tuple[int, ...]
    ) -> list[_Evaluator]:
        """Of products that have one shape. A constant may be too large for a single float."""
        factors: list[_Evaluator] = []
        for alike in zip(*products, strict=True):
            if alike[0].names:
                factors.append(self._number(_Nodes(list(alike), dimensions)))
                continue
            parts = zip_longest(*map(exact_factors, alike), fillvalue=1.0)
            factors += [_constant(np.reshape(part, dimensions)) for part in parts]
        return factors

    def _difference(self, nodes: _Nodes) -> _Evaluator:
        read = self.value if nodes.first.value in ("==", "!=") else self._number
        left, right = map(read, nodes.arguments())
        return lambda at: left(at) - right(at)

    def _size(self, nodes: _Nodes) -> _Evaluator:
        def of_term(term: _Nodes) -> _Evaluator:
            value = self.value(term)
            return lambda at: np.abs(value(at))

        is_sum = len(terms_in(nodes.first)) > 1
        return self._folded(nodes, np.add, of_term) if is_sum else of_term(nodes)

    def _number(self, nodes: _Nodes) -> _Evaluator:
        """As `value`, but NaN for a choice that is no number."""
        value = self.value(nodes)
        may_be_choice = nodes.first.kind in ("name", "if", "and", "or")
        if not may_be_choice or all(self._unordered.isdisjoint(node.names) for node in nodes.each):
            return value
        return lambda at: np.where(np.abs(number := value(at)) < _NO_NUMBER, number, np.nan)

    def value(self, nodes: _Nodes) -> _Evaluator:
        kind = nodes.first.kind
        if kind == "name":
            columns = nodes.table(lambda node: self._column.get(node.value, -1))
            return lambda at: at.values(columns)
        if kind == "constant":
            return _constant(nodes.table(lambda node: as_number(node.value)))
        if kind in ("compare", "not"):
            gap = self.gap(nodes, truth=False, is_lenient=False)
            return lambda at: np.sign(gap(at))
        if kind in ("and", "or"):
            operands = [self.value(each) for each in nodes.arguments()]
            pick = _first_false if kind == "and" else _first_true
            return lambda at: reduce(pick, (operand(at) for operand in operands))
        if kind == "if":
            test, then, other = map(self.value, nodes.arguments())
            return lambda at: _chosen(test(at), then(at), other(at))
        return self._calculated(nodes)

    def _calculated(self, nodes: _Nodes) -> _Evaluator:
        kind = nodes.first.kind
        value = nodes.first.value
        if kind == "sum":
            return self._folded(nodes, np.add, self._number, negated=("+", *value))
        if kind == "product" and set(value) <= {"*"}:
            return self._folded(nodes, np.multiply, self._number)
        if kind == "call" and value in ("min", "max"):
            return self._folded(nodes, np.minimum if value == "min" else np.maximum, self._number)
        first, *others = map(self._number, nodes.arguments())
        if kind == "negative":
            return lambda at: -first(at)
        if kind == "call":
            function = FUNCTIONS[value].array
            return lambda at: _finite(function(first(at), *(other(at) for other in others)))
        operators = [_OPERATORS[symbol] for symbol in (["**"] if kind == "power" else value)]

        def in_turn(at: Selection) -> Any:
            result = first(at)
            for operator, other in zip(operators, others, strict=True):
                result = _finite(operator(result, other(at)))
            return result

        return in_turn

    def _folded(
        self,
        nodes: _Nodes,
        combine: np.ufunc,
        compile_: Callable[[_Nodes], _Evaluator],
        negated: Sequence[str] | None = None,
    ) -> _Evaluator:
        """The arguments combined in any order. `negated` has a "-" for those to subtract."""
        parts: list[_Evaluator] = []
        for places in self.alike(nodes.first.args, negated):
            if len(places) < _MANY_ALIKE:
                own = [compile_(nodes.argument(i)) for i in places]
            else:
                own = [_reduced(combine, compile_(nodes.stacked_arguments(places)))]
            parts += map(_negative, own) if negated and negated[places[0]] == "-" else own
        return lambda at: reduce(combine, (part(at) for part in parts))


def _constant(table: Any) -> _Evaluator:
    return lambda at: at.entries(table)


def _reduced(combine: np.ufunc, stacked: _Evaluator) -> _Evaluator:
    return lambda at: combine.reduce(stacked(at), axis=-1)


def _negative(value: _Evaluator) -> _Evaluator:
    return lambda at: -value(at)


def _finite(values: Any) -> Any:
    return np.where(np.isinf(values), np.nan, values)


def _whole_or_open(operator: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Floats cannot stand for Python's larger integers, so the exact evaluation gets those."""
    return lambda a, b: np.where(np.abs(a) > LARGEST_EXACT_INTEGER, np.nan, operator(a, b))


_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    **OPERATORS,
    "**": np.float_power,  # It rounds as Python does, on any processor.
    "//": _whole_or_open(np.floor_divide),
    "%": _whole_or_open(np.mod),
}


def _capped(gap: Any) -> Any:
    """One choice is as far from a second as from a third."""
    return np.where(gap > _NO_NUMBER * 1e-9, 1, gap)


def _truth(values: Any) -> Any:
    """1, 0 or NaN."""
    return np.sign(np.abs(values)) * (values > -_NO_NUMBER)


def _chosen(test: Any, then: Any, other: Any) -> Any:
    truth = _truth(test)
    return np.where(truth == 1, then, np.where(truth == 0, other, np.nan))


def _first_false(one: Any, other: Any) -> Any:
    return _chosen(one, other, one)


def _first_true(one: Any, other: Any) -> Any:
    return _chosen(one, one, other)
