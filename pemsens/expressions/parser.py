"""Reads a model expression into postfix steps. Nothing here can run users' code."""

import math
import unicodedata
from dataclasses import dataclass
from itertools import pairwise
from typing import NoReturn

from pemsens.errors import InputError, suggest
from pemsens.expressions.operations import COMPARISONS, FUNCTIONS
from pemsens.expressions.tokens import Token, tokenize

MAX_CHARACTERS = 200_000
MAX_DEPTH = 100  # of nesting, which keeps within Python's limit on recursion


@dataclass(frozen=True)
class Step:
    """One instruction of a stack machine.

    Its `action` is to push a "number", to "load" or "store" a name, or to "apply" the operation of
    that name to the top `count` values.
    """

    action: str
    name: str = ""
    number: float = 0.0
    count: int = 0
    logical: bool = False  # whether it ends an and, an or or a not, which all become `where`


def parse(text: str, place: str) -> list[Step]:
    """The steps that work out the text. `place` is its key in the study, for messages."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"{place} has {len(text):,} characters, and the limit is "
            f"{MAX_CHARACTERS:,}. Use a Python model."
        )
    return _Parser(text, place).statements()


class _Parser:
    """A recursive-descent parser, in which each rule reads its tokens and adds its steps.

    From the loosest to the tightest, the rules are:

        statements    (name "=" disjunction end)* [name "="] disjunction
        disjunction   conjunction ("or" conjunction)*
        conjunction   negation ("and" negation)*
        negation      "not"* comparison
        comparison    sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
        sum           product (("+" | "-") product)*
        product       signed (("*" | "/") signed)*
        signed        ("+" | "-") signed | operand ["[" position "]"] ["**" signed]
        operand       number | name | call | "(" disjunction ")"
    """

    def __init__(self, text: str, place: str):
        self.text = text
        self.place = place
        self.tokens = list(tokenize(text))
        self.cursor = 0
        self.depth = 0
        self.steps: list[Step] = []

    @property
    def token(self) -> Token:
        return self.tokens[self.cursor]

    @property
    def next_token(self) -> Token:
        return self.tokens[self.cursor + 1]

    def take(self) -> Token:
        self.cursor += 1
        return self.tokens[self.cursor - 1]

    def refuse(self, problem: str, token: Token | None = None) -> NoReturn:
        """Raise an error that names the line and column of this token, or of the current one."""
        offset = (token or self.token).offset
        line = self.text.count("\n", 0, offset) + 1
        column = offset - self.text.rfind("\n", 0, offset)
        raise InputError(f"{self.place}, line {line}, column {column}: {problem}")

    def unexpected(self, wanted: str) -> NoReturn:
        """Refuse the current token, which is not what was `wanted`."""
        if self.token.kind == "foreign" and not self.token.text.isascii():
            name = unicodedata.name(self.token.text, "character").lower()
            remedy = "Write sqrt(…)." if self.token.text == "√" else "Type it in plain characters."
            self.refuse(f"{self.token.text!r} is a typographic {name}. {remedy}")
        if self.token.kind == "foreign":
            self.refuse(f"{self.token.text!r} is not plain arithmetic. Use a Python model for it.")
        met = "the end" if self.token.kind in ("end", "stop") else f"'{self.token.text[:40]}'"
        self.refuse(f"expected {wanted}, but found {met}.")

    def statements(self) -> list[Step]:
        while True:
            first = self.token
            target = None
            if first.kind == "name" and self.next_token.text == "=":
                target = first.text
                self.cursor += 2
            elif self.steps and first.text in ("+", "-"):
                self.refuse_if_continuation()
            self.disjunction()
            if self.token.kind == "end":
                self.take()
            elif self.token.kind != "stop":
                self.unexpected("an operator such as * or +")
            if self.token.kind == "stop":
                if target:  # the last line gives the value, even if it names it
                    self.steps += [Step("store", target), Step("load", target)]
                return self.steps
            if target is None:
                self.refuse(
                    "only the last line may be a bare expression. Name this value (a = …), or "
                    "end the line with an operator to continue it.",
                    first,
                )
            self.steps.append(Step("store", target))

    def refuse_if_continuation(self) -> None:
        """Refuse a signed line that ignores the one above, which it was meant to continue."""
        previous = self.steps[-1].name
        if all(token.text != previous for token in self.tokens[self.cursor :]):
            self.refuse("to continue a line, put the operator at the end of the line before.")

    def apply(self, name: str, count: int) -> None:
        self.steps.append(Step("apply", name, count=count))

    def at_symbol(self, operator: str) -> bool:
        return self.token.kind == "symbol" and self.token.text == operator

    def where(self, *values: float) -> None:
        """Apply `where`, with these numbers as its last arguments. All logic is made of it."""
        self.steps += [Step("number", number=value) for value in values]
        self.steps.append(Step("apply", "where", count=3, logical=True))

    def disjunction(self) -> None:
        """`a or b` becomes where(a, 1, where(b, 1, 0))."""
        self.conjunction()
        while self.at_symbol("or"):
            self.take()
            self.steps.append(Step("number", number=1))
            self.conjunction()
            self.where(1, 0)
            self.where()

    def conjunction(self) -> None:
        """`a and b` becomes where(a, where(b, 1, 0), 0)."""
        self.negation()
        while self.at_symbol("and"):
            self.take()
            self.negation()
            self.where(1, 0)
            self.where(0)

    def negation(self) -> None:
        """`not a` becomes where(a, 0, 1)."""
        count = 0
        while self.at_symbol("not"):
            self.take()
            count += 1
        self.comparison()
        for _ in range(count):
            self.where(0, 1)

    def comparison(self) -> None:
        self.sum()
        if self.token.text in COMPARISONS:
            operator = self.take().text
            self.sum()
            self.apply(operator, 2)
        if self.token.text in COMPARISONS:
            self.refuse("comparisons do not chain. Write a < x and x < b.")

    def sum(self) -> None:
        self.product()
        while self.token.text in ("+", "-"):
            operator = self.take().text
            self.product()
            self.apply(operator, 2)

    def product(self) -> None:
        self.signed()
        while self.token.text in ("*", "/"):
            operator = self.take().text
            self.signed()
            self.apply(operator, 2)

    def signed(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"nested more than {MAX_DEPTH} deep. Name parts on earlier lines.")
        if self.token.text in ("+", "-"):
            negative = self.take().text == "-"
            self.signed()
            if negative:
                self.apply("negate", 1)
        else:
            self.operand()
            if self.token.text == "[":
                self.take()
                self.position()
                self.expect("]")
                self.apply("pick", 2)
            if self.token.text == "**":
                self.take()
                self.signed()
                self.apply("**", 2)
        self.depth -= 1

    def position(self) -> None:
        """A number, or the label of an entry. That is loaded under a name such as V[bus 3]."""
        array = self.steps[-1]
        if self.token.kind == "label" and array.action == "load":
            self.steps.append(Step("load", f"{array.name}[{self.take().text[1:-1]}]"))
        elif self.token.text.isdecimal():
            self.operand()
        else:
            self.unexpected("a position, counted from 1, or a label in quotes")

    def operand(self) -> None:
        if self.token.kind == "number":
            if math.isinf(float(self.token.text)):
                self.refuse("this number is too large.")
            self.steps.append(Step("number", number=float(self.take().text)))
        elif self.token.kind == "name" and self.next_token.text == "(":
            self.call()
        elif self.token.kind == "name":
            self.steps.append(Step("load", self.take().text))
        elif self.token.text == "(":
            self.take()
            self.disjunction()
            self.expect(")")
        else:
            self.unexpected("a number, a name or '('")

    def call(self) -> None:
        """A function and its arguments. `min` or `max` of only one is taken over the axis."""
        name = self.take()
        if name.text not in FUNCTIONS:
            hint = suggest(name.text, FUNCTIONS)
            self.refuse(f"unknown function '{name.text[:40]}'. {hint}", name)
        if name.text == "interp":
            self.interpolation(name)
            return
        wanted = FUNCTIONS[name.text].arguments
        count = 0
        while count == 0 or self.token.text == ",":
            self.take()  # the opening parenthesis, or a comma
            self.disjunction()
            count += 1
            if wanted is None and count > 1:
                self.apply(name.text, 2)
        self.expect(")")
        if wanted is not None:
            if count != wanted:
                self.refuse(f"{name.text} takes {wanted} argument(s), not {count}.", name)
            self.apply(name.text, count)
        elif count == 1:
            self.apply(f"{name.text}-along", 1)

    def interpolation(self, name: Token) -> None:
        """The arguments of interp(x, [x…], [y…]), which become one flat list of operands."""
        self.take()
        self.disjunction()
        first_knot = len(self.steps)
        lengths = [self.list_argument(), self.list_argument()]
        self.expect(")")
        if not lengths[0] == lengths[1] > 1:
            self.refuse(f"interp needs two lists of one length, 2 or more; found {lengths}.", name)
        # The step after the knots is looked at too, since it may change the last one, as in -1.
        *knots, following = self.steps[first_knot : first_knot + lengths[0] + 1]
        plain_numbers = all(step.action == "number" for step in (*knots, following))
        if plain_numbers and any(a.number >= b.number for a, b in pairwise(knots)):
            self.refuse("the first list of interp must rise.", name)
        self.apply("interp", 1 + sum(lengths))

    def list_argument(self) -> int:
        """Read a comma and a list in square brackets, and return the list's length."""
        self.expect(",")
        if self.token.text != "[":
            self.unexpected("a list, as in interp(x, [0, 1], [5, 8])")
        length = 0
        while length == 0 or self.token.text == ",":
            self.take()  # the opening bracket, or a comma
            self.disjunction()
            length += 1
        self.expect("]")
        return length

    def expect(self, sign: str) -> None:
        if self.token.text != sign:
            self.unexpected(f"'{sign}'")
        self.take()
