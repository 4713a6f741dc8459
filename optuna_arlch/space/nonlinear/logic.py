"""Logic over linear parts as a mixed-integer program, which finds a point or shows there is none.

A comparison that must hold under some condition becomes a row that a binary variable switches off
(the "big M" form). Any function of a parameter with few levels is linear in indicators of those
levels. What cannot be written so is left out, which only adds points: if the program has no
solution, the region has no point.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_matrix

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.expression.batch import FINE
from optuna_arlch.constraints.expression.linear import coefficients_of
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.rules import Formula
from optuna_arlch.space.linear.program import INFEASIBLE, UndecidedError
from optuna_arlch.space.nonlinear.rulebook import Rulebook
from optuna_arlch.space.nonlinear.stacks import OPPOSITE

_FEW_LEVELS = 64
_LARGEST = 1e9  # Beyond this size, the solver's tolerances would make its verdicts unsafe.
_MAX_COEFFICIENTS = 60_000
# A limit on nodes times coefficients. Unlike one on time, it gives the same result anywhere.
_WORK = 4_000_000
_MAX_NODES = 5_000
_SECONDS = 20.0  # Only so that nothing can hang.


class _NotLinearError(Exception):
    """This part of a formula has no place in the program."""


class _Affine(NamedTuple):
    """A constant plus multiples of the program's variables, with bounds on its value."""

    terms: dict[int, float]
    constant: float
    low: float
    high: float
    is_whole: bool

    @classmethod
    def of(cls, number: float) -> _Affine:
        return cls({}, number, number, number, number % 1 == 0)

    def times(self, factor: float) -> _Affine:
        terms = {k: factor * a for k, a in self.terms.items()}
        low, high = sorted((factor * self.low, factor * self.high))
        return _Affine(terms, factor * self.constant, low, high, self.is_whole and factor % 1 == 0)

    def minus(self, other: _Affine) -> _Affine:
        return _total([self, other.times(-1)])


_ONE = _Affine.of(1.0)


def _total(parts: Iterable[_Affine]) -> _Affine:
    parts = list(parts)
    terms: dict[int, float] = {}
    for part in parts:
        for k, a in part.terms.items():
            terms[k] = terms.get(k, 0.0) + a
    constant = sum(part.constant for part in parts)
    low = sum(part.low for part in parts)
    high = sum(part.high for part in parts)
    return _Affine(terms, constant, low, high, all(part.is_whole for part in parts))


def solve_logic(
    book: Rulebook,
    feasibility: FeasibilityCheck,
    formulas: Sequence[Formula],
    x: Floats,
    movable: Mask,
    margin: float = 0.0,
) -> Floats | None:
    """x with other `movable` values, which satisfy what is linear. Raises `UndecidedError`.

    A strict comparison of floats gets `margin`, as a share of its range. Only without one does None
    show that there is no point.
    """
    program = _Program(book, x, movable, margin)
    rows = feasibility.rows
    for i in np.flatnonzero(rows.uses @ movable).tolist():
        columns = np.flatnonzero(rows.uses[i]).tolist()
        terms = (program.parameter(j).times(rows.A[i, j]) for j in columns)
        excess = _total([*terms, _Affine.of(-rows.b[i])])
        relation = "==" if rows.equal[i] else "<" if rows.strict[i] else "<="
        with suppress(_NotLinearError):
            program.compare(excess, relation, _ONE)
    for formula in formulas:
        if len(book.columns[formula]) == len(formula.params):
            program.require(formula.tree, True, _ONE)
    return program.solution()


class _Program:
    def __init__(self, book: Rulebook, x: Floats, movable: Mask, margin: float) -> None:
        self._book = book
        self._axes = book.axes
        self._x = x
        self._movable = movable
        self._margin = margin
        self._level_counts = np.where(
            book.axes.discrete, book.axes.index(book.axes.high) + 1, np.inf
        )
        self._variables: list[tuple[float, float, bool]] = []  # Bounds, and whether it is whole.
        self._rows: list[_Affine] = []  # None of them may be positive.
        self._n_coefficients = 0
        self._parameters: dict[int, _Affine] = {}
        self._indicators: dict[int, list[_Affine]] = {}

    def solution(self) -> Floats | None:
        if not self._variables:
            return None if any(row.constant > 0 for row in self._rows) else self._x
        entries = [(a, i, k) for i, row in enumerate(self._rows) for k, a in row.terms.items()]
        values, *places = np.array(entries).reshape(-1, 3).T
        shape = len(self._rows) + 1, len(self._variables)
        A = csc_matrix((values, np.array(places, dtype=np.int32)), shape=shape)
        limits = np.array([*(-row.constant for row in self._rows), 0])
        low, high, is_whole = np.array(self._variables).T
        nodes = min(_WORK // (len(entries) + 1), _MAX_NODES)
        result = milp(
            np.zeros(len(low)),
            constraints=LinearConstraint(A, -np.inf, limits),
            integrality=is_whole,
            bounds=Bounds(low, high),
            options={"node_limit": nodes, "time_limit": _SECONDS},
        )
        if result.status == INFEASIBLE:
            return None
        if result.x is None:
            raise UndecidedError("The integer program was not solved within its limits.")
        x = self._x.copy()
        for j, value in self._parameters.items():
            x[j] = value.constant + sum(a * result.x[k] for k, a in value.terms.items())
        return np.where(self._movable, self._axes.nearest(x), self._x)

    def parameter(self, j: int) -> _Affine:
        axis = self._axes.each[j]
        if not self._movable[j]:
            return _Affine.of(float(self._x[j]))
        if j not in self._parameters:
            if axis.levels:
                value = self._by_level(j, np.array(axis.levels))
            else:
                last = self._level_counts[j] - 1 if axis.step else 1
                steps = self._variable(0, last, is_whole=bool(axis.step))
                value = _total(
                    [_Affine.of(axis.low), steps.times(axis.step or axis.high - axis.low)]
                )
            self._parameters[j] = value
        return self._parameters[j]

    def require(self, node: Node, truth: bool, when: _Affine) -> None:
        """The condition has this truth value whenever the binary `when` is 1."""
        varying = self._varying(node)
        is_pair = len(varying) == 2 and node.kind == "compare"
        is_row = is_pair and "!=" not in (node.value, OPPOSITE[node.value] * (not truth))
        is_row = is_row and coefficients_of(node) is not None and not self._has_choices(node)
        if (len(varying) < 2 or (is_pair and not is_row)) and self._have_few_levels(varying):
            self._require_by_table(node, truth, when, varying)
        elif node.kind == "not":
            self.require(node.args[0], not truth, when)
        elif node.kind in ("and", "or"):
            needs_all = (node.kind == "and") == truth
            whens = [when] * len(node.args) if needs_all else self._one_of(len(node.args), when)
            for arg, own in zip(node.args, whens, strict=True):
                self.require(arg, truth, own)
        elif node.kind == "if":
            branches = zip((True, False), node.args[1:], self._one_of(2, when), strict=True)
            for test, branch, own in branches:
                self.require(node.args[0], test, own)
                self.require(branch, truth, own)
        else:
            with suppress(_NotLinearError):
                if node.kind == "compare":
                    excess = self._number(node.args[0]).minus(self._number(node.args[1]))
                    self.compare(excess, node.value if truth else OPPOSITE[node.value], when)
                else:
                    self.compare(self._number(node), "!=" if truth else "==", when)

    def compare(self, excess: _Affine, relation: str, when: _Affine) -> None:
        """`excess` stands in this relation to 0 whenever `when` is 1."""
        if not max(-excess.low, excess.high) < _LARGEST:
            raise _NotLinearError
        if relation in ("==", "!="):
            whens = [when, when] if relation == "==" else self._one_of(2, when)
            for each, own in zip(("<=", ">=") if relation == "==" else "<>", whens, strict=True):
                self.compare(excess, each, own)
            return
        if relation[0] == ">":
            excess = excess.times(-1)
        if "=" not in relation:
            room = 1.0 if excess.is_whole else self._margin * (excess.high - excess.low)
            excess = _total([excess, _Affine.of(room)])
        if excess.high > 0:
            self._at_most_zero(excess.minus(_ONE.minus(when).times(excess.high)))

    def _require_by_table(self, node: Node, truth: bool, when: _Affine, varying: list[int]) -> None:
        """For a condition of at most two parameters, forbid the levels at which it fails."""
        grids = np.meshgrid(*map(self._levels, varying), indexing="ij")
        values, is_fine = self._table(node, varying, [grid.ravel() for grid in grids], truth)
        fails = (is_fine & (values != truth)).reshape(-1, grids[-1].shape[-1] if grids else 1)
        firsts = self._indicators_of(varying[0]) if len(varying) == 2 else [_ONE]
        lasts = self._indicators_of(varying[-1]) if varying else [_ONE]
        for first, row in zip(firsts, fails, strict=True):
            if row.any():
                forbidden = (lasts[k] for k in np.flatnonzero(row))
                self._at_most_zero(_total([when, first, *forbidden, _Affine.of(-2.0)]))

    def _number(self, node: Node) -> _Affine:
        varying = self._varying(node)
        kind = node.kind
        if kind == "name" and not self._has_choices(node):
            return self.parameter(self._book.rows.column[node.value])
        if len(varying) < 2 and self._have_few_levels(varying):
            values, is_fine = self._table(node, varying, list(map(self._levels, varying)))
            if not (is_fine.all() and np.abs(values).max() < _LARGEST):
                raise _NotLinearError
            return self._by_level(varying[0], values) if varying else _Affine.of(float(values[0]))
        if _is_binary(node):
            return self._truth(node)
        if kind == "if":
            holds = self._truth(node.args[0])
            return self._cases([holds, _ONE.minus(holds)], list(map(self._number, node.args[1:])))
        if kind == "product":
            return self._product(node)
        if kind not in ("negative", "sum") and (kind != "call" or node.value not in _EXTREMES):
            raise _NotLinearError
        args = list(map(self._number, node.args))
        if kind == "negative":
            return args[0].times(-1)
        if kind == "sum":
            signs = (-1 if symbol == "-" else 1 for symbol in ("+", *node.value))
            return _total(arg.times(sign) for arg, sign in zip(args, signs, strict=True))
        args += [args[0].times(-1)] * (node.value == "abs")
        extreme = self._cases(self._one_of(len(args), _ONE), args)
        for arg in args:
            self.compare(extreme.minus(arg), _EXTREMES[node.value], _ONE)
        return extreme

    def _product(self, node: Node) -> _Affine:
        def step(left: _Affine, symbol_and_arg: tuple[str, Node]) -> _Affine:
            symbol, arg = symbol_and_arg
            right = self._number(arg)
            if symbol == "*":
                return self._multiplied(left, right)
            if right.terms or not right.constant:
                raise _NotLinearError
            if symbol == "/":
                return left.times(1 / right.constant)
            if not (left.is_whole and right.is_whole and right.constant > 0):
                raise _NotLinearError
            divisor = right.constant
            quotient = self._variable(left.low // divisor, left.high // divisor, is_whole=True)
            remainder = self._variable(0, divisor - 1, is_whole=True)
            self.compare(_total([quotient.times(divisor), remainder]).minus(left), "==", _ONE)
            return quotient if symbol == "//" else remainder

        steps = zip(node.value, node.args[1:], strict=True)
        return reduce(step, steps, self._number(node.args[0]))

    def _multiplied(self, one: _Affine, other: _Affine) -> _Affine:
        """Linear if one factor is a constant, and by cases if it is a small whole number."""
        small, large = sorted(
            (one, other), key=lambda a: (bool(a.terms), not a.is_whole, a.high - a.low)
        )
        if not small.terms:
            return large.times(small.constant)
        if not small.is_whole or small.high - small.low >= _FEW_LEVELS:
            raise _NotLinearError
        values = np.arange(small.low, small.high + 1).tolist()
        cases = self._one_of(len(values), _ONE)
        self.compare(_total(map(_Affine.times, cases, values)).minus(small), "==", _ONE)
        return self._cases(cases, [large.times(value) for value in values])

    def _truth(self, node: Node) -> _Affine:
        holds = self._variable(0, 1, is_whole=True)
        self.require(node, True, holds)
        self.require(node, False, _ONE.minus(holds))
        return holds

    def _cases(self, cases: Sequence[_Affine], values: Sequence[_Affine]) -> _Affine:
        """A variable that has the value of the one case which is 1."""
        low = min(value.low for value in values)
        high = max(value.high for value in values)
        result = self._variable(low, high, is_whole=False)
        for case, value in zip(cases, values, strict=True):
            self.compare(result.minus(value), "==", case)
        return result._replace(is_whole=all(value.is_whole for value in values))

    def _one_of(self, count: int, when: _Affine) -> list[_Affine]:
        """Binary variables, of which one is 1 if `when` is, and else none."""
        cases = [self._variable(0, 1, is_whole=True) for _ in range(count)]
        self.compare(_total(cases).minus(when), "==", _ONE)
        return cases

    def _by_level(self, j: int, values: Floats) -> _Affine:
        total = _total(map(_Affine.times, self._indicators_of(j), values.tolist()))
        return total._replace(low=float(values.min()), high=float(values.max()))

    def _indicators_of(self, j: int) -> list[_Affine]:
        if j not in self._indicators:
            levels = self._levels(j)
            self._indicators[j] = self._one_of(len(levels), _ONE)
            # A listed parameter is made of its indicators. One on a regular grid is tied to them.
            value = self.parameter(j)
            if step := self._axes.step[j]:
                index = self._by_level(j, np.arange(len(levels), dtype=float))
                own = value.minus(_Affine.of(levels[0])).times(1 / step)
                self.compare(index.minus(own), "==", _ONE)
        return self._indicators[j]

    def _table(
        self, node: Node, varying: list[int], values: list[Floats], truth: bool | None = None
    ) -> tuple[Floats, Mask]:
        """The node's numbers at these values, or its truth values, and where it has any."""
        count = len(values[0]) if values else 1
        columns = {j: self._x[j] for j in self._book.columns_of(node.names)}
        batch = self._book.batch(columns | dict(zip(varying, values, strict=True)), count)
        with np.errstate(all="ignore"):
            # Tolerance may or may not apply here, so a level passes if it does either way.
            table = batch.value(node) if truth is None else batch.truth(node, is_lenient=truth)
        return table + np.zeros(count), batch.status == FINE

    def _varying(self, node: Node) -> list[int]:
        return [j for j in self._book.columns_of(node.names) if self._movable[j]]

    def _have_few_levels(self, columns: list[int]) -> bool:
        return all(self._level_counts[j] <= _FEW_LEVELS or j in self._axes.listed for j in columns)

    def _has_choices(self, node: Node) -> bool:
        return bool(self._axes.unordered[self._book.columns_of(node.names)].any())

    def _levels(self, j: int) -> Floats:
        return self._axes.levels(j, np.arange(self._level_counts[j]))

    def _variable(self, low: float, high: float, is_whole: bool) -> _Affine:
        self._variables.append((low, high, is_whole))
        return _Affine({len(self._variables) - 1: 1.0}, 0.0, low, high, is_whole)

    def _at_most_zero(self, excess: _Affine) -> None:
        self._rows.append(excess)
        self._n_coefficients += len(excess.terms)
        if self._n_coefficients > _MAX_COEFFICIENTS or not math.isfinite(excess.constant):
            raise UndecidedError("The integer program would be too large.")


# How each compares with all its arguments.
_EXTREMES = {"abs": ">=", "max": ">=", "min": "<="}


def _is_binary(node: Node) -> bool:
    """Whether it is 0 or 1. `and` and `or` give one of their operands, which may be any number."""
    if node.kind in ("and", "or"):
        return all(map(_is_binary, node.args))
    return node.kind in ("compare", "not")
