"""Holds the names in the constraints against those that the objective suggests.

A constraint on a name that never comes does not apply, so a misread name lets forbidden points
through. Only a suggest call can show that `max-depth` was meant as one name.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import cached_property

from optuna.distributions import BaseDistribution, CategoricalDistribution

from optuna_arlch.constraints.declaration import Declaration
from optuna_arlch.constraints.expression.cleaning import cleaned, is_invisible
from optuna_arlch.constraints.expression.syntax_error import Correction, offered
from optuna_arlch.constraints.expression.tokens import LITERALS, as_typed
from optuna_arlch.constraints.names_in_text import NamesInText
from optuna_arlch.errors import near_match
from optuna_arlch.guard.misreadings import Misreadings
from optuna_arlch.space.axes import is_numeric

# A flag or a choice must be more alike than a number, or `use_dropout` would pass for `dropout`.
_LIKENESS_OF_CHOICES = 0.8
# What other languages call Python's values, in lower case.
_FOREIGN_LITERALS = {
    "true": True, "false": False, "yes": True, "no": False,
    "none": None, "null": None, "nil": None,
}  # fmt: skip
_BARE_CONSTANTS = {
    "pi": "math.pi", "π": "math.pi", "e": "math.e", "infinity": "math.inf", "infty": "math.inf",
}  # fmt: skip
# Cyrillic and Greek letters that look like Latin ones in most fonts.
_HOMOGLYPHS = str.maketrans(
    "\u0430\u0435\u043e\u0440\u0441\u0443\u0445\u0456\u0410\u0412\u0415\u041a\u041c\u041d\u041e"
    "\u0420\u0421\u0422\u0425\u03bf\u0391\u0392\u0395\u039a\u039c\u039d\u039f\u03a4\u03a7−",
    "aeopcyxiABEKMHOPCTXoABEKMNOTX-",
)


class Spelling:
    """For one sampler. It looks at each suggested name once."""

    def __init__(self, declaration: Declaration, search_space: Collection[str]) -> None:
        self._rows = declaration.rows
        self._texts = declaration.texts or _texts_among_labels(declaration)
        self._has_own_texts = bool(declaration.texts)
        self._declared = search_space
        self.passed: set[str] = set()

    def check(self, name: str, distribution: BaseDistribution) -> None:
        """Raises `ValueError` if the constraints were meant for this parameter, but miss it."""
        if name in self.passed:
            return
        self._refuse_pieces(name)
        self._refuse_lookalike(name)
        if name in self._rows.column:
            self._refuse_foreign_literal(name, distribution)
        if self._rows.rules:
            self._misreadings.check(name, distribution)
        self.passed.add(name)

    def likely_meanings(
        self, names: Collection[str], candidates: Mapping[str, BaseDistribution]
    ) -> dict[str, str | None]:
        """What to write for each of these names, which no parameter has."""
        numbers = [name for name, distribution in candidates.items() if is_numeric(distribution)]
        return {name: self._likely_meaning(name, candidates, numbers) for name in names}

    def _likely_meaning(
        self, name: str, spare: Collection[str], numbers: Collection[str]
    ) -> str | None:
        word = name.rpartition(".")[2]  # As in `params.x` or `torch.pi`.
        if word in spare:
            return repr(word)
        if self._in_text.has_word(name) and name not in LITERALS:
            if word.lower() in _FOREIGN_LITERALS:
                return repr(_FOREIGN_LITERALS[word.lower()])
            if word.lower() in _BARE_CONSTANTS and word.swapcase() not in spare:
                return _BARE_CONSTANTS[word.lower()]
        of_like_length = [other for other in spare if abs(len(other) - len(name)) <= 1]
        match = (
            self._in_text.loosely_spelt(name, spare)
            or near_match(name, numbers)
            or near_match(name, of_like_length, _LIKENESS_OF_CHOICES)
        )
        if match is None:
            return None
        needs_backticks = self._texts and as_typed(match) != match
        return as_typed(match) if needs_backticks else repr(match)

    @cached_property
    def _in_text(self) -> NamesInText:
        return NamesInText(self._texts)

    @cached_property
    def _misreadings(self) -> Misreadings:
        return Misreadings(self._rows)

    @cached_property
    def _by_look(self) -> Mapping[str, str]:
        return {_look(name): name for name in self._rows.mentioned}

    def _is_known(self, name: str) -> bool:
        return name in self.passed or name in self._declared

    def _refuse_pieces(self, name: str) -> None:
        if name in self._rows.column and not self._has_own_texts:
            return  # A label may describe a row of a matrix, and needs no backticks then.
        text = self._in_text.reading_in_pieces(name)
        if text is None:
            return
        mended = self._in_text.with_backticks(text, name, self._declared)
        raise ValueError(
            f"The parameter {name!r} stands in the constraints, but was not read as one name, so "
            f"they would never apply to it. Such a name needs backticks, as in {as_typed(name)}."
            f"{offered((Correction(mended),))} If you do mean a calculation, space it differently."
        )

    def _refuse_lookalike(self, name: str) -> None:
        if name in self._rows.column:
            return
        twin = self._by_look.get(_look(name))
        if twin is None or self._is_known(twin):
            return
        mended = self._in_text.with_renamed(twin, name)
        raise ValueError(
            f"The constraints have {twin!a} where the parameter is {name!a}. They look alike but "
            "are different names, so the constraints would never apply."
            f"{offered((Correction(mended),) if mended else ())}"
        )

    def _refuse_foreign_literal(self, name: str, distribution: BaseDistribution) -> None:
        """`flag == true` waits for a parameter called `true`."""
        if not isinstance(distribution, CategoricalDistribution):
            return
        for word in self._foreign_literals:
            value = _FOREIGN_LITERALS[word.lower()]
            is_choice = any(choice is value for choice in distribution.choices)
            if word == name or self._is_known(word) or word in distribution.choices:
                continue
            if is_choice and self._in_text.compares(name, word):
                raise ValueError(
                    f"The constraints compare {name!r} with {word}, which is read as the name of "
                    f"another parameter. Write {value} for the choice, or `{word}` in backticks "
                    "for a parameter."
                )

    @cached_property
    def _foreign_literals(self) -> list[str]:
        return [name for name in self._rows.mentioned if name.lower() in _FOREIGN_LITERALS]


def _look(name: str) -> str:
    """What two names have in common if a reader can hardly tell them apart."""
    if name.isascii():
        return " ".join(name.split())
    visible = "".join(c for c in unicodedata.normalize("NFKC", name) if not is_invisible(c))
    return " ".join(cleaned(visible).translate(_HOMOGLYPHS).split())


def _texts_among_labels(declaration: Declaration) -> tuple[str, ...]:
    """A sampler pickled by an earlier release has no texts, but most of its labels are such."""
    labels = dict.fromkeys(() if declaration.n_unnamed else declaration.rows.labels)
    return tuple(label for label in labels if re.search(r"[<>=≤≥]", label))
