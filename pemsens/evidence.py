"""What the runs of a model established, apart from any question that is later put to them."""

from dataclasses import dataclass

from pydantic import ConfigDict, Field

from pemsens.core.events import Event, alternatives, mode_failure
from pemsens.core.records import (
    Doubt,
    Form,
    Indices,
    Moments,
    Record,
    Strategy,
    Surrogate,
    Weighting,
)
from pemsens.core.runs import Runs
from pemsens.estimators.replicates import Replicates
from pemsens.study.question import Question


class SamplingInformation(Record):
    """How the weighted rows came about.

    Attributes
    ----------
    method, strategy, steps
        What made the rows; the strategy that was chosen, which a table lacks; and what it did.
    aimed, sought
        Whether they were aimed at the failure that was asked about, and at which modes besides.
    ruled_out
        A sentence on how small a way of failing could have escaped the search.
    output_errors
        A surrogate's root-mean-square error for each named output, in their order.
    block_size
        How many rows typically depend on each other.
    unseen
        The failure probability that lies, or may well lie, where the rows cannot show it.
    confirmed
        The interval that real samples gave P_f, as factors on a surrogate's prediction of it.
    noise
        The standard deviation of the model's numerical noise, where some was found.
    """

    method: str
    weighting: Weighting
    strategy: Strategy | None = None
    aimed: bool = False
    sought: tuple[str, ...] = ()
    steps: tuple[str, ...] = ()
    ruled_out: str | None = None
    surrogate: Surrogate | None = None
    output_errors: tuple[float, ...] = ()
    block_size: float = 1.0
    unseen: float = 0.0
    confirmed: tuple[float, ...] = ()
    noise: float | None = None


class TailProbe(Record):
    """What runs in the tail found wrong with P_f from moments."""

    findings: tuple[str, ...] = ()


class MarginInformation(Record):
    """What the point estimates and FORM found for one mode's margin."""

    moments: Moments | None = None
    form: Form | None = None
    doubts: tuple[Doubt, ...] = ()


class RunInformation(Record):
    """The calls that were paid, and what the stages concluded as they made them."""

    model_config = ConfigDict(populate_by_name=True)

    model_calls: int
    reused_calls: int = 0
    failed_because: str | None = None  # the usual reason, if runs failed
    seed: int | None = None
    budget: int | None = None
    # Reports store it under the name that it had in the first release of format 2.
    sampling: SamplingInformation | None = Field(default=None, alias="draw")
    moments: Moments | None = None
    tail_probe: TailProbe | None = None
    form: Form | None = None
    modes: dict[str, MarginInformation] = Field(default_factory=dict)
    total_indices: dict[str, Indices] = Field(default_factory=dict)
    model_arguments: tuple[str, ...] | None = None  # all that a function could take, if known
    table_options: dict[str, str] = Field(default_factory=dict)  # as `analyze` was given them
    doubts: tuple[Doubt, ...] = ()

    @property
    def sampling_calls(self) -> int:
        """The calls that were not the point estimates' or FORM's."""
        margins: list[RunInformation | MarginInformation] = [self, *self.modes.values()]
        # One scheme's calls serve every margin, while each has its own FORM.
        scheme = max(
            (margin.moments.model_calls for margin in margins if margin.moments), default=0
        )
        form = sum(margin.form.model_calls for margin in margins if margin.form)
        return self.model_calls - scheme - form


@dataclass(frozen=True, eq=False)
class Evidence:
    """The runs of a study, and what is known about them. It never changes once it is made.

    `asked` is the question that they were made for, with the distribution that they were drawn
    from. `sums` answer that question from every sample, where `rows` may keep only some.

    If inputs rest on tests, `predictive` may hold a second sample: only its weighted rows, whose
    weights are for the `PredictiveDistribution` of the question that was asked.
    """

    asked: Question
    rows: Runs
    information: RunInformation
    sums: Replicates | None = None
    predictive: "Evidence | None" = None

    def sums_for(self, question: Question) -> Replicates | None:
        """The stored sums, if they answer this question. They take no account of observations."""
        return self.sums if question.same_as(self.asked.prior) else None

    def sought(self, question: Question, event: Event | None = None) -> bool:
        """Whether the rows looked for every way in which the question, or this event, can fail."""
        sampling = self.information.sampling
        asked = self.asked
        event = event or question.event
        if not (sampling and sampling.aimed):
            return True
        if event.counts_failed_runs and not asked.event.counts_failed_runs:
            return False  # nothing was aimed at where the model gives no result
        whole = {
            mode_failure(name): mode_failure(of) for name, of in question.responses.entries.items()
        }
        wanted = {whole.get(way, way) for way in alternatives(event)}  # type: ignore[arg-type]
        covered: set[Event] = {mode_failure(name) for name in sampling.sought}
        # Every entry that is not far rarer than the likeliest had samples aimed at it.
        covered |= alternatives(asked.event) & {*map(mode_failure, asked.responses.limits)}
        if alternatives(asked.event) <= wanted:  # a part alone may have been too rare to get rows
            covered |= alternatives(asked.event)
        quantities = {key for way in wanted for key in way.quantities}
        return wanted <= covered and question.responses.same_as(asked.responses, quantities)
