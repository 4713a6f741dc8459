"""How large the constraints may be. Within these limits a study runs in 4 GB."""

MAX_PARAMETERS = 2_000
MAX_ROWS = 20_000
MAX_ENTRIES = 4_000_000  # Rows times parameters: matrices are held dense.


def refuse_oversize(n_rows: int, n_params: int) -> None:
    for count, limit, what in (
        (n_rows, MAX_ROWS, "rows"),
        (n_params, MAX_PARAMETERS, "parameters"),
        (n_rows * n_params, MAX_ENTRIES, "entries (rows times parameters)"),
    ):
        if count > limit:
            raise ValueError(
                f"The constraints have {count:,} {what} or more; the limit is {limit:,}. "
                "Write a limit on one parameter as its range, and drop rows that others imply."
            )
