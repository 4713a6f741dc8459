"""Enqueued and fixed values, as the objective gets them.

Optuna checks only that such a value can be cast to a float. `suggest_int` then truncates it, so an
enqueued 3.7 arrives as 3, and the "7" from a CSV file as 7.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution


def as_suggested(value: Any, distribution: BaseDistribution) -> Any:
    """The number that a suggest call makes of a value. One that Optuna refuses is left as it is."""
    with suppress(TypeError, ValueError, OverflowError):
        if isinstance(distribution, IntDistribution):
            return int(value)
        if isinstance(distribution, FloatDistribution) and type(value) is not int:
            return float(value)
    return value


def all_as_suggested(
    values: Mapping[str, Any], ranges: Mapping[str, BaseDistribution]
) -> dict[str, Any]:
    """Until a parameter's range is known, text that spells a number is taken for that number."""
    read = dict(values)
    for name, value in values.items():
        if name in ranges:
            read[name] = as_suggested(value, ranges[name])
        elif isinstance(value, str):
            read[name] = _as_number(value)
        elif isinstance(value, np.generic):
            read[name] = value.item()
    return read


def if_integers(values: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """What would become of the values with no known range, if they were asked for as integers.

    A value below 1 is surely not meant for an integer.
    """
    return {
        name: int(value)
        for name, value in values.items()
        if name not in known
        and isinstance(value, float)
        and 1 < abs(value) < math.inf
        and value % 1
    }


def _as_number(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text) if math.isfinite(float(text)) else text
    return text
