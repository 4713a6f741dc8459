"""The paper's formulas, written out again with no shared code."""

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.stats import rankdata

from optuna_arlch.cma.gaussian import Gaussian
from optuna_arlch.cma.parameters import _normal_order_means, default_population_size, parameters
from optuna_arlch.cma.ranking import Penalty, ranks
from optuna_arlch.cma.sampling import normal_vectors
from optuna_arlch.cma.update import CMA
from optuna_arlch.cma.variants import VARIANTS


def test_paper_variant_follows_section_2_2():
    n, lam, mu = 6, 9, 4
    assert default_population_size(n) == lam
    w = np.log((lam + 1) / 2) - np.log(np.arange(1, mu + 1))
    w /= w.sum()
    mw = 1 / (w**2).sum()
    cs, cc = (mw + 2) / (n + mw + 5), (4 + mw / n) / (n + 4 + 2 * mw / n)
    c1 = 2 / ((n + 1.3) ** 2 + mw)
    cmu = min(1 - c1, 2 * (mw - 2 + 1 / mw) / ((n + 2) ** 2 + mw))
    ds = 1 + cs + 2 * max(0, np.sqrt((mw - 1) / (n + 1)) - 1)
    chi = np.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))

    m, sigma, C, ps, pc, gs, gc = np.full(n, 30.0), 0.1, np.eye(n), np.zeros(n), np.zeros(n), 0, 0
    cma = CMA.start(Gaussian(m, np.full(n, sigma), C))
    rng, stalls = np.random.default_rng(0), 0
    for _ in range(60):
        y = rng.standard_normal((lam, n)) @ sqrtm(C).real
        y = y[np.argsort((m + sigma * y) ** 2 @ np.arange(1, n + 1))]
        cma = cma.updated(m + sigma * y, np.zeros(lam, bool), parameters(n, lam, VARIANTS["paper"]))
        yw = w @ y[:mu]
        m = m + sigma * yw
        ps = (1 - cs) * ps + np.sqrt(cs * (2 - cs) * mw) * np.linalg.solve(sqrtm(C).real, yw)
        gs = (1 - cs) ** 2 * gs + cs * (2 - cs)
        h = np.linalg.norm(ps) < (1.4 + 2 / (n + 1)) * np.sqrt(gs) * chi
        pc = (1 - cc) * pc + h * np.sqrt(cc * (2 - cc) * mw) * yw
        gc = (1 - cc) ** 2 * gc + h * cc * (2 - cc)
        sigma *= np.exp(cs / ds * (np.linalg.norm(ps) / chi - np.sqrt(gs)))
        rank_mu = sum(wi * (np.outer(yi, yi) - C) for wi, yi in zip(w, y, strict=False))
        C = C + c1 * (np.outer(pc, pc) - gc * C) + cmu * rank_mu
        stalls += not h
        np.testing.assert_allclose(cma.gaussian.mean, m, rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(cma.gaussian.scales, sigma, rtol=1e-6)
        np.testing.assert_allclose(cma.gaussian.C, C, atol=1e-6)
    assert 0 < stalls < 60


def test_order_statistics_match_the_tables():
    expected = [-1.53875, -1.00136, -0.65606, -0.37576, -0.12267]
    np.testing.assert_allclose(_normal_order_means(10), expected, atol=1e-5)


def test_ranks_share_ties_and_put_nan_last():
    values = np.random.default_rng(0).integers(0, 5, 20).astype(float)
    np.testing.assert_array_equal(ranks(values), rankdata(values) - 1)
    assert ranks(np.array([np.nan, np.inf, 1, -np.inf, np.nan])).tolist() == [3.5, 2, 1, 0, 3.5]
    total = Penalty(alpha=2).total_ranks(np.array([1.0, 2, 3]), np.array([5.0, 0, 0]))
    assert total.tolist() == [4, 2, 3]


@pytest.mark.parametrize(
    ("before", "now", "sign"), [(0, 0, -1), (0.5, 0.2, -1), (0.2, 0.5, 0), (2, 3, 1), (3, 2, 0)]
)
def test_alpha_changes_only_while_the_distance_leaves_one(before, now, sign):
    assert Penalty(1, before).adapted(now, rate=1 / 5, popsize=8).alpha == pytest.approx(
        np.exp(sign / 5)
    )


def test_alpha_is_clipped():
    assert Penalty(8, 2).adapted(3, rate=1 / 5, popsize=8).alpha == 8
    assert Penalty(1 / 8, 0).adapted(0, rate=1 / 5, popsize=8).alpha == 1 / 8


@pytest.mark.parametrize("variant", VARIANTS.values())
def test_samples_are_standard_normal(variant):
    z = normal_vectors(np.random.default_rng(0), 20_001, 3, variant)
    np.testing.assert_allclose(z.T @ z / len(z), np.eye(3), atol=0.05)
    np.testing.assert_allclose((z**4).mean(axis=0), 3, atol=0.3)
