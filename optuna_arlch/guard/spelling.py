"""Holds the names in the constraints against those that the objective suggests.

A constraint on a name that never comes does not apply, so a misread name lets forbidden points
through. Only a suggest call can show that `max-depth` was meant as one name.
"""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping
from functools import cached_property

from optuna.distributions import BaseDistribution, CategoricalDistribution

from optuna_arlch.constraints.declaration import Declaration
from optuna_arlch.constraints.expression.cleaning import cleaned, is_invisible
from optuna_arlch.constraints.expression.syntax_error import Correction, offered
from optuna_arlch.constraints.expression.tokens import as_typed
from optuna_arlch.constraints.names_in_text import NamesInText
from optuna_arlch.errors import near_match, with_near_matches
from optuna_arlch.guard.misreadings import Misreadings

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
        self._declared = search_space
        self._passed: set[str] = set()

    def check(self, name: str, distribution: BaseDistribution) -> None:
        """Raises `ValueError` if the constraints were meant for this parameter, but miss it."""
        if name in self._passed:
            return
        self._refuse_pieces(name)
        self._refuse_lookalike(name)
        if name in self._rows.column:
            self._refuse_foreign_literal(name, distribution)
            for doubt in self._misreadings.check(name, distribution):
                warnings.warn(doubt, stacklevel=2)
        self._passed.add(name)

    def likely_meaning(self, name: str, spare: Collection[str]) -> str | None:
        """What to write for a name that no parameter has. `spare` ones are in no constraint."""
        if self._in_text.has_word(name):
            if (word := name.lower()) in _FOREIGN_LITERALS and name not in (
                "True",
                "False",
                "None",
            ):
                return repr(_FOREIGN_LITERALS[word])
            if word in _BARE_CONSTANTS and name.swapcase() not in spare:
                return _BARE_CONSTANTS[word]
        if whole := self._in_text.loosely_spelt(name, spare):
            return as_typed(whole)
        match = near_match(name, spare)
        if match is None:
            return None
        return repr(match) if as_typed(match) == match or not self._texts else as_typed(match)

    def with_likely_meanings(self, names: Collection[str], known: Collection[str]) -> str:
        return with_near_matches(names, known, self.likely_meaning)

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
        return name in self._passed or name in self._declared

    def _refuse_pieces(self, name: str) -> None:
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
        if twin is not None and not self._is_known(twin):
            raise ValueError(
                f"The constraints have {twin!a} and the parameter is {name!a}. They look alike but "
                "are different names, so the constraints would never apply. Give both the same "
                f"characters; in text the parameter is {as_typed(name)!a}."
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
    labels = dict.fromkeys(declaration.rows.labels)
    return tuple(label for label in labels if re.search(r"[<>=≤≥]", label))
