"""Standard normal vectors for Step 1."""

import numpy as np

from optuna_arlch.arrays import Floats
from optuna_arlch.core.variants import Variant


def normal_vectors(rng: np.random.Generator, count: int, n: int, variant: Variant) -> Floats:
    """`count` rows, each distributed as N(0, I), though not independently in every variant."""
    z = rng.standard_normal(((count + 1) // 2 if variant.mirrored else count, n))
    if variant.orthogonal:
        for start in range(0, len(z), max(n, 1)):
            group = z[start : start + n]
            Q, R = np.linalg.qr(group.T)
            group[:] = (Q * np.sign(R.diagonal()) * np.linalg.norm(group, axis=1)).T
    return np.stack([z, -z], axis=1).reshape(2 * len(z), n)[:count] if variant.mirrored else z
