"""Integers that rules treat as factors: which those are, and the few values that they can take."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.expression.evaluation import value_of
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.space.axes import Axis

_LARGEST_PRODUCT = 10**13  # Trial division goes up to its root.


def dividing_levels(name: str, rules: Sequence[Rule], axes: Mapping[str, Axis]) -> Floats | None:
    """None unless a rule such as `a * b * c == 256` has this parameter as a factor."""
    trees = [rule.tree for rule in rules if isinstance(rule, Formula)]
    products = (_fixed_product(name, tree, axes) for tree in trees)
    if (integers := axes[name].integers) is None or not (product := math.gcd(*products)):
        return None
    trials = np.arange(1, math.isqrt(product) + 1)
    small = trials[product % trials == 0]
    divisors = np.union1d(small, product // small).tolist()
    signed = sorted([*divisors, *(-each for each in divisors)])
    return np.array([each for each in signed if each in integers], dtype=float)


def factors_in(tree: Node) -> Iterator[str]:
    """The parameters of an equality of products, or of one such as `a % (b * c) == 0`."""
    if tree.kind != "compare" or tree.value != "==":
        return
    for side in tree.args:
        if side.kind != "product" or not {"*", "%"}.issuperset(side.value):
            continue
        # A constant modulus makes a regular grid, and a constant factor a linear equality.
        if side.args[-1].names if "%" in side.value else len(side.names) > 1:
            is_plain = all(node.kind in ("product", "name", "constant") for node in side.walk())
            yield from side.names if is_plain else ()


def _fixed_product(name: str, tree: Node, axes: Mapping[str, Axis]) -> int:
    """What whole factors, this one among them, must multiply to. Else 0, which all divide."""
    are_whole = all(p in axes and _is_whole(axes[p]) for p in tree.names)
    if not (are_whole and tree.kind == "compare" and tree.value == "=="):
        return 0
    for side, other in (tree.args, tree.args[::-1]):
        is_product = side.kind == "product" and set(side.value) == {"*"}
        if not is_product or other.names or name not in side.names:
            continue
        if all(arg.kind == "name" or type(arg.value) is int for arg in side.args):
            product = value_of(other, {})
            is_whole = isinstance(product, int | float) and product % 1 == 0
            return int(product) if is_whole and abs(product) <= _LARGEST_PRODUCT else 0
    return 0


def _is_whole(axis: Axis) -> bool:
    return not (axis.gives_floats or axis.is_unordered)
