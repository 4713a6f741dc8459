"""The habits from other languages that make a syntax error, and what to write for each."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from optuna_arlch.constraints.expression.desugaring import CALLABLE, NEEDS_TERMS
from optuna_arlch.constraints.expression.grammar import MISSING_OPERATOR, UNKNOWN_FUNCTION
from optuna_arlch.constraints.expression.syntax_error import (
    MAX_SHOWN,
    ConstraintSyntaxError,
    Correction,
    spliced,
)
from optuna_arlch.constraints.expression.tokens import as_typed, quoted

_RELATION = re.compile(r"[<>=≤≥⩽⩾≠]|\\[lgn]e|\b(?:in|is)\b")
_NUMBER = r"(?<![\w.])[0-9]+(?:\.[0-9]+)?"
_OPERAND = r"(?:[\w.]+|`[^`]+`|\([^()]*\))"
_MULTIPLES = {"k": 10**3, "K": 10**3, "M": 10**6, "B": 10**9, "G": 10**9}
_UNITS = r"[kKMGT]i?[Bb]|[nuµm]s|sec|seconds?|minutes?|min|hours?|[kcm]m|[km]g|m[lL]|[kMG]?Hz|°C?"
_LIST_MARK = r"(?:[*•◦▪·>]|[0-9]+[.)]|\([0-9]+\))[ \t]+"
# What parts one operand from the next, if names may hold any other character.
_BORDER = re.compile(
    r"\s*(?:[<>=!]=|[<>=≤≥≠]|\*+)\s*|\s[-+/%]+\s|,\s"
    r"|(?:^|\s)(?:and|or|not|if|else|in|is)\s(?![-+*/%<>=!]+\s)"
)
IF_A_NAME = "if a parameter has that name"
_FOREIGN_OPERATORS = {
    "=<": "<=", "<>": "!=", "===": "==", "!==": "!=", "=/=": "!=", "~=": "!=",
    "< =": "<=", "> =": ">=", "= =": "==", "! =": "!=",
    "&&": " and ", "||": " or ", "∧": " and ", "\u2228": " or ", "¬": "not ", "∈": " in ",
    "∉": " not in ", "&lt;": "<", "&gt;": ">", "&le;": "<=", "&ge;": ">=",
    "\\leq": "<=", "\\geq": ">=", "\\neq": "!=", "\\le": "<=", "\\ge": ">=", "\\ne": "!=",
    "\\cdot": "*", "\\times": "*",
}  # fmt: skip


class Advice(NamedTuple):
    problem: str
    corrections: tuple[Correction, ...] = ()


class _Site:
    """The line of an error, up to any semicolons. Places in it count from its start."""

    def __init__(self, error: ConstraintSyntaxError) -> None:
        self.problem = error.problem
        self.text = text = error.text
        # In a very long line only the error's neighbourhood is searched.
        low = max(error.start - MAX_SHOWN, 0)
        before = re.split(r"[\n\r]|(?<!&[lg][te]);", text[low : error.start])[-1].lstrip()
        after = re.split(r"[\n\r#]|(?<!&[lg][te]);", text[error.start : error.start + MAX_SHOWN])[0]
        self.line = (before + after).rstrip()
        self._offset = error.start - len(before)
        self.start = len(before)
        self.end = min(error.end - self._offset, len(self.line))

    def touching(self, pattern: str) -> re.Match[str] | None:
        """The first match that reaches the error's place."""
        matches = re.finditer(pattern, self.line)
        return next((m for m in matches if m.start() <= self.end and m.end() >= self.start), None)

    def whole(self, pattern: str) -> re.Match[str] | None:
        return re.fullmatch(pattern, self.line, re.IGNORECASE)

    def replacing(self, match: re.Match[str], replacement: str, case: str = "") -> Correction:
        return self.replacing_span(*match.span(), replacement, case)

    def replacing_span(self, start: int, end: int, replacement: str, case: str = "") -> Correction:
        if self.line[:start][-1:].isspace() or start == 0:
            replacement = replacement.lstrip()
        if self.line[end:][:1].isspace():
            replacement = replacement.rstrip()
        return spliced(self.text, self._offset + start, self._offset + end, replacement, case)

    def advice(self, problem: str, match: re.Match[str], replacement: str) -> Advice:
        return Advice(problem, (self.replacing(match, replacement),))


def advice_on(error: ConstraintSyntaxError) -> Advice:
    """The problem in better words, and texts with this one place mended."""
    if error.corrections:
        return Advice(error.problem, error.corrections)
    site = _Site(error)
    for habit in _HABITS:
        if (advice := habit(site)) is not None:
            return advice if habit in _UNMISTAKABLE else _or_as_name(advice, site)
    return Advice(error.problem)


def _or_as_name(advice: Advice, site: _Site) -> Advice:
    """`R&D` and `5G` may be names, which any other correction would have read in pieces."""
    if any(correction.case == IF_A_NAME for correction in advice.corrections):
        return advice
    start, end = _operand_around(site)
    operand = site.line[start:end]
    is_limit = end == len(site.line) and operand[:1].isdigit()
    if (
        is_limit
        or not re.fullmatch(r"[\w%][^\s<>=]*", operand)
        or not re.search(r"[^\W\d]", operand)
    ):
        return advice
    return Advice(advice.problem, (*advice.corrections, *_as_name(site)))


# What surrounds a constraint where it was copied from


def _surroundings(site: _Site) -> Advice | None:
    if site.whole(rf"{_LIST_MARK}.+"):
        # All go at once, or the next line's `*` would be read as a product.
        unmarked = re.sub(rf"(?m)^[ \t]*{_LIST_MARK}", "", site.text)
        if unmarked != site.text:
            return Advice("leave out the marks of the list", (Correction(unmarked),))
    if match := site.whole(r"(?:assert|return|s\.t\.|subject to:?|lambda\b[^:]*:)\s+(.+)"):
        return site.advice("write the condition alone", match, match[1])
    match = site.whole(r"""(`+|\$+|['"])([^`$'"]+)\1,?""") or site.whole(r"()(.+[^.])[.,]")
    if match and _RELATION.search(match[2]):
        return site.advice("write the condition alone", match, match[2])
    match = site.whole(r"(?!if\b)(\w[\w -]*):\s+(.+)")
    if match and _RELATION.search(match[2]):
        problem = f"to name a constraint, pass a dict with the key {match[1]!r}"
        return site.advice(problem, match, match[2])
    return None


def _placeholder(site: _Site) -> Advice | None:
    if match := site.touching(r"\{[^\W\d][^{},]*\}"):
        return Advice(f"{match[0]} was not filled in; put an f before the string's opening quote")
    return None


# Families of parameters


def _family(site: _Site) -> Advice | None:
    """`sum(w)`, `sum(w_*)`, `sum(w for w in ws)` and `w0 + ... + w9`."""
    line = site.line
    if match := site.touching(r"(?:[\w.]+\s*\+\s*)+(?:\.\.\.|…)(?:\s*\+\s*[\w.]+)*|[Σ∑]\s*[\w*]+"):
        return _joining("sum", "names", line[: match.start()], line[match.end() :])
    for call in re.finditer(r"(?<![\w.])(?:\w+\.)?(sum|prod|min|max|all|any|len)\s*\(", line):
        end = _end_of_brackets(line, call.end() - 1)
        if end is None or not call.start() <= site.start < end:
            continue
        inside = line[call.end() : end - 1].strip()
        terms = _terms_of_family(inside)
        if terms is None and NEEDS_TERMS in site.problem and call.start() == site.start:
            if "," in inside:
                listed = site.replacing_span(call.end(), end - 1, f"[{inside}]")
                return Advice(f"{call[1]} takes one list", (listed,))
            terms = "names"
        if terms is not None:
            function = "set" if call[1] == "len" and re.match(r"set\b|\{", inside) else call[1]
            return _joining(function, terms, line[: call.start()], line[end:])
    return None


def _terms_of_family(inside: str) -> str | None:
    """Python code for the texts of the terms, if a call's argument stands for several."""
    if re.fullmatch(
        r"\*?[\w.]+(?:\*|\[[^\]]*:[^\]]*\])|\*[\w.]+|set\([\w.*]+\)|.*(\.\.\.|…).*", inside
    ):
        return "names"
    loop = re.fullmatch(r"(?:set\(|[\[{])?(.+?)\s+for\s+(.+?)\s+in\s.+", inside)
    if loop is None:
        return None
    term = loop[1]
    variable = loop[2]
    if re.fullmatch(r"[\w.]+(?:\[[^\]]*\])?", term):
        return "names"
    template = re.sub(rf"(?<![\w.\[]){re.escape(variable)}\b", "{name}", term)
    if template == term or re.search(r"[\[\"]", term):
        return "terms"
    return f'f"({template})" for name in names'


def _joining(function: str, terms: str, before: str, after: str) -> Advice:
    if function in ("sum", "prod"):
        separator = " + " if function == "sum" else " * "
        stands_alone = not before and _RELATION.match(after.lstrip())
        brackets = ("", "") if stands_alone else ("(", ")")
    else:
        separator = ", "
        brackets = ("len({", "})") if function == "set" else (f"{function}([", "])")
    pieces = [
        _as_python(before + brackets[0]),
        f'"{separator}".join({terms})',
        _as_python(brackets[1] + after),
    ]
    code = " + ".join(filter(None, pieces))
    holding = "the text of each term" if terms == "terms" else "the parameters' names"
    listed = "terms" if terms == "terms" else "names"
    return Advice(
        "text has no lists of parameters, so write out the terms, as in w0 + w1. With "
        f"{holding} in `{listed}`, this does so: {code}"
    )


def _as_python(text: str) -> str:
    is_plain = '"' not in text and "\\" not in text
    return text and (f'"{text}"' if is_plain else repr(text))


def _end_of_brackets(line: str, start: int) -> int | None:
    depth = 0
    for position in range(start, len(line)):
        depth += (line[position] in "([{") - (line[position] in ")]}")
        if depth == 0:
            return position + 1
    return None


def _lookup(site: _Site) -> Advice | None:
    key = r"""\s*(?:'([^']+)'|"([^"]+)")\s*"""
    if match := site.touching(rf"[\w.]+(?:\[{key}\]|\.get\({key}\))"):
        name = next(filter(None, match.groups()))
        return site.advice("a parameter goes by its name alone", match, as_typed(name))
    if match := site.touching(r"[^\W\d][\w.]*(?:\[[\w, ]+\])+(?:\.[\w.]+)?"):
        problem = (
            "text has no lists of parameters. Write each name as the objective suggests it, and "
            "one that contains '[' in backticks"
        )
        return Advice(problem, (site.replacing(match, quoted(match[0]), IF_A_NAME),))
    return None


# Logic


def _implication(site: _Site) -> Advice | None:
    problem = "write 'not a or b' for 'if a then b'"
    if match := site.whole(
        r"(?:if|when)\b\s*(.+?)(?:,?\s+then\b|:)\s*(.+?)(?:,?\s+else\b:?\s*(.+))?"
    ):
        if match[3] is None:
            return site.advice(problem, match, _implying(match[1], match[2]))
        meant = f"({match[2]}) if ({match[1]}) else ({match[3]})"
        return site.advice("write 'b if a else c' for 'if a then b else c'", match, meant)
    if match := site.whole(r"(.+?)\s*(?:<=>|<->|⇔|↔|\biff\b)\s*(.+)"):
        meant = f"bool({match[1]}) == bool({match[2]})"
        return site.advice("write '==' between conditions that hold together", match, meant)
    if match := site.whole(r"(.+?)\s*(=>|-+>|==>|⇒|→|\bimplies\b)\s*(.+)"):
        if match[2] == "=>" and not _RELATION.search(match[3]) and not _RELATION.search(match[1]):
            at_least = site.replacing_span(*match.span(2), ">=", "for 'at least'")
            implying = site.replacing(match, _implying(match[1], match[3]), "for 'implies'")
            return Advice(site.problem, (at_least, implying))
        return site.advice(problem, match, _implying(match[1], match[3]))
    match = site.whole(r"(.+?),?\s+(?:(only\s+)?(?:if|when)|(unless))\s+(.+)")
    if match and not re.search(r"\belse\b", site.line, re.I) and _RELATION.search(match[1]):
        if match[3]:
            return site.advice(problem, match, f"({match[4]}) or ({match[1]})")
        premise, conclusion = (match[1], match[4]) if match[2] else (match[4], match[1])
        has_no_else = "no 'else'" in site.problem
        return site.advice(
            site.problem if has_no_else else problem, match, _implying(premise, conclusion)
        )
    return None


def _implying(premise: str, conclusion: str) -> str:
    return f"not ({premise}) or ({conclusion})"


def _foreign_operator(site: _Site) -> Advice | None:
    longest_first = sorted(_FOREIGN_OPERATORS, key=len, reverse=True)
    if match := site.touching("|".join(map(re.escape, longest_first))):
        ours = _FOREIGN_OPERATORS[match[0]]
        return site.advice(f"write {ours.strip()!r} for {match[0]!r}", match, ours)
    words = r"(?<![\w.`])(?:AND|And|OR|Or|NOT|Not|IN|In|IS|Is|IF|If|ELSE|Else)(?=[\s(\[])"
    if match := site.touching(words):
        return site.advice(f"write {match[0].lower()!r} in lower case", match, match[0].lower())
    if match := site.touching(r"(?<=\s)(?i:mod)(?=\s)"):
        return site.advice("write '%' for a remainder", match, "%")
    if match := site.whole(r"(.+?)\s+xor\s+(.+)"):
        meant = f"bool({match[1]}) != bool({match[2]})"
        return site.advice("write '!=' for 'exclusive or'", match, meant)
    between = rf"({_OPERAND})\s+(?:is\s+)?between\s+(-?{_OPERAND})\s+and\s+(-?{_OPERAND})"
    if match := site.whole(between):
        return site.advice("write a chain", match, f"{match[2]} <= {match[1]} <= {match[3]}")
    if match := site.touching(rf"(?<![\w)])[!~]\s*({_OPERAND})(?![\w.(])"):
        return site.advice(site.problem, match, f"(not {match[1]})")
    return None


def _bitwise(site: _Site) -> Advice | None:
    power_of_two = r"(?P<x>[\w.]+)\s*&\s*(?:\(\s*(?P=x)\s*-\s*1\s*\)|(?P=x)\s*-\s*1\b)"
    if match := site.touching(
        rf"(?P<open>\()?{power_of_two}(?(open)\))(?:\s*(?P<is>[=!]=)\s*0\b)?"
    ):
        x = match["x"]
        test = f"({x} == 0 or {x} == 2**round(log2({x})))"
        problem = "text has no operations on bits, so test for a power of two by its logarithm"
        return site.advice(problem, match, test if match["is"] == "==" else f"(not {test})")
    if match := site.touching(rf"({_OPERAND})\s*<<\s*({_OPERAND})"):
        problem = "text has no operations on bits; write x * 2**k for x << k"
        # A shift binds more loosely than arithmetic, which would so be a part of its operands.
        has_arithmetic = re.search(r"[-+*/%]", site.line)
        power = site.replacing(match, f"({match[1]} * 2**{match[2]})")
        return Advice(problem, () if has_arithmetic else (power,))
    match = site.touching(rf"({_OPERAND})\s*&\s*(1|3|7|15|31|63|127|255)(?![\w.])")
    if match and not re.search(r"[-+*/%]|[<>=].*&", site.line):
        remainder = f"{match[1]} % {int(match[2]) + 1}"
        return site.advice("text has no operations on bits, but a remainder", match, remainder)
    if match := site.touching(r"(?<![\w)])\|(?=\S)([^|]+)(?<=\S)\|(?![\w(])"):
        return site.advice("write abs(x) for an absolute value", match, f"abs({match[1]})")
    match = site.touching(r"[&|]")
    if match is None:
        return None
    word = "and" if match[0] == "&" else "or"
    sides = site.line[: match.start()], site.line[match.end() :]
    if all(_RELATION.search(side) for side in sides):
        return site.advice(f"write {word!r}", match, f" {word} ")
    pair = site.touching(rf"({_OPERAND})\s*[&|]\s*({_OPERAND})")
    if pair is None or pair[1][0].isdigit() or pair[2][0].isdigit():
        return Advice("text has no operations on bits; write x % 2 for x & 1, and so on")
    # Between two flags it binds more tightly than a relation, which `and` and `or` do not.
    return site.advice(f"write {word!r}", pair, f"({pair[1]} {word} {pair[2]})")


def _comma(site: _Site) -> Advice | None:
    if match := site.touching(
        r"(?<![\w.,])[1-9][0-9]{0,2}(?:[, '\u202f\u2009\xa0][0-9]{3})+(?![\w,])"
    ):
        plain = re.sub(r"\D", "_", match[0])
        problem = site.problem if "," in match[0] else "write thousands as 1000 or 1_000"
        corrections = [site.replacing(match, plain)]
        if re.fullmatch(r"\d+,\d+", match[0]):
            corrections.append(site.replacing(match, match[0].replace(",", "."), "for decimals"))
        return Advice(problem, tuple(corrections))
    if "comma" not in site.problem:
        return None
    if match := site.touching(r"(?<![\w.,])[0-9]+,[0-9]+(?![\w.,])"):
        return site.advice(site.problem, match, match[0].replace(",", "."))
    if match := site.whole(r"((?:[\w.]+\s*,\s*)+[\w.]+)\s*([<>=≤≥!][^,]+)"):
        each = [f"{name.strip()} {match[2]}" for name in match[1].split(",")]
        return site.advice(site.problem, match, "; ".join(each))
    match = site.touching(",")
    if match and all(map(_RELATION.search, (site.line[: match.start()], site.line[match.end() :]))):
        return site.advice(site.problem, match, ";")
    return None


def _list_for_value(site: _Site) -> Advice | None:
    if "a list cannot stand" not in site.problem:
        return None
    if match := site.touching(r"(!=|==?|\bis not\b|\bis\b)\s*(?=\[)"):
        word = " not in " if match[1] in ("!=", "is not") else " in "
        return site.advice(f"write {word.strip()!r} before a list", match, word)
    inside = site.line[site.start + 1 : site.end - 1]
    return Advice(site.problem, (site.replacing_span(site.start, site.end, f"({inside})"),))


# Numbers


def _run_together(site: _Site) -> Advice | None:
    """Python joins `"x <= 5" "y <= 3"` into one string, in which `5y` is no product."""
    match = site.touching(rf"(?<=[<>=≤≥])\s*-?{_NUMBER}(?=\s*[^\W\d])")
    if match is None or site.problem != MISSING_OPERATOR:
        return None
    rest = site.line[match.end() :]
    if not re.match(r"(?:(?!\b(?:and|or|if|else)\b)[^<>=≤≥,])+[<>=≤≥]", rest):
        return None
    problem = f"{MISSING_OPERATOR}, or a comma between two strings of a list"
    separated = site.replacing(match, f"{match[0]}; ", "for two constraints")
    return Advice(problem, (separated, *_product_or_name(site)))


def _suffixed_number(site: _Site) -> Advice | None:
    if match := site.touching(rf"({_NUMBER})\s?%(?:\s*of\b)?(?!\s*[0-9(])"):
        share = f"{Decimal(match[1]) / 100:f}"
        is_of = match[0].endswith("of")
        problem = "write a percentage as a share, such as 0.05 for 5%"
        return site.advice(problem, match, f"{share} *" if is_of else share)
    if match := site.touching(rf"({_NUMBER})([kKMBG])(?![\w.(])"):
        number = f"{(Decimal(match[1]) * _MULTIPLES[match[2]]).normalize():f}"
        product = site.replacing(match, f"{match[1]}*{match[2]}", f"if {match[2]} is a parameter")
        return Advice("write the number out", (site.replacing(match, number), product))
    if match := site.touching(rf"({_NUMBER})\s?(?:{_UNITS})(?![\w.(])"):
        problem = "numbers have no units, but count in those of the parameters"
        return Advice(problem, (site.replacing(match, match[1], "if those are the same"),))
    if match := site.touching(r"(?i)(?<![\w.])inf(?![\w.])|∞"):
        name = site.replacing(match, quoted(match[0]), IF_A_NAME)
        return Advice(site.problem, (site.replacing(match, "math.inf", "for no limit"), name))
    return None


# Names


def _name_cut_short(site: _Site) -> Advice | None:
    """`n#1` and `#layers` begin a comment, `a;b` a new constraint, and `%fat` a remainder."""
    if not re.search("no condition|no constraint|is missing here", site.problem):
        return None
    if len(site.text) > MAX_SHOWN:
        return None
    match = re.search(r"(?<![\w`])(?:\w+[#;]\w*|[#%]\w+)(?=[ ,)]*[-+*/<>=,)])", site.text)
    if match is None:
        return None
    problem = f"{site.problem}. A name with '#', ';' or '%' needs backticks"
    return Advice(problem, (spliced(site.text, *match.span(), quoted(match[0]), IF_A_NAME),))


def _unknown_function(site: _Site) -> Advice | None:
    if site.problem != UNKNOWN_FUNCTION:
        return None
    name = site.line[site.start : site.end].rstrip("( \t")
    bare = name.rpartition(".")[2].lower()
    ours = {"ln": "log", "minimum": "min", "maximum": "max", "power": "pow", "fabs": "abs"}
    if (known := ours.get(bare, bare)) in CALLABLE:
        correction = site.replacing_span(site.start, site.start + len(name), known)
        return Advice(f"{site.problem}; ours is called {known}", (correction,))
    problem = (
        f"{site.problem}: {', '.join(CALLABLE)}. For any other, pass the constraint as a Python "
        "function of its parameters"
    )
    is_mathematics = hasattr(math, bare) or callable(vars(np).get(bare))
    return Advice(problem, () if is_mathematics else _as_name(site))


def _odd_name(site: _Site) -> Advice | None:
    is_missing = site.problem == MISSING_OPERATOR
    if not (is_missing or "not allowed" in site.problem or "not a finite" in site.problem):
        return None
    if "comma" in site.problem and " " in site.line[site.start - 1 : site.end + 1]:
        return None
    if not is_missing:
        problem = f"{site.problem}; put a name that contains it in backticks"
        return Advice(problem, _as_name(site))
    problem = f"{site.problem}: write 2*x for a product, or put a name in backticks"
    return Advice(problem, _product_or_name(site))


def _product_or_name(site: _Site) -> tuple[Correction, ...]:
    factor = re.match(rf"(?:{_NUMBER}|\))\s*(?=[^\W\d]|[(`])", site.line[site.start :])
    if factor is None:
        return _as_name(site)
    end = site.start + factor.end()
    product = site.replacing_span(site.start, end, f"{factor[0].rstrip()}*", "for a product")
    return product, *_as_name(site)


def _as_name(site: _Site) -> tuple[Correction, ...]:
    """The whole operand in backticks, since what is left outside would be read in pieces."""
    start, end = _operand_around(site)
    name = site.line[start:end]
    if not name or "`" in name:
        return ()
    return (site.replacing_span(start, end, quoted(name), IF_A_NAME),)


def _operand_around(site: _Site) -> tuple[int, int]:
    line = site.line
    borders = [match.span() for match in _BORDER.finditer(line)]
    start = max((end for _, end in borders if end <= site.start), default=0)
    end = min((start for start, _ in borders if start >= site.end), default=len(line))
    # Brackets that open before the operand, or close after it, belong to what surrounds it.
    opened = []
    for position in range(start, end):
        if line[position] in "([{":
            opened.append(position)
        elif line[position] in ")]}" and opened:
            opened.pop()
        elif line[position] in ")]}" and position >= site.end - 1:
            end = position
            break
    start = max((position + 1 for position in opened if position < site.start), default=start)
    if enclosing := re.match(rf"(?:{'|'.join(CALLABLE)})?\(", line[start:end]):
        inside = start + enclosing.end()
        if inside <= site.start and _end_of_brackets(line, inside - 1) == end:
            start = inside
            end -= 1
    operand = line[start:end]
    return end - len(operand.lstrip()), start + len(operand.rstrip())


# The first that recognises the line wins, so the specific ones come before the general.
_HABITS = (
    _surroundings,
    _family,
    _placeholder,
    _lookup,
    _implication,
    _foreign_operator,
    _bitwise,
    _comma,
    _list_for_value,
    _suffixed_number,
    _run_together,
    _name_cut_short,
    _unknown_function,
    _odd_name,
)
_UNMISTAKABLE = (_surroundings, _family, _placeholder, _lookup, _list_for_value, _unknown_function)
