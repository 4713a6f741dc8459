"""Standard normal vectors for Step 1."""

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr

from optuna_arlch.arrays import Floats
from optuna_arlch.cma.variants import Variant


def normal_vectors(rng: np.random.Generator, count: int, n: int, variant: Variant) -> Floats:
    """`count` rows, each distributed as N(0, I), though not independently in every variant."""
    z = rng.standard_normal(((count + 1) // 2 if variant.mirrored else count, n))
    if variant.orthogonal and n:
        for start in range(0, len(z), n):
            group = z[start : start + n]
            packed, tau, _, _ = dgeqrf(group.T)
            lengths = np.copysign(np.sqrt((group**2).sum(axis=1)), packed.diagonal())
            group[:] = (dorgqr(packed, tau)[0] * lengths).T
    return np.concatenate([z, -z], axis=1).reshape(2 * len(z), n)[:count] if variant.mirrored else z
