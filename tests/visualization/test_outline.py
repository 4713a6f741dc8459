import itertools

import numpy as np
import pytest
from scipy.spatial import ConvexHull, HalfspaceIntersection

from optuna_arlch.constraints.declaration import declare
from optuna_arlch.space.axes import Axes, Axis
from optuna_arlch.visualization.outline import outline

UNIT = Axis(0.0, 1.0)


def shadow(constraints, axis=UNIT):
    axes = Axes(dict.fromkeys("xyz", axis))
    return outline(declare(constraints=constraints).rows, axes, ("x", "y"))


@pytest.mark.parametrize(
    ("constraints", "corners"),
    [
        ([], set(itertools.product([0, 1], repeat=2))),
        ("x + y + z == 1", {(0, 0), (1, 0), (0, 1)}),
        (["x + y + z == 1", "z <= 0.5"], {(0.5, 0), (1, 0), (0, 1), (0, 0.5)}),
        ("x <= z <= y", {(0, 0), (1, 1), (0, 1)}),
        ("x + y == 1", {(1, 0), (0, 1)}),
        (["x == 0.5", "y == 0.25"], {(0.5, 0.25)}),
        (["x + y >= 1.5", "x + y + z <= 1"], set()),
    ],
)
def test_corners(constraints, corners):
    assert set(map(tuple, shadow(constraints).round(9).tolist())) == corners


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_area_is_that_of_the_projected_vertices(scale):
    A = np.random.default_rng(0).normal(size=(30, 4))
    planes = np.column_stack([np.vstack([A, np.eye(4), -np.eye(4)]), -np.ones(38)])
    vertices = HalfspaceIntersection(planes, np.zeros(4)).intersections
    rows = declare(A, np.full(30, scale), param_names=list("abcd")).rows
    x, y = outline(rows, Axes(dict.fromkeys("abcd", Axis(-scale, scale))), ("d", "b")).T / scale
    area = (x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2
    assert area == pytest.approx(ConvexHull(vertices[:, [3, 1]]).volume, rel=2e-3)


def test_log_axes_get_small_corners_and_curved_edges():
    x, y = shadow(["10*x <= y", "x + y <= 0.5"], Axis(1e-8, 1.0, log=True)).T
    assert y.min() == pytest.approx(1e-7) and x.min() == pytest.approx(1e-8)
    assert np.isclose(x + y, 0.5, rtol=1e-9).sum() > 10
    assert (10 * x <= y * (1 + 1e-6)).all()
