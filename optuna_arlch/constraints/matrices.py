"""Reads matrices as rows, by their labels where they have any."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from optuna_arlch.arrays import Floats
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.constraints.size_limits import refuse_oversize
from optuna_arlch.numerics.validation import as_system


@dataclass(frozen=True, eq=False)
class Matrix:
    argument: str
    rows: Rows  # With placeholders for parameters.
    columns: list[str] | None  # The names that it carries itself.


def placeholder(column: int) -> str:
    return f"<column {column}>"


def read_matrix(A: Any, b: Any, A_name: str, b_name: str, equal: bool) -> Matrix:
    _refuse_oversize(A)
    A, columns, index = _table(A, A_name)
    b, index = _aligned(b, index, A_name, b_name)
    A, b = as_system(A, b, A_name, b_name)
    if equal and np.isinf(b).any():
        raise ValueError(f"The right-hand side of `{A_name}` is infinite in an equality.")
    rows = _rows(A, b, A_name, equal)
    if _has_names(index) and len(index) == len(b):
        rows = replace(rows, labels=tuple(map(str, index)))
    names = as_names(columns, f"The column labels of `{A_name}`") if _has_names(columns) else None
    return Matrix(A_name, rows, names)


def read_scipy(constraint: LinearConstraint, label: str, name: str) -> Matrix:
    """Its rows go by `label`, and errors call it `name`."""
    _refuse_oversize(constraint.A)
    A, upper = as_system(constraint.A, constraint.ub, f"{name}.A", f"{name}.ub")
    _, lower = as_system(constraint.A, constraint.lb, f"{name}.A", f"{name}.lb")
    equal = (lower == upper) & np.isfinite(upper)
    upper_rows = replace(_rows(A, upper, f"{label}.A"), equal=equal)[upper < np.inf]
    lower_rows = _rows(-A, -lower, f"{label}.A")[~equal & (lower > -np.inf)]
    return Matrix(name, Rows.stacked([upper_rows, lower_rows]).over(upper_rows.params), None)


def as_names(names: Iterable[str], what: str) -> list[str]:
    unordered = isinstance(names, Set) and not hasattr(names, "mapping")  # dict.keys() has order.
    if isinstance(names, str) or unordered or not isinstance(names, Iterable):
        raise TypeError(f"{what} must be a list of names, but has type {type(names).__name__}.")
    names = list(names)
    if others := [name for name in names if not isinstance(name, str)]:
        raise TypeError(f"{what} must hold strings only, but has {others[0]!r}.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} must not have duplicate names, but repeats {repeated}.")
    return [str(name) for name in names]


def _rows(A: Floats, b: Floats, name: str, equal: bool = False) -> Rows:
    refuse_oversize(*A.shape)
    params = [placeholder(j) for j in range(A.shape[1])]
    return Rows.plain(params, [f"{name}[{i}]" for i in range(len(b))], A, b, equal)


def _refuse_oversize(A: Any) -> None:
    """Before a sparse matrix is made dense."""
    if len(shape := getattr(A, "shape", ())) == 2:
        refuse_oversize(*shape)


def _table(A: Any, name: str) -> tuple[Any, list[Any], list[Any]]:
    """The entries, the labels of the columns and those of the rows, which may be empty."""
    if hasattr(A, "columns"):
        return A, list(A.columns), _labels(A)
    if columns := _labels(A):  # One flat row.
        return _entries(A), columns, []
    if not isinstance(A, Sequence) or not (labelled := [row for row in A if _labels(row)]):
        return A, [], []
    named = [row for row in labelled if _has_names(_labels(row))]
    columns = _labels((named or labelled)[0])
    entries = [_aligned(row, columns, f"{name}[0]", f"{name}[{i}]")[0] for i, row in enumerate(A)]
    index = [getattr(row, "name", None) for row in A]
    return entries, columns, [] if None in index else index


def _aligned(values: Any, index: list[Any], owner: str, name: str) -> tuple[Any, list[Any]]:
    """The values in the order of `index`, and the labels that they then have."""
    own = _labels(values)
    if not own or own == index:
        return _entries(values), index
    if len(set(own)) == len(own) == len(index) and set(own) == set(index):
        position = {label: i for i, label in enumerate(own)}
        entries = _entries(values)
        return [entries[position[label]] for label in index], index
    if _is_default(index) or _is_default(own):
        return _entries(values), own if _is_default(index) else index
    raise ValueError(
        f"The labels of `{name}` are {own[:10]}, but those of `{owner}` are {index[:10]}. "
        "Give both the same labels, each once."
    )


def _labels(values: Any) -> list[Any]:
    """The keys of a mapping, or the index of a Series or a DataFrame."""
    index = values if isinstance(values, Mapping) else getattr(values, "index", None)
    return list(index) if isinstance(index, Iterable) else []


def _entries(values: Any) -> Any:
    if isinstance(values, Mapping):
        return list(values.values())
    return np.asarray(values) if _labels(values) else values


def _is_default(labels: list[Any]) -> bool:
    return labels == list(range(len(labels)))


def _has_names(labels: list[Any]) -> bool:
    return any(isinstance(label, str) for label in labels)
