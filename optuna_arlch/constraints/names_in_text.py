"""Finds where a parameter's name stands in the texts, whatever the tokens that it was read as."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

from optuna_arlch.constraints.expression.cleaning import cleaned
from optuna_arlch.constraints.expression.tokens import (
    CONSTANTS,
    Token,
    as_typed,
    continues_name,
    quoted,
    tokenise,
)

_MAX_PIECES = 12  # Of one name that is spelt loosely.


class NamesInText:
    def __init__(self, texts: Sequence[str]) -> None:
        self._texts = {text: _Text(text) for text in texts}
        self._joined = "\n".join(texts).replace("`", "")

    def reading_in_pieces(self, name: str) -> str | None:
        """A text in which this name stands, but was read as something else."""
        is_word = name.isascii() and name.isidentifier()
        if is_word or _spelling(name) not in self._joined:
            return None
        return next((text for text, each in self._texts.items() if any(each.places(name))), None)

    def with_backticks(self, text: str, name: str, others: Collection[str]) -> str:
        """The text with this name mended, those `others` too, and any that share its beginning."""
        scanned = self._texts[text]
        names = {name, *others, *scanned.siblings(name)}
        places = [(start, end, each) for each in names for start, end in scanned.places(each)]
        pieces = []
        position = 0
        # Where two names begin at one place, the longer is meant.
        for start, end, each in sorted(places, key=lambda place: (place[0], -place[1], place[2])):
            if start >= position:
                pieces += [text[position:start], quoted(each)]
                position = end
        return "".join([*pieces, text[position:]])

    def with_renamed(self, old: str, new: str) -> str | None:
        """The first text that has the `old` name, with the `new` one in its places."""
        for text, scanned in self._texts.items():
            places = [t for t in scanned.tokens if t.kind == "name" and t.value == old]
            mended = text
            for token in reversed(places):
                mended = mended[: token.start] + as_typed(new) + mended[token.end :]
            if places:
                return mended
        return None

    def has_word(self, word: str) -> bool:
        """Whether it stands anywhere without backticks."""
        return any(
            token.is_word and token.value == word
            for text in self._containing(word)
            for token in text.tokens
        )

    def compares(self, name: str, word: str) -> bool:
        """Whether a text tests the parameter for being this word, or one of a list with it."""
        return any(text.compares(name, word) for text in self._containing(word))

    def loosely_spelt(self, piece: str, names: Collection[str]) -> str | None:
        """The one of these names that has this piece, as `max_depth` has in `max - depth`."""
        by_letters = {_letters(name): name for name in names if _letters(piece) in _letters(name)}
        if not by_letters:
            return None
        runs = (run for text in self._containing(piece) for run in text.runs_around(piece))
        return next((by_letters[run] for run in runs if run in by_letters), None)

    def _containing(self, word: str) -> Iterator[_Text]:
        return (scanned for text, scanned in self._texts.items() if word in text)


class _Text:
    def __init__(self, text: str) -> None:
        self._text = text

    @cached_property
    def tokens(self) -> list[Token]:
        return tokenise(self._text)

    def places(self, name: str) -> Iterator[tuple[int, int]]:
        """Where the name stands other than as one token.

        Backticks are passed over, so that `lr-a`-b still shows the name 'lr-a-b'.
        """
        spelling = _spelling(name)
        bare, origins = self._without_backticks
        for match in re.finditer(f"(?={re.escape(spelling)})", bare) if spelling else ():
            start = origins[match.start()]
            end = origins[match.start() + len(spelling) - 1] + 1
            if place := self._misread_place(start, end):
                yield place

    def siblings(self, name: str) -> list[str]:
        """`model/wd` for `model/lr`."""
        stem = re.match(r"\w+([-/])(?=\w)", name)
        if stem is None:
            return []
        pattern = rf"(?<![\w.`/-]){re.escape(stem[0])}\w+(?:{stem[1]}\w+)*(?![\w.(/-])"
        return [each for each in re.findall(pattern, self._text) if _has_shape_of(each, name)]

    def compares(self, name: str, word: str) -> bool:
        names = [token for token in self.tokens if token.kind == "name"]
        subject = None
        for token, following in zip(names, [*names[1:], None], strict=True):
            if token.is_word and token.value == word:
                if subject == name or (following is not None and following.value == name):
                    return True
            else:
                subject = token.value
        return False

    def runs_around(self, piece: str) -> Iterator[str]:
        """The letters and digits of each run of several tokens that has this piece."""
        tokens = [token for token in self.tokens if _letters(token.value)]
        for i, token in enumerate(tokens):
            if token.value != piece:
                continue
            for first in range(max(i - _MAX_PIECES, 0), i + 1):
                for last in range(max(i, first + 1), min(first + _MAX_PIECES, len(tokens))):
                    yield _letters("".join(each.value for each in tokens[first : last + 1]))

    @cached_property
    def _without_backticks(self) -> tuple[str, list[int]]:
        origins = [position for position, character in enumerate(self._text) if character != "`"]
        return self._text.replace("`", ""), origins

    @cached_property
    def _ends(self) -> list[int]:
        return [token.end for token in self.tokens]

    def _misread_place(self, start: int, end: int) -> tuple[int, int] | None:
        """The span of whole tokens with these characters, unless it is a plain name or number."""
        first = self._token_at(start)
        last = self._token_at(end - 1)
        if first is None:
            # Of a comment only the beginning counts, as for a name such as '#layers'.
            if self._text[start] != "#" or self._is_commented_before(start):
                return None
        elif start != first.start + first.is_quoted:
            return None
        if last is None:
            ends_well = (
                not continues_name(self._text[end : end + 1]) and self._text[start:end] != "#"
            )
        else:
            ends_well = end == last.end - last.is_quoted
        if not ends_well:
            return None
        if (
            first is not None
            and first is last
            and (first.is_quoted or first.value not in CONSTANTS)
        ):
            return None
        return first.start if first else start, last.end if last else end

    def _token_at(self, position: int) -> Token | None:
        i = bisect_left(self._ends, position + 1)
        return self.tokens[i] if i < len(self.tokens) and self.tokens[i].start <= position else None

    def _is_commented_before(self, position: int) -> bool:
        i = bisect_left(self._ends, position + 1)
        blank = self._text[self._ends[i - 1] if i else 0 : position]
        return "#" in re.split(r"[\n\r]", blank)[-1]


def _spelling(name: str) -> str:
    """The name as it stands in cleaned text."""
    return cleaned(name).replace("`", "").strip()


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _has_shape_of(sibling: str, name: str) -> bool:
    """`x-2` goes with `x-1`, and `lr-max` with `lr-min`. But `lr-1` may well be a difference."""
    return sibling[-1].isdigit() == name[-1].isdigit()
