"""Tables and a plot of the share of targets reached."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .problem import Array, Problem
from .runs import Results, Run

BUDGETS = (50, 100, 300, 1000)
FEW_TRIALS = (25, 50, 100, 200)

_LEGEND = """\
Each cell is the share of the targets that feasible evaluations reached within that many trials,
averaged over problems, ± its standard error over seeds. A dash marks a budget beyond a cap.
A noise-free run ends at its last target; the last two columns cover the trials that were made, and
the time includes the objective."""


@dataclass(frozen=True)
class Score:
    shares: Array  # By seed and trial, averaged over problems.
    infeasible: float
    seconds_per_trial: float

    @property
    def mean(self) -> Array:
        return self.shares.mean(axis=0)

    @property
    def standard_error(self) -> Array | None:
        seeds = len(self.shares)
        return self.shares.std(axis=0, ddof=1) / np.sqrt(seeds) if seeds > 1 else None


@dataclass(frozen=True)
class Comparison:
    """Solvers scored over the very same problems and seeds."""

    problems: tuple[Problem, ...]
    seeds: tuple[int, ...]
    scores: dict[str, Score]

    @property
    def extent(self) -> str:
        counts = {"problem": len(self.problems), "seed": len(self.seeds)}
        return ", ".join(f"{n} {noun}{'s' * (n != 1)}" for noun, n in counts.items())


Runs = dict[tuple[Problem, int], Run]
Grid = tuple[tuple[Problem, ...], tuple[int, ...]]


def _grid(runs: Runs) -> Grid:
    """The problems of a solver's first seed, and the seeds that have all of those problems."""
    seeds = sorted({seed for _, seed in runs})
    problems = tuple(problem for problem, seed in runs if seed == seeds[0])
    return problems, tuple(seed for seed in seeds if all((p, seed) in runs for p in problems))


def _score(runs: Runs, problems: tuple[Problem, ...], seeds: tuple[int, ...]) -> Score:
    chosen = [runs[key] for key in itertools.product(problems, seeds)]
    trials = min(len(run.regrets) for run in chosen)
    shares = [
        [(runs[p, seed].regrets[:trials, None] <= p.targets).mean(axis=1) for p in problems]
        for seed in seeds
    ]
    made = [len(run.infeasible) for run in chosen]
    return Score(
        shares=np.mean(shares, axis=1),
        infeasible=sum(run.infeasible.sum() for run in chosen) / sum(made),
        seconds_per_trial=np.average([run.seconds_per_trial for run in chosen], weights=made),
    )


def compare(solvers: dict[str, Runs]) -> Iterator[Comparison]:
    """For each grid that some solver ran, largest first, all the solvers that cover it."""
    grids = dict.fromkeys(map(_grid, solvers.values()))
    for grid in sorted(grids, key=lambda grid: -len(grid[0]) * len(grid[1])):
        keys = set(itertools.product(*grid))
        scores = {name: _score(runs, *grid) for name, runs in solvers.items() if keys <= set(runs)}
        yield Comparison(*grid, scores)


def _budgets(longest: int) -> list[int]:
    budgets = FEW_TRIALS if longest <= max(FEW_TRIALS) else BUDGETS
    return [budget for budget in budgets if budget < longest] + [longest]


def _cell(score: Score, budget: int) -> str:
    if budget > len(score.mean):
        return "-"
    error = score.standard_error
    return f"{score.mean[budget - 1]:.3f}" + (
        "" if error is None else f" ± {error[budget - 1]:.3f}"
    )


def _table(comparison: Comparison) -> str:
    longest = max(len(score.mean) for score in comparison.scores.values())
    budgets = _budgets(longest)
    rows = [["Solver", *(f"{budget:,}" for budget in budgets), "Infeasible", "ms a trial"]]
    for name, score in comparison.scores.items():
        # Even one infeasible evaluation must not round to none.
        infeasible = "<0.1%" if 0 < score.infeasible < 0.001 else f"{score.infeasible:.1%}"
        cells = [_cell(score, budget) for budget in budgets]
        rows.append([name, *cells, infeasible, f"{1000 * score.seconds_per_trial:.1f}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def tables(results: Results) -> str:
    """Markdown: a table a set, and another for each subset that a solver was limited to."""
    blocks = [_LEGEND]
    for set_name, solvers in results.items():
        shown: set[str] = set()
        for comparison in compare(solvers):
            if shown:
                limited = ", ".join(name for name in comparison.scores if name not in shown)
                blocks.append(f"{limited} ran on less. On that subset ({comparison.extent}):")
            else:
                blocks.append(f"### {set_name}: {comparison.extent}")
            blocks.append(_table(comparison))
            shown.update(comparison.scores)
    return "\n\n".join(blocks)


_COLOURS = {
    "arlch": "#d55e00",
    "cmaes": "#0072b2",
    "cobyqa": "#009e73",
    "nsga2": "#999999",
    "tpe": "#cc79a7",
    "feasible": "#009e73",
    "random": "#999999",
    "gp": "#000000",
}
_DASHES = {
    "margin": "-.",
    "tuned": "--",
    "ranks": "--",
    "parallel": "-.",
    "penalty": ":",
    "constraints": ":",
    "paper": ":",
}


def _style(solver: str) -> dict[str, object]:
    """Colour tells the optimiser and dashes tell its settings, so that many lines stay legible."""
    family, _, variant = solver.split()[0].partition("-")
    return {
        "color": _COLOURS.get(family, "#e69f00"),
        "linestyle": _DASHES.get(variant, "-"),
        "linewidth": 2.4 if family == "arlch" else 1.3,
        "zorder": 3 if family == "arlch" else 2,
    }


def plot(results: Results, path: Path) -> None:
    """A panel a set. Solvers that ran on less are left out: their curves would not compare."""
    from matplotlib.figure import Figure

    columns = min(3, len(results))
    rows = math.ceil(len(results) / columns)
    figure = Figure(figsize=(4.4 * columns, 3.8 * rows + 0.8), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    lines = {}
    for panel, (set_name, solvers) in zip(panels, results.items(), strict=False):
        comparison = next(compare(solvers))
        for name, score in comparison.scores.items():
            trials, style = np.arange(1, len(score.mean) + 1), _style(name)
            (lines[name],) = panel.plot(trials, score.mean, **style)
            if (error := score.standard_error) is not None:
                low, high = score.mean - error, score.mean + error
                panel.fill_between(trials, low, high, color=style["color"], alpha=0.12, linewidth=0)
        longest = max(len(score.mean) for score in comparison.scores.values())
        ticks = [10] * (longest > 10) + _budgets(longest)
        panel.set(xscale="log", xlim=(min(10, longest / 2), longest), ylim=(0, None))
        panel.set(title=f"{set_name} ({comparison.extent})", xlabel="Trials")
        panel.set_ylabel("Share of targets reached")
        panel.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        panel.minorticks_off()
        panel.grid(alpha=0.3)
    for panel in panels[len(results) :]:
        panel.set_axis_off()
    figure.legend(
        lines.values(),
        lines,
        loc="outside lower center",
        ncols=columns + 1,
        handlelength=3.5,
        title="Bands: ± 1 standard error",
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
