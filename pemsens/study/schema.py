"""What a study may say."""

import re
from collections.abc import Callable, Iterable
from math import inf
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    model_validator,
)

from pemsens.errors import suggest
from pemsens.inputs.pair_copulas import PAIR_FAMILIES
from pemsens.inputs.tabulated import INTERPOLATIONS
from pemsens.pem.schemes import SCHEMES
from pemsens.sampling.designs.table import DESIGNS

MAX_VARIABLES = 10_000
MAX_MODES = 300  # each has its own search, in which all are worked out
MAX_KNOTS = 200
MAX_SERIES = 100_000
MAX_SAMPLES = 10**12
MEASURES = ("pearson", "spearman", "kendall")
ADAPTIVE_METHODS = ("auto", "importance", "subset", "surrogate")


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _printable(text: str) -> str:
    if re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", text):
        raise ValueError("must not hold control characters")
    return text


def _name(text: str) -> str:
    if not re.fullmatch(r"[^\W\d]\w{0,99}", text):
        raise ValueError("a name is up to 100 letters, digits and _, and starts with no digit")
    return text


def _one_of(options: Iterable[str]) -> AfterValidator:
    choices = list(options)

    def check(word: str) -> str:
        if word not in choices:
            raise ValueError(f"'{word[:60]}' is unknown. {suggest(word, choices)}")
        return word

    return AfterValidator(check)


def _rising(values: list[float]) -> list[float]:
    if sorted(set(values)) != values:
        raise ValueError("knots must be in rising order, without repeats")
    return values


def _parameter(value: Any) -> float | str:
    """A number, or the text of an expression."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected a number, but found {repr(value)[:60]}")
    if not abs(value) < 1e308:
        raise ValueError("expected a finite number")
    return float(value)


def _series(values: Any) -> list[float | str] | str:
    if isinstance(values, str):
        return values
    if not isinstance(values, list) or not 0 < len(values) <= MAX_SERIES:
        raise ValueError(f"expected a list in [ ] of 1 to {MAX_SERIES:,} numbers")
    return [_parameter(value) for value in values]


Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Count = Annotated[int, BeforeValidator(_whole), Field(ge=1, le=MAX_SAMPLES)]
Text = Annotated[str, Field(max_length=1000), AfterValidator(_printable)]
ColumnName = Annotated[Text, BeforeValidator(lambda v: str(v) if type(v) is int else v)]
Name = Annotated[str, AfterValidator(_name)]
Knots = Annotated[list[Finite], Field(min_length=1, max_length=MAX_KNOTS), AfterValidator(_rising)]
Parameter = Annotated[Any, AfterValidator(_parameter)]
Bound = Annotated[Any, AfterValidator(lambda v: v if v in (inf, -inf) else _parameter(v))]
Series = Annotated[Any, AfterValidator(_series)]
Coefficient = Annotated[Finite, Field(ge=-1, le=1)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)

    def refuse(self, keys: Iterable[str], reason: str) -> None:
        for key in keys:
            if key in self.model_fields_set and getattr(self, key) is not None:
                raise ValueError(f"{key} {reason}")


class CharacteristicSpec(Table):
    value: Parameter | None = None
    cdf: Annotated[Finite, Field(gt=0, lt=1)] | None = None


class LawSpec(Table):
    """Every other key is a parameter of the distribution."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Parameter] = Field(init=False)

    distribution: Text | None = None
    truncate: Annotated[list[Bound], Field(min_length=2, max_length=2)] | None = None
    shift: Parameter | None = None
    largest_of: Parameter | None = None
    smallest_of: Parameter | None = None
    characteristic: CharacteristicSpec | None = None
    values: Series | None = None
    probabilities: Series | None = None
    x: Series | None = None
    cdf: Series | None = None
    exceedance: Series | None = None
    interpolation: Annotated[str, _one_of(INTERPOLATIONS)] | None = None
    parts: Annotated[list["LawSpec"], Field(min_length=1, max_length=100)] | None = None

    @property
    def recipe(self) -> dict[str, Any]:
        return self.model_dump(
            include={*LawSpec.model_fields, *self.__pydantic_extra__}, exclude_none=True
        )

    @model_validator(mode="after")
    def _one_extreme(self) -> "LawSpec":
        if self.largest_of is not None:
            self.refuse(("smallest_of",), "and largest_of cannot both be given")
        return self


SERIES = ("values", "probabilities", "x", "cdf", "exceedance")  # lists, or columns of `data`


class VariableSpec(LawSpec):
    unit: Text = ""
    source: Text | None = None
    along: Name | None = None
    correlation_length: Positive | None = None
    tests: Count | None = None
    test_cost: Positive | None = None
    data: Text | None = None
    column: ColumnName | None = None
    censored: ColumnName | None = None
    left_censored: ColumnName | None = None
    failed: ColumnName | None = None
    count: ColumnName | None = None

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.__pydantic_extra__)

    @model_validator(mode="after")
    def _consistent(self) -> "VariableSpec":
        if self.along is None:
            self.refuse(("correlation_length",), "needs along")
        if self.data is None:
            self.refuse(("column", "censored", "left_censored", "failed", "count"), "needs data")
            named = (key for key in SERIES if isinstance(getattr(self, key), str))
            self.refuse(named, "must be a list in [ ], or with data, the name of a column")
        elif self.parameters:
            raise ValueError(f"give data or {next(iter(self.parameters))}, not both")
        return self


class CorrelationSpec(Table):
    between: Annotated[list[Text], Field(min_length=2, max_length=2)]
    pearson: Coefficient | None = None
    spearman: Coefficient | None = None
    kendall: Coefficient | None = None
    copula: Annotated[str, _one_of(("gaussian", *PAIR_FAMILIES))] | None = None
    rotate: Literal[0, 180] | None = None
    freedom: Annotated[Finite, Field(ge=1, le=1000)] | None = None

    @property
    def measure(self) -> str:
        return next(key for key in MEASURES if getattr(self, key) is not None)

    @model_validator(mode="after")
    def _consistent(self) -> "CorrelationSpec":
        if sum(getattr(self, key) is not None for key in MEASURES) != 1:
            raise ValueError("give either pearson or spearman or kendall")
        if self.copula in PAIR_FAMILIES:
            self.refuse(
                ("pearson",), f"does not fix a {self.copula} copula; give kendall or spearman"
            )
        else:
            self.refuse(("rotate",), "needs a copula such as gumbel or clayton")
        if (self.copula == "student") != (self.freedom is not None):
            raise ValueError("the student copula, and no other, needs freedom")
        return self


class OutputSpec(Table):
    pattern: Text
    file: Text | None = None
    along: Name | None = None


class UmbridgeSpec(Table):
    url: Text
    name: Text = "forward"
    outputs: list[Name] = []
    config: dict[str, JsonValue] = {}


SOLVERS = ("python", "command", "umbridge")
_SOLVER_OPTIONS = {
    "templates": ("command",),
    "outputs": ("command",),
    "timeout": ("command", "umbridge"),
    "files": ("command", "python"),
    "vectorized": ("python",),
    "array": ("python",),
}
_SOLVER_WORDS = {"python": "a python function", "command": "a command", "umbridge": "umbridge"}


class ModelSpec(Table):
    expression: str | None = None
    python: Text | Callable[..., Any] | None = None
    vectorized: bool = False
    array: bool = False
    umbridge: UmbridgeSpec | None = None
    command: (
        Annotated[list[Annotated[str, AfterValidator(_printable)]], Field(min_length=1)] | None
    ) = None
    templates: list[Text] = []
    files: list[Text] = []
    outputs: dict[Name, OutputSpec] = {}
    timeout: Annotated[Positive, Field(le=1e9)] | None = None
    on_error: Annotated[str, _one_of(("stop", "continue"))] = "stop"

    @property
    def solver(self) -> str | None:
        return next((key for key in SOLVERS if getattr(self, key) is not None), None)

    @property
    def has_solver(self) -> bool:
        return self.solver is not None

    @model_validator(mode="after")
    def _consistent(self) -> "ModelSpec":
        if len(given := [key for key in SOLVERS if getattr(self, key) is not None]) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, not both")
        for key, solvers in _SOLVER_OPTIONS.items():
            if self.solver not in solvers and getattr(self, key) is not False:
                kinds = " or ".join(_SOLVER_WORDS[own] for own in solvers)
                self.refuse((key,), f"applies only to {kinds}")
        return self


class AxisSpec(Table):
    start: Finite | None = Field(None, alias="from")
    to: Finite | None = None
    step: Positive = 1.0
    values: Annotated[list[Finite], Field(min_length=2, max_length=MAX_VARIABLES)] | None = None
    unit: Text = ""

    @property
    def positions(self) -> list[float]:
        start, to = self.start or 0.0, self.to or 0.0
        count = int(min((to - start) / self.step + 1 + 1e-9, MAX_VARIABLES + 1))
        return self.values or [float(f"{start + k * self.step:.12g}") for k in range(count)]

    @model_validator(mode="after")
    def _consistent(self) -> "AxisSpec":
        if self.values:
            self.refuse(("start", "to", "step"), "cannot be given with values")
        elif self.start is None or self.to is None:
            raise ValueError("give from and to, or values")
        if (
            not 2 <= len(self.positions) <= MAX_VARIABLES
            or sorted({*self.positions}) != self.positions
        ):
            raise ValueError(f"an axis has 2 to {MAX_VARIABLES:,} positions, in rising order")
        return self


class ObservationSpec(Table):
    holds: str | None = None
    measured: str | None = None
    value: Finite | None = None
    std: Positive | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> "ObservationSpec":
        if self.model_fields_set not in ({"holds"}, {"measured", "value", "std"}):
            raise ValueError("give holds alone; or measured with value and std")
        return self


class FailureSpec(Table):
    below: Finite | None = None
    above: Finite | None = None
    when: Annotated[str, Field(max_length=200_000)] | None = None
    target_index: Annotated[Finite, Field(ge=-10, le=30)] | None = None

    @model_validator(mode="after")
    def _one_side(self) -> "FailureSpec":
        if self.below is not None and self.above is not None:
            raise ValueError("give below or above, not both; for two limits use min() or abs()")
        return self


class MomentsSpec(Table):
    scheme: Annotated[str, _one_of(("auto", *SCHEMES, "none"))] = "auto"
    points: Annotated[Count, Field(ge=3, le=31)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "MomentsSpec":
        if self.scheme != "auto" and not self.scheme.startswith("zhao-ono"):
            self.refuse(("points",), "applies only to the zhao-ono schemes")
        if self.points and self.points % 2 == 0:
            raise ValueError("points must be odd")
        return self

    @property
    def chosen(self) -> str:
        """A number of points is a choice of zhao-ono."""
        return "zhao-ono" if self.scheme == "auto" and self.points else self.scheme


class SamplingSpec(Table):
    method: Annotated[str, _one_of((*ADAPTIVE_METHODS, *DESIGNS, "none"))] = "auto"
    budget: Count | None = None
    samples: Annotated[Count, Field(ge=2)] | None = None
    seed: Annotated[int, BeforeValidator(_whole), Field(ge=0, lt=2**63)] | None = None
    precision: Annotated[Positive, Field(lt=1)] | None = None
    strata: Annotated[str, _one_of(("equal-probability", "equal-interval"))] | None = None
    batch: Annotated[Count, Field(le=64)] | None = None
    weights: Literal["relative", "likelihood-ratio"] | None = None

    @property
    def chosen(self) -> str:
        """A number of samples is a choice of a fixed design."""
        return "sobol" if self.method == "auto" and self.samples else self.method

    @model_validator(mode="after")
    def _consistent(self) -> "SamplingSpec":
        for key, methods in OPTION_METHODS.items():
            if self.chosen not in methods:
                hint = "; use budget" if key == "samples" and self.method != "none" else ""
                self.refuse((key,), f"does not apply to the method '{self.chosen}'{hint}")
        return self


OPTION_METHODS = {
    "samples": tuple(DESIGNS),
    "precision": ("auto", "importance"),
    "strata": ("stratified",),
    "batch": ("auto", "surrogate"),
}


class RegionsSpec(Table):
    cdf: Knots | None = None
    x: dict[str, Knots] = {}

    @model_validator(mode="after")
    def _probabilities(self) -> "RegionsSpec":
        if self.cdf and not 1e-200 < self.cdf[0] <= self.cdf[-1] < 1:
            raise ValueError("cdf values must lie between 0 and 1, ends excluded")
        return self


class FormSpec(Table):
    enabled: bool = True
    max_iterations: Annotated[Count, Field(le=1000)] = 50
    order: Literal[1, 2] | None = None


class IndicesSpec(Table):
    enabled: bool = True


class ReportSpec(Table):
    max_rows: Annotated[Count, Field(ge=100)] | None = None
    quantiles: Annotated[
        list[Annotated[Positive, Field(lt=1)]], Field(min_length=1, max_length=MAX_KNOTS)
    ] = [0.01, 0.05, 0.5, 0.95, 0.99]


class StudySpec(Table):
    title: Text = ""
    variables: Annotated[dict[Name, VariableSpec], Field(max_length=MAX_VARIABLES)] = {}
    axes: Annotated[dict[Name, AxisSpec], Field(max_length=1)] = {}
    observations: Annotated[list[ObservationSpec], Field(max_length=MAX_MODES)] = []
    constants: dict[Name, Finite] = {}
    correlations: list[CorrelationSpec] = []
    model: ModelSpec | None = None
    modes: Annotated[dict[Name, str], Field(max_length=MAX_MODES)] = {}
    failure: FailureSpec = Field(default_factory=FailureSpec)
    moments: MomentsSpec = Field(default_factory=MomentsSpec)
    sampling: SamplingSpec = Field(default_factory=SamplingSpec)
    regions: RegionsSpec = Field(default_factory=RegionsSpec)
    form: FormSpec | None = None
    indices: IndicesSpec | None = None
    report: ReportSpec = Field(default_factory=ReportSpec)
