"""What a study may say: one class for each of its tables. docs/study-file.md explains the keys.

A journal holds a digest of a study's dump, so the names, order and defaults of fields are fixed.
"""

from collections.abc import Callable, Iterable
from math import inf
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, JsonValue, model_validator

from pemsens.core.runs import MAX_ENTRIES
from pemsens.inputs.pair_copulas import PAIR_FAMILIES
from pemsens.inputs.tabulated import INTERPOLATIONS
from pemsens.pem.schemes import SCHEMES
from pemsens.sampling.designs.table import DESIGNS
from pemsens.study.field_types import (
    FIT,
    MAX_KNOTS,
    Bound,
    Coefficient,
    CoefficientOrFit,
    ColumnName,
    Confidence,
    Count,
    Finite,
    KindName,
    Knots,
    LevelOrBest,
    LimitValues,
    Name,
    NumberOrNumbers,
    Parameter,
    Positive,
    Printable,
    Records,
    Seed,
    Series,
    Text,
    TextOrTexts,
    one_of,
)

MAX_VARIABLES = 10_000  # numbers in a run, so each position of a variable along the axis counts
MAX_MODES = 300  # each has its own search, in which all are worked out
MAX_BETWEEN = 300  # variables in one entry of [[correlations]], whose pairs number 45,000
MAX_KINDS = 100  # of test
MEASURES = ("pearson", "spearman", "kendall")  # of correlation
ADAPTIVE_METHODS = ("auto", "importance", "subset", "surrogate")


class StrictSpec(BaseModel):
    """A table of a study, which takes no unknown key and converts no text into a number."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)

    def refuse(self, keys: Iterable[str], reason: str) -> None:
        """Raise if the study gives any of these keys. `reason` follows the key in the message."""
        for key in keys:
            if key in self.model_fields_set and getattr(self, key) is not None:
                raise ValueError(f"{key} {reason}")


class CharacteristicSpec(StrictSpec):
    """A variable's characteristic value, by its `value`, by its `cdf`, or by both."""

    value: Parameter | None = None
    cdf: Annotated[Finite, Field(gt=0, lt=1)] | None = None


class DistributionSpec(StrictSpec):
    """A distribution. Every key that is not listed here is one of its parameters."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Bound] = Field(init=False)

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
    interpolation: Annotated[str, one_of(INTERPOLATIONS)] | None = None
    parts: Annotated[list["DistributionSpec"], Field(min_length=1, max_length=100)] | None = None

    @property
    def recipe(self) -> dict[str, Any]:
        """The keys that define the distribution, with any expressions still as text."""
        return self.model_dump(
            include={*DistributionSpec.model_fields, *self.__pydantic_extra__}, exclude_none=True
        )

    @model_validator(mode="after")
    def _suits_its_family(self) -> "DistributionSpec":
        infinite = {key for key, value in self.__pydantic_extra__.items() if value in (inf, -inf)}
        if (self.distribution or "").startswith("scipy."):  # whose shapes may be open ends
            infinite &= {"loc", "scale"}
        if infinite:
            raise ValueError(f"{min(infinite)}: expected a finite number")
        if self.largest_of is not None:
            self.refuse(("smallest_of",), "and largest_of cannot both be given")
        return self


SERIES = ("values", "probabilities", "x", "cdf", "exceedance")  # lists, or columns of `data`


# The keys that say how to read a variable's data. So does `upper`, which is otherwise a parameter.
READING_KEYS = ("column", "censored", "left_censored", "failed", "count", "rounded_to", "missing")


class PriorSpec(StrictSpec):
    """A variable's `prior`. Every key that is not listed here is a parameter of its family."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Finite] = Field(init=False)

    distribution: Text | None = None
    tests: Count | None = None
    spread_tests: Annotated[float, Field(ge=0)] | None = None

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.__pydantic_extra__)


class VariableSpec(DistributionSpec):
    """An entry of [variables]: a distribution, or the `data` that gives one, and its notes."""

    unit: Text = ""
    source: Text | None = None
    along: Name | None = None
    correlation_length: Positive | None = None
    tests: Count | None = None
    test_cost: Positive | None = None
    prior: PriorSpec | None = None
    data: TextOrTexts | None = None
    column: ColumnName | None = None
    censored: ColumnName | None = None
    left_censored: ColumnName | None = None
    failed: ColumnName | None = None
    count: ColumnName | None = None
    rounded_to: Positive | None = None
    missing: NumberOrNumbers | None = None
    history: Text | None = None
    records: Records | None = None

    @property
    def prior_tests(self) -> float:
        """How many earlier tests its prior counts as."""
        return (self.prior.tests or 0) if self.prior else 0

    @property
    def files(self) -> list[str]:
        """The files of its `data`."""
        return [self.data] if isinstance(self.data, str) else list(self.data or ())

    @property
    def parameters(self) -> dict[str, Any]:
        """The distribution's parameters, such as mean and std."""
        return dict(self.__pydantic_extra__)

    @model_validator(mode="after")
    def _consistent(self) -> "VariableSpec":
        if self.along is None:
            self.refuse(("correlation_length",), "needs along")
        if self.history is not None:
            allowed = {"history", "records", "column", "missing", "unit", "source"}
            others = sorted({*self.model_fields_set, *self.parameters} - allowed)
            self.refuse(others, "cannot be given with history, whose rows are the distribution")
            return self
        self.refuse(("records",), "needs history: a name that the variables drawn with it share")
        if self.data is None:
            self.refuse(READING_KEYS, "needs data")
            if self.tests is None:
                self.refuse(("prior",), "needs data, or tests: how many the distribution rests on")
            named = (key for key in SERIES if isinstance(getattr(self, key), str))
            self.refuse(named, "must be a list in [ ], or with data, the name of a column")
        elif stated := [key for key in self.parameters if key != "upper"]:
            raise ValueError(f"give data or {stated[0]}, not both")
        return self


class LabTestSpec(StrictSpec):
    """An entry of [tests]: a kind of test as a lab sells it."""

    measures: TextOrTexts
    cost: Positive
    most: Count | None = None
    stop_at: LevelOrBest | None = None
    cost_per_unit: Positive | None = None
    error: Positive | None = None

    @property
    def inputs(self) -> tuple[str, ...]:
        """The variables that it `measures`."""
        return (self.measures,) if isinstance(self.measures, str) else tuple(self.measures)

    @property
    def is_exact(self) -> bool:
        """Whether it runs to the end, and has no error."""
        return self.stop_at is None and self.error is None

    @model_validator(mode="after")
    def _consistent(self) -> "LabTestSpec":
        if len(set(self.inputs)) < len(self.inputs):
            raise ValueError("measures names a variable twice")
        if len(self.inputs) > 1:
            self.refuse(("stop_at", "error"), "is for a test that measures one variable")
        if self.stop_at is None:
            self.refuse(("cost_per_unit",), "needs stop_at, since a test could cost without end")
        return self


class CorrelationSpec(StrictSpec):
    """An entry of [[correlations]]: one coefficient for every pair of some variables."""

    between: Annotated[list[Text], Field(min_length=2, max_length=MAX_BETWEEN)]
    pearson: CoefficientOrFit | None = None
    spearman: Coefficient | None = None
    kendall: Coefficient | None = None
    copula: Annotated[str, one_of(("gaussian", *PAIR_FAMILIES))] | None = None
    rotate: Literal[0, 180] | None = None
    freedom: Annotated[Finite, Field(ge=1, le=1000)] | None = None
    specimens: Annotated[Count, Field(ge=4)] | None = None

    @property
    def measure(self) -> str:
        """Which of MEASURES is given."""
        return next(key for key in MEASURES if getattr(self, key) is not None)

    @model_validator(mode="after")
    def _consistent(self) -> "CorrelationSpec":
        if sum(getattr(self, key) is not None for key in MEASURES) != 1:
            raise ValueError("give either pearson or spearman or kendall")
        if len(self.between) > 2:
            if self.pearson == FIT or self.copula in PAIR_FAMILIES:
                raise ValueError("a fit, and any copula but the gaussian, is between two variables")
            self.refuse(("specimens",), "is given for one pair at a time")
        if self.pearson == FIT:
            self.refuse(("specimens",), "is counted from the data, so leave it out")
        if self.copula in PAIR_FAMILIES:
            self.refuse(
                ("pearson",), f"does not fix a {self.copula} copula; give kendall or spearman"
            )
            self.refuse(("specimens",), "needs the gaussian copula")
        else:
            self.refuse(("rotate",), "needs a copula such as gumbel or clayton")
        if (self.copula == "student") != (self.freedom is not None):
            raise ValueError("the student copula, and no other, needs freedom")
        return self


class OutputSpec(StrictSpec):
    """An entry of [model.outputs]: where to find one output of a program."""

    pattern: Text
    file: Text | None = None
    along: Name | None = None
    array: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> "OutputSpec":
        if self.array:
            self.refuse(("along",), "already takes every match, so leave out array")
        return self


class UmbridgeSpec(StrictSpec):
    """[model.umbridge]: a model on an UM-Bridge server."""

    url: Text
    name: Text = "forward"
    outputs: list[Name] = []
    arrays: list[Name] = []
    config: dict[str, JsonValue] = {}


SOLVERS = ("python", "command", "umbridge")
# The solvers that each option of [model] applies to.
_SOLVER_OPTIONS = {
    "templates": ("command",),
    "outputs": ("command",),
    "timeout": ("command", "umbridge"),
    "files": ("command", "python"),
    "vectorized": ("python",),
    "array": ("python",),
}
_SOLVER_WORDS = {"python": "a python function", "command": "a command", "umbridge": "umbridge"}


class ModelSpec(StrictSpec):
    """[model]: an expression, a solver, or an expression of a solver's outputs."""

    expression: str | None = None
    python: Text | Callable[..., Any] | None = None
    vectorized: bool = False
    array: bool = False
    umbridge: UmbridgeSpec | None = None
    command: Annotated[list[Printable], Field(min_length=1)] | None = None
    templates: list[Text] = []
    files: list[Text] = []
    outputs: dict[Name, OutputSpec] = {}
    timeout: Annotated[Positive, Field(le=1e9)] | None = None
    on_error: Annotated[str, one_of(("stop", "continue", "failure"))] = "stop"
    stochastic: bool = False
    version: Text | None = None

    @property
    def solver(self) -> str | None:
        """Which of SOLVERS is given, if any."""
        return next((key for key in SOLVERS if getattr(self, key) is not None), None)

    @property
    def has_solver(self) -> bool:
        return self.solver is not None

    @model_validator(mode="after")
    def _consistent(self) -> "ModelSpec":
        given = [key for key in SOLVERS if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, not both")
        for key, solvers in _SOLVER_OPTIONS.items():
            if self.solver not in solvers and getattr(self, key) is not False:
                kinds = " or ".join(_SOLVER_WORDS[solver] for solver in solvers)
                self.refuse((key,), f"applies only to {kinds}")
        return self


class AxisSpec(StrictSpec):
    """An entry of [axes]: positions in equal steps, or a list of them."""

    start: Finite | None = Field(None, alias="from")
    to: Finite | None = None
    step: Positive = 1.0
    values: Annotated[list[Finite], Field(min_length=2, max_length=MAX_VARIABLES)] | None = None
    unit: Text = ""

    @property
    def positions(self) -> list[float]:
        """The positions. Too long a range is cut off one past the limit, for validation to see."""
        if self.values:
            return self.values
        start, to = self.start or 0.0, self.to or 0.0
        # Rounding must neither lose the last position, nor turn 0.3 into 0.30000000000000004.
        count = int(min((to - start) / self.step + 1 + 1e-9, MAX_VARIABLES + 1))
        return [float(f"{start + k * self.step:.12g}") for k in range(count)]

    @model_validator(mode="after")
    def _consistent(self) -> "AxisSpec":
        if self.values:
            self.refuse(("start", "to", "step"), "cannot be given with values")
        elif self.start is None or self.to is None:
            raise ValueError("give from and to, or values")
        positions = self.positions
        if not 2 <= len(positions) <= MAX_VARIABLES or sorted(set(positions)) != positions:
            raise ValueError(f"an axis has 2 to {MAX_VARIABLES:,} positions, in rising order")
        return self


class ObservationSpec(StrictSpec):
    """An entry of [[observations]]: a comparison that holds, or a measurement with its error."""

    holds: str | None = None
    measured: str | None = None
    value: Finite | None = None
    std: Positive | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> "ObservationSpec":
        if self.model_fields_set not in ({"holds"}, {"measured", "value", "std"}):
            raise ValueError("give holds alone; or measured with value and std")
        return self


class LimitSpec(StrictSpec):
    """An entry of [limits]: on each side a number, a list, or a column of `data`."""

    lower: LimitValues | None = None
    upper: LimitValues | None = None
    data: Text | None = None
    labels: Annotated[list[Text], Field(max_length=MAX_ENTRIES)] | None = None

    @property
    def bounds(self) -> dict[str, Any]:
        """The limit on each side that has one."""
        return self.model_dump(exclude={"data", "labels"}, exclude_none=True)

    @model_validator(mode="after")
    def _consistent(self) -> "LimitSpec":
        if self.data is not None:
            return self
        named = (side for side, bound in self.bounds.items() if isinstance(bound, str))
        self.refuse(named, "must be a number or a list; or with data, the name of a column")
        if not self.bounds:
            raise ValueError("give lower, upper or both")
        lower, upper = self.bounds.get("lower", -inf), self.bounds.get("upper", inf)
        if np.ndim(lower) and np.ndim(upper) and len(lower) != len(upper):
            raise ValueError(f"lower lists {len(lower):,} limit(s), and upper {len(upper):,}")
        if np.any(crossed := np.greater_equal(lower, upper)):
            entry = f", and in entry {crossed.argmax() + 1} it is not" if crossed.ndim else ""
            raise ValueError(f"lower must be less than upper{entry}")
        return self


class LossSpec(StrictSpec):
    """[loss]: how bad a run is, and the levels of its CDF at which to give the shortfall."""

    expression: str
    unit: Text = ""
    levels: Annotated[list[Annotated[Positive, Field(lt=1)]], Field(max_length=MAX_KNOTS)] = []


class FailureSpec(StrictSpec):
    """[failure]: a threshold on the response, or how the modes combine; and how β is judged."""

    below: Finite | None = None
    above: Finite | None = None
    when: Annotated[str, Field(max_length=200_000)] | None = None
    target_index: Annotated[Finite, Field(ge=-10, le=30)] | None = None
    judge_by: Annotated[str, one_of(("predictive", "confidence", "fitted"))] = "predictive"
    confidence: Confidence = 0.95

    @model_validator(mode="after")
    def _one_side(self) -> "FailureSpec":
        if self.below is not None and self.above is not None:
            raise ValueError("give below or above, not both; for two limits use min() or abs()")
        return self


class MomentsSpec(StrictSpec):
    """[moments]: the point-estimate scheme."""

    scheme: Annotated[str, one_of(("auto", *SCHEMES, "none"))] = "auto"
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
        """The scheme in force. Giving only a number of points chooses zhao-ono."""
        return "zhao-ono" if self.scheme == "auto" and self.points else self.scheme


class SamplingSpec(StrictSpec):
    """[sampling]: the method, its budget and its options."""

    method: Annotated[str, one_of((*ADAPTIVE_METHODS, *DESIGNS, "none"))] = "auto"
    budget: Count | None = None
    samples: Annotated[Count, Field(ge=2)] | None = None
    seed: Seed | None = None
    precision: Annotated[Positive, Field(lt=1)] | None = None
    strata: Annotated[str, one_of(("equal-probability", "equal-interval"))] | None = None
    batch: Annotated[Count, Field(le=64)] | None = None
    weights: Literal["relative", "likelihood-ratio"] | None = None

    @property
    def chosen(self) -> str:
        """The method in force. Giving only a number of samples chooses a Sobol' design."""
        return "sobol" if self.method == "auto" and self.samples else self.method

    @model_validator(mode="after")
    def _consistent(self) -> "SamplingSpec":
        for key, methods in OPTION_METHODS.items():
            if self.chosen not in methods:
                hint = "; use budget" if key == "samples" and self.method != "none" else ""
                self.refuse((key,), f"does not apply to the method '{self.chosen}'{hint}")
        return self


# The methods that each option of [sampling] applies to.
OPTION_METHODS = {
    "samples": tuple(DESIGNS),
    "precision": ("auto", "importance"),
    "strata": ("stratified",),
    "batch": ("auto", "surrogate"),
}


class RegionsSpec(StrictSpec):
    """[regions]: knots as CDF values for every input, or in its units for a named one."""

    cdf: Knots | None = None
    x: dict[str, Knots] = {}

    @model_validator(mode="after")
    def _probabilities(self) -> "RegionsSpec":
        if self.cdf and not 1e-200 < self.cdf[0] <= self.cdf[-1] < 1:
            raise ValueError("cdf values must lie between 0 and 1, ends excluded")
        return self


class FormSpec(StrictSpec):
    """[form]: the first-order reliability method, and its second-order correction."""

    enabled: bool = True
    max_iterations: Annotated[Count, Field(le=1000)] = 50
    order: Literal[1, 2] | None = None


class IndicesSpec(StrictSpec):
    """[indices]: spend calls on total Sobol' indices."""

    enabled: bool = True


class ReportSpec(StrictSpec):
    """[report]: how many rows to keep, and which quantiles to give."""

    max_rows: Annotated[Count, Field(ge=100)] | None = None
    quantiles: Annotated[
        list[Annotated[Positive, Field(lt=1)]], Field(min_length=1, max_length=MAX_KNOTS)
    ] = [0.01, 0.05, 0.5, 0.95, 0.99]


class FitSpec(StrictSpec):
    """The numbers that `pemsens.fit` takes."""

    rounded_to: Positive | None = None
    missing: NumberOrNumbers | None = None
    cdf: Annotated[
        list[Annotated[Positive, Field(lt=1)]], Field(min_length=1, max_length=MAX_KNOTS)
    ]
    confidence: Confidence


class StudySpec(StrictSpec):
    """A whole study."""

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
    tests: Annotated[dict[KindName, LabTestSpec], Field(max_length=MAX_KINDS)] = {}
    limits: Annotated[dict[Name, LimitSpec], Field(max_length=MAX_MODES)] = {}
    loss: LossSpec | None = None

    @property
    def data_files(self) -> list[tuple[str, str]]:
        """The dotted key and the name of each table that is still to be read."""
        files = [(f"limits.{name}.data", limit.data) for name, limit in self.limits.items()]
        for name, variable in self.variables.items():
            files += [(f"variables.{name}.data", file) for file in variable.files]
            if variable.records is None:
                files.append((f"variables.{name}.history", variable.history))
        return [(key, file) for key, file in files if file is not None]

    def defines(self, name: str) -> bool:
        """Whether the name is that of a variable, a constant or the axis."""
        return name in self.variables or name in self.constants or name in self.axes
