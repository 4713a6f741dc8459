"""The rows at the best trial, as plain data."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from optuna.study import Study

from optuna_arlch.constraints.wording import turned
from optuna_arlch.storage.timeline import NO_ROWS
from optuna_arlch.visualization.survey import Survey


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
    one. `value` sums the terms with parameters, and `limit` the constants. Both `value` and
    `slack` are NaN in a row that does not apply, for lack of a conditional parameter.

    A constraint that is not linear has its two sides for `value` and `limit`. One that is no
    single comparison has the relation "holds", NaN for both, and a slack of 1.

    Raises:
        ValueError: If neither of our samplers sampled the study, or its stored rows are damaged.
    """
    survey = Survey(study)
    if survey.best is None:
        return Table()
    if survey.timeline.rows is None:
        raise ValueError(NO_ROWS)
    rows = survey.rows
    slack = survey.slack[survey.best]
    values = rows.A @ np.nan_to_num(survey.points(rows.params)[survey.best])
    values = np.where(np.isnan(slack), np.nan, values)
    table = Table()
    for i, name in enumerate(rows.labels):
        sign, relation = turned(rows, i)
        value = float(sign * values[i]) + 0.0
        limit = float(sign * rows.b[i]) + 0.0
        if rule := rows.rule_at(i):
            sides = rule.sides(survey.trials[survey.best].params)
            value, relation, limit = sides or (math.nan, "holds", math.nan)
        table.append(Row(name, value, relation, limit, float(slack[i]), bool(survey.binding[i])))
    return table


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
