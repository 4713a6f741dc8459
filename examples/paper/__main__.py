"""Reproduce the paper's Figures 5, 6 and 7. An interrupted run resumes from its cache."""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from .runs import Setting, experiment, trace
from .table import table
from .variants import comparison

CACHE = Path(".benchmark-cache/paper")
FIGURE_5 = ("Unconstrained CMA-ES", "Resampling", "AP-BCH", "AR-LCH")
FIGURE_7 = ("AR-LCH, Eq. (6) only", "AR-LCH")


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def reproduce(runs: dict[int, int], cache: Path, output: Path) -> None:
    from .figures import quartiles, single_runs  # --variants needs no matplotlib.

    output.mkdir(parents=True, exist_ok=True)
    results = experiment(runs, cache)
    print(f"Median generations to 1e-8, or (the median last distance):\n\n{table(results)}\n")
    quartiles(results).savefig(output / "paper-6.png")
    for name, function, methods in [
        ("5-sphere", "sphere", FIGURE_5),
        ("5-ellipsoid", "ellipsoid", FIGURE_5),
        ("7", "sphere", FIGURE_7),
    ]:
        traces = {method: trace(Setting(method, function), 0, cache) for method in methods}
        figure = single_runs(traces, f"Single runs on the {function}: Box, n = 20")
        figure.savefig(output / f"paper-{name}.png")
    print(f"Figures: {output / 'paper-*.png'}")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.paper", description=__doc__)
    add = parser.add_argument
    add("--runs", type=count, default=1, help="runs at n = 20 (default: 1; the paper has 100)")
    add("--runs-50", type=count, default=0, metavar="RUNS", help="runs at n = 50 (default: none)")
    add("--variants", action="store_true", help='only compare variant="tuned" with "paper"')
    add("--cache", type=Path, default=CACHE, help="directory of the runs (default: %(default)s)")
    add("--output", type=Path, help="directory of the figures (default: CACHE)")
    options = parser.parse_args(arguments)

    with threadpool_limits(1):  # The matrices are too small to gain from threads.
        if options.variants:
            print(f"Median evaluations to 1e-8, n = 20:\n\n{comparison(options.runs)}")
        else:
            runs = {20: options.runs, 50: options.runs_50}
            reproduce(runs, options.cache, options.output or options.cache)


if __name__ == "__main__":
    main()
