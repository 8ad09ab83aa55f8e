"""Records of array outputs, in which each list has a number for every entry."""

from pydantic import Field

from pemsens.core.records.base import Number, Numbers, Record
from pemsens.core.records.failure import Profile


class EntryQuantiles(Record):
    """Each entry's quantile at one level of the `cdf`, and from samples, its 95% interval."""

    cdf: float
    value: Numbers
    lower: Numbers = ()
    upper: Numbers = ()


class InputRange(Record):
    """The range of one input in which the failures of an entry gather most.

    Attributes
    ----------
    lower, upper
        Its ends, in the input's `unit`. An open end is None.
    failure_share, probability
        Its share of the entry's failures, and the probability that the input lands in it.
    """

    input: str
    unit: str = ""
    lower: Number = None
    upper: Number = None
    failure_share: float
    probability: float


class Violation(Record):
    """One of the few entries of an array that are likeliest to reach a limit.

    Attributes
    ----------
    entry, number
        Its name as `failure.when` takes it, such as V[3] or V["bus 3"]; and its number, from 1.
    side, limit
        "below" or "above", and the limit on that side.
    behind
        It is None without samples, and if no input stands out from their noise.
    """

    entry: str
    number: int
    side: str
    limit: float
    probability: float
    interval: Numbers | None = None
    share: Number = None
    behind: InputRange | None = None


class ArrayOutput(Record):
    """The distribution of every entry of an array, and how likely each is to reach its limits.

    Attributes
    ----------
    labels
        Those that the model gave, or else the entries' numbers.
    source
        "samples", or a point-estimate scheme. A scheme's quantiles and probabilities come from the
        Cornish–Fisher expansion, and nothing checks them.
    standard_error
        That of each moment, by the moment's name.
    lower_limit, upper_limit
        They are empty for a side without limits, and None for an entry without one.
    below, above
        The probability of reaching each. An entry too rare to resolve has only a bound: `upper`.
    share
        The probability that the entry is at a limit, given that the system fails.
    likeliest
        The entries that are likeliest to reach a limit, in order.
    doubts
        The codes of the warnings that undermine the probabilities.
    """

    labels: tuple[str, ...]
    source: str
    mean: Numbers
    std: Numbers
    skewness: Numbers
    kurtosis: Numbers
    standard_error: dict[str, Numbers] = Field(default={})
    quantiles: tuple[EntryQuantiles, ...] = ()
    lower_limit: Numbers = ()
    upper_limit: Numbers = ()
    below: Profile | None = None
    above: Profile | None = None
    share: Numbers = ()
    likeliest: tuple[Violation, ...] = ()
    doubts: tuple[str, ...] = ()
