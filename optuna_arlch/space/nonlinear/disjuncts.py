"""The comparisons that must hold near a point, once each `or`, `if` and count has picked a way."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from optuna_arlch.arrays import Floats, Mask
from optuna_arlch.constraints.expression.tree import CONDITIONS, Node
from optuna_arlch.constraints.functions import Bounded
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.space.nonlinear.stacks import OPPOSITE
from optuna_arlch.space.nonlinear.tangents import Tangent, Tangents

_UNDEFINED = 1e6  # The cost of a comparison that has no value here.


class Disjunct(NamedTuple):
    """`sign` times the difference of a comparison's sides is `relation` 0: <=, < or ==.

    The conditions inside it count as `assumed`. For SciPy's form it stands for all its limits.
    """

    subject: Node | Bounded
    sign: int = 1
    relation: str = "<="
    assumed: Mapping[Node, bool] = {}


class _Way(NamedTuple):
    cost: float = 0.0  # About the squared distance, in units of the scales.
    disjuncts: tuple[Disjunct, ...] = ()


def active_disjuncts(
    rules: Sequence[Rule],
    tangents: Tangents,
    scales: Floats,
    rng: np.random.Generator | None = None,
) -> list[Disjunct]:
    """With `rng`, ways that are not the nearest get a chance. Predicates are left out."""
    chooser = _Chooser(tangents, scales, rng)
    disjuncts: list[Disjunct] = []
    for rule in rules:
        if isinstance(rule, Formula):
            disjuncts += chooser.way(rule.tree, True).disjuncts
        elif isinstance(rule, Bounded):
            disjuncts.append(Disjunct(rule))
    return disjuncts


def has_several_ways(condition: Node) -> bool:
    """Whether its active disjuncts differ from point to point."""
    if condition.kind == "and":
        return any(map(has_several_ways, condition.args))
    return condition.kind != "compare" or condition.value == "!=" or any(_conditions_in(condition))


def linearised(disjuncts: Sequence[Disjunct], tangents: Tangents) -> Iterator[tuple[Tangent, str]]:
    """Each as a function that must not be positive, with its relation. Some may have no value."""
    for subject, sign, relation, assumed in disjuncts:
        if isinstance(subject, Bounded):
            yield from tangents.of_bounded(subject)
        elif tangent := tangents.of(subject, assumed):
            yield tangent.times(sign), relation


class _Chooser:
    def __init__(self, tangents: Tangents, scales: Floats, rng: np.random.Generator | None) -> None:
        self._tangents = tangents
        self._scales = scales
        self._rng = rng
        self._ways: dict[tuple[Node, bool], _Way] = {}

    def way(self, node: Node, truth: bool) -> _Way:
        """The cheapest way to give a condition this truth value."""
        if (node, truth) not in self._ways:
            self._ways[node, truth] = self._found(node, truth)
        return self._ways[node, truth]

    def _found(self, node: Node, truth: bool) -> _Way:
        kind = node.kind
        args = node.args
        if kind == "not":
            return self.way(args[0], not truth)
        if kind in ("and", "or"):
            ways = [self.way(arg, truth) for arg in args]
            return _all(ways) if (kind == "and") == truth else self._any(ways)
        if kind == "if":
            branches = zip((True, False), args[1:], strict=True)
            return self._any(
                [_all([self.way(args[0], t), self.way(b, truth)]) for t, b in branches]
            )
        if kind != "compare":
            if (is_true := self._tangents.fixed_truth(node)) is not None:
                return _Way(0 if is_true == truth else math.inf)
            zero = Node("constant", 0, (), node.end, node.end, "0")
            node = Node("compare", "!=", (node, zero), node.start, node.end)
        relation = node.value if truth else OPPOSITE[node.value]
        relations = ("<", ">") if relation == "!=" else (relation,)
        return self._any([self._compared(node, relation) for relation in relations])

    def _compared(self, node: Node, relation: str) -> _Way:
        if self._tangents.has_no_useful_slope(node):
            return _Way()
        switches = list(dict.fromkeys(_conditions_in(node)))
        assumed = {
            each: self.way(each, True).cost <= self.way(each, False).cost for each in switches
        }
        disjunct = Disjunct(
            node, -1 if relation[0] == ">" else 1, relation.replace(">", "<"), assumed
        )
        if not switches:
            return self._met(disjunct)
        return self._any([self._with_switches(disjunct, may_flip) for may_flip in (False, True)])

    def _with_switches(self, disjunct: Disjunct, may_flip: bool) -> _Way:
        """The way for a comparison that counts conditions, or branches on them.

        Conditions that close most of the gap for their cost are flipped. Those whose flip would
        widen it must keep their truth value. The others are free.
        """
        assert isinstance(disjunct.subject, Node)
        assumed = dict(disjunct.assumed)
        switches = list(disjunct.assumed)
        excess, *others = disjunct.sign * self._tangents.with_each_flipped(
            disjunct.subject, assumed
        )
        changes = np.array(others) - excess
        is_equality = disjunct.relation == "=="
        costs = np.array([self._blurred(self.way(s, not assumed[s]).cost) for s in switches])
        helps = changes * np.sign(excess) < 0 if is_equality else changes < 0
        held: Mask = (changes > 0) | is_equality
        for i in np.flatnonzero(helps)[np.argsort(costs[helps] / np.abs(changes[helps]))].tolist():
            if not may_flip or _is_met(excess, disjunct.relation) or math.isinf(costs[i]):
                break
            if not is_equality or abs(excess + changes[i]) < abs(excess):
                excess = excess + changes[i]
                held[i] = True
                assumed[switches[i]] = not assumed[switches[i]]
        ways = [self.way(switches[i], assumed[switches[i]]) for i in np.flatnonzero(held).tolist()]
        return _all([*ways, self._met(disjunct._replace(assumed=assumed))])

    def _met(self, disjunct: Disjunct) -> _Way:
        """The way for one comparison, at the squared distance to its tangent."""
        assert isinstance(disjunct.subject, Node)
        if (tangent := self._tangents.of(disjunct.subject, disjunct.assumed)) is None:
            return _Way(_UNDEFINED, (disjunct,))
        tangent = tangent.times(disjunct.sign)
        length = float(np.linalg.norm(tangent.gradient * self._scales))
        if _is_met(tangent.value, disjunct.relation):
            return _Way(0, (disjunct,))
        if not length or self._tangents.is_out_of_reach(tangent, disjunct.relation):
            return _Way(math.inf, (disjunct,))
        return _Way(min(abs(tangent.value) / length, 1e100) ** 2 + 1e-300, (disjunct,))

    def _any(self, ways: list[_Way]) -> _Way:
        return min(ways, key=lambda way: self._blurred(way.cost))

    def _blurred(self, cost: float) -> float:
        """With a random generator, a dearer way can look cheaper."""
        return (cost + 1e-3) * self._rng.lognormal(0, 3) if self._rng else cost


def _all(ways: list[_Way]) -> _Way:
    return _Way(sum(way.cost for way in ways), tuple(d for way in ways for d in way.disjuncts))


def _is_met(excess: float, relation: str) -> bool:
    return excess == 0 if relation == "==" else excess < 0 or (excess == 0 and relation == "<=")


def _conditions_in(node: Node) -> Iterator[Node]:
    """Those that arithmetic counts or branches on."""
    for i, arg in enumerate(node.args):
        if arg.kind in CONDITIONS or (node.kind == "if" and i == 0):
            yield arg
        else:
            yield from _conditions_in(arg)
