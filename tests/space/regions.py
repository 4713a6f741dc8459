"""Regions over the parameters x0, x1, and so on."""

from itertools import combinations

from optuna_arlch.constraints.declaration import declare
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.space.region import region_of


def names(n):
    return [f"x{i}" for i in range(n)]


def all_different(n):
    return [f"{a} != {b}" for a, b in combinations(names(n), 2)]


def nonzero(n):
    return " + ".join(f"({name} != 0)" for name in names(n))


def system(ranges, constraints):
    axes = Axes(dict(zip(names(len(ranges)), map(Axis.of, ranges), strict=True)))
    return declare(constraints=constraints).rows.over(axes.names), axes


def region_for(ranges, constraints):
    return region_of(*system(ranges, constraints))
