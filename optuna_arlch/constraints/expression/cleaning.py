"""Undoes what word processors, web pages and input methods do to a formula.

Only characters that could otherwise not be read are touched. So names in backticks, strings and
comments stay as they are, and clean text comes back unchanged.
"""

import re
import unicodedata

QUOTED_NAME = r"`(?:[^`]|``)+`"
STRING = r"""(?:"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')"""
COMMENT = r"#[^\n\r]*"

_SINGLE_QUOTES = "\u2018\u2019\u201a\u201b"
_DOUBLE_QUOTES = "\u201c\u201d\u201e\u201f\u00ab\u00bb"
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_JOINERS = "\u200c\u200d"  # Between the letters of Persian and Indic words, they are spelling.
_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2015"
_SYMBOLS = {
    **dict.fromkeys(_DASHES, "-"),
    **dict.fromkeys("\u22c5\u2217\u2219\u2715\u2a2f", "*"),
    **dict.fromkeys("\u2215\u2044", "/"),
    "\u2266": "<=",
    "\u2267": ">=",
    # The full-width forms of East Asian keyboards.
    **{chr(ord(symbol) + 0xFEE0): symbol for symbol in "<>=!()[]{},;.+-*/%^"},
}

_PASTED = re.compile(
    rf"""(?P<kept>{QUOTED_NAME}|{STRING}|{COMMENT}|['"](?s:.*))"""
    rf"|(?P<string>[{_SINGLE_QUOTES}][^{_SINGLE_QUOTES}'\n]*[{_SINGLE_QUOTES}']"
    rf"""|[{_DOUBLE_QUOTES}][^{_DOUBLE_QUOTES}"\n]*[{_DOUBLE_QUOTES}"])"""
    r"|(?P<continuation>\\[ \t]*(?:\r\n|[\r\n]|\Z))"
    r"|(?P<exponent>(?<![⁰¹²³⁴-⁹⁺⁻])[⁺⁻]?[⁰¹²³⁴-⁹]+(?![\w.]))"
    r"|(?P<digits>(?<!\w)[\uff10-\uff19]+)"
    rf"|(?P<spelling>(?<=[^\W\x00-\x7f])[{_JOINERS}](?=[^\x00-\x7f]))"
    r"|[^\x00-\x7f]"
)


def cleaned(text: str) -> str:
    if text.isascii() and "\\" not in text:
        return text
    return _PASTED.sub(_plain, text)


def is_invisible(character: str) -> bool:
    """Such as a byte order mark, a zero-width space or a soft hyphen."""
    return unicodedata.category(character) == "Cf"


def _plain(match: re.Match[str]) -> str:
    found = match[0]
    if match.lastgroup in ("kept", "spelling"):
        return found
    if match.lastgroup == "string":
        return repr(found[1:-1])
    if match.lastgroup == "continuation":
        return " "
    if match.lastgroup == "exponent":
        return f"**{found.translate(_SUPERSCRIPTS)}"
    if match.lastgroup == "digits":
        return unicodedata.normalize("NFKC", found)
    return "" if is_invisible(found) else _SYMBOLS.get(found, found)
