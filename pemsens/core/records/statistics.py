"""Records of the response's moments and quantiles, and of the sampling behind them."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from pemsens.core.records.base import Number, Numbers, Record

# What the weights of samples mean:
# - "independent": plain random samples.
# - "designed": weights whose expected sum is 1, in groups of equal standing.
# - "relative": weights known only up to a factor.
Weighting = Literal["independent", "designed", "relative"]


class _ByMoment(dict[str, Any]):
    """A dictionary by the names of moments, which are also its attributes, as in a record."""

    def __getattr__(self, name: str) -> Any:
        if name not in self and name not in ("mean", "std", "skewness", "kurtosis"):
            raise AttributeError(name)
        return self.get(name)


_NO_ERRORS = Field(default_factory=_ByMoment)
StandardErrors = Annotated[dict[str, Number], AfterValidator(_ByMoment)]


class Moments(Record):
    """The first four moments of the response, or of a mode's margin.

    Attributes
    ----------
    scheme, model_calls
        The point-estimate scheme and the calls that it took; or "samples" or "predictions".
    kurtosis
        It is 3 for a normal variable.
    unstable
        The names of the moments that a heavy tail keeps from settling.
    variance_share
        Each input's share of the variance. Correlated inputs' common variance goes to the one that
        comes first in the study.
    steps
        What the automatic choice of a scheme did, in sentences.
    """

    scheme: str
    model_calls: int
    mean: Number = None
    std: Number = None
    skewness: Number = None
    kurtosis: Number = None
    unstable: tuple[str, ...] = ()
    variance_share: dict[str, Number] | None = None
    steps: tuple[str, ...] = ()


class Convergence(Record):
    """The history of the sampled estimates. Each field has an entry for each count of samples.

    Attributes
    ----------
    samples
        The number of samples so far.
    failure_probability, lower, upper
        P_f, and the ends of its interval.
    mean, std
        The moments of the response. They are empty if there is no response.
    """

    samples: Numbers
    failure_probability: Numbers
    lower: Numbers
    upper: Numbers
    mean: Numbers = ()
    std: Numbers = ()


class Quantile(Record):
    """The `value` of a quantity at which its distribution function reaches `cdf`.

    The value, or an end of its `interval`, is None where the samples do not reach it.
    """

    cdf: float
    value: Number = None
    interval: Numbers


class Strategy(Record):
    """The sampling strategy that was chosen for a study and its budget, and the reasons for it."""

    name: str
    reasons: tuple[str, ...] = ()


class Sampling(Record):
    """How the samples were drawn, and the statistics of the response that they give.

    Attributes
    ----------
    method, strategy
        The sampling method that was used, and the strategy that led to it.
    model_calls, seed, budget
        The calls that sampling took, its random seed, and the most calls that were allowed.
    weighting
        What the samples' weights mean: see `Weighting`.
    samples, stored_samples
        How many samples the estimates rest on, and how many of them the report keeps.
    failures, effective_failures
        How many samples failed, and how many failures of equal weight they are worth.
    failed_runs
        How many samples gave no result; or, behind a surrogate's predictions, how many real runs.
    failed_because
        The usual reason why runs gave no result, if the model gave one.
    standard_error
        That of each moment, by the moment's name.
    unstable
        The names of the moments that a heavy tail keeps from settling.
    steps
        What the method did, in sentences.
    ruled_out
        A sentence on how small a way of failing could have escaped the search.
    noise
        The standard deviation of the model's numerical noise, where some was found.
    """

    method: str
    strategy: Strategy | None = None
    model_calls: int
    seed: int | None = None
    budget: int | None = None
    weighting: Weighting
    samples: int
    stored_samples: int
    failures: int
    effective_failures: Number = None
    failed_runs: int = 0
    failed_because: str | None = None
    mean: Number = None
    std: Number = None
    skewness: Number = None
    kurtosis: Number = None
    standard_error: StandardErrors = _NO_ERRORS
    unstable: tuple[str, ...] = ()
    quantiles: tuple[Quantile, ...] = ()
    convergence: Convergence | None = None
    steps: tuple[str, ...] = ()
    ruled_out: str | None = None
    noise: Number = None


class Output(Record):
    """The moments and quantiles of one named output of a model.

    Attributes
    ----------
    source
        "samples", "predictions", or a point-estimate scheme, which gives no standard errors.
    standard_error
        That of each moment, by the moment's name.
    unstable
        The names of the moments that a heavy tail keeps from settling.
    """

    source: str
    mean: Number = None
    std: Number = None
    skewness: Number = None
    kurtosis: Number = None
    standard_error: StandardErrors = _NO_ERRORS
    unstable: tuple[str, ...] = ()
    quantiles: tuple[Quantile, ...] = ()


class Surrogate(Record):
    """How well the surrogate approximates the model.

    Attributes
    ----------
    training_runs
        The number of real runs that it was fitted to.
    cross_validation_error
        Its leave-one-out error relative to the spread of the margin, for the worst of its fits.
    settled
        Whether its remaining uncertainty had ceased to matter to P_f when training ended.
    """

    training_runs: int
    cross_validation_error: Number = None
    settled: bool
