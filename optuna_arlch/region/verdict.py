"""Which constraints one configuration breaks."""

from __future__ import annotations

import numpy as np

from optuna_arlch.constraints.feasibility import FeasibilityCheck
from optuna_arlch.constraints.rows import Rows
from optuna_arlch.region.search_space import Run
from optuna_arlch.space.axes import is_continuous, is_number


def broken_constraints(rows: Rows, run: Run) -> list[str]:
    """Their names, in their order. The verdict is the one that a finished trial would get."""
    params, ranges = run
    linear = rows.linear
    for name in linear.mentioned:
        if name in params and not is_number(params[name]):
            raise ValueError(f"`params[{name!r}]` must be a number, but is {params[name]!r}.")
    values = [params.get(name) for name in rows.params]
    point = np.array([value if is_number(value) else np.nan for value in values], dtype=float)
    continuous = [
        is_continuous(ranges[name]) if name in ranges else isinstance(value, float)
        for name, value in zip(rows.params, values, strict=True)
    ]
    is_broken = np.zeros(len(rows), dtype=bool)
    feasibility = FeasibilityCheck(linear, np.array(continuous, dtype=bool))
    is_broken[~rows.are_rules] = feasibility.excess(point) > 0
    is_broken[rows.are_rules] = [rule.excess(params) > 0 for rule in rows.rules if rule]
    is_broken[[each.row for each in rows.empty_sums(params)]] = True
    return list(dict.fromkeys(rows.labels[i] for i in np.flatnonzero(is_broken)))
