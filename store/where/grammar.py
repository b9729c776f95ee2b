"""The simple conditions, which are answered without DuckDB.

    condition := term {OR term}          term := factor {AND factor}
    factor    := NOT factor | ( condition ) | column | column IS [NOT] NULL | column OPERATOR constant
               | column [NOT] BETWEEN constant AND constant | column [NOT] IN ( constant {, constant} )

Anything else, wrong SQL included, raises `NotSimple` and is left to DuckDB. Each NOT is pushed down to the
tests by De Morgan's laws, which hold in SQL's three-valued logic. No NOT is then left to turn an unknown into
anything but false, so a comparison with a missing value can simply fail.
"""

import re
from decimal import Decimal
from typing import NamedTuple

Constant = bool | int | Decimal | str

# Up to 15 digits, DuckDB and Python round a decimal to the same double.
_MOST_DIGITS = 15
_MOST_DEPTH, _MOST_TESTS = 16, 64
_TOKEN = re.compile(
    r"""[ \t\r\n]*(
        '(?:[^'\0\ud800-\udfff]|'')*'(?!') | "(?:[^"]|"")+"(?!") | [A-Za-z_]\w*(?![\w'])
        | -?\d+(?:\.\d+)?(?![\w.]) | (?:<=|>=|<>|!=|==|[=<>])(?![-=<>!]) | [(),] | (?s:.+)()
    )""",
    re.VERBOSE | re.ASCII,
)
_OPPOSITES = {"=": "<>", "<>": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_SPELLINGS = {"==": "=", "!=": "<>"}
# The words that DuckDB does not take for a column's name unless they are quoted.
_RESERVED = """
    all analyse analyze and anti any array as asc asof asymmetric at authorization binary both by case cast
    check collate collation column concurrently constraint create cross default deferrable desc describe
    distinct do else end except false fetch for foreign freeze from full glob group having ilike in
    initially inner intersect into is isnull join lambda lateral leading left like limit natural not notnull
    null offset on only or order outer overlaps pivot pivot_longer pivot_wider placing positional primary
    qualify references returning right select semi show similar some summarize symmetric table tablesample
    then to trailing true union unique unpack unpivot using variadic verbose when where window with
"""
_RESERVED_WORDS = frozenset(_RESERVED.split())


class NotSimple(Exception):
    """The condition is one for DuckDB."""


class Comparison(NamedTuple):
    """With "=" the column is one of the constants, and with "<>" none. Other operators have one constant."""

    column: str
    operator: str
    constants: tuple[Constant, ...]


class NullTest(NamedTuple):
    column: str
    missing: bool  # IS NULL, rather than IS NOT NULL


class Junction(NamedTuple):
    every: bool  # AND, rather than OR
    parts: tuple["Condition", ...]


Condition = Comparison | NullTest | Junction


def parse(text: str) -> Condition:
    """The condition that `text` states."""
    parser = _Parser(text)
    condition = parser.condition(0)
    parser.expect("")
    return condition


def _negation(condition: Condition) -> Condition:
    if isinstance(condition, Junction):
        return Junction(not condition.every, tuple(map(_negation, condition.parts)))
    if isinstance(condition, NullTest):
        return NullTest(condition.column, not condition.missing)
    return Comparison(condition.column, _OPPOSITES[condition.operator], condition.constants)


class _Parser:
    def __init__(self, text: str) -> None:
        matches = list(_TOKEN.finditer(text.rstrip(" \t\r\n")))
        if not matches or matches[-1][2] is not None:  # the rest of the text is no token of ours
            raise NotSimple
        self._tokens = ["", *(match[1] for match in reversed(matches))]  # a stack, with "" for the end
        self._tests = 0

    def accept(self, word: str) -> bool:
        found = self._tokens[-1].lower() == word
        if found:
            self._tokens.pop()
        return found

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise NotSimple

    def condition(self, depth: int) -> Condition:
        terms = [self._term(depth)]
        while self.accept("or"):
            terms.append(self._term(depth))
        return Junction(False, tuple(terms)) if terms[1:] else terms[0]

    def _term(self, depth: int) -> Condition:
        factors = [self._factor(depth)]
        while self.accept("and"):
            factors.append(self._factor(depth))
        return Junction(True, tuple(factors)) if factors[1:] else factors[0]

    def _factor(self, depth: int) -> Condition:
        if depth > _MOST_DEPTH or self._tests > _MOST_TESTS:
            raise NotSimple
        if self.accept("not"):
            return _negation(self._factor(depth + 1))
        if self.accept("("):
            inner = self.condition(depth + 1)
            self.expect(")")
            return inner
        self._tests += 1
        return self._test(self._column())

    def _test(self, column: str) -> Condition:
        if self.accept("is"):
            missing = not self.accept("not")
            self.expect("null")
            return NullTest(column, missing)
        if (operator := _SPELLINGS.get(self._tokens[-1], self._tokens[-1])) in _OPPOSITES:
            self._tokens.pop()
            return Comparison(column, operator, (self._constant(),))
        if self._tokens[-1].lower() in ("", ")", "and", "or"):
            return Comparison(column, "=", (True,))
        return _negation(self._membership(column)) if self.accept("not") else self._membership(column)

    def _membership(self, column: str) -> Condition:
        if self.accept("between"):
            lowest = Comparison(column, ">=", (self._constant(),))
            self.expect("and")
            return Junction(True, (lowest, Comparison(column, "<=", (self._constant(),))))
        self.expect("in")
        self.expect("(")
        constants = [self._constant()]
        while self.accept(","):
            constants.append(self._constant())
        self.expect(")")
        return Comparison(column, "=", tuple(constants))

    def _column(self) -> str:
        token = self._tokens.pop()
        if token.startswith('"'):
            return token[1:-1].replace('""', '"')
        if not token.isidentifier() or token.lower() in _RESERVED_WORDS:
            raise NotSimple
        return token

    def _constant(self) -> Constant:
        token = self._tokens.pop()
        if token.startswith("'"):
            return token[1:-1].replace("''", "'")
        if token.lower() in ("true", "false"):
            return token.lower() == "true"
        digits = token.removeprefix("-").replace(".", "")
        if not digits.isdigit() or len(digits) > _MOST_DIGITS:
            raise NotSimple
        return Decimal(token) if "." in token else int(token)
