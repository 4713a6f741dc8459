"""Rules that are the user's own functions."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.expression.evaluation import EQUALITY_TOLERANCE, Values
from optuna_arlch.constraints.rules import BROKEN, HOLDS, Rule
from optuna_arlch.numerics.validation import as_floats

# A function of one of these alone would never be called, and so keep nothing from the objective.
_CONTAINERS = ("params", "parameters", "trial", "config")


@dataclass(frozen=True, eq=False)
class Predicate(Rule):
    """Its arguments name parameters. One with a default gets that while its parameter is absent."""

    function: Callable[..., Any]

    @classmethod
    def of(cls, function: Callable[..., Any], place: str) -> Predicate:
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            arguments = []
        bound = getattr(function, "keywords", None) or ()  # By `functools.partial`.
        named = [each for each in arguments if each.name not in bound]
        kinds = {each.kind.name for each in named}
        takes_all = len(named) == 1 and named[0].name in _CONTAINERS
        if takes_all or not (named and kinds <= {"POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY"}):
            raise TypeError(
                f"The arguments of the function `{place}` must name parameters, as in "
                "`lambda layers, width: ...`. For a vector, use scipy.optimize.NonlinearConstraint."
            )
        params = tuple(each.name for each in named)
        optional = frozenset(each.name for each in named if each.default is not each.empty)
        return cls(
            params, f"{_name_of(function)}({', '.join(params)})", function, optional=optional
        )

    def excess(self, values: Values) -> float:
        given = {name: values[name] for name in self.params if name in values}
        if not given or not self.optional.issuperset(self.params - given.keys()):
            return math.nan
        verdict = _called(self, given, lambda: self.function(**given))
        if not isinstance(verdict, bool | np.bool_):
            raise ValueError(
                f"The constraint {self.source} returned {verdict!r} at {given}. It must return "
                "True or False, so compare that with its limit."
            )
        return HOLDS if verdict else BROKEN

    def given(self, numbers: Mapping[str, float]) -> Rule:
        def function(**others: Any) -> Any:
            with suppress(Exception):  # The numbers may lie outside the ranges that it knows.
                return bool(self.function(**others, **numbers))
            return True

        params = tuple(name for name in self.params if name not in numbers)
        return replace(self, params=params, function=function)


@dataclass(frozen=True, eq=False)
class Bounded(Rule):
    """SciPy's form: lower <= function(x) <= upper, where x has the `params` in their order."""

    function: Callable[[Floats], Any]
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, constraint: NonlinearConstraint, params: Sequence[str], place: str) -> Bounded:
        lower = as_floats(constraint.lb, f"{place}.lb", allow_infinite=True).ravel()
        upper = as_floats(constraint.ub, f"{place}.ub", allow_infinite=True).ravel()
        if len({len(lower), len(upper)} - {1}) > 1 or (lower > upper).any():
            raise ValueError(f"`{place}` needs a lower limit at or below each upper one.")
        limits = f"{lower.tolist()} <= {_name_of(constraint.fun)}(x) <= {upper.tolist()}"
        return cls(tuple(params), limits, constraint.fun, lower, upper)

    def excess(self, values: Values) -> float:
        if not all(name in values for name in self.params):
            return math.nan
        excess, size, equal = self.margins(np.array([values[p] for p in self.params], dtype=float))
        if not np.isfinite(excess).all():
            return BROKEN
        is_met = equal & (np.abs(excess) <= EQUALITY_TOLERANCE * size)
        excess = np.where(equal, np.abs(excess), excess)[~is_met]
        return float(excess.max()) if len(excess) else 0.0

    def margins(self, x: Floats) -> tuple[Floats, Floats, Mask]:
        """For each finite limit: how far the function is beyond it, its size, and if it is ==."""
        point = dict(zip(self.params, x.tolist(), strict=True))

        def beside_limits() -> list[Floats]:
            result = np.asarray(self.function(x.copy()), dtype=float).ravel()
            return list(np.broadcast_arrays(result, self.lower, self.upper))

        result, lower, upper = _called(self, point, beside_limits)
        above = np.isfinite(upper)
        below = np.isfinite(lower) & (lower < upper)
        limits = np.append(upper[above], lower[below])
        excess = np.append(result[above] - upper[above], lower[below] - result[below])
        equal = np.append((lower == upper)[above], np.zeros(below.sum(), dtype=bool))
        return excess, np.maximum(np.abs(limits), 1), equal


@dataclass(frozen=True, eq=False)
class Recorded(Rule):
    """A function as a study has it: only the trials of its configuration hold its verdicts."""

    config: str
    position: int  # Among a trial's constraint values.

    def excess(self, values: Values) -> float:
        return math.nan


def _name_of(function: Callable[..., Any]) -> str:
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _called(rule: Rule, point: Values, call: Callable[[], Any]) -> Any:
    try:
        with np.errstate(all="ignore"):
            return call()
    except Exception as error:
        raise ValueError(
            f"The constraint {rule.source} raised {error!r} at {point}. It must give an answer "
            "for all values within the ranges."
        ) from error
