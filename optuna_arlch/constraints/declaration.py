"""Turns the sampler's constraint arguments into rows, and binds their columns to names."""

from __future__ import annotations

import reprlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set, ValuesView
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.expression.cleaning import cleaned
from optuna_arlch.constraints.expression.parser import ParsedRow, formula_of, parse
from optuna_arlch.constraints.functions import Bounded, Predicate
from optuna_arlch.constraints.matrices import Matrix, as_names, placeholder, read_matrix, read_scipy
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Formula, Rule
from optuna_arlch.constraints.size_limits import refuse_overfull, refuse_oversize
from optuna_arlch.constraints.wording import in_words, number_in_words, quoted

_ZERO = ParsedRow({}, 0.0, "<=", {}, 0.0)


@dataclass(frozen=True, eq=False)
class Declaration:
    """All rows. The columns of a bare matrix have placeholders until the objective names them."""

    rows: Rows
    n_unnamed: int = 0
    texts: tuple[str, ...] = ()  # As they were read, to compare with the names that are suggested.

    def bound(self, names: Sequence[str]) -> Rows:
        """The rows, with the first unnamed columns given to these parameters."""
        if not names:
            return self.rows
        renamed = {placeholder(j): name for j, name in enumerate(names)}
        targets = [renamed.get(name, name) for name in self.rows.params]
        if len(set(targets)) == len(targets):
            return self.rows.renamed(targets)
        # Text mentions a parameter that now gets a column too.
        column = {name: j for j, name in enumerate(dict.fromkeys(targets))}
        A, A_size = np.zeros((2, len(self.rows), len(column)))
        for source, name in enumerate(targets):
            A[:, column[name]] += self.rows.A[:, source]
            A_size[:, column[name]] += self.rows.A_size[:, source]
        return replace(self.rows, params=tuple(column), A=A, A_size=A_size)

    @cached_property
    def unnamed_columns(self) -> Floats:
        return self.rows.over([placeholder(j) for j in range(self.n_unnamed)]).A

    def count_error(self, names: Sequence[str]) -> ValueError:
        return ValueError(
            f"The constraint matrix has {self.n_unnamed} columns, but the objective has suggested "
            f"{len(names)} numeric parameters: {list(names)}. Pass `param_names` to say which "
            "parameter each column stands for."
        )


def with_choices_compared(rows: Rows, unordered: Collection[str]) -> Rows:
    """The rows, with formulas for those that only look linear.

    `unordered` are the parameters whose choices are not all numbers. `a == b` and `a == 4` compare
    their choices. Any other row needs a number, so it is left to be refused, unless a constraint
    such as `a is not None` has said what becomes of the other choices.
    """
    if not unordered:
        return rows
    is_affected = rows.using(unordered) & ~rows.are_rules
    if not is_affected.any():
        return rows
    unaccounted = set(unordered) - _with_choices_excluded(rows)
    is_accounted_for = ~rows.using(unaccounted)
    rules = [rows.rule_at(i) for i in range(len(rows))]
    is_compared = np.zeros(len(rows), dtype=bool)
    for i in np.flatnonzero(is_affected).tolist():
        source = _as_comparison_of_choices(rows, i)
        if source is None and is_accounted_for[i]:
            source = in_words(rows, i, exactly=True)
        if source is not None:
            rules[i] = formula_of(source)
            is_compared[i] = True
    if not is_compared.any():
        return rows
    stays = ~is_compared
    linear_part = replace(
        rows,
        A=rows.A * stays[:, None],
        A_size=rows.A_size * stays[:, None],
        b=np.where(stays, rows.b, 0),
        b_size=np.where(stays, rows.b_size, 0),
        equal=rows.equal & stays,
        strict=rows.strict & stays,
    )
    return linear_part.with_rules(rules)


def _as_comparison_of_choices(rows: Rows, i: int) -> str | None:
    columns = np.flatnonzero(rows.A[i])
    coefficients = rows.A[i, columns]
    names = [quoted(rows.params[j]) for j in columns]
    if rows.equal[i] and len(names) == 2 and coefficients.sum() == 0 == rows.b[i]:
        return " == ".join(names)
    if rows.equal[i] and len(names) == 1 and abs(coefficients[0]) == 1:
        return f"{names[0]} == {number_in_words(rows.b[i] * coefficients[0], exactly=True)}"
    return None


def _with_choices_excluded(rows: Rows) -> set[str]:
    """The parameters with a constraint of their own on choices that are no numbers."""
    formulas = [rule for rule in rows.rules if isinstance(rule, Formula) and len(rule.params) == 1]
    return {
        formula.params[0]
        for formula in formulas
        if any(node.kind == "constant" and not node.digits for node in formula.tree.walk())
    }


def declare(
    A: Any = None,
    b: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    constraints: Any = None,
    param_names: Iterable[str] | None = None,
    search_space_names: Sequence[str] | None = None,
    known: Collection[str] = (),
) -> Declaration:
    """Validate the arguments.

    `search_space_names` are the numeric parameters of `search_space`, in order, and `known` all.
    """
    items = []
    if isinstance(A, Iterator):
        A = list(A)
    if _are_constraints(A):  # As in ARLCHSampler("x + y <= 1").
        _refuse_second_argument(A, b)
        items = list(_items(A, "A"))
        A = None
    items += _items(constraints, "constraints")
    matrices = []
    if A is not None or b is not None:
        matrices.append(read_matrix(A, b, "A", "b", equal=False))
    if A_eq is not None or b_eq is not None:
        if _are_constraints(A_eq):
            raise TypeError("`A_eq` must be a matrix. Pass text and functions as `constraints`.")
        matrices.append(read_matrix(A_eq, b_eq, "A_eq", "b_eq", equal=True))
    matrices += [_scipy_matrix(item) for item in items if isinstance(item.value, LinearConstraint)]
    matrices = [matrix for matrix in matrices if matrix.rows.A.shape != (0, 0)]

    given = None if param_names is None else as_names(param_names, "`param_names`")
    blocks, n_unnamed, columns = _named(matrices, given, search_space_names)
    texts = [(item.key, item.value) for item in items if isinstance(item.value, str)]
    blocks.append(_text_rows(texts))
    for item in items:
        if isinstance(item.value, NonlinearConstraint):
            blocks.append(_bounded_row(item, [] if n_unnamed else columns))
        elif callable(item.value):
            predicate = Predicate.of(item.value, known)
            blocks.append(Rows.of_rule(predicate, item.key or predicate.source))
    refuse_oversize(sum(map(len, blocks)), len({name for rows in blocks for name in rows.params}))
    refuse_overfull(sum(int(np.count_nonzero(block.A)) for block in blocks))
    rows = Rows.stacked([block[block.b < np.inf] for block in blocks])
    return Declaration(rows, n_unnamed, tuple(cleaned(text) for _, text in texts))


class _Item(NamedTuple):
    """One constraint among the arguments."""

    value: Any
    place: str  # Such as "constraints[2]". It is the label of SciPy's classes, if they have no key.
    key: str | None  # The name that a dict gives it.

    @property
    def in_users_words(self) -> str:
        """Who passes constraints as the first argument has never heard of `A`."""
        return self.place if self.place.startswith("constraints") else type(self.value).__name__


def _are_constraints(value: Any) -> bool:
    if isinstance(value, Mapping):
        value = value.values()
    entries = value if isinstance(value, list | tuple | Set | ValuesView) else [value]
    return any(map(_is_constraint, entries))


def _is_constraint(value: Any) -> bool:
    return isinstance(value, str | LinearConstraint | NonlinearConstraint) or callable(value)


def _refuse_second_argument(first: Any, second: Any) -> None:
    if second is not None:
        raise TypeError(
            f"The constraint {_shown(first)} is followed by a second argument, {_shown(second)}. "
            "Pass several constraints as one list, with each limit inside its constraint, and all "
            "other arguments by keyword."
        )


def _shown(value: Any) -> str:
    return str(getattr(value, "__name__", None) or reprlib.repr(value))


def _items(constraints: Any, argument: str) -> Iterator[_Item]:
    items: Iterable[_Item]
    if isinstance(constraints, Mapping):
        keyed = constraints.items()
        items = (_Item(value, f"{argument}[{key!r}]", str(key)) for key, value in keyed)
    elif isinstance(constraints, Iterable) and not isinstance(constraints, str | bytes):
        items = (_Item(value, f"{argument}[{i}]", None) for i, value in enumerate(constraints))
    else:
        items = [] if constraints is None else [_Item(constraints, argument, None)]
    for count, item in enumerate(items):
        if not _is_constraint(item.value):
            subject = "Each constraint" if argument == "A" else f"`{item.place}`"
            raise TypeError(
                f"{subject} must be text such as '2*a + b <= 10', a function, or one of SciPy's "
                f"LinearConstraint and NonlinearConstraint, but {_shown(item.value)} has type "
                f"{type(item.value).__name__}."
            )
        refuse_oversize(count, 0)
        yield item


def _scipy_matrix(item: _Item) -> Matrix:
    matrix = read_scipy(item.value, item.place, item.in_users_words)
    if item.key is None:
        return matrix
    return replace(matrix, rows=replace(matrix.rows, labels=(item.key,) * len(matrix.rows)))


def _bounded_row(item: _Item, columns: Sequence[str]) -> Rows:
    if not columns:
        raise ValueError(
            f"`{item.in_users_words}` takes a vector. Pass `param_names`, the parameter of each "
            "entry."
        )
    rule = Bounded.of(item.value, columns, item.in_users_words)
    return Rows.of_rule(rule, item.key or item.place)


def _named(
    matrices: Sequence[Matrix],
    given: list[str] | None,
    search_space_names: Sequence[str] | None,
) -> tuple[list[Rows], int, list[str]]:
    """Each matrix's rows with their columns named, how many the objective must name, and all."""
    sources: list[tuple[str, Sequence[str] | None]] = [("`param_names`", given)]
    sources += [(f"`{matrix.argument}`", matrix.columns) for matrix in matrices]
    sources += [("the numeric part of `search_space`", search_space_names or None)]
    available = [(source, list(names)) for source, names in sources if names is not None]
    source, shared = available[0] if available else ("", [])
    n_unnamed = 0
    if not source and matrices:
        source = f"`{matrices[0].argument}`"
        shared = list(matrices[0].rows.params)
        n_unnamed = len(shared)

    blocks = []
    for matrix in matrices:
        names = matrix.columns or shared
        width = len(matrix.rows.params)
        if given is not None and set(names) != set(given):
            _refuse_crossed_names(matrix, given)
            names = given
        if len(names) != width:
            raise ValueError(
                f"`{matrix.argument}` has {width} columns, but {source} has {len(names)} "
                "parameters. Every matrix needs one column for each entry of `param_names`."
            )
        blocks.append(replace(matrix.rows, params=tuple(names)))
    return blocks, n_unnamed, shared


def _refuse_crossed_names(matrix: Matrix, given: Sequence[str]) -> None:
    """`param_names` may rename labelled columns, but not give one the label of another."""
    for label, name in zip(matrix.columns or [], given, strict=False):
        if label != name and label in given:
            raise ValueError(
                f"`param_names` calls a column {name!r} that `{matrix.argument}` labels {label!r}, "
                f"and has {label!r} elsewhere. Leave `param_names` out, or make the two agree."
            )


def _text_rows(texts: Iterable[tuple[str | None, str]]) -> Rows:
    labels: list[str] = []
    parsed: list[ParsedRow] = []
    rules: list[Rule | None] = []
    column: dict[str, int] = {}
    for label, text in texts:
        for statement, part in parse(text):
            labels.append(statement if label is None else label)
            row = part if isinstance(part, ParsedRow) else _ZERO
            rule = None if isinstance(part, ParsedRow) else part
            parsed.append(row)
            rules.append(rule)
            for name in rule.params if rule else row.coefficients:
                column.setdefault(name, len(column))
            refuse_oversize(len(parsed), len(column))
    A, A_size = np.zeros((2, len(parsed), len(column)))
    for i, row in enumerate(parsed):
        columns = [column[name] for name in row.coefficients]
        A[i, columns] = list(row.coefficients.values())
        A_size[i, columns] = [*row.sizes.values()]
    return Rows(
        params=tuple(column),
        labels=tuple(labels),
        A=A,
        b=np.array([row.limit for row in parsed]),
        equal=np.array([row.relation == "==" for row in parsed], dtype=bool),
        strict=np.array([row.relation == "<" for row in parsed], dtype=bool),
        A_size=A_size,
        b_size=np.array([row.constant_size for row in parsed]),
    ).with_rules(rules)
