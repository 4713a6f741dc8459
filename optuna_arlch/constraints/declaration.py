"""Turns the sampler's constraint arguments into rows, and binds their columns to names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.parser import parse
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.core.validation import as_system

MAX_PARAMETERS = 2_000
MAX_ROWS = 20_000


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
            return replace(self.rows, params=tuple(targets))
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


def placeholder(column: int) -> str:
    return f"<column {column}>"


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
    matrices: list[tuple[str, Rows, list[str] | None]] = []
    for left, right, name, equal in ((A, b, "", False), (A_eq, b_eq, "_eq", True)):
        if left is not None or right is not None:
            block = _matrix_rows(*as_system(left, right, f"A{name}", f"b{name}"), f"A{name}", equal)
            matrices.append((f"A{name}", block, _labelled_columns(left, f"A{name}")))
    texts = []
    for name, item in _items(constraints):
        if isinstance(item, str):
            texts.append(item)
        else:
            matrices.append((name, _scipy_rows(item, name), None))
    matrices = [matrix for matrix in matrices if matrix[1].A.shape != (0, 0)]

    # For each matrix: param_names, else its own labels, else a shared source of names.
    given = None if param_names is None else _as_names(param_names, "`param_names`")
    sources: list[tuple[str, Sequence[str] | None]] = [("`param_names`", given)]
    sources += [(f"`{name}`", labels) for name, _, labels in matrices]
    sources += [("the numeric part of `search_space`", search_space_names or None)]
    source, shared = next(((s, list(names)) for s, names in sources if names is not None), ("", []))
    n_unnamed = 0
    if not source and matrices:
        n_unnamed = matrices[0][1].A.shape[1]
        source, shared = f"`{matrices[0][0]}`", [placeholder(j) for j in range(n_unnamed)]

    blocks = []
    for name, block, labels in matrices:
        names = labels if labels is not None and given is None else shared
        if len(names) != block.A.shape[1]:
            raise ValueError(
                f"`{name}` has {block.A.shape[1]} columns, but {source} has {len(names)} "
                "parameters. Every matrix needs one column for each entry of `param_names`."
            )
        blocks.append(replace(block, params=tuple(names)))
    blocks.append(_text_rows(texts))
    _check_size(sum(map(len, blocks)), len({name for block in blocks for name in block.params}))
    return Declaration(Rows.stacked([block[block.b < np.inf] for block in blocks]), n_unnamed)


def _items(constraints: Any) -> Iterable[tuple[str, str | LinearConstraint]]:
    if constraints is None:
        return
    several = isinstance(constraints, Iterable) and not isinstance(constraints, str | Mapping)
    for i, item in enumerate(constraints if several else [constraints]):
        name = f"constraints[{i}]" if several else "constraints"
        if not isinstance(item, str | LinearConstraint):
            raise TypeError(
                f"`{name}` must be text such as '2*a + b <= 10' or a "
                f"scipy.optimize.LinearConstraint, but has type {type(item).__name__}."
            )
        _check_size(i, 0)
        yield name, item


def _matrix_rows(A: Any, b: Any, name: str, equal: bool = False) -> Rows:
    _check_size(*A.shape)
    if equal and np.isinf(b).any():
        raise ValueError(f"The right-hand side of `{name}` is infinite in an equality.")
    params = [placeholder(j) for j in range(A.shape[1])]
    return Rows.plain(params, [f"{name}[{i}]" for i in range(len(b))], A, b, equal)


def _scipy_rows(constraint: LinearConstraint, name: str) -> Rows:
    A, upper = as_system(constraint.A, constraint.ub, f"{name}.A", f"{name}.ub")
    _, lower = as_system(constraint.A, constraint.lb, f"{name}.A", f"{name}.lb")
    equal = (lower == upper) & np.isfinite(upper)
    upper_rows = replace(_matrix_rows(A, upper, f"{name}.A"), equal=equal)[upper < np.inf]
    lower_rows = _matrix_rows(-A, -lower, f"{name}.A")[~equal & (lower > -np.inf)]
    return Rows.stacked([upper_rows, lower_rows]).over(upper_rows.params)


def _text_rows(texts: Sequence[str]) -> Rows:
    labels, parsed = [], []
    column: dict[str, int] = {}
    for text in texts:
        for row in parse(text):
            labels.append(text.strip())
            parsed.append(row)
            for name in row.coefficients:
                column.setdefault(name, len(column))
            _check_size(len(parsed), len(column))
    A, A_size = np.zeros((2, len(parsed), len(column)))
    for i, row in enumerate(parsed):
        columns = [column[name] for name in row.coefficients]
        A[i, columns], A_size[i, columns] = list(row.coefficients.values()), [*row.sizes.values()]
    return Rows(
        params=tuple(column),
        labels=tuple(labels),
        A=A,
        b=np.array([row.limit for row in parsed]),
        equal=np.array([row.relation == "==" for row in parsed], dtype=bool),
        strict=np.array([row.relation == "<" for row in parsed], dtype=bool),
        A_size=A_size,
        b_size=np.array([row.constant_size for row in parsed]),
    )


def _labelled_columns(matrix: Any, name: str) -> list[str] | None:
    """The names that a DataFrame or a Series carries. Default integer labels are no names."""
    labels = getattr(matrix, "columns", getattr(matrix, "index", None))
    if not isinstance(labels, Iterable) or not any(isinstance(label, str) for label in labels):
        return None
    return _as_names(labels, f"The column labels of `{name}`")


def _as_names(names: Iterable[str], what: str) -> list[str]:
    unordered = isinstance(names, Set) and not hasattr(names, "mapping")  # dict.keys() has order.
    if isinstance(names, str) or unordered or not isinstance(names, Iterable):
        raise TypeError(f"{what} must be a list of names, but has type {type(names).__name__}.")
    names = list(names)
    if others := [name for name in names if not isinstance(name, str)]:
        raise TypeError(f"{what} must hold strings only, but has {others[0]!r}.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} must not have duplicate names, but repeats {repeated}.")
    return [str(name) for name in names]


def _check_size(n_rows: int, n_params: int) -> None:
    for count, limit, what in (
        (n_rows, MAX_ROWS, "rows"),
        (n_params, MAX_PARAMETERS, "parameters"),
    ):
        if count > limit:
            raise ValueError(
                f"The constraints have {count:,} {what} or more; the limit is {limit:,}."
            )
