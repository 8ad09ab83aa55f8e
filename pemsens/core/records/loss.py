"""Records of the loss: how bad a run is, where P_f only says how often one fails."""

from pemsens.core.records.base import Number, Numbers, Record


class LossLevel(Record):
    """The quantile of the loss at one level of its `cdf`, and the mean of the worst 1 − cdf.

    That mean is the `shortfall`, or conditional value at risk. Both are None if too few samples lie
    in that tail, and so is the end of an interval that lies beyond the samples.
    """

    cdf: float
    value: Number = None
    interval: Numbers | None = None
    shortfall: Number = None
    shortfall_interval: Numbers | None = None


class Loss(Record):
    """The mean of the loss over all runs and over those that fail, and its worst levels.

    Attributes
    ----------
    mean, standard_error, interval
        They are None if no sample had a loss.
    doubts
        The codes of the warnings that undermine these figures.
    """

    unit: str = ""
    mean: Number = None
    standard_error: Number = None
    interval: Numbers | None = None
    given_failure: Number = None
    given_failure_interval: Numbers | None = None
    levels: tuple[LossLevel, ...] = ()
    doubts: tuple[str, ...] = ()
