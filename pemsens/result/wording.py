"""A result in plain sentences, for the terminal, notebooks and the HTML report.

A function that words one section of a result gives None if the result lacks that section.
"""

import math
from collections.abc import Sequence

from pemsens.core.doubts import Undermines, undermining
from pemsens.core.records import (
    CriticalRange,
    Doubt,
    Failure,
    LimitedData,
    Mode,
    Moments,
    Regions,
    Sampling,
    Scenario,
    WhatIf,
    judged_figure,
)
from pemsens.errors import listing
from pemsens.result.findings import Findings
from pemsens.result.limited_data import allowance, judged_answer, why_undecided
from pemsens.result.numbers import answer, form_answer, number, percent, probability

MOST_DIGITS = 15  # that a float holds
NOTABLE_SHARE = 0.25  # of the failures, by which a critical range may miss where they gather


# Ranges


def span(critical: CriticalRange, regions: Regions) -> str:
    """A range in the input's own units, or as a part of its distribution if that is conditional."""
    if regions.given:
        return f"{_conditional_part(critical)}, given {' and '.join(regions.given)}"
    digits = _digits_between_knots(critical, regions)
    lower = number(critical.lower, digits)
    upper = number(critical.upper, digits)
    if critical.lower is None:
        text = "any value" if critical.upper is None else f"below {upper}"
    elif critical.upper is None:
        text = f"above {lower}"
    elif critical.lower == critical.upper:
        text = f"the value {lower}"
    else:
        text = f"{lower} to {upper}"
    return f"{text} {regions.unit}".rstrip()


def _conditional_part(critical: CriticalRange) -> str:
    low, high = (level or 0 for level in critical.cdf)
    if critical.lower is None or critical.upper is None:
        return f"the {'highest' if low else 'lowest'} {percent(critical.probability)}"
    return f"the part from {percent(low)} to {percent(high)}"


def _digits_between_knots(critical: CriticalRange, regions: Regions) -> int:
    """Enough significant digits to tell the ends of a range from the neighbouring knots."""
    knots = [x for x in regions.x if x is not None]
    ends = [abs(end) for end in (critical.lower, critical.upper) if end]
    step = (max(knots) - min(knots)) / len(knots) if knots else 0
    digits = math.ceil(math.log10(max(ends) / step)) + 1 if step and ends else 0
    return min(max(digits, 3), MOST_DIGITS)


# The probability of failure


def headline(result: Findings) -> str:
    """The judged figure of a result."""
    if not result.failure and result.form and result.form.converged:
        return form_answer(result.form)
    if lacks_failure(result):
        return "The study defines no failure. For a P_f, add model.expression, [modes] or [limits]."
    figures = result.failure, result.limited_data
    return judged_answer(*figures) + allowance(*figures)


def lacks_failure(result: Findings) -> bool:
    """Whether a result only describes the model's outputs."""
    return not (result.failure or result.moments or result.form) and bool(
        result.outputs or result.arrays
    )


def baseline(whatif: WhatIf) -> str:
    """The judged figure before the changes of a what-if."""
    return judged_answer(whatif.baseline, whatif.baseline_limited_data)


def update_note(result: Findings) -> str | None:
    """What an update added, and the judged figure before it."""
    update = result.update
    if not update:
        return None
    added = listing(f"{count:,} of {name}" for name, count in update.added.items()) or "none"
    repeated = f", beside {update.repeated:,} that were counted before" if update.repeated else ""
    before = judged_answer(update.baseline, update.baseline_limited_data)
    return f"New readings: {added}{repeated}. Without them: {before}."


def odds(failure: Failure | None) -> str:
    """P_f as one in so many, where that is easier to grasp; otherwise nothing."""
    if not (failure and failure.probability and 1e-15 < failure.probability < 0.2):
        return ""
    return f"That is about 1 in {float(f'{1 / failure.probability:.2g}'):,.0f}."


def verdict(failure: Failure | None, limited: LimitedData | None) -> str | None:
    """Whether the target is met, or why that is undecided."""
    if not (failure and failure.verdict):
        return None
    target = f"The target, β = {failure.target_index:g},"
    if failure.verdict != "undecided":
        return f"{target} is {failure.verdict}."
    if reason := why_undecided(failure, limited):
        return f"{target} is undecided{reason}"
    if failure.doubts:
        return f"{target} is undecided, since P_f is in doubt ({listing(failure.doubts)})."
    return f"{target} is undecided: it lies within the interval. Raise sampling.budget."


def verdict_of(result: Findings) -> str | None:
    """The verdict of a result. A design lies on its target, so its own could fall either way."""
    failure = judged_figure(result.failure, result.limited_data)
    design = result.design
    if failure and design and design.interval and design.value is not None:
        on_target = design.target_index == failure.target_index
        if on_target and failure.verdict == "undecided" and not failure.doubts:
            return (
                "This value lies on the target. To be sure of it, take the safe end of the "
                "interval."
            )
    return verdict(result.failure, result.limited_data)


def outcome(scenario: Scenario, said: Sequence[Doubt]) -> str:
    """A scenario's answer and warnings, but for those already `said` of the whole result."""
    if scenario.form:
        return form_answer(scenario.form)
    if not scenario.failure:
        return f"Refused. {scenario.reason}"
    warnings = (f"Warning: {doubt.message}" for doubt in scenario.warnings if doubt not in said)
    figures = scenario.failure, scenario.limited_data
    sentences = " ".join(filter(None, [verdict(*figures), *warnings]))
    return ". ".join(filter(None, [judged_answer(*figures), sentences]))


def no_result_note(result: Findings) -> str | None:
    """The share of P_f that is runs without a result, where those count as failures."""
    failure = result.failure
    sampling = result.sampling
    if not (failure and failure.no_result_share_interval and sampling):
        return None
    low, high = (percent(end or 0) for end in failure.no_result_share_interval)
    text = "Runs without a result count as failures"
    if not failure.no_result_share:
        return f"{text}, but no {row_noun(result)} was one: they are under {high} of P_f."
    text += f", and are {percent(failure.no_result_share)} of P_f (95% interval {low} to {high})."
    if sampling.failed_because:
        text += f" They mostly said: {sampling.failed_because}."
    return text


def prior_note(result: Findings) -> str | None:
    """P_f without the observations, and the chance of what was seen to hold."""
    observed = result.observations
    if not observed:
        return None
    as_fitted = ", and as fitted" if result.limited_data else ""
    text = f"That is given the observations. Without them{as_fitted}: {answer(observed.prior)}."
    if observed.probability:
        text += f" What was seen to hold had a chance of {probability(observed.probability)}."
    return text


def along_note(result: Findings) -> str | None:
    """How far along the axis P_f counts, where it peaks, and where the target is first missed."""
    if not result.along:
        return None
    ((name, curves),) = result.along.items()

    def place(position: float | None) -> str:
        return f"{name} = {number(position, 6)} {curves.unit}".rstrip()

    text = f"P_f is of failure anywhere up to {place(curves.positions[-1])}."
    if highest := max(curves.at.probability, key=lambda value: value or 0):
        peak = curves.positions[curves.at.probability.index(highest)]
        text += f" At one position it is highest at {place(peak)}: {probability(highest)}."
    if curves.target_missed_at is not None:
        text += f" The target is first missed at {place(curves.target_missed_at)}."
    return text


# What it rests on


def row_noun(result: Findings) -> str:
    """What to call one of the weighted rows behind a result: a sample, or a prediction."""
    return "prediction" if _is_predicted(result) else "sample"


def _is_predicted(result: Findings) -> bool:
    return bool(result.failure and result.failure.source == "surrogate")


def basis(result: Findings) -> str:
    """The model runs behind a result, by stage, with the budget and the seed."""
    sampling = result.sampling
    facts = [f"{result.model_calls:,} model runs ({', '.join(_calls_by_stage(result))})"]
    if sampling and sampling.budget:
        facts.append(f"budget {sampling.budget:,}")
    if result.reused_calls:
        facts.append(f"{result.reused_calls:,} from the journal")
    if sampling and sampling.seed is not None:
        facts.append(f"seed {sampling.seed}")
    sentences = [f"From {', '.join(facts)}."]
    if sampling and sampling.method == "table":
        sentences += _sampling_steps(sampling)
    return " ".join(sentences)


def _calls_by_stage(result: Findings) -> list[str]:
    if result.design and len(result.design.curve) > 1:
        return [f"at {len(result.design.curve):,} values of {result.design.key}"]
    sampling = result.sampling
    margins: list[Findings | Mode] = [result, *(result.modes or {}).values()]
    forms = [margin.form for margin in margins if margin.form]
    by_form = sum(form.model_calls for form in forms)
    by_scheme = result.model_calls - by_form - (sampling.model_calls if sampling else 0)
    stages = []
    if by_scheme:
        # Moments that took no call are those of the rows, and name no scheme.
        paid = result.moments if result.moments and result.moments.model_calls else None
        stages.append(f"{paid.scheme if paid else 'point estimates'} {by_scheme:,}")
    if forms:
        stages.append(f"FORM {by_form:,}")
    if sampling:
        stages.append(f"{sampling.method} {sampling.model_calls:,}")
    return stages


def steps(result: Findings) -> str:
    """What the point estimates and the sampling did. A table's steps are part of its `basis`."""
    sentences = list(result.moments.steps) if result.moments else []
    if result.sampling and result.sampling.method != "table":
        sentences += _sampling_steps(result.sampling)
    return " ".join(sentences)


def _sampling_steps(sampling: Sampling) -> list[str]:
    """The strategy and the reasons for it, if one was recorded, and then the steps."""
    strategy = sampling.strategy
    if not strategy:
        return list(sampling.steps)
    return [f"Strategy: {strategy.name}.", *strategy.reasons, *sampling.steps]


def surrogate_note(result: Findings) -> str | None:
    """What a surrogate was used for, and how well it fits."""
    surrogate = result.surrogate
    if not surrogate:
        return None
    use = "These figures come from" if _is_predicted(result) else "The sampling was aided by"
    text = f"{use} a surrogate of {surrogate.training_runs} true runs"
    if (error := surrogate.cross_validation_error) is not None:
        text += f", whose cross-validation error is {error:.1%} of the spread"
    return f"{text}."


def noise_note(result: Findings) -> str | None:
    """The model's numerical noise, if some was found."""
    noise = result.sampling.noise if result.sampling else None
    if not noise:
        return None
    return (
        f"The model has numerical noise, with a standard deviation of about {number(noise, 2)}. "
        "The search allowed for it, and P_f includes it."
    )


def data_note(result: Findings) -> str | None:
    """A reminder that fitted distributions are uncertain, in a report from before that counted."""
    if not result.fits or result.plan or result.limited_data:
        return None
    return (
        f"This takes the fitted distributions of {listing(result.fits)} as exact. Any what-if "
        "of this report allows for their limited data."
    )


# Moments and FORM


def edgeworth_verdict(result: Findings) -> str | None:
    """P_f by the Edgeworth series, and whether the weighted rows bear it out."""
    if not result.reconstructions:
        return None
    edgeworth = result.reconstructions["edgeworth"]
    if edgeworth.status == "invalid":
        return f"Edgeworth estimate: invalid. {edgeworth.reason}"
    text = f"Edgeworth estimate: {probability(edgeworth.probability)}, {edgeworth.status}"
    if edgeworth.status == "unchecked":
        return f"{text}."
    return f"{text} by {'the surrogate' if _is_predicted(result) else 'sampling'}."


def response_moments(result: Findings) -> str | None:
    """The response's moments: the scheme's, unless there are none or they are in doubt."""
    scheme, sampling = result.moments, result.sampling
    if scheme and scheme.mean is not None:
        doubted = undermining(Undermines.MOMENTS, result.warnings)
        is_of_rows = scheme.scheme in ("samples", "predictions")
        if not (sampling and (doubted or is_of_rows)):
            return f"Response: {_moments(scheme)} ({scheme.scheme})."
    if not sampling or sampling.mean is None:
        return None
    how = "predicted" if _is_predicted(result) else "sampled"
    error = number(sampling.standard_error.get("mean"), 2)
    counted = result.failure and result.failure.no_result_share
    subject = "Response, in the runs that finished" if counted else "Response"
    return f"{subject}: {_moments(sampling)} ({how}; mean ± {error})."


def _moments(moments: Moments | Sampling) -> str:
    digits = 4
    if moments.mean and moments.std:  # a mean far from zero needs more, to show its spread
        digits += max(round(math.log10(abs(moments.mean) / moments.std)) - 1, 0)
    figures = {"mean": number(moments.mean, min(digits, MOST_DIGITS)), "std": number(moments.std)}
    if moments.skewness is not None:
        figures["skewness"] = f"{moments.skewness:z.2f}"
        figures["kurtosis"] = number(moments.kurtosis, 3)
    return ", ".join(
        f"{name} {figure} (unstable)" if name in moments.unstable else f"{name} {figure}"
        for name, figure in figures.items()
    )


def form_verdict(result: Findings) -> str | None:
    """FORM's β with the strongest inputs at its design point, and the second-order P_f."""
    form = result.form
    if not (form and form.alpha and form.design_point):
        return None
    strongest = sorted(form.alpha.items(), key=lambda item: -abs(item[1] or 0))
    places = (f"{name} = {number(form.design_point[name])} (α {a:+.2f})" for name, a in strongest)
    text = f"FORM: β = {form.reliability_index:.3f} at {listing(places, 4)}."
    if second := form.second_order:
        text += f" Second order: {second.reason or f'P_f = {probability(second.probability)}.'}"
    return text


# Modes and inputs


def modes_by_share(result: Findings) -> list[tuple[str, Mode]]:
    """The modes by name, with those that take part in most failures first."""
    modes = (result.modes or {}).items()
    return sorted(modes, key=lambda item: (-(item[1].share or 0), -(item[1].probability or 0)))


def governing(result: Findings) -> str | None:
    """The modes that take part in most failures."""
    shares = [f"{name} in {percent(m.share)}" for name, m in modes_by_share(result) if m.share]
    if not shares:
        return None
    return f"Modes, by the failures that they take part in: {listing(shares, 4)}."


def ranked(result: Findings) -> list[tuple[str, Regions]]:
    """The regions of each input by name, with the most important input first."""
    return sorted((result.regions or {}).items(), key=lambda item: -(item[1].importance or 0))


def driver(name: str, regions: Regions) -> str:
    """Where an input matters, and how much more often failures lie there than chance would have."""
    ranges = " and ".join(f"{span(part, regions)} ({part.label})" for part in regions.critical)
    ranges = _at(ranges)
    failures = percent(sum(part.failure_share for part in regions.critical))
    chance = percent(sum(part.probability for part in regions.critical))
    elsewhere = gathering(name, regions)
    if elsewhere or sum(part.failure_share - part.probability for part in regions.critical) <= 0:
        return (
            f"P_f is sensitive to the distribution of {name} {ranges}, if its dependence on other "
            f"inputs is held fixed. Yet only {failures} of failures occur there, and {chance} of "
            f"its values. {elsewhere or ''}"
        ).rstrip()
    if regions.along:
        return (
            f"{name} matters {ranges}: in failures, {failures} of its values along "
            f"{regions.along} lie there, against {chance} in general."
        )
    return (
        f"{name} matters {ranges}: {failures} of failures occur there, though only {chance} of "
        "its values do."
    )


def gathering(name: str, regions: Regions) -> str | None:
    """Where failures gather, if a correlated input's critical ranges hold far fewer of them."""
    held = sum(part.failure_share for part in regions.critical)
    failures = sum(part.failure_share for part in regions.gathered)
    if not regions.critical or failures <= held + NOTABLE_SHARE:
        return None
    ranges = " and ".join(span(part, regions) for part in regions.gathered)
    return f"{percent(failures)} of failures have {name} {_at(ranges)}."


def gathered_note(result: Findings) -> str | None:
    """Where failures gather along the correlated inputs that have no critical range to show it."""

    def excess(regions: Regions) -> float:
        return sum(part.failure_share - part.probability for part in regions.gathered)

    unranked = [(name, regions) for name, regions in ranked(result) if not regions.critical]
    places = [
        f"{name} {_at(' and '.join(span(part, regions) for part in regions.gathered))} "
        f"({percent(sum(part.failure_share for part in regions.gathered))} of them)"
        for name, regions in sorted(unranked, key=lambda item: -excess(item[1]))
        if excess(regions) > NOTABLE_SHARE
    ]
    if not places:
        return None
    return (
        f"Failures also gather with {listing(places, 3)}. Such inputs are correlated, and the "
        "samples cannot tell the effect of each one's own distribution from that of the others."
    )


def _at(ranges: str) -> str:
    return ranges if ranges.startswith(("below", "above")) else f"at {ranges}"


def indices_note(result: Findings) -> str | None:
    """The largest total Sobol' indices. First-order ones are left out, since ranges say more."""
    for of, subject in (("failure", "failure"), ("response", "the response")):
        totals = []
        for name, indices in (result.indices or {}).items():
            sobol = getattr(indices, of)
            if sobol and sobol.total and sobol.total.value is not None:
                totals.append((sobol.total.value, name))
        if totals:
            largest = (f"{name} {value:.2f}" for value, name in sorted(totals, reverse=True))
            return f"Total Sobol' indices of {subject}: {listing(largest, 5)}."
    return None
