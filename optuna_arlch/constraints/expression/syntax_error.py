"""The error for text that cannot be read, or cannot mean what it says."""

from __future__ import annotations

from typing import NamedTuple

MAX_SHOWN = 400  # A longer text is not repeated in a message.


class Correction(NamedTuple):
    """The whole text as it may have been meant."""

    text: str
    case: str = ""  # When it is the right one, such as "for a product".


class ConstraintSyntaxError(ValueError):
    """A constraint's text is not clear. The message points at the place."""

    def __init__(
        self,
        problem: str,
        text: str,
        start: int,
        end: int,
        corrections: tuple[Correction, ...] = (),
    ) -> None:
        super().__init__(problem, text, start, end, corrections)
        self.problem = problem
        self.text = text
        self.start = start
        self.end = end
        self.corrections = corrections

    def __str__(self) -> str:
        first = max(0, self.start - 40)
        end = min(self.end, self.start + 60)
        before = "..." * (first > 0) + self.text[first : self.start]
        rest = self.text[self.start : end + 20] + "..." * (end + 20 < len(self.text))
        shown = "".join(c if c.isprintable() else " " for c in before + rest)
        pointer = " " * len(before) + "^" * max(1, end - self.start)
        return (
            f"Cannot read the constraint at character {self.start + 1}: {self.problem}."
            f"{offered(self.corrections)}\n    {shown}\n    {pointer}"
        )


def offered(corrections: tuple[Correction, ...]) -> str:
    """A sentence with each text as a Python string, ready to be pasted, or else nothing."""
    options = [f"{text!r} {case}".rstrip() for text, case in corrections if len(text) <= MAX_SHOWN]
    return f" Write {', or '.join(options)}." if options else ""


def spliced(text: str, start: int, end: int, replacement: str, case: str = "") -> Correction:
    return Correction(text[:start] + replacement + text[end:], case)
