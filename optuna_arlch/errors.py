"""The one public exception, and wording that several messages share."""

import difflib
from collections.abc import Collection


class InfeasibleConstraintsError(ValueError):
    """No point satisfies all constraints and ranges. The message names those in conflict."""


def with_near_matches(names: Collection[str], known: Collection[str]) -> str:
    """The names, quoted, each with the known name that it may be a slip for."""
    described = []
    for name in list(names)[:10]:
        near = difflib.get_close_matches(name, known, n=1)
        described.append(repr(name) + "".join(f" (did you mean {match!r}?)" for match in near))
    return ", ".join(described) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
