"""The package's one public exception."""


class InfeasibleConstraintsError(ValueError):
    """No point satisfies all constraints and ranges. The message names those in conflict."""
