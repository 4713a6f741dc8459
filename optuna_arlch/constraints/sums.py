"""Sums in formulas: a term that needs an absent parameter counts as 0.

A sum is one side of a comparison whose other side is a constant. It has two or more terms with
parameters, and they are all added or all subtracted. Terms of both signs compare one quantity with
another, as `a*b - c*d <= 0` does, and no 0 can stand in for either.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from optuna_arlch.constraints.expression.evaluation import NoValueError, number_of
from optuna_arlch.constraints.expression.tree import Node

_LAZY = ("and", "or", "if")


def summands(node: Node) -> tuple[Node, ...]:
    """The terms with parameters, if the node compares a sum with a constant, and else none."""
    sides = [side for side in node.args if side.names] if node.kind == "compare" else []
    if len(sides) != 1:
        return ()
    signed = list(_signed_terms(sides[0], 1.0))
    is_sum = len(signed) > 1 and len({sign for sign, _ in signed}) == 1
    return tuple(term for _, term in signed) if is_sum else ()


@lru_cache(maxsize=4096)
def without(node: Node, absent: frozenset[str]) -> Node:
    """The condition as it binds a point that lacks these parameters.

    A sum with no term left stays as it is. It then needs an absent value, and does not apply.
    """
    if absent.isdisjoint(node.names):
        return node
    if terms := summands(node):
        needs = {term: _needs(term, absent) for term in terms}
        if all(need is True for need in needs.values()):
            return node
        return _replaced(node, {term: _or_zero(term, needs[term], absent) for term in terms})
    if node.kind not in (*_LAZY, "not"):
        return node
    args = tuple(without(arg, absent) for arg in node.args)
    return node if args == node.args else replace(node, args=args)


def emptied(node: Node) -> Node:
    """The comparison of a sum, with 0 for each of its terms."""
    return _replaced(node, {term: _zero(term) for term in summands(node)})


def is_lazy(node: Node) -> bool:
    """Whether it depends on the values which parameters it needs."""
    return any(each.kind in _LAZY for each in node.walk())


def _signed_terms(node: Node, sign: float) -> Iterator[tuple[float, Node]]:
    """Brackets and constant factors are multiplied out, as they are in a linear constraint."""
    if not node.names:
        return
    if node.kind == "sum":
        for symbol, arg in zip(("+", *node.value), node.args, strict=True):
            yield from _signed_terms(arg, sign if symbol == "+" else -sign)
    elif node.kind == "negative":
        yield from _signed_terms(node.args[0], -sign)
    elif node.kind == "product" and {"*", "/"}.issuperset(node.value):
        factors = list(zip(("*", *node.value), node.args, strict=True))
        varying = [(symbol, arg) for symbol, arg in factors if arg.names]
        if len(varying) == 1 and varying[0][0] == "*":
            signs = [_written_sign(arg) for arg in node.args if not arg.names]
            yield from _signed_terms(varying[0][1], sign * math.prod(signs))
        else:
            yield sign * math.prod(map(_written_sign, node.args)), node
    else:
        yield sign, node


def _written_sign(factor: Node) -> float:
    if factor.kind == "negative":
        return -_written_sign(factor.args[0])
    try:
        return -1.0 if not factor.names and number_of(factor, {}) < 0 else 1.0
    except NoValueError:
        return 1.0


def _needs(node: Node, absent: frozenset[str]) -> Node | bool:
    """The condition under which the node's evaluation reaches an absent parameter."""
    if absent.isdisjoint(node.names):
        return False
    if node.kind == "name":
        return True
    ways: list[Node] = []
    for position, arg in enumerate(node.args):
        need = _needs(arg, absent)
        if need is False:
            continue
        path = _path_to(node, position) + ([] if need is True else [need])
        if not path:
            return True
        ways.append(_joined("and", path))
    return _joined("or", ways)


def _path_to(node: Node, position: int) -> list[Node]:
    """The conditions under which Python goes on to this argument."""
    earlier = list(node.args[:position])
    if node.kind == "and":
        return earlier
    if node.kind == "or":
        return [_negated(arg) for arg in earlier]
    if node.kind == "if" and position:
        return [node.args[0] if position == 1 else _negated(node.args[0])]
    return []


def _or_zero(term: Node, need: Node | bool, absent: frozenset[str]) -> Node:
    if isinstance(need, bool):
        return _zero(term) if need else term
    guarded = Node("if", None, (need, _zero(term), term), term.start, term.end)
    # No evaluation reaches the absent names any more, so any number can take their place.
    return guarded.given(dict.fromkeys(absent, 1))


def _replaced(node: Node, terms: Mapping[Node, Node]) -> Node:
    if node in terms:
        return terms[node]
    if not node.names:
        return node
    return replace(node, args=tuple(_replaced(arg, terms) for arg in node.args))


def _joined(word: str, conditions: Sequence[Node]) -> Node:
    first = conditions[0]
    if len(conditions) == 1:
        return first
    return Node("and" if word == "and" else "or", word, tuple(conditions), first.start, first.end)


def _negated(condition: Node) -> Node:
    return Node("not", None, (condition,), condition.start, condition.end)


def _zero(term: Node) -> Node:
    return Node("constant", 0, (), term.start, term.end, "0")
