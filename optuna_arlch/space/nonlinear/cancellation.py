"""How far apart two products of integers are, by the factors that do not cancel.

Their difference is a poor guide: 720,719 has no factor in common with 720,720. What is left after
cancelling shrinks with each prime that is put right.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from optuna_arlch.constraints.expression.evaluation import NoValueError, value_of
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.feasibility import LARGEST_EXACT_INTEGER

_LEAST_FACTORS = 3  # Of two factors, a move that keeps the product finds one from the other.
_MAX_PAIRS = 400  # Each costs a greatest common divisor at every point.
_LARGEST_TRIAL_DIVISOR = 10_000


class Ratio(NamedTuple):
    """The factors of a fraction that must be 1, or else just a whole number."""

    above: tuple[Node, ...]
    below: tuple[Node, ...]
    must_be_one: bool


def ratio_in(equality: Node) -> Ratio | None:
    """For `a * b * c == 360`, `360 % (a * b * c) == 0` and the like, if they have many factors."""
    left, right = sorted(equality.args, key=_is_zero)
    is_remainder = left.kind == "product" and left.value[-1] == "%"
    if _is_zero(right) and is_remainder and set(left.value[:-1]) <= {"*"}:
        *dividend, divisor = left.args
        above = tuple(factor for arg in dividend for factor in _factors(arg))
        ratio = Ratio(above, _factors(divisor), must_be_one=False)
    else:
        if _is_zero(right) and left.kind == "sum" and tuple(left.value) == ("-",):
            left, right = left.args
        ratio = Ratio(_factors(left), _factors(right), must_be_one=True)
    varying = max(sum(bool(factor.names) for factor in side) for side in ratio[:2])
    is_worth_it = varying >= _LEAST_FACTORS and len(ratio.above) * len(ratio.below) <= _MAX_PAIRS
    return ratio if is_worth_it else None


def exact_factors(constant: Node) -> list[float]:
    """Floats whose product is its value. One is NaN if floats cannot hold its primes."""
    try:
        number = value_of(constant, {})
    except NoValueError:
        return [np.nan]
    if not isinstance(number, int):
        return [number if isinstance(number, float) else np.nan]
    factors = [1]
    divisor = 2
    while abs(number) > LARGEST_EXACT_INTEGER and divisor < _LARGEST_TRIAL_DIVISOR:
        if number % divisor:
            divisor += 1
            continue
        if factors[-1] * divisor > LARGEST_EXACT_INTEGER:
            factors.append(1)
        factors[-1] *= divisor
        number //= divisor
    last = float(number) if abs(number) <= LARGEST_EXACT_INTEGER else np.nan
    return [*(float(factor) for factor in factors if factor > 1), last]


def uncancelled(above: Sequence[Any], below: Sequence[Any]) -> tuple[Any, Any]:
    """A fraction's two parts in lowest terms, from an array for each of its factors.

    They are NaN wherever some factor is 0 or no integer.
    """
    factors = np.array(np.broadcast_arrays(*above, *below))
    are_whole = (factors != 0) & (np.abs(factors) <= LARGEST_EXACT_INTEGER) & (factors % 1 == 0)
    integers = np.where(are_whole, factors, 1).astype(np.int64)
    numerators, denominators = np.split(integers, [len(above)])
    for numerator in numerators:
        for denominator in denominators:
            common = np.gcd(numerator, denominator)
            numerator //= common
            denominator //= common
    one = np.where(are_whole.all(axis=0), 1.0, np.nan)
    return one * numerators.prod(axis=0, dtype=float), one * denominators.prod(axis=0, dtype=float)


def _is_zero(node: Node) -> bool:
    return node.kind == "constant" and node.value == 0


def _factors(node: Node) -> tuple[Node, ...]:
    if node.kind == "product" and set(node.value) == {"*"}:
        return tuple(factor for arg in node.args for factor in _factors(arg))
    return (node,)
