"""Turns the sampler's constraint arguments into rows, and binds their columns to names."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.expression.parser import ParsedRow, formula_of, parse
from optuna_arlch.constraints.functions import Bounded, Predicate
from optuna_arlch.constraints.matrices import Matrix, as_names, placeholder, read_matrix, read_scipy
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.rules import Rule
from optuna_arlch.constraints.size_limits import refuse_overfull, refuse_oversize
from optuna_arlch.constraints.wording import quoted

_ZERO = ParsedRow({}, 0.0, "<=", {}, 0.0)


@dataclass(frozen=True, eq=False)
class Declaration:
    """All rows. The columns of a bare matrix have placeholders until the objective names them."""

    rows: Rows
    n_unnamed: int = 0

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
    """`a == b` reads as a linear row, until one of the two has choices that are not numbers."""
    if not unordered:
        return rows
    is_pair = rows.equal & (rows.b == 0) & (rows.uses.sum(axis=1) == 2) & (rows.A.sum(axis=1) == 0)
    if not (is_pair := is_pair & rows.using(unordered)).any():
        return rows
    rules = [rows.rule_at(i) for i in range(len(rows))]
    for i in np.flatnonzero(is_pair).tolist():
        rules[i] = formula_of(" == ".join(map(quoted, rows[np.array([i])].mentioned)))
    A = rows.A * ~is_pair[:, None]
    A_size = rows.A_size * ~is_pair[:, None]
    return replace(rows, A=A, A_size=A_size, equal=rows.equal & ~is_pair).with_rules(rules)


def declare(
    A: Any = None,
    b: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    constraints: Any = None,
    param_names: Iterable[str] | None = None,
    search_space_names: Sequence[str] | None = None,
) -> Declaration:
    """Validate the arguments. `search_space_names` are the numeric parameters, in order."""
    items = []
    if b is None and _are_constraints(A):  # As in ARLCHSampler("x + y <= 1").
        items = list(_items(A, "A"))
        A = None
    items += _items(constraints, "constraints")
    matrices = [
        read_matrix(left, right, f"A{suffix}", f"b{suffix}", equal=bool(suffix))
        for left, right, suffix in ((A, b, ""), (A_eq, b_eq, "_eq"))
        if left is not None or right is not None
    ]
    for argument, label, item in items:
        if isinstance(item, LinearConstraint):
            matrix = read_scipy(item, argument)
            labels = matrix.rows.labels if label is None else (label,) * len(matrix.rows)
            matrices.append(replace(matrix, rows=replace(matrix.rows, labels=labels)))
    matrices = [matrix for matrix in matrices if matrix.rows.A.shape != (0, 0)]

    given = None if param_names is None else as_names(param_names, "`param_names`")
    blocks, n_unnamed, columns = _named(matrices, given, search_space_names)
    blocks.append(_text_rows((label, item) for _, label, item in items if isinstance(item, str)))
    for place, label, item in items:
        if isinstance(item, NonlinearConstraint):
            if n_unnamed or not columns:
                raise ValueError(
                    f"`{place}` takes a vector. Pass `param_names`, the parameter of each entry."
                )
            blocks.append(Rows.of_rule(Bounded.of(item, columns, place), label or place))
        elif callable(item):
            predicate = Predicate.of(item, place)
            blocks.append(Rows.of_rule(predicate, label or predicate.source))
    refuse_oversize(sum(map(len, blocks)), len({name for rows in blocks for name in rows.params}))
    refuse_overfull(sum(int(np.count_nonzero(block.A)) for block in blocks))
    return Declaration(Rows.stacked([block[block.b < np.inf] for block in blocks]), n_unnamed)


def _are_constraints(value: Any) -> bool:
    entries = list(value.values()) if isinstance(value, Mapping) else value
    entries = entries if isinstance(entries, list | tuple) else [entries]
    return any(map(_is_constraint, entries))


def _is_constraint(value: Any) -> bool:
    return isinstance(value, str | LinearConstraint | NonlinearConstraint) or callable(value)


def _items(constraints: Any, argument: str) -> Iterator[tuple[str, str | None, Any]]:
    """Each constraint, after its place among the arguments and the name that the user gave it."""
    entries: Iterable[tuple[str, str | None, Any]]
    if isinstance(constraints, Mapping):
        entries = ((f"{argument}[{key!r}]", str(key), item) for key, item in constraints.items())
    elif isinstance(constraints, Iterable) and not isinstance(constraints, str):
        entries = ((f"{argument}[{i}]", None, item) for i, item in enumerate(constraints))
    else:
        entries = [] if constraints is None else [(argument, None, constraints)]
    for count, (place, label, item) in enumerate(entries):
        if not _is_constraint(item):
            raise TypeError(
                f"`{place}` must be text such as '2*a + b <= 10', a function, or one of SciPy's "
                f"LinearConstraint and NonlinearConstraint, but has type {type(item).__name__}."
            )
        refuse_oversize(count, 0)
        yield place, label, item


def _named(
    matrices: Sequence[Matrix],
    given: list[str] | None,
    search_space_names: Sequence[str] | None,
) -> tuple[list[Rows], int, list[str]]:
    """Each matrix's rows with their columns named, how many the objective must name, and all."""
    sources: list[tuple[str, Sequence[str] | None]] = [("`param_names`", given)]
    sources += [(f"`{matrix.argument}`", matrix.columns) for matrix in matrices]
    sources += [("the numeric part of `search_space`", search_space_names or None)]
    source, shared = next(((s, list(names)) for s, names in sources if names is not None), ("", []))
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
            row, rule = (part, None) if isinstance(part, ParsedRow) else (_ZERO, part)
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
