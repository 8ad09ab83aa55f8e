"""The types of the values in a study, each with its checks."""

import re
from collections.abc import Iterable
from math import inf
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from pemsens.core.runs import MAX_ENTRIES
from pemsens.errors import suggest

MAX_KNOTS = 200
MAX_SERIES = 100_000  # entries in a list that defines a distribution
MAX_RECORDS = 1_000_000  # rows of a history
MAX_SAMPLES = 10**12
MAX_LISTED = 100  # data files of one variable, or codes for a missing value
BEST = "best"  # in place of the level at which a test is stopped, which a plan then chooses
FIT = "fit"  # in place of a correlation that is to be fitted


def one_of(options: Iterable[str]) -> AfterValidator:
    """A check that a word is among these, which suggests the nearest one if it is not."""
    choices = list(options)

    def check(word: str) -> str:
        if word not in choices:
            raise ValueError(f"'{word[:60]}' is unknown. {suggest(word, choices)}")
        return word

    return AfterValidator(check)


def _whole_as_int(value: Any) -> Any:
    """Accept a count that is written as 1e6, which TOML reads as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _int_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _printable(text: str) -> str:
    if re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", text):
        raise ValueError("must not hold control characters")
    return text


def _name(text: str) -> str:
    if not re.fullmatch(r"[^\W\d]\w{0,99}", text):
        raise ValueError("a name is up to 100 letters, digits and _, and starts with no digit")
    return text


def _rising(values: list[float]) -> list[float]:
    if sorted(set(values)) != values:
        raise ValueError("knots must be in rising order, without repeats")
    return values


def _parameter(value: Any) -> float | str:
    """Accept a finite number, or the text of an expression."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected a number, but found {repr(value)[:60]}")
    if not abs(value) < 1e308:  # which also catches an integer too large for a float
        raise ValueError("expected a finite number")
    return float(value)


def _bound(value: Any) -> float | str:
    """Accept a parameter, or an infinity for an open end."""
    return value if value in (inf, -inf) else _parameter(value)


def _series(values: Any) -> list[float | str] | str:
    """Accept a list of parameters, or the name of a column that holds them."""
    if isinstance(values, str):
        return values
    if not isinstance(values, list) or not 0 < len(values) <= MAX_SERIES:
        raise ValueError(f"expected a list in [ ] of 1 to {MAX_SERIES:,} numbers")
    return [_parameter(value) for value in values]


def _records(values: Any) -> list[float]:
    """Accept the finite numbers of one column of a history."""
    if not isinstance(values, list) or not 1 < len(values) <= MAX_RECORDS:
        raise ValueError(f"expected a list in [ ] of 2 to {MAX_RECORDS:,} numbers")
    for row, value in enumerate(values, 1):
        if type(value) not in (int, float) or not abs(value) < 1e308:
            raise ValueError(f"row {row:,} is a gap, or no finite number. Fill it in, or remove it")
    return values


def _limit(value: Any) -> float | str | list[float]:
    """Accept a number, the name of a column, or a list in which infinity is no limit."""
    if not isinstance(value, list):
        return _parameter(value)
    if not 0 < len(value) <= MAX_ENTRIES or any(isinstance(item, str) for item in value):
        raise ValueError(f"expected a list in [ ] of 1 to {MAX_ENTRIES:,} numbers")
    return [float(_bound(item)) for item in value]


def _or_several(value: Any, check_one: ValidatorFunctionWrapHandler) -> Any:
    """Accept one value, or a list of them."""
    if not isinstance(value, list):
        return check_one(value)
    if not 0 < len(value) <= MAX_LISTED:
        raise ValueError(f"expected a list in [ ] of 1 to {MAX_LISTED} entries")
    return [check_one(item) for item in value]


def _or_any_number_of(value: Any, check_one: ValidatorFunctionWrapHandler) -> Any:
    return value if value == [] else _or_several(value, check_one)


def _or_fit(value: Any, check_number: ValidatorFunctionWrapHandler) -> Any:
    return value if value == FIT else check_number(value)


def _or_best(value: Any, check_number: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and value != BEST:
        raise ValueError(f'expected a number or "{BEST}", but found {value[:60]!r}')
    return value if value == BEST else check_number(value)


def _kind_name(name: str) -> str:
    if not re.fullmatch(r"[^\W\d][\w -]{0,59}(?<! )", name):
        raise ValueError("a kind of test is named by a letter, then letters, digits, - and spaces")
    return name


def _confidence(value: float) -> float:
    if not 0.5 < value < 1:
        hint = f" For {value:g}%, write {value / 100:g}." if 50 < value < 100 else ""
        raise ValueError(f"must lie between 0.5 and 1, ends excluded, such as 0.95.{hint}")
    return value


Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Coefficient = Annotated[Finite, Field(ge=-1, le=1)]
Confidence = Annotated[Finite, AfterValidator(_confidence)]
Count = Annotated[int, BeforeValidator(_whole_as_int), Field(ge=1, le=MAX_SAMPLES)]
Seed = Annotated[int, BeforeValidator(_whole_as_int), Field(ge=0, lt=2**63)]
Knots = Annotated[list[Finite], Field(min_length=1, max_length=MAX_KNOTS), AfterValidator(_rising)]

Printable = Annotated[str, AfterValidator(_printable)]
Text = Annotated[str, Field(max_length=1000), AfterValidator(_printable)]
ColumnName = Annotated[Text, BeforeValidator(_int_as_text)]
Name = Annotated[str, AfterValidator(_name)]
KindName = Annotated[str, AfterValidator(_kind_name)]

# Each of these may also be what its name says, which a type checker is not told.
TextOrTexts = Annotated[Text, WrapValidator(_or_several)]
NumberOrNumbers = Annotated[Finite, WrapValidator(_or_any_number_of)]
LevelOrBest = Annotated[Finite, WrapValidator(_or_best)]
CoefficientOrFit = Annotated[Coefficient, WrapValidator(_or_fit)]

Parameter = Annotated[Any, AfterValidator(_parameter)]
Bound = Annotated[Any, AfterValidator(_bound)]
Series = Annotated[Any, AfterValidator(_series)]
Records = Annotated[Any, AfterValidator(_records)]
LimitValues = Annotated[Any, AfterValidator(_limit)]
