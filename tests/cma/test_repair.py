import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, linprog, minimize

from optuna_arlch import ARLCH
from optuna_arlch.cma import repair as repair_module
from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.cma.repair import Repair
from optuna_arlch.numerics.least_distance import least_distance
from optuna_arlch.numerics.polytope import HalfSpaces, Polytope
from tests.helpers import holds_in_any_order

seeds = st.integers(0, 2**32 - 1)


def repair_for(A, b, cov):
    n = A.shape[1]
    rows = HalfSpaces(A, b, np.zeros(len(b)))
    polytope = Polytope.of(rows, np.zeros(len(b), dtype=bool), np.zeros(n), np.ones(n))
    return Repair(polytope, Gaussian.from_covariance(np.zeros(n), cov))


def covariance(rng, n, condition):
    Q, _ = np.linalg.qr(rng.standard_normal((n, n)))
    C = (Q * np.geomspace(1, 1 / condition, n)) @ Q.T
    return (C + C.T) / 2


def slsqp_repair(A, b, cov, x):
    """Eq. (5), else Eq. (6), by other solvers. Also says which it was."""
    violated = A @ x > b
    free = [(None, None)] * len(x)
    start = linprog(0 * x, A, b, A[violated], b[violated], bounds=free)
    on_all = start.success
    if not on_all:
        start = linprog(0 * x, A, b, bounds=free)
    precision = np.linalg.inv(cov)
    result = minimize(
        lambda y: (y - x) @ precision @ (y - x),
        start.x,
        jac=lambda y: 2 * precision @ (y - x),
        constraints=[
            LinearConstraint(A[rows], lower[rows], b[rows])
            for rows, lower in [(violated & on_all, b), (~(violated & on_all), b - np.inf)]
            if rows.any()
        ],
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return result.x, result.fun, on_all


def test_repair_agrees_with_slsqp():
    equations = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        n = rng.integers(2, 9)
        A = rng.standard_normal((rng.integers(1, 3 * n), n))
        b, cov, x = rng.uniform(0.1, 1, len(A)), covariance(rng, n, 100), 1.5 * rng.normal(size=n)
        repaired = repair_for(A, b, cov)(x)
        expected, distance, on_all = slsqp_repair(A, b, cov, x)
        np.testing.assert_allclose(repaired.x, expected, atol=1e-4, rtol=1e-5)
        assert repaired.distance == pytest.approx(distance, rel=1e-6, abs=1e-9)
        equations.append(on_all)
    assert 20 < sum(equations) < 130


@settings(max_examples=60)
@given(
    seed=seeds,
    width=st.sampled_from([1, 1e-4, 1e-8, 1e-11]),
    condition=st.sampled_from([1, 1e6, 1e14]),
    sigma=st.sampled_from([1e-9, 1, 1e4]),
)
@pytest.mark.slow
def test_no_point_of_an_awkward_polytope_is_infeasible(seed, width, condition, sigma):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 8)
    vertex, inward = rng.normal(size=n), rng.normal(size=n)
    cone = rng.integers(-2, 3, (3 * n, n)).astype(float)  # More rows than a vertex needs.
    cone *= -np.sign(cone @ inward)[:, None]
    slab = rng.normal(size=n)
    level = slab @ (vertex + 0.1 * inward)
    A = np.vstack([cone, cone[:2], 3 * cone[:2], slab, -slab, np.eye(n), -np.eye(n)])
    b = np.r_[cone @ vertex, cone[:2] @ vertex, 3 * cone[:2] @ vertex + 1, level + width, -level]
    b = np.append(b, np.full(2 * n, 10.0))
    factors = 10.0 ** rng.integers(-9, 10, len(b))
    A, b = A * factors[:, None], b * factors
    es = ARLCH(A, b, vertex + rng.normal(size=n), sigma, covariance(rng, n, condition), seed=seed)
    for _ in range(3):
        candidates = [es.ask() for _ in range(es.population_size)]
        assert all(holds_in_any_order(A, b, c.x) for c in candidates)
        es.tell([(c, inward @ c.x) for c in candidates])


def test_geometry_on_which_quadprog_cycles():
    # The unit square cut by x <= y, whitened.
    G = np.array(
        [
            [0.8620548214023971, 0.5068150401249766],
            [0.6980129378059178, 0.7160851476294924],
            [-0.8620548214023971, -0.5068150401249766],
            [-0.6980129378059178, -0.7160851476294924],
            [0.9993184821501855, -0.036913022540145786],
        ]
    )
    h = np.array(
        [
            2.0501420270095516,
            10544.53014906968,
            7652.376192382243,
            -2.4424249514898566,
            -21531.74716956613,
        ]
    )
    corner = np.linalg.solve(G[[3, 4]], h[[3, 4]])
    u = least_distance(G, h, np.full(5, 1e-9), np.zeros(5, dtype=bool))
    np.testing.assert_allclose(u, corner, rtol=1e-9)
    repaired = repair_for(G, h, np.eye(2))(np.zeros(2))
    assert holds_in_any_order(G, h, repaired.x)
    np.testing.assert_allclose(repaired.x, corner, rtol=1e-9)


def test_ordering_chains_are_repaired_without_the_last_resort(monkeypatch):
    monkeypatch.setattr(Repair, "_step_back", None)
    rng = np.random.default_rng(0)
    for n in rng.integers(2, 8, 40):
        A = np.vstack([np.eye(n), -np.eye(n), (np.eye(n) - np.eye(n, k=1))[:-1]])
        b = np.concatenate([np.ones(n), np.zeros(2 * n - 1)])
        repair = repair_for(A, b, covariance(rng, n, 1e6) * 10.0 ** rng.integers(-9, 1))
        for x in 2 * rng.normal(size=(25, n)):
            assert (A @ repair(x).x <= b).all()


@pytest.mark.parametrize("answer", [lambda G, *_: None, lambda G, *_: np.ones(G.shape[1])])
def test_a_failing_solver_leads_to_resampling_and_then_a_step_back(monkeypatch, answer):
    monkeypatch.setattr(repair_module, "least_distance", answer)
    A, b = np.vstack([np.eye(2), -np.eye(2)]), np.array([1.0, 1, 0, 0])
    rng = np.random.default_rng(0)
    resampled = repair_for(A, b, np.eye(2)).draw(np.array([5.0, 5]), rng)
    assert resampled.distance == 0 and holds_in_any_order(A, b, resampled.x)
    stepped = repair_for(A, np.array([100.0, 100, -99, -99]), np.eye(2)).draw(np.zeros(2), rng)
    assert stepped.x.min() == pytest.approx(99) and stepped.x.min() >= 99


def test_many_samples_at_once_get_the_repairs_that_each_gets_alone():
    counts = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n = rng.integers(2, 9)
        A = rng.standard_normal((rng.integers(1, 3 * n), n))
        A = np.vstack([A, 2 * A[:1]]) if seed % 4 == 0 else A
        repair = repair_for(A, rng.uniform(0.1, 1, len(A)), covariance(rng, n, 100))
        samples = rng.standard_normal((10, n))
        for sample, x, distance, count, is_easy in zip(
            samples, *repair.project_easy(samples), strict=True
        ):
            if is_easy:
                alone = repair.project(sample)
                np.testing.assert_allclose(x, alone.x, atol=1e-8)
                assert distance == pytest.approx(alone.distance, rel=1e-7, abs=1e-12)
                counts.append(count)
    assert sum(count > 1 for count in counts) > 100
