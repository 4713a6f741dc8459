"""Limits on what a trial measures: the samplers' `outcome_constraints`."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from optuna_arlch.constraints.expression.evaluation import AbsentError, NoValueError, number_of
from optuna_arlch.constraints.expression.parser import formula_of, parse
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.rules import Formula

# An infinite measurement counts as this, which arithmetic and every storage can hold.
LARGEST = 1e300

# One text as the user gave it, after its key if it stood in a dict.
Entry = tuple[str | None, str]


@dataclass(frozen=True)
class Limit:
    """A measured limit, as tables and plots show it.

    The last three fields are None unless the text compares a quantity with a number. The quantity
    then measured `bound + excess` under an upper bound, and `bound - excess` under a lower one.
    """

    name: str
    text: str
    quantity: str | None = None  # Such as "latency_ms".
    relation: str | None = None  # "<=", "<", ">=", ">" or "==", with the quantity on its left.
    bound: float | None = None


class UnmeasuredError(Exception):
    """A limit needs a name for which the trial has no number. Its argument is that name."""


@dataclass(frozen=True, eq=False)
class OutcomeConstraints:
    """The limits that some texts state, each under a name of its own. False if there are none."""

    entries: tuple[Entry, ...]  # Plain data, from which `of` makes the rest again.
    limits: tuple[Limit, ...]
    formulas: tuple[Formula, ...]

    @classmethod
    def declare(cls, argument: Any) -> OutcomeConstraints:
        """Validate a sampler's argument."""
        return cls.of(_entries(argument))

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> OutcomeConstraints:
        entries = tuple((key, text) for key, text in entries)
        # A limit that is stated twice under one name counts once.
        parts = {(key, limit): formula for key, text in entries for limit, formula in _parts(text)}
        uses = Counter(limit.text if key is None else key for key, limit in parts)
        limits = []
        for key, limit in parts:
            if key is not None:
                limit = replace(limit, name=key if uses[key] == 1 else f"{key}: {limit.text}")
            limits.append(limit)
        return cls(entries, tuple(limits), tuple(parts.values()))

    def __len__(self) -> int:
        return len(self.limits)

    def measure(
        self, attributes: Mapping[str, Any], params: Mapping[str, Any]
    ) -> tuple[dict[str, float], dict[str, str]]:
        """By limit: the excess of each that can be evaluated, and the name that each other lacks.

        The excess is in the units of the comparison, and positive only if the limit is broken.
        """
        values = _Measurements(attributes, params)
        excesses = {}
        lacking = {}
        for limit, formula in zip(self.limits, self.formulas, strict=True):
            try:
                excesses[limit.name] = formula.excess(values)
            except UnmeasuredError as error:
                lacking[limit.name] = error.args[0]
        return excesses, lacking


NO_OUTCOME_CONSTRAINTS = OutcomeConstraints((), (), ())


class _Measurements(Mapping[str, Any]):
    """A trial's attributes, and behind them its parameters.

    It claims to hold every name, and raises when one that it lacks is read. So the rules for absent
    parameters never turn a forgotten measurement into a 0, and `not quantised or error <= 1` needs
    `error` only where it is quantised.
    """

    def __init__(self, attributes: Mapping[str, Any], params: Mapping[str, Any]) -> None:
        self._attributes = attributes
        self._params = params

    def __getitem__(self, name: str) -> Any:
        if name in self._attributes and (number := as_number(self._attributes[name])) is not None:
            return number
        if name in self._params:
            return self._params[name]
        raise UnmeasuredError(name)

    def get(self, name: str, default: Any = None) -> Any:
        try:
            return self[name]
        except UnmeasuredError:
            return default

    def __contains__(self, name: object) -> bool:
        return True

    def __iter__(self) -> Iterator[str]:
        return iter({**self._params, **self._attributes})

    def __len__(self) -> int:
        return len({**self._params, **self._attributes})


def as_number(value: Any) -> float | None:
    """An attribute as a number, or None if it is none. Scalars of NumPy and PyTorch are numbers."""
    if isinstance(value, int):
        return value
    if isinstance(value, str | bytes) or getattr(value, "ndim", 0) > 0:
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return None if math.isnan(number) else min(max(number, -LARGEST), LARGEST)


def _entries(argument: Any) -> Iterator[Entry]:
    places: Iterable[tuple[str, str | None, Any]]
    if isinstance(argument, Mapping):
        places = ((f"[{key!r}]", str(key), item) for key, item in argument.items())
    elif isinstance(argument, Iterable) and not isinstance(argument, str | bytes):
        places = ((f"[{i}]", None, item) for i, item in enumerate(argument))
    else:
        places = [] if argument is None else [("", None, argument)]
    for place, key, item in places:
        if not isinstance(item, str):
            raise TypeError(
                f"`outcome_constraints{place}` must be text such as 'latency_ms <= 20', but has "
                f"type {type(item).__name__}. Compute what you need in the objective, store it "
                "with `trial.set_user_attr`, and give its limit as text."
            )
        yield key, item


def _parts(text: str) -> Iterator[tuple[Limit, Formula]]:
    """Each condition that must hold. `10 <= latency <= 20` is two, which get a model each.

    Linear ones are formulas too: a measurement is compared exactly as Python would compare it.
    """
    for statement in dict.fromkeys(statement for statement, _ in parse(text)):
        tree = formula_of(statement).tree
        if tree.kind != "and" or tree.value is not None:
            yield _limit(statement, tree, statement), Formula(tree.names, statement, tree)
            continue
        for link in tree.args:
            source = _text_of(link, statement)
            yield _limit(source, link, statement), Formula(link.names, source, link)


def _limit(text: str, node: Node, statement: str) -> Limit:
    if node.kind != "compare" or node.value == "!=":
        return Limit(text, text)
    quantity, number = node.args
    relation = node.value
    if not quantity.names:
        quantity, number = number, quantity
        relation = relation.translate(str.maketrans("<>", "><"))
    try:
        bound = float(number_of(number, {}))
    except (AbsentError, NoValueError, OverflowError):  # Both sides vary, or one is a choice.
        return Limit(text, text)
    return Limit(text, text, _text_of(quantity, statement), relation, bound)


def _text_of(node: Node, statement: str) -> str:
    """`formula_of` reads a statement behind an opening bracket, which shifts all places by one."""
    return statement[max(node.start - 1, 0) : node.end - 1]
