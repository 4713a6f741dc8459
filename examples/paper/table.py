"""The median generations to the target, as a Markdown table."""

from itertools import product

import numpy as np

from .problems import FUNCTIONS, Floats
from .runs import CURVES, TARGET, Setting


def table(results: dict[Setting, list[Floats]]) -> str:
    columns = list(product(sorted({setting.n for setting in results}), FUNCTIONS))
    rows = [
        ["Method", "System", *(f"{function}, n = {n}" for n, function in columns)],
        ["---", "---", *["---:"] * len(columns)],
    ]
    for method, system in CURVES:
        cells = [cell(results[Setting(method, function, system, n)]) for n, function in columns]
        rows.append([method, system, *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def cell(runs: list[Floats]) -> str:
    """Unless most runs reach the target, the median last distance in brackets."""
    generations = np.median([len(run) - 1 if run[-1] < TARGET else np.inf for run in runs])
    if np.isfinite(generations):
        return f"{generations:,.0f}"
    return f"({np.median([run[-1] for run in runs]):.0e})"
