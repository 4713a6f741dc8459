"""Non-negative least squares that can be trusted on every version of SciPy."""

import numpy as np
import scipy
from scipy import optimize

from optuna_arlch.arrays import Floats

# On dependent columns, `nnls` of these versions warns, gives up or stops short of the optimum.
_IS_UNSOUND = scipy.__version__.split(".")[:2] in [["1", str(minor)] for minor in range(12, 16)]


def nnls(A: Floats, b: Floats) -> Floats | None:
    """The x >= 0 with the least |A x - b|, or None if the solver gives up."""
    limit = 10 * A.shape[1] + 50
    try:
        if _IS_UNSOUND:
            with np.errstate(all="ignore"):
                result = optimize.lsq_linear(A, b, (0, np.inf), "bvls", tol=1e-15, max_iter=limit)
            return np.where(result.active_mask == 0, result.x, 0)
        return np.asarray(optimize.nnls(A, b, maxiter=limit)[0])
    except (RuntimeError, np.linalg.LinAlgError):
        return None
