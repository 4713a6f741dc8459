"""Standard normal vectors for Step 1."""

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr

from optuna_arlch.arrays import Floats, row_norms
from optuna_arlch.cma.variants import Variant


def normal_vectors(rng: np.random.Generator, count: int, n: int, variant: Variant) -> Floats:
    """`count` rows, each distributed as N(0, I), though not independently in every variant."""
    n_drawn = (count + 1) // 2 if variant.mirrored else count
    z = rng.standard_normal((n_drawn, n))
    if variant.orthogonal and n:
        for start in range(0, len(z), n):
            z[start : start + n] = _orthogonalised(z[start : start + n])
    if not variant.mirrored:
        return z
    pairs = np.concatenate([z, -z], axis=1)
    return pairs.reshape(2 * n_drawn, n)[:count]


def _orthogonalised(rows: Floats) -> Floats:
    """Gram-Schmidt by a QR factorisation. Each row keeps its length."""
    packed, tau, _, _ = dgeqrf(rows.T)
    Q, _, _ = dorgqr(packed, tau)
    lengths = np.copysign(row_norms(rows), packed.diagonal())
    return np.asarray((Q * lengths).T)
