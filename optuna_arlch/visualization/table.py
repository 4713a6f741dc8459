"""The constraints and limits at the best trial, as plain data."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from optuna.study import Study

from optuna_arlch.constraints.outcomes import as_number
from optuna_arlch.constraints.rules import Sides
from optuna_arlch.constraints.wording import turned
from optuna_arlch.storage.timeline import NO_ROWS
from optuna_arlch.visualization.survey import Survey

_LOGIC = Sides(math.nan, "holds", math.nan)


class Row(NamedTuple):
    name: str
    value: float
    relation: str
    limit: float
    slack: float
    binding: bool


class Table(list[Row]):
    """A list that prints in columns."""

    def __repr__(self) -> str:
        lines = [Row._fields, *(tuple(map(_cell, row)) for row in self)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
            for line in lines
        )


def constraint_table(study: Study) -> Table:
    """Each constraint's `name`, `value`, `relation`, `limit`, `slack` and whether it is `binding`.

    The result is a list of named tuples, at the best feasible trial; it is empty until there is
    one. With several objectives, the first decides. Declared constraints come first, and then the
    measured limits.

    In a linear constraint, `value` sums the terms with parameters, and `limit` the constants. Any
    other comparison has its two sides for them. Logic has the relation "holds", NaN for both, and a
    slack of 1. Both `value` and `slack` are NaN where a constraint does not apply.

    Raises:
        ValueError: If neither of our samplers sampled the study, or its stored rows are damaged.
    """
    survey = Survey(study)
    if (best := survey.best) is None:
        return Table()
    if survey.timeline.rows is None:
        raise ValueError(NO_ROWS)
    table = Table()
    for column, name in enumerate(survey.labels):
        sides = _declared if column < len(survey.rows) else _measured
        slack = float(survey.slack[best, column])
        binds = bool(survey.binding[0, column])
        table.append(Row(name, *sides(survey, best, column), slack, binds))
    return table


def _declared(survey: Survey, best: int, row: int) -> Sides:
    rows = survey.rows
    params = survey.trials[best].params
    if rule := rows.rule_at(row):
        return rule.sides(params) or _LOGIC
    sign, relation = turned(rows, row)
    value = math.nan
    if not np.isnan(survey.slack[best, row]):
        value = sum(
            rows.A[row, j] * params.get(rows.params[j], 0) for j in rows.A[row].nonzero()[0]
        )
    # Adding 0 turns a negative zero into a plain one.
    return Sides(float(sign * value) + 0.0, relation, float(sign * rows.b[row]) + 0.0)


def _measured(survey: Survey, best: int, column: int) -> Sides:
    limit = survey.limits[column - len(survey.rows)]
    slack = float(survey.slack[best, column])
    if survey.is_logic(column):
        return _LOGIC
    if limit.quantity is None or limit.relation is None or limit.bound is None:
        return Sides(0.0 - slack, "<=", 0.0)
    # The attribute itself has the digits that the slack loses beside a large bound.
    value = as_number(survey.trials[best].user_attrs.get(limit.quantity))
    if value is None:
        value = limit.bound + (slack if limit.relation.startswith(">") else -slack)
    return Sides(float(value), limit.relation, limit.bound)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
