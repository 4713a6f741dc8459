"""The functions of numbers that text can call, each in the forms that the evaluators need.

Those that are logic or arithmetic in disguise, such as `all` and `prod`, never reach an evaluator:
`desugaring` writes them out.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

MAX_BITS = 10_000  # Of an integer. A larger one counts as no value, so that nothing takes long.
# Rounding to more places than any number has changes nothing, but Python would compute 10**places.
_MAX_PLACES = 4_000

Interval = tuple[float, float]
ANYTHING: Interval = -math.inf, math.inf


@dataclass(frozen=True)
class Function:
    """Where it has no value, `exact` raises as Python does, and `array` is not finite."""

    exact: Callable[..., Any]
    array: Callable[..., Any]
    max_arguments: float = 1
    is_stepped: bool = False  # It is constant between jumps, so a slope says nothing of it.
    bounds: Callable[..., Interval] | None = None  # None if it rises with every argument.

    def over(self, *intervals: Interval) -> Interval:
        """An interval with every value that it takes on these. An end is NaN if it is unknown."""
        if self.bounds is not None:
            return self.bounds(*intervals)
        low, high = self.array(*np.array(intervals, dtype=float))
        return low, high


def _whole(number: float) -> int:
    """A whole float passes too, since arrays do not keep the difference."""
    if number % 1 != 0:
        raise ValueError(f"{number} is not a whole number.")
    return int(number)


def _round(x: float, places: float | None = None) -> float:
    if places is None:
        return round(x)
    return round(x, min(max(_whole(places), -_MAX_PLACES), _MAX_PLACES))


def _gcd(*numbers: float) -> int:
    return math.gcd(*map(_whole, numbers))


def _lcm(*numbers: float) -> int:
    multiple = 1
    for number in numbers:
        multiple = math.lcm(multiple, _whole(number))
        if multiple.bit_length() > MAX_BITS:
            raise OverflowError
    return multiple


def _elementwise(exact: Callable[..., float]) -> Callable[..., Any]:
    """The array form of a function whose NumPy namesake gives other results than Python's."""

    def value_or_nan(*numbers: float) -> float:
        try:
            return float(exact(*map(float, numbers)))
        except (ArithmeticError, ValueError):
            return math.nan

    return np.vectorize(value_or_nan, otypes=[float])


def _array_round(x: Any, places: Any = None) -> Any:
    # np.round(2.675, 2) is 2.68, though that float lies below the tie and Python gives 2.67.
    return np.rint(x) if places is None else _elementwise(_round)(x, places)


def _array_log(x: Any, base: Any = np.e) -> Any:
    log_of_base = np.log(base)
    return np.where(np.isfinite(log_of_base), np.log(x) / log_of_base, np.nan)


def _abs_bounds(x: Interval) -> Interval:
    low, high = x
    return max(low, -high, 0), max(-low, high)


def _log_bounds(x: Interval, base: Interval = (math.e, math.e)) -> Interval:
    if not 1 < base[0] == base[1]:
        return ANYTHING
    low, high = _array_log(np.array(x), base[0])
    return low, high


def _round_bounds(x: Interval, places: Interval = (0, 0)) -> Interval:
    if places[0] != places[1]:
        return ANYTHING
    low, high = _array_round(np.array(x), places[0])
    return low, high


def _gcd_bounds(*numbers: Interval) -> Interval:
    return 0, max(_abs_bounds(number)[1] for number in numbers)


def _lcm_bounds(*numbers: Interval) -> Interval:
    return 0, math.prod(_abs_bounds(number)[1] for number in numbers)


FUNCTIONS = {
    "abs": Function(abs, np.abs, bounds=_abs_bounds),
    "min": Function(lambda *x: min(x), lambda *x: reduce(np.minimum, x), math.inf),
    "max": Function(lambda *x: max(x), lambda *x: reduce(np.maximum, x), math.inf),
    "sqrt": Function(math.sqrt, np.sqrt),
    "exp": Function(math.exp, np.exp),
    "log": Function(math.log, _array_log, 2, bounds=_log_bounds),
    "log2": Function(math.log2, np.log2),
    "log10": Function(math.log10, np.log10),
    "floor": Function(math.floor, np.floor, is_stepped=True),
    "ceil": Function(math.ceil, np.ceil, is_stepped=True),
    "int": Function(int, np.trunc, is_stepped=True),
    "round": Function(_round, _array_round, 2, is_stepped=True, bounds=_round_bounds),
    "gcd": Function(_gcd, _elementwise(_gcd), math.inf, is_stepped=True, bounds=_gcd_bounds),
    "lcm": Function(_lcm, _elementwise(_lcm), math.inf, is_stepped=True, bounds=_lcm_bounds),
}
