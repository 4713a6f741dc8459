"""How large the constraints may be. Within these limits a study runs in 4 GB."""

MAX_PARAMETERS = 2_000
MAX_ROWS = 20_000
MAX_ENTRIES = 10_000_000  # Rows times parameters: matrices are held dense.
MAX_COEFFICIENTS = 4_000_000  # That are not zero, which is what a linear program's memory follows.


def refuse_oversize(n_rows: int, n_params: int) -> None:
    _refuse(n_rows, MAX_ROWS, "rows")
    _refuse(n_params, MAX_PARAMETERS, "parameters")
    _refuse(n_rows * n_params, MAX_ENTRIES, "entries (rows times parameters)")


def refuse_overfull(n_coefficients: int) -> None:
    _refuse(n_coefficients, MAX_COEFFICIENTS, "coefficients that are not zero")


def _refuse(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(
            f"The constraints have {count:,} {what} or more; the limit is {limit:,}. "
            "Write a limit on one parameter as its range, and drop rows that others imply."
        )
