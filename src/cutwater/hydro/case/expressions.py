"""Parses the expressions of generic constraints.

    relation = sum [("<=" | ">=" | "==") sum]
    sum      = product {("+" | "-") product}
    product  = factor {"*" factor}
    factor   = {"+" | "-"} (number | "@" name | name "(" arguments ")" | "(" sum ")")

A product has at most one variable and one parameter, so every sum is linear.
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

MAX_NESTING = 100
MAX_TERMS = 1_000_000  # handled in all, with those of named expressions

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<reference>@\w+)|(?P<symbol><=|>=|==|[-+*(),=])|(?P<end>\Z)|(?P<other>.))",
    re.DOTALL,
)
_RELATIONS = ("<=", ">=", "==")


class ExpressionError(ValueError):
    def __init__(self, fault: str, remedy: str) -> None:
        super().__init__(fault, remedy)
        self.fault, self.remedy = fault, remedy


class Call(NamedTuple):
    """A variable as it is written: `name(1, 0, bus=2)`."""

    name: str
    arguments: tuple[int, ...]
    keywords: tuple[tuple[str, int], ...] = ()


Term = tuple[Call | None, str | None]  # a variable times a parameter; either may be absent
Sum = dict[Term, float]


class Relation(NamedTuple):
    """`terms`, the left side less the right, compared with zero. With no operator, they are the only side."""

    terms: Sum
    operator: str | None


def references(text: str) -> list[str]:
    return re.findall(r"@(\w+)", text)


def parse_relation(text: str, named: Mapping[str, Sum]) -> Relation:
    """Each `@name` stands for the sum in `named`, or else for a parameter. Raises `ExpressionError`."""
    return _Parser(text, named).relation()


class _Parser:
    def __init__(self, text: str, named: Mapping[str, Sum]) -> None:
        self._source, self._named = text, named
        self._at = self._start = self._work = 0
        self._kind = self._text = ""
        self._advance()

    def relation(self) -> Relation:
        terms, operator = self._sum(0), None
        if self._text in _RELATIONS:
            operator = self._advance()
            self._add(terms, self._sum(0), -1.0)
        if self._text in _RELATIONS:
            remedy = "Keep one, and give the other bound in the table of bounds."
            raise ExpressionError("has two comparisons", remedy)
        if self._kind != "end":
            raise self._unexpected("+, -, *, <=, >= or ==")
        if not all(map(math.isfinite, terms.values())):
            raise ExpressionError("has a number that is too large", "Scale the constraint down.")
        return Relation(terms, operator)

    def _advance(self) -> str:
        """Moves to the next token, and returns the text of the one left behind."""
        passed, match = self._text, _TOKEN.match(self._source, self._at)
        assert match is not None
        assert match.lastgroup is not None
        self._kind, self._at = match.lastgroup, match.end()
        self._text, self._start = match[self._kind], match.start(self._kind)
        self._spend(1)
        return passed

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_TERMS:
            raise ExpressionError(f"is longer than the limit of {MAX_TERMS:,} terms", "Split it.")

    def _unexpected(self, wanted: str) -> ExpressionError:
        found = "ends" if self._kind == "end" else f'has "{self._text[:40]}"'
        return ExpressionError(f"{found} at character {self._start + 1}", f"Write {wanted} there.")

    def _expect(self, symbol: str) -> None:
        if self._text != symbol:
            raise self._unexpected(f'"{symbol}"')
        self._advance()

    def _add(self, total: Sum, terms: Sum, factor: float) -> None:
        self._spend(len(terms))
        for term, value in terms.items():
            total[term] = total.get(term, 0.0) + factor * value

    def _sum(self, depth: int) -> Sum:
        if depth > MAX_NESTING:
            raise ExpressionError(f"nests more than {MAX_NESTING} brackets", "Multiply them out.")
        total: Sum = {}
        self._add(total, self._product(depth), 1.0)
        while self._text in ("+", "-"):
            self._add(total, self._product(depth), 1.0)
        return total

    def _product(self, depth: int) -> Sum:
        product = self._factor(depth)
        while self._text == "*":
            self._advance()
            product = self._multiply(product, self._factor(depth))
        return product

    def _multiply(self, left: Sum, right: Sum) -> Sum:
        self._spend(len(left) * len(right))
        product: Sum = {}
        for (call, parameter), value in left.items():
            for (other_call, other_parameter), other_value in right.items():
                if call and other_call:
                    raise ExpressionError("multiplies two variables", "Write a linear expression.")
                if parameter and other_parameter:
                    raise ExpressionError("multiplies two parameters", "Make their product a parameter.")
                term = (call or other_call, parameter or other_parameter)
                product[term] = product.get(term, 0.0) + value * other_value
        return product

    def _factor(self, depth: int) -> Sum:
        negative = False
        while self._text in ("+", "-"):
            negative ^= self._advance() == "-"
        terms = self._atom(depth)
        return self._multiply(terms, {(None, None): -1.0}) if negative else terms

    def _atom(self, depth: int) -> Sum:
        if self._kind == "number":
            return {(None, None): float(self._advance())}
        if self._kind == "reference":
            name = self._advance()[1:]
            return self._named.get(name, {(None, name): 1.0})
        if self._kind == "name":
            return {(self._call(), None): 1.0}
        if self._text != "(":
            raise self._unexpected("a number, a variable, an @name or a bracket")
        self._advance()
        terms = self._sum(depth + 1)
        self._expect(")")
        return terms

    def _call(self) -> Call:
        name = self._advance()
        arguments: list[int] = []
        keywords: list[tuple[str, int]] = []
        self._expect("(")
        while True:
            if keywords or self._kind == "name":
                if self._kind != "name":
                    raise self._unexpected("a named argument, such as bus=1,")
                keyword = self._advance()
                self._expect("=")
                keywords.append((keyword, self._integer()))
            else:
                arguments.append(self._integer())
            if self._text != ",":
                break
            self._advance()
        self._expect(")")
        return Call(name, tuple(arguments), tuple(sorted(keywords)))

    def _integer(self) -> int:
        if self._kind != "number" or not self._text.isdigit() or len(self._text) > 10:
            raise self._unexpected("an id or a block, as a whole number,")
        return int(self._advance())
