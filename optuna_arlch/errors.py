"""The one public exception, and wording that several messages share."""

import difflib
import re
from collections.abc import Callable, Collection

_MAX_LISTED = 10


class InfeasibleConstraintsError(ValueError):
    """No point satisfies all constraints and ranges. The message names those in conflict."""


def near_match(name: str, known: Collection[str]) -> str | None:
    """The known name that this may be a slip for: in its case, its number or a few letters."""
    for normalised in (str.casefold, family):
        if same := [other for other in known if normalised(other) == normalised(name)]:
            return same[0]
    folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    return folded[close[0]] if close else None


def family(name: str) -> str:
    """What `units_0` and `units_3` have in common."""
    return re.sub(r"\d+", "0", name.casefold())


def _quoted_near_match(name: str, known: Collection[str]) -> str | None:
    match = near_match(name, known)
    return None if match is None else repr(match)


def with_near_matches(
    names: Collection[str],
    known: Collection[str],
    meaning_of: Callable[[str, Collection[str]], str | None] = _quoted_near_match,
) -> str:
    """The names, quoted, each with what it may be a slip for."""
    described = []
    for name in list(names)[:_MAX_LISTED]:
        meaning = meaning_of(name, known)
        described.append(repr(name) if meaning is None else f"{name!r} (did you mean {meaning}?)")
    more = len(names) - _MAX_LISTED
    return ", ".join(described) + (f" and {more} more" if more > 0 else "")
