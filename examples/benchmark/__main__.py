"""Compare ARLCHSampler with its peers. An interrupted run resumes from its cache."""

import argparse
from pathlib import Path

from .report import plot, tables
from .runs import CACHE, benchmark
from .sets import PROBLEM_SETS, SPLITS, TASK_SETS
from .solvers import SOLVERS


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.benchmark", description=__doc__)
    add = parser.add_argument
    add("--split", choices=SPLITS, default="report", help="choose settings on tune, never report")
    add("--data", type=Path, help="the folder of public measurements, for the tuning tasks")
    add(
        "--sets",
        nargs="+",
        choices=[*TASK_SETS, *PROBLEM_SETS],
        help="default: the tuning tasks with --data, and else the others",
    )
    add(
        "--solvers",
        nargs="+",
        choices=SOLVERS,
        default=list(SOLVERS),
        metavar="NAME",
        help="any of %(choices)s",
    )
    add("--seeds", type=count, default=3, help="runs of a solver on a problem (default: 3)")
    add("--trials", type=count, default=1000, help="trials a run, at most 1000 (the default)")
    add("--jobs", type=count, default=1, help="processes (default: 1)")
    add("--cached-only", action="store_true", help="report what is cached and run nothing")
    add("--cache", type=Path, default=CACHE, help="directory of the runs (default: %(default)s)")
    add("--plot", type=Path, help="where to save the plot (default: CACHE/SPLIT.png)")
    options = vars(parser.parse_args(arguments))
    figure = options.pop("plot") or options["cache"] / f"{options['split']}.png"
    options["sets"] = options["sets"] or list(TASK_SETS if options["data"] else PROBLEM_SETS)

    try:
        results = benchmark(**options)
    except FileNotFoundError as error:
        parser.exit(1, f"{error}\n")
    if not results:
        parser.exit(1, f"{options['cache']} holds no runs of these solvers on these sets.\n")
    plot(results, figure)
    print(f"{tables(results)}\n\nPlot: {figure}")


if __name__ == "__main__":
    main()
