"""Text that can be read, but most likely not as its author meant.

A slip is refused where no one can have meant the reading. Where someone may have, it stands, and a
warning shows how it was read.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from optuna_arlch.constraints.expression.syntax_error import (
    MAX_SHOWN,
    ConstraintSyntaxError,
    Correction,
    offered,
    spliced,
)
from optuna_arlch.constraints.expression.tokens import Token, quoted
from optuna_arlch.constraints.expression.tree import ARITHMETIC, CHAIN, MEMBERSHIP, Node

EXCLUSIVE_OR = "'^' is a power here, and not 'exclusive or', for which '!=' stands"
_BULLET = re.compile(r"(?:[-−]|[0-9]+\.)[ \t]+")


@dataclass(frozen=True)
class Statement:
    """One constraint of a text."""

    text: str  # The whole.
    tokens: list[Token]
    tree: Node

    @property
    def source(self) -> str:
        return self.text[self.tokens[0].start : self.tokens[-1].end]

    def typed(self, node: Node | Token) -> str:
        return self.text[node.start : node.end]

    def with_replaced(self, node: Node, replacement: str, case: str = "") -> Correction:
        """The text with something else in the node's place, inside any parentheses around it."""
        first = min(arg.start for arg in node.args) if node.args else node.start
        is_bracketed = node.start < first and self.text[node.start] == "("
        replacement = f"({replacement})" if is_bracketed else replacement
        return spliced(self.text, node.start, node.end, replacement, case)

    def error(
        self, problem: str, place: Node | Token, *corrections: Correction
    ) -> ConstraintSyntaxError:
        return ConstraintSyntaxError(problem, self.text, place.start, place.end, corrections)

    def doubt(self, reading: str, *corrections: Correction) -> str:
        source = self.source
        shown = source if len(source) <= MAX_SHOWN else f"{source[:MAX_SHOWN]}..."
        return f"In the constraint {shown!r}, {reading}.{offered(corrections)}"


def refuse_slips(statement: Statement) -> None:
    _refuse_separators(statement)
    tested = list(statement.tree.tested())
    for node in (statement.tree, *(node for node, _ in tested)):
        if _is_caret(node) and node.args[1].names:
            raise _exclusive_or(statement, node)
    for node in statement.tree.walk():
        if _is_caret(node) and node.args[0].is_boolean:
            raise _exclusive_or(statement, node)
        _refuse_quoted_name(statement, node)
        _refuse_logic_on_values(statement, node)
        _refuse_tautology(statement, node)
        _refuse_span_in_list(statement, node)
    for node, tester in tested:
        if tester.kind in ("and", "or") and _is_plain_value(node):
            raise _lone_value(statement, node, tester)
        if _is_lone_branch(node, tester) and node.value not in (0, 1):
            raise statement.error(_lone_branch(statement, node), node, *_limits(statement, tester))


def doubts_about(statements: Sequence[Statement]) -> Iterator[str]:
    """A warning for each kind of doubt that the constraints of one text raise."""
    if all(_BULLET.match(statement.source) for statement in statements):
        yield _bullets(statements)
    for find in (_thousands, _percentage, _starred_line, _chain, _zero_or_one_branch):
        doubts = (doubt for statement in statements for doubt in find(statement))
        if doubt := next(doubts, None):
            yield doubt


# Numbers


def _refuse_separators(statement: Statement) -> None:
    text = statement.text
    for before, comma, after in _glued_commas(statement):
        is_padded = after.value[0] == "0" and after.value[1:2].isdigit()
        if is_padded and (before.value == "0" or before.value[0] != "0"):
            is_thousands = before.value != "0" and re.fullmatch(r"\d{3}(\.\d*)?", after.value)
            raise statement.error(
                f"the comma parts two numbers here, {before.value} and {after.value}",
                comma,
                spliced(text, comma.start, comma.end, "_" if is_thousands else "."),
            )
    for sign, after in _percent_signs(statement):
        if after.starts_line:  # A line that ends in an operator goes on in the next.
            raise statement.error("write a percentage as a share, such as 0.05 for 5%", sign)


def _thousands(statement: Statement) -> Iterator[str]:
    """`[1,500, 2,500]`, where some commas have a space and some have none."""
    if ", " not in statement.source:
        return
    text = statement.text
    commas = [
        comma
        for before, comma, after in _glued_commas(statement)
        if re.fullmatch(r"\d{1,3},\d{3}", f"{before.value},{after.value}")
    ]
    if commas:
        places = [-1, *(comma.start for comma in commas), len(text)]
        pieces = [text[start + 1 : end] for start, end in pairwise(places)]
        yield statement.doubt(
            "every comma parts two numbers",
            Correction("_".join(pieces), "for thousands"),
            Correction(", ".join(pieces), "if that is meant"),
        )


def _glued_commas(statement: Statement) -> Iterator[tuple[Token, Token, Token]]:
    tokens = statement.tokens
    for before, comma, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        are_numbers = before.kind == after.kind == "number" and before.value.isdigit()
        if are_numbers and comma.is_one_of(",") and after.start == before.end + 1:
            yield before, comma, after


def _percentage(statement: Statement) -> Iterator[str]:
    for _, after in _percent_signs(statement):
        yield statement.doubt(
            f"'%' is read as the remainder of a division by {statement.typed(after)}. A percentage "
            "is a share, such as 0.05*total for 5% of total"
        )


def _percent_signs(statement: Statement) -> Iterator[tuple[Token, Token]]:
    """Each `%` that is set as in `5% of`, and the token after it."""
    tokens = statement.tokens
    for before, sign, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_glued = before.kind == "number" and before.end == sign.start
        if sign.is_one_of("%") and is_glued and after.start > sign.end:
            yield sign, after


def _refuse_span_in_list(statement: Statement, node: Node) -> None:
    """`x in [1-5]` would be about -4."""
    if node.value != MEMBERSHIP or node.kind not in ("and", "or"):
        return
    for test in node.args:
        item = test.args[-1] if test.kind == "compare" else test
        span = re.fullmatch(r"([0-9.]+)-([0-9.]+)", statement.typed(item))
        if span and item.kind == "sum" and 0 < item.args[0].value < item.args[1].value:
            between = f"{span[1]} <= {statement.typed(test.args[0])} <= {span[2]}"
            meant = between if node.kind == "or" else f"not {between}"
            corrections = [statement.with_replaced(node, meant)] if len(node.args) == 1 else []
            problem = f"this is a difference, and not the numbers with {between}"
            raise statement.error(problem, item, *corrections)


def _starred_line(statement: Statement) -> Iterator[str]:
    """A line `* y <= 3` multiplies the limit of the line above."""
    is_chain = statement.tree.kind == "and" and statement.tree.value is CHAIN
    if is_chain and any(token.is_one_of("*") and token.starts_line for token in statement.tokens):
        yield statement.doubt(
            "the '*' that begins a line is read as a product with the line above",
            Correction(re.sub(r"(?m)^[ \t]*\*[ \t]+", "", statement.text), "for a list"),
        )


def _bullets(statements: Sequence[Statement]) -> str:
    """Pasted from a list, `- x <= 5` says the opposite of what it did."""
    first = statements[0]
    text = first.text
    for statement in reversed(statements):
        start = statement.tokens[0].start
        text = text[:start] + _BULLET.sub("", text[start:], count=1)
    closed_up = [re.sub(r"[ \t]+", "", each.source, count=1) for each in statements]
    readings = "; ".join(closed_up[:3]) + "; ..." * (len(closed_up) > 3)
    return first.doubt(
        f"what begins the line is read as arithmetic, so that the text says {readings[:MAX_SHOWN]}",
        Correction(text, "if those are the marks of a list"),
        Correction("; ".join(closed_up), "if that is meant"),
    )


# Powers and strings


def _is_caret(node: Node) -> bool:
    return node.kind == "power" and node.value == "^"


def _exclusive_or(statement: Statement, node: Node) -> ConstraintSyntaxError:
    return statement.error(EXCLUSIVE_OR, node, as_inequality(statement, node))


def as_inequality(statement: Statement, caret: Node) -> Correction:
    """The text with `!=` for this `^`. Parity is what a run of them asks for."""
    operands = [caret.args[0]]
    rest = caret.args[1]
    while _is_caret(rest):
        operands.append(rest.args[0])
        rest = rest.args[1]
    texts = [statement.typed(operand) for operand in (*operands, rest)]
    meant = " != ".join(texts) if len(texts) == 2 else f"({' + '.join(texts)}) % 2 == 1"
    replacement = meant if caret is statement.tree else f"({meant})"
    return spliced(statement.text, caret.start, caret.end, replacement)


def _refuse_quoted_name(statement: Statement, node: Node) -> None:
    """A string is only ever compared with a parameter. Anywhere else it is meant to name one."""
    if node.kind not in (*ARITHMETIC, "compare", "not", "if"):
        return
    strings = [arg for arg in node.args if arg.kind == "constant" and isinstance(arg.value, str)]
    if node.kind == "if":
        strings = [string for string in strings if string is node.args[0]]
    elif node.is_equality_test and not any(arg.digits or arg.is_boolean for arg in node.args):
        strings = []
    for string in strings:
        name = string.value
        is_number = re.fullmatch(r"-?[0-9.]+(e-?[0-9]+)?", name)
        replacement = name if is_number else quoted(name)
        raise statement.error(
            "quotes make this a choice. A number takes none, and a parameter's name backticks",
            string,
            spliced(statement.text, string.start, string.end, replacement),
        )


# Logic


def _is_plain_value(node: Node) -> bool:
    """A constant other than True or False, which an f-string may have put there on purpose."""
    constant = node.args[0] if node.kind == "negative" else node
    return constant.kind == "constant" and not constant.is_boolean


def _lone_value(statement: Statement, value: Node, tester: Node) -> ConstraintSyntaxError:
    """`x == 1 or 2` always holds, since 2 counts as true."""
    problem = f"this stands alone beside '{tester.kind}', where it is not compared with anything"
    args = tester.args
    position = args.index(value)
    before = args[position - 1] if position else None
    corrections = []
    if before is not None and before.is_equality_test and before.args[0].names:
        subject, first = before.args
        listed = [first]
        for arg in args[position:]:
            if not _is_plain_value(arg):
                break
            listed.append(arg)
        test = _membership(statement, subject, listed, is_negated=before.value == "!=")
        corrections.append(spliced(statement.text, before.start, listed[-1].end, test))
    elif isinstance(value.value, str):
        name = quoted(value.value)
        case = "if it names a parameter"
        corrections.append(spliced(statement.text, value.start, value.end, name, case))
    return statement.error(problem, value, *corrections)


def _refuse_logic_on_values(statement: Statement, node: Node) -> None:
    """`x == (1 or 2)` is about 1 alone."""
    if node.is_equality_test:
        subject, other = node.args if node.args[0].names else reversed(node.args)
        if other.kind in ("and", "or") and all(map(_is_plain_value, other.args)):
            test = _membership(statement, subject, other.args, is_negated=node.value == "!=")
            is_typed = statement.typed(other).startswith("(")
            corrections = [statement.with_replaced(node, test)] if is_typed else []
            problem = f"'{other.kind}' picks just one of these values; for several, use a list"
            raise statement.error(problem, other, *corrections)


def _refuse_tautology(statement: Statement, node: Node) -> None:
    """`x != 1 or x != 2` always holds."""
    is_typed_or = node.kind == "or" and isinstance(node.value, tuple)
    tests = node.args
    if not is_typed_or or not all(test.is_equality_test and test.value == "!=" for test in tests):
        return
    subjects = [test.args[0] for test in tests]
    values = [test.args[1] for test in tests]
    has_one_subject = len(set(map(statement.typed, subjects))) == 1
    has_several_values = len(set(map(statement.typed, values))) > 1
    if has_one_subject and has_several_values and all(map(_is_plain_value, values)):
        meant = _membership(statement, subjects[0], values, is_negated=True)
        problem = "this always holds, since every value differs from one of these"
        raise statement.error(problem, node, statement.with_replaced(node, meant))


def _membership(
    statement: Statement, subject: Node, values: Sequence[Node], is_negated: bool
) -> str:
    listed = ", ".join(map(statement.typed, values))
    return f"{statement.typed(subject)} {'not in' if is_negated else 'in'} [{listed}]"


def _is_lone_branch(node: Node, tester: Node) -> bool:
    """The 10 of `x <= 5 if a else 10`, which is not a limit but a condition of its own."""
    if tester.kind != "if" or node is tester.args[0] or not _is_plain_value(node):
        return False
    return any(branch.kind == "compare" for branch in tester.args[1:])


def _zero_or_one_branch(statement: Statement) -> Iterator[str]:
    for node, tester in statement.tree.tested():
        if _is_lone_branch(node, tester):
            yield statement.doubt(_lone_branch(statement, node), *_limits(statement, tester))


def _lone_branch(statement: Statement, node: Node) -> str:
    return f"{statement.typed(node)} is not compared with anything, since 'if' binds last"


def _limits(statement: Statement, conditional: Node) -> list[Correction]:
    """The text with the conditional as one side of the comparison that is one of its branches."""
    _, then, otherwise = conditional.args
    text = statement.text
    if otherwise.kind == "constant" and otherwise.value is None:
        return [spliced(text, otherwise.start, otherwise.end, "True", "for no constraint there")]
    comparison = then if then.kind == "compare" else otherwise
    left, right = comparison.args
    if (left.start, right.end) != (comparison.start, comparison.end):  # It has its own brackets.
        return []
    start, end = (right.start, otherwise.end) if comparison is then else (then.start, left.end)
    return [spliced(text, start, end, f"({text[start:end]})")]


def _chain(statement: Statement) -> Iterator[str]:
    for node in statement.tree.walk():
        is_chain = node.kind == "and" and node.value is CHAIN
        if not is_chain or not all(link.kind == "compare" for link in node.args):
            continue
        links = node.args
        operands = [links[0].args[0], *(link.args[1] for link in links)]
        if all(link.value == "!=" for link in links):
            listed = ", ".join(map(statement.typed, operands))
            neighbours = " and ".join(map(statement.typed, links))
            yield statement.doubt(
                "only neighbours in the chain have to differ",
                statement.with_replaced(node, f"len({{{listed}}}) == {len(operands)}", "for all"),
                statement.with_replaced(node, neighbours, "if that is meant"),
            )
        elif meant := _as_two_conditions(statement, links):
            reading = " and ".join(map(statement.typed, links))
            yield statement.doubt(
                f"the chain is read as {reading}",
                statement.with_replaced(node, meant, "to compare two conditions"),
            )


def _as_two_conditions(statement: Statement, links: Sequence[Node]) -> str | None:
    """For `x > 5 != y > 5` and `x > 5 ^ y > 5`, which lack their parentheses."""
    text = statement.text
    first = links[0]
    last = links[-1]
    middle = first.args[1]
    if not first.args[0].names or last.args[1].names:
        return None
    if len(links) == 3 and links[1].is_equality_test and not middle.names:
        return f"({statement.typed(first)}) {links[1].value} ({statement.typed(last)})"
    if len(links) == 2 and _is_caret(middle) and " ^ " in statement.typed(middle):
        base, exponent = middle.args
        if not base.names:
            return f"({text[first.start : base.end]}) != ({text[exponent.start : last.end]})"
    return None
