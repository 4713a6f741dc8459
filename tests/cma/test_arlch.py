import numpy as np
import pytest
from scipy.sparse import csr_matrix

from examples.paper.problems import SIGMA, SYSTEMS, make_problem
from optuna_arlch import ARLCH, InfeasibleConstraintsError

BOX = np.vstack([np.eye(3), -np.eye(3)]), np.array([1.0, 1, 1, 0, 0, 0])
variants = pytest.mark.parametrize("variant", ["paper", "tuned"])


def step(es, f):
    candidates = [es.ask() for _ in range(es.population_size)]
    es.tell([(c, f(c.x)) for c in candidates])
    return np.array([c.x for c in candidates])


def generations(problem, seed, variant, factors=1.0):
    A, b = (problem.A.T * factors).T, problem.b * factors
    mean = problem.first_mean(np.random.default_rng(seed))
    es = ARLCH(A, b, mean, SIGMA, problem.cov, seed=seed, variant=variant)
    while problem.distance(es.mean) >= 1e-8 and es.generation < 1000:
        assert (step(es, problem.f) @ A.T <= b).all()
    return es.generation


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.slow
def test_papers_sphere_in_each_coordinate_system(system):
    problem = make_problem("sphere", system, n=20)
    assert 310 <= np.median([generations(problem, seed, "paper") for seed in range(3)]) <= 450


@variants
@pytest.mark.slow
def test_scaling_rows_does_not_change_the_speed(variant):
    problem = make_problem("sphere", "illrotBox", n=6)
    factors = np.logspace(-9, 9, 12)
    plain, scaled = (
        np.median([generations(problem, seed, variant, f) for seed in range(3)])
        for f in (1, factors)
    )
    assert plain < 300 and scaled == pytest.approx(plain, rel=0.15)


@variants
@pytest.mark.parametrize(
    "f",
    [
        lambda x: 0.0,
        lambda x: np.nan,
        lambda x: x.sum(),
        lambda x: ((x - 0.5) ** 2).sum(),
        lambda x: abs(x[0] - x[1]),
    ],
    ids=["flat", "nan", "vertex", "converging", "ill-conditioned"],
)
@pytest.mark.slow
def test_a_spent_run_restarts(f, variant):
    es = ARLCH(*BOX, [0.5] * 3, 0.3, seed=0, variant=variant)
    while es._strategy.restarts < 2:
        points = step(es, f)
        assert ((points >= 0) & (points <= 1)).all() and es.generation < 2500
    assert np.ptp(step(es, f), axis=0).max() > 0.05


@variants
@pytest.mark.slow
def test_an_unbounded_descent_stays_finite(variant):
    es = ARLCH([[1, 0]], [0], [0, 0], 1, seed=0, variant=variant)
    assert all(np.isfinite(step(es, np.sum)).all() for _ in range(500))


def test_opposite_rows_are_searched_as_an_equality():
    A, b = np.vstack([BOX[0], np.ones(3), -np.ones(3)]), np.append(BOX[1], [1, -1])
    es = ARLCH(csr_matrix(A), b, [0, 0, 0], 0.3, seed=0)
    for _ in range(60):
        points = step(es, lambda x: ((x - [0.7, 0.5, -1]) ** 2).sum())
        np.testing.assert_allclose(points.sum(axis=1), 1, atol=1e-12)
        assert (points >= 0).all()
    np.testing.assert_allclose(points[0], [0.6, 0.4, 0], atol=1e-3)


def test_a_single_point_is_all_that_is_asked_for():
    es = ARLCH(BOX[0], [1, 2, 3, -1, -2, -3], [0, 0, 0], 1, seed=0)
    for _ in range(2):
        np.testing.assert_allclose(step(es, np.sum), [[1, 2, 3]] * es.population_size)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mean": [0, 0]}, "3 columns, but `mean` has 2"),
        ({"mean": [0, np.nan, 0]}, r"`mean\[1\]` is NaN"),
        ({"sigma": 0}, "`sigma` must be a positive"),
        ({"cov": np.ones((3, 3))}, "positive definite"),
        ({"cov": np.eye(2)}, r"shape \(3, 3\)"),
        ({"cov": np.tri(3)}, "symmetric"),
        ({"popsize": 1}, "at least 2"),
        ({"variant": "best"}, "`variant` must be one of"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        ARLCH(*BOX, **{"mean": [0, 0, 0], "sigma": 1, **changes})


def test_an_empty_region_names_its_rows():
    with pytest.raises(InfeasibleConstraintsError, match=r"rows: A\[1\], A\[4\]\.$"):
        ARLCH(BOX[0], [np.inf, 1, 1, 0, -2, 0], [0, 0, 0], 1)


def test_a_refused_tell_loses_nothing():
    es = ARLCH(*BOX, [0, 0, 0], 1, popsize=4)
    results = [(es.ask(), value) for value in range(4)]
    with pytest.raises(ValueError, match="population_size = 4 results, but got 3"):
        es.tell(results[:3])
    with pytest.raises(TypeError, match="not their `x`"):
        es.tell([(c.x, value) for c, value in results])
    es.tell(results)
    assert es.generation == 1
