"""Rules that are the user's own functions."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import NonlinearConstraint

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.expression.evaluation import EQUALITY_TOLERANCE, Values
from optuna_arlch.constraints.probing import container_wanted
from optuna_arlch.constraints.rules import BROKEN, HOLDS, Rule
from optuna_arlch.numerics.validation import as_floats

_Answer = TypeVar("_Answer")

# For each function. Both come to some 40 MB.
_MAX_REMEMBERED_POINTS = 200_000
_MAX_REMEMBERED_VALUES = 1_000_000  # Points times their parameters.
_HOW_TO_PASS = {
    "mapping": "Give it one argument for each parameter, as in `lambda x, y: x + y <= 5`",
    "vector": (
        "Give it one argument for each parameter, as in `lambda w0, w1: w0 + w1 <= 1`. For a "
        "vector, pass `scipy.optimize.NonlinearConstraint(np.sum, -np.inf, 1)` or the like, with "
        "`param_names`"
    ),
}


@dataclass(frozen=True, eq=False)
class _Remembering(Rule):
    """A function may be slow, and the search, the guard and the reports ask at the same points."""

    # Copies made by `replace` share it. It is only a cache, and no part of a pickle.
    answers: dict[Hashable, Any] = field(
        default_factory=dict, kw_only=True, repr=False, compare=False
    )

    def _remembered(self, key: Hashable, ask: Callable[[], _Answer]) -> _Answer:
        answer: _Answer | None = self.answers.get(key)
        if answer is None:
            answer = ask()
            capacity = _MAX_REMEMBERED_VALUES // max(len(self.params), 1)
            if len(self.answers) >= min(capacity, _MAX_REMEMBERED_POINTS):
                for old in list(self.answers)[: len(self.answers) // 2]:
                    self.answers.pop(old, None)  # Another thread may be doing the same.
            self.answers[key] = answer
        return answer


@dataclass(frozen=True, eq=False)
class Predicate(_Remembering):
    """Its arguments name parameters. One with a default gets that while its parameter is absent."""

    function: Callable[..., Any]

    @classmethod
    def of(cls, function: Callable[..., Any], known: Collection[str] = ()) -> Predicate:
        """`known` are names that are sure to be parameters."""
        arguments = _open_arguments(function)
        params = tuple(argument.name for argument in arguments)
        source = f"{_name_of(function)}({', '.join(params)})"
        kinds = {argument.kind.name for argument in arguments}
        if not (kinds and kinds <= {"POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY"}):
            shown = f"{_name_of(function)}({', '.join(map(str, arguments))})"
            raise TypeError(
                f"The arguments of the function {shown} must name parameters. "
                f"{_HOW_TO_PASS['vector']}."
            )
        required = [argument for argument in arguments if argument.default is argument.empty]
        if len(required) == 1 and required[0].name not in known:
            _refuse_container(function, required[0], source)
        optional = frozenset(params) - {argument.name for argument in required}
        return cls(params, source, function, optional=optional)

    def excess(self, values: Values) -> float:
        given = {name: values[name] for name in self.params if name in values}
        if not given or not self.optional.issuperset(self.params - given.keys()):
            return math.nan
        return HOLDS if self._verdict(given) else BROKEN

    def given(self, numbers: Mapping[str, float]) -> Rule:
        own = {name: numbers[name] for name in self.params if name in numbers}

        def function(**others: Any) -> bool:
            with suppress(ValueError):  # The numbers may lie outside the ranges that it knows.
                return self._verdict({**others, **own})
            return True

        params = tuple(name for name in self.params if name not in numbers)
        return replace(self, params=params, function=function, answers={})

    def _verdict(self, given: dict[str, Any]) -> bool:
        return self._remembered(self._key(given), lambda: self._asked(given))

    def _key(self, given: Values) -> Hashable:
        """It has the types, since a function can tell 1 from 1.0 and True."""
        values = tuple(given.get(name, inspect.Parameter.empty) for name in self.params)
        key = (*values, *map(type, values))
        try:
            hash(key)
        except TypeError:  # A choice may be a list.
            return repr(values)
        return key

    def _asked(self, given: dict[str, Any]) -> bool:
        verdict = _called(self, given, lambda: self.function(**given))
        if not isinstance(verdict, bool | np.bool_):
            raise ValueError(
                f"The constraint {self.source} returned {verdict!r} at {given}. It must return "
                "True or False, so compare that with its limit."
            )
        return bool(verdict)


@dataclass(frozen=True, eq=False)
class Bounded(_Remembering):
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
            result = self._remembered(x.tobytes(), lambda: self._asked(x))
            return list(np.broadcast_arrays(result, self.lower, self.upper))

        result, lower, upper = _called(self, point, beside_limits)
        above = np.isfinite(upper)
        below = np.isfinite(lower) & (lower < upper)
        limits = np.append(upper[above], lower[below])
        excess = np.append(result[above] - upper[above], lower[below] - result[below])
        equal = np.append((lower == upper)[above], np.zeros(below.sum(), dtype=bool))
        return excess, np.maximum(np.abs(limits), 1), equal

    def _asked(self, x: Floats) -> Floats:
        # Both are copied, since a function may write into its argument, or reuse its result.
        return np.array(self.function(x.copy()), dtype=float).ravel()


@dataclass(frozen=True, eq=False)
class Recorded(Rule):
    """A function as a study has it: only the trials of its configuration hold its verdicts."""

    config: str
    position: int  # Among a trial's constraint values.

    def excess(self, values: Values) -> float:
        return math.nan


def _open_arguments(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """Those that `functools.partial` has not filled in."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return []
    filled = getattr(function, "keywords", None) or ()
    return [argument for argument in arguments if argument.name not in filled]


def _refuse_container(
    function: Callable[..., Any], argument: inspect.Parameter, source: str
) -> None:
    """A function of all parameters at once would wait in vain for one of its argument's name."""
    if argument.kind is argument.KEYWORD_ONLY:
        return
    name = argument.name
    container = container_wanted(lambda stand_in: function(**{name: stand_in}))
    if container is not None:
        raise TypeError(
            f"The function {source} uses `{name}` as a {container}, but its arguments must name "
            f"parameters. {_HOW_TO_PASS[container]}. If {name!r} is one parameter with such "
            f"choices, say so by making it keyword-only: `lambda *, {name}: ...`."
        )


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
