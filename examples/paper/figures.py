"""Figures 5, 6 and 7."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .problems import FUNCTIONS, Floats
from .runs import CURVES, TARGET, Setting, Trace

DISTANCE = r"$\|m - x^*\|_H^2$"
# Okabe and Ito's colours, which stay distinct for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
COLOURS = {
    "Unconstrained CMA-ES": "black",
    "AR-LCH": RED,
    "AP-BCH": BLUE,
    "Augmented Lagrangian": "#56b4e9",
    "Resampling": GREEN,
    "Death penalty": "#cc79a7",
    "Active constraint handling": ORANGE,
}
DASHES = {"Box": "-", "rotBox": "--", "illrotBox": ":"}


def single_runs(traces: dict[str, Trace], title: str) -> Figure:
    """Figures 5 and 7: a row for each method."""
    figure = Figure(figsize=(12, 0.7 + 2.2 * len(traces)), dpi=90, layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(len(traces), 4, sharex="row", sharey="col", squeeze=False)
    for (method, trace), (progress, axes, mean, handling) in zip(traces.items(), grid, strict=True):
        progress.set_ylabel(method, fontweight="bold")
        progress.semilogy(trace["distance"], color="black", label=DISTANCE)
        progress.semilogy(trace["sigma"], color=GREEN, label=r"$\sigma$")
        progress.legend(loc="best", fontsize="small")
        axes.semilogy(trace["axes"], color="0.25", linewidth=0.5)
        mean.plot(trace["mean"][:, 0::2], color=BLUE, linewidth=0.5)
        mean.plot(trace["mean"][:, 1::2], color=ORANGE, linewidth=0.5)
        if method == "Unconstrained CMA-ES":
            handling.set_axis_off()
        else:
            _draw_handling(handling, trace)
    grid[0, 0].set_title("Progress and step size", fontsize="medium")
    grid[0, 1].set_title(r"Eigenvalues of $\sqrt{C}$", fontsize="medium")
    grid[0, 2].set_title("$m_i$: odd (blue), even (orange)", fontsize="medium")
    for panel in grid[-1]:
        panel.set_xlabel("Generation")
    return figure


def _draw_handling(panel: Axes, trace: Trace) -> None:
    panel.plot(trace["r_feas"], color=BLUE, linewidth=0.8, label=r"$r_\mathrm{feas}$", zorder=3)
    if "alpha" in trace:
        panel.plot(trace["d_m"], color="0.65", linewidth=0.6, label="$d_m$")
        panel.plot(trace["alpha"], color=RED, label=r"$\alpha$", zorder=4)
    # Linear below 1, because d_m is 0 while the mean is feasible.
    panel.set_yscale("symlog", linthresh=1, linscale=1.5)
    panel.set_yticks([0, 0.5, 1, 10], ["0", "0.5", "1", "10"])
    panel.set_ylim(0, 30)
    panel.legend(loc="upper right", fontsize="small", ncols=3, columnspacing=1, handlelength=1)


def quartiles(results: dict[Setting, list[Floats]]) -> Figure:
    """Figure 6: a row for each function and a column for each dimension."""
    dimensions = sorted({setting.n for setting in results})
    figure = Figure(figsize=(3 + 4.5 * len(dimensions), 9), dpi=90, layout="constrained")
    grid = figure.subplots(len(FUNCTIONS), len(dimensions), sharey="row", squeeze=False)
    for panel, (function, n) in zip(grid.flat, product(FUNCTIONS, dimensions), strict=True):
        for method, system in CURVES:
            setting = Setting(method, function, system, n)
            runs = results[setting]
            # A run that has ended keeps its last distance.
            length = max(map(len, runs))
            padded = [np.pad(run, (0, length - len(run)), mode="edge") for run in runs]
            low, median, high = np.percentile(padded, [25, 50, 75], axis=0)
            panel.semilogy(median, DASHES[system], color=COLOURS[method], linewidth=1.2)
            panel.fill_between(range(length), low, high, color=COLOURS[method], alpha=0.15, lw=0)
        count = "one run" if len(runs) == 1 else f"median and quartiles of {len(runs)} runs"
        panel.set_title(f"{function}, n = {n}: {count}", fontsize="medium")
        panel.set_xlim(0, setting.cap)
    for panel in grid[:, 0]:
        panel.set(ylabel=DISTANCE, ylim=(TARGET, None))
    for panel in grid[-1]:
        panel.set_xlabel("Generation")
    keys = [Line2D([], [], color=colour, label=method) for method, colour in COLOURS.items()]
    keys += [Line2D([], [], color="0.5", ls=dash, label=system) for system, dash in DASHES.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=1 + 2 * len(dimensions))
    return figure
