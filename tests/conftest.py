import os

# The matrices are small, and BLAS threads would only fight the test workers for cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import optuna  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

optuna.logging.set_verbosity(optuna.logging.WARNING)
settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
