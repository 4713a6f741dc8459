"""The constraints of a study as levels under bounds, which is the form that can be priced."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from optuna_arlch.analysis.history import History
from optuna_arlch.arrays import Floats, Indices, Mask
from optuna_arlch.constraints.expression.batch import ABSENT, NO_VALUE
from optuna_arlch.constraints.expression.evaluation import AbsentError, NoValueError, number_of
from optuna_arlch.constraints.expression.tree import Node
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.constraints.wording import distinct_labels
from optuna_arlch.space.axes import Axes
from optuna_arlch.space.nonlinear.rulebook import Rulebook
from optuna_arlch.storage.limits import limits_of

LOGIC = "It is logic, which holds or not. There is no limit to move."
FUNCTION = "It is a function. There is no limit to move."
FLAG = "Its measurements say only whether it held, and not by how much."

_SURVEYED = 500  # Random points, to find the range of a comparison that is not linear.
_TOLERANCE = 1e-9  # As a share of a level's usual size.
_NUMBER = r"\s*[-+]?[\d.][\d._]*(?:[eE][-+]?\d+)?\s*"
_STEP = 1e-6  # Of a finite difference, in unit coordinates.


@dataclass(frozen=True, eq=False)
class Limit:
    """level <= bound, or level == bound. The user's own numbers are `sign` times these."""

    name: str
    bound: float
    sign: int
    span: float  # The range of the level: over the space, or over the trials if it is measured.
    tried: Floats  # The level in each trial. NaN if it did not apply, or was not measured.
    is_equality: bool = False
    is_strict: bool = False
    tolerance: float = 0.0
    why_unpriced: str = ""

    @property
    def relation(self) -> str:
        return "==" if self.is_equality else "<=" if self.sign > 0 else ">="

    @property
    def size(self) -> float:
        """What `loosen` is a share of."""
        return abs(self.bound) or self.span

    def highest(self, bound: float) -> float:
        """The level that is still allowed under this bound, give or take the tolerance."""
        return bound - 2 * self.tolerance * self.is_strict

    def shown(self, level: float) -> float:
        return self.sign * level + 0.0  # No negative zero.


@dataclass(frozen=True)
class _Comparison:
    """Its level is sign * (left - right), or sign * left under a constant."""

    left: Node
    right: Node | None
    sign: int
    bound: float
    relation: str


class Declared:
    """The declared constraints. Their `limits` are the linear rows, and then the comparisons."""

    def __init__(self, history: History) -> None:
        self._coordinates = history.coordinates
        axes = history.coordinates.axes
        all_rows = history.rows
        names = distinct_labels(all_rows.labels)
        # A parameter that no trial has had is absent, and takes some rows with it.
        unseen = np.array([name not in axes.by_name for name in all_rows.params], dtype=bool)
        applies = all_rows.applying(unseen)
        self._book = Rulebook(all_rows, axes)
        linear = np.flatnonzero(~all_rows.are_rules & applies)
        self._linear = all_rows[linear].over(axes.names)

        self.unpriced: dict[str, str] = {}
        self.functions: dict[str, Floats] = {}  # The excess of each, in each trial.
        self.hidden: Mask = np.zeros(len(axes), dtype=bool)  # The parameters of functions.
        self._logic: list[Rule] = []
        self._comparisons: list[_Comparison] = []
        positions = linear.tolist()
        for i, name in enumerate(names):
            rule = all_rows.rule_at(i)
            if not applies[i]:
                self.unpriced[name] = "It has applied to no trial yet."
            elif rule is None:
                continue
            elif not isinstance(rule, Formula):
                self.unpriced[name] = FUNCTION
                self.functions[name] = history.excesses[:, i]
                self.hidden[self._book.columns_of(rule.params)] = True
            elif comparison := _comparison_in(rule.tree, axes):
                self._comparisons.append(comparison)
                positions.append(i)
            else:
                self.unpriced[name] = LOGIC
                self._logic.append(rule)
        self.uses: Mask = all_rows.over(axes.names).uses[positions]
        self.limits = list(self._limits(history, [names[i] for i in positions], positions))

    def levels(self, values: Floats) -> Floats:
        """A row for each point, with NaN where a limit does not apply."""
        sums = np.nan_to_num(values) @ self._linear.A.T
        sums[~self._linear.applying(np.isnan(values))] = np.nan
        return np.column_stack([sums, *(self._level(each, values) for each in self._comparisons)])

    def slopes(self, points: Floats, chosen: Indices) -> Floats:
        """The gradient in unit coordinates, of the limits `chosen` for each point."""
        cube = self._coordinates.cube
        present = np.nan_to_num(points)
        steps = np.where(present > 0.5, -_STEP, _STEP)
        values = np.where(np.isnan(points), np.nan, cube.to_values(present))
        stepped = np.where(np.isnan(points), np.nan, cube.to_values(present + steps))
        A = np.vstack([self._linear.A, np.zeros((len(self._comparisons), points.shape[1]))])
        slopes = A[chosen] * ((stepped - values) / steps)[:, None]
        for i, comparison in enumerate(self._comparisons, start=len(self._linear)):
            owners, places = np.nonzero(chosen == i)
            columns = np.flatnonzero(self.uses[i])
            if not len(owners):
                continue
            # The first layer is each point as it is, and each other has one parameter stepped.
            layers = np.repeat(values[None, owners], len(columns) + 1, axis=0)
            layers[np.arange(len(columns)) + 1, :, columns] = stepped[owners][:, columns].T
            levels = self._level(comparison, layers.reshape(-1, points.shape[1]))
            levels = np.where(np.isfinite(levels), levels, np.nan).reshape(len(layers), -1)
            changes = (levels[1:] - levels[0]).T / steps[owners][:, columns]
            slopes[owners[:, None], places[:, None], columns] = changes
        return np.asarray(np.nan_to_num(slopes))

    def keeps_logic(self, values: Floats) -> Mask:
        return self._book.passes(values, self._logic)

    def _level(self, comparison: _Comparison, values: Floats) -> Floats:
        """Infinite where the formula has no value, since such a point breaks it."""
        batch = self._book.batch(dict(enumerate(values.T)), len(values))
        with np.errstate(all="ignore"):
            level = batch.number(comparison.left) + np.zeros(len(values))
            if comparison.right is not None:
                level -= batch.number(comparison.right)
        level = np.where(batch.status == NO_VALUE, np.inf, comparison.sign * level)
        return np.where(batch.status == ABSENT, np.nan, level)

    def _limits(self, history: History, names: list[str], positions: list[int]) -> Iterator[Limit]:
        rows = self._linear
        axes = self._coordinates.axes
        anywhere = self._coordinates.cube.random(np.random.default_rng(0), _SURVEYED)
        surveyed = self.levels(self._coordinates.values_at(np.vstack([anywhere, anywhere.round()])))
        tried = self.levels(history.values)
        for i, name in enumerate(names):
            levels = surveyed[np.isfinite(surveyed[:, i]), i]
            if i < len(rows):
                bound = float(rows.b[i])
                sign = _typed_sign(rows.labels[i], rows.A[i], bool(rows.equal[i]))
                relation = "==" if rows.equal[i] else "<" if rows.strict[i] else "<="
                span = float(np.abs(rows.A[i]) @ (axes.high - axes.low))
            else:
                comparison = self._comparisons[i - len(rows)]
                bound = comparison.bound
                sign = comparison.sign
                relation = comparison.relation
                span = float(np.ptp(levels)) if len(levels) else 0.0
            usual = abs(bound) + (float(np.median(np.abs(levels))) if len(levels) else 0.0)
            # The stored verdict stands, wherever rounding would have a trial break the limit.
            held = history.excesses[:, positions[i]] <= 0
            is_strict = relation in ("<", ">")
            highest = bound - 2 * _TOLERANCE * usual * is_strict
            settled = bound if relation == "==" else np.minimum(tried[:, i], highest)
            yield Limit(
                name,
                bound,
                sign,
                span,
                tried=np.where(held, settled, tried[:, i]),
                is_equality=relation == "==",
                is_strict=is_strict,
                tolerance=_TOLERANCE * usual,
            )


def measured_limits(history: History, taken: set[str]) -> list[Limit]:
    """Those of `outcome_constraints`, of `set_constraint` and of a `constraints_func`."""
    outcomes = history.outcomes
    excesses = [limits_of(trial, outcomes) for trial in history.trials]
    stated = {
        limit.name: (limit, formula)
        for limit, formula in zip(outcomes.limits, outcomes.formulas, strict=True)
    }
    limits = []
    for name in dict.fromkeys([*stated, *(name for each in excesses for name in each)]):
        excess = np.array([each.get(name, np.nan) for each in excesses], dtype=float)
        limit = _of_excesses(f"{name} (measured)" if name in taken else name, excess)
        if name in stated:
            text, formula = stated[name]
            if formula.tree.kind != "compare" or formula.tree.value in ("==", "!="):
                limit = replace(limit, why_unpriced=LOGIC)
            else:
                sign = -1 if (text.relation or formula.tree.value).startswith(">") else 1
                bound = sign * (text.bound or 0.0)
                # A tiny excess must not vanish in the sum.
                least = np.where(excess > 0, math.nextafter(bound, math.inf), -np.inf)
                tried = np.maximum(bound + excess, least)
                limit = replace(limit, bound=bound, sign=sign, tried=tried, why_unpriced="")
        limits.append(limit)
    return limits


def _of_excesses(name: str, excess: Floats) -> Limit:
    finite = excess[np.abs(excess) < 1e150]
    span = float(np.ptp(finite)) if len(finite) else 0.0
    is_flag = np.isin(finite, (-1, 0, 1)).all() and len(np.unique(finite)) <= 2
    return Limit(name, 0.0, 1, span, excess, why_unpriced=FLAG if is_flag else "")


def _comparison_in(tree: Node, axes: Axes) -> _Comparison | None:
    """None unless the formula compares amounts, which `x % 8 == 0` and `kind == 'a'` do not."""
    if tree.kind != "compare" or (relation := tree.value) == "!=":
        return None
    if relation == "==" and not all(_is_amount(node, axes) for node in tree.walk()):
        return None
    left, right = tree.args
    if not left.names:
        left, right = right, left
        relation = relation.translate(str.maketrans("<>", "><"))
    sign = -1 if relation.startswith(">") else 1
    if right.names:
        return _Comparison(left, right, sign, 0.0, relation)
    try:
        return _Comparison(left, None, sign, sign * float(number_of(right, {})), relation)
    except (AbsentError, NoValueError, OverflowError):
        return None


def _is_amount(node: Node, axes: Axes) -> bool:
    if node.kind == "name":
        return node.value not in axes.by_name or not axes.by_name[node.value].is_unordered
    if node.kind == "constant":
        return bool(node.digits)
    if node.kind == "compare" and any(side.kind == "compare" for side in node.args):
        return False
    return not (node.kind == "product" and "%" in node.value)


def _typed_sign(label: str, coefficients: Floats, is_equality: bool) -> int:
    """-1 for a row that was typed as a lower limit, and is stored with its signs turned."""
    if is_equality or re.fullmatch(r".*\[\d+\]", label):  # A matrix is stored as it was given.
        return 1
    if not (coefficients > 0).any():
        return -1
    # With both signs only the text can tell, and a row that has a name has lost its text.
    is_lower = re.fullmatch(rf"[^<>]*>=?{_NUMBER}|{_NUMBER}<=?[^<>]*", label)
    return -1 if is_lower else 1
