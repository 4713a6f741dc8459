"""The one public exception, and wording that several messages share."""

import difflib
import re
from collections.abc import Collection, Mapping

MAX_LISTED = 10  # Of the names or constraints in one message.


class InfeasibleConstraintsError(ValueError):
    """No point satisfies all constraints and ranges. The message names those in conflict."""


def near_match(name: str, known: Collection[str], likeness: float = 0.6) -> str | None:
    """The known name that this may be a slip for: in its case, its number or a few letters."""
    for normalised in (str.casefold, family):
        if same := [other for other in known if normalised(other) == normalised(name)]:
            return same[0]
    folded = {other.casefold(): other for other in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=likeness)
    return folded[close[0]] if close else None


def family(name: str) -> str:
    """What `units_0` and `units_3` have in common."""
    return re.sub(r"\d+", "0", name.casefold())


def with_near_matches(names: Collection[str], known: Collection[str]) -> str:
    """The names, quoted, each with its near match."""
    matches = {name: near_match(name, known) for name in list(names)[:MAX_LISTED]}
    return with_meanings(names, {name: repr(match) for name, match in matches.items() if match})


def with_meanings(names: Collection[str], meanings: Mapping[str, str | None]) -> str:
    """The names, quoted, each with what it may be a slip for."""
    described = []
    for name in list(names)[:MAX_LISTED]:
        meaning = meanings.get(name)
        described.append(repr(name) if meaning is None else f"{name!r} (did you mean {meaning}?)")
    more = len(names) - MAX_LISTED
    return ", ".join(described) + (f" and {more} more" if more > 0 else "")
