"""The true fronts by which `examples.measure.fronts` scores a study."""

import numpy as np
import optuna
import pytest

from examples.measure import fronts

pytestmark = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5"
)


@pytest.mark.parametrize(("name", "exact"), [("zdt1", 0.21 + 2 / 3), ("zdt2", 0.21 + 1 / 3)])
def test_a_front_has_the_volume_that_calculus_gives(name, exact):
    volume = fronts.hypervolume(fronts.PROBLEMS[name]().front(), np.array([1.1, 1.1]))
    assert volume == pytest.approx(exact, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bnh", "osy"])
def test_a_front_under_measured_limits_is_covered(name):
    problem = fronts.PROBLEMS[name]()
    assert max(max(problem.excesses(x)) for x in problem.optimal) <= 1e-12
    lacking = fronts.row(name, "arlch", [120], seeds=2).split("|")[3]
    assert 0 < float(lacking.strip(" %")) < 3
