"""How large the constraints may be."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

MAX_PARAMETERS = 2_000
MAX_ROWS = 20_000
# Within these two a study runs in `_MEMORY`. With more memory they grow in proportion.
MAX_ENTRIES = 10_000_000  # Rows times parameters: matrices are held dense.
MAX_COEFFICIENTS = 4_000_000  # That are not zero, which is what a linear program's memory follows.
_MEMORY = 4 * 2**30
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def refuse_oversize(n_rows: int, n_params: int) -> None:
    _refuse(n_rows, MAX_ROWS, "rows")
    _refuse(n_params, MAX_PARAMETERS, "parameters")
    _refuse_beyond_memory(n_rows * n_params, MAX_ENTRIES, "entries (rows times parameters)")


def refuse_overfull(n_coefficients: int) -> None:
    _refuse_beyond_memory(n_coefficients, MAX_COEFFICIENTS, "coefficients that are not zero")


def usable_memory() -> float:
    """In bytes, as far as the machine, the container and the process's own limit tell."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # There is no such file, or it says "max".
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=math.inf)


def _refuse_beyond_memory(count: int, limit: int, what: str) -> None:
    if count > limit:
        memory = max(usable_memory(), _MEMORY)
        _refuse(count, limit * memory / _MEMORY, what, f" in {memory / 2**30:.0f} GB of memory")


def _refuse(count: int, limit: float, what: str, where: str = "") -> None:
    if count > limit:
        raise ValueError(
            f"The constraints have {count:,} {what} or more; the limit is {limit:,.0f}{where}. "
            "Write a limit on one parameter as its range, and drop constraints that others imply."
        )
