"""The judged figure and the other figures of limited data, in sentences and as a table."""

from scipy.special import ndtr

from pemsens.core.records import Bound, Failure, LimitedData, LimitedInput, judged_figure
from pemsens.errors import listing
from pemsens.result.findings import Findings
from pemsens.result.numbers import MISSING, answer, number, percent, probability

MOST_NAMED = 3  # inputs, in the sentence that leads


def is_judged(failure: Failure | None, limited: LimitedData | None) -> bool:
    """Whether one of the figures of limited data is the judged one."""
    return judged_figure(failure, limited) is not failure


def judged_answer(failure: Failure | None, limited: LimitedData | None) -> str:
    """The judged figure, which is the fitted P_f unless limited data are allowed for."""
    if failure and failure.judged_by == "confidence" and limited and limited.bound:
        return _bound(limited.bound)
    return answer(judged_figure(failure, limited))


def allowance(failure: Failure | None, limited: LimitedData | None) -> str:
    """The clause that says which tests the judged figure allows for, if it does for any."""
    return f", allowing for {_tests(limited)}" if limited and is_judged(failure, limited) else ""


def _tests(limited: LimitedData) -> str:
    inputs = {name: one for name, one in limited.inputs.items() if one.families}
    if len(inputs) > MOST_NAMED:
        return f"the limited tests of {len(inputs):,} inputs"
    return "only " + " and ".join(
        f"{_count(one)} test{'s' if one.tests + one.prior_tests > 1 else ''} of {name}"
        for name, one in inputs.items()
    )


def _count(tested: LimitedInput) -> str:
    """The number of tests, with those of any prior."""
    return f"{tested.tests:,}" + (f" + {tested.prior_tests:,g} prior" if tested.prior_tests else "")


def _confidence(bound: Bound) -> str:
    return f"{100 * bound.confidence:g}% confidence"


def _bound(bound: Bound) -> str:
    if bound.probability is None:
        assert bound.interval
        return f"P_f < {probability(bound.interval[1])} with {_confidence(bound)}"
    index = f"β ≥ {bound.reliability_index:.2f}"
    return f"P_f ≤ {probability(bound.probability)} ({index}) with {_confidence(bound)}"


def why_undecided(failure: Failure, limited: LimitedData | None) -> str | None:
    """What keeps limited data from deciding a target, unless that is the sampling's error."""
    if not limited or failure.judged_by in (None, "fitted"):
        return None
    if lacking := [name for name, one in limited.inputs.items() if not one.families]:
        if limited.predictive:
            return f", since the tests of {listing(lacking)} could not be allowed for."
        return ", since its limited data could not be allowed for."
    figure = judged_figure(failure, limited)
    assert figure and failure.target_index is not None
    if figure.doubts:
        return f", since P_f is in doubt ({listing(figure.doubts)})."
    if figure.interval and (figure.interval[0] or 0) > ndtr(-failure.target_index):
        return ": the tests so far do not show that it is met, and more tests could settle it."
    return None


def notes(result: Findings) -> list[str]:
    """The figures that the lead leaves out: the bounds, and P_f as fitted or as predicted."""
    limited = result.limited_data
    failure = result.failure
    if not (failure and limited and limited.predictive and limited.bound):
        return []
    if failure.judged_by == "predictive":
        other = f"{_bound(limited.bound)}."
    else:
        other = f"Averaged over what the tests leave open, {answer(limited.predictive)}."
    if failure.judged_by == "fitted":
        lead = f"That takes the fits as exact, though they rest on {_tests(limited)}."
        return [lead, f"{other} {_bound(limited.bound)}. {_any_family(failure, limited)}".rstrip()]
    return [
        f"{other} {_any_family(failure, limited)}".rstrip(),
        f"If the fitted distributions were exact: {answer(failure)}. Moments and ranges are of "
        "that case.",
    ]


def _any_family(failure: Failure, limited: LimitedData) -> str:
    """The worst family's bound, if that is worse, and whether it would change the verdict."""
    worst = limited.bound_any_family
    assert limited.bound
    index = limited.bound.reliability_index
    if not worst or index is None or worst.reliability_index is None:
        return ""
    if f"{worst.reliability_index:.2f}" == f"{index:.2f}":
        return "No other family that the measurements allow gives a worse bound."
    cases = listing(f"{name} is {family}" for name, family in worst.worst.items())
    cases = " and ".join(cases.rsplit(", ", 1)) if len(worst.worst) <= MOST_NAMED else cases
    text = f"If {cases}, which the measurements also allow, only β ≥ {worst.reliability_index:.2f}."
    if failure.verdict == "met" and worst.reliability_index < (failure.target_index or 0):
        text += " That would not meet the target, so the verdict rests on the choice of family."
    return text


def input_table(result: Findings) -> list[tuple[str, ...]]:
    """The inputs that rest on tests, with the one that leaves most uncertainty first."""
    assert result.limited_data
    rows = [("input", "tests", "share of the uncertainty", "failures beyond its measurements")]
    inputs = result.limited_data.inputs.items()
    for name, one in sorted(inputs, key=lambda item: -(item[1].variance_share or 0)):
        share = MISSING if one.variance_share is None else f"{one.variance_share:.0%}"
        rows.append((name, _count(one), share, _beyond(result, name, one.beyond_data)))
    return [row if result.fits else row[:-1] for row in rows]


def _beyond(result: Findings, name: str, share: float | None) -> str:
    if share is None or name not in (result.fits or {}):
        return MISSING
    assert result.fits
    fits = result.fits[name]
    values = [value for value in (*fits.values, *fits.upper) if value is not None]
    unit = result.regions[name].unit if result.regions and name in result.regions else ""
    span = f"{number(min(values))} to {number(max(values))} {unit}".rstrip()
    return f"{percent(share)} lie outside {span}"
