"""A result in plain sentences, for the terminal, notebooks and the HTML report."""

import math
from collections.abc import Sequence

from pemsens.core.doubts import Undermines, undermining
from pemsens.core.records import (
    CriticalRange,
    Design,
    Doubt,
    Failure,
    Fits,
    Indices,
    Mode,
    Regions,
    Scenario,
)
from pemsens.errors import listing
from pemsens.result.findings import Findings


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "–"
    if 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def probability(value: float | None) -> str:
    if value and value < 0.01:
        return f"{value:.2e}".replace("e-0", "e-")
    return number(value, 6 if value and value > 0.99 else 3)


def span(critical: CriticalRange, regions: Regions) -> str:
    """A range in the input's own units, with enough digits to tell neighbouring knots apart."""
    if regions.given:
        low, high = (own or 0 for own in critical.cdf)
        part = f"the part from {percent(low)} to {percent(high)}"
        if critical.lower is None or critical.upper is None:
            part = f"the {'highest' if low else 'lowest'} {percent(critical.probability)}"
        return f"{part}, given {' and '.join(regions.given)}"
    knots = [x for x in regions.x if x is not None]
    ends = [abs(end) for end in (critical.lower, critical.upper) if end]
    step = (max(knots) - min(knots)) / len(knots) if knots else 0
    digits = math.ceil(math.log10(max(ends) / step)) + 1 if step and ends else 0
    lower, upper = (
        number(end, min(max(digits, 3), 15)) for end in (critical.lower, critical.upper)
    )
    if critical.lower is not None and critical.lower == critical.upper:
        text = f"the value {lower}"
    elif critical.lower is None:
        text = "any value" if critical.upper is None else f"below {upper}"
    else:
        text = f"above {lower}" if critical.upper is None else f"{lower} to {upper}"
    return f"{text} {regions.unit}".rstrip()


def ranked(result: Findings) -> list[tuple[str, Regions]]:
    return sorted((result.regions or {}).items(), key=lambda item: -(item[1].importance or 0))


def answer(failure: Failure | None) -> str:
    if failure is None:
        return "No estimate of P_f: neither sampling nor point estimates gave one."
    low, high = failure.interval or (None, None)
    if failure.probability is None:
        return (
            f"P_f < {probability(high)} (95% bound; no failure seen)" if high else "P_f is unknown"
        )
    if failure.interval:
        trust = f"95% interval {probability(low)} to {probability(high)}"
    else:
        trust = f"unchecked: {failure.reconstruction} from moments"
    index = "" if failure.reliability_index is None else f", β = {failure.reliability_index:.3f}"
    return f"P_f = {probability(failure.probability)} ({trust}){index}"


def verdict(failure: Failure | None) -> str | None:
    if not (failure and failure.verdict):
        return None
    target = f"The target, β = {failure.target_index:g},"
    if failure.verdict != "undecided":
        return f"{target} is {failure.verdict}."
    if failure.doubts:
        return f"{target} is undecided, since P_f is in doubt ({listing(failure.doubts)})."
    return f"{target} is undecided: it lies within the interval. Raise sampling.budget."


def verdict_of(result: Findings) -> str | None:
    """A design lies on its target, so its own verdict could fall either way."""
    failure, found = result.failure, result.design
    on_target = found and found.interval and failure and found.target_index == failure.target_index
    if on_target and failure and failure.verdict != "met" and not failure.doubts:
        return "This value lies on the target. To be sure of it, take the safe end of the interval."
    return verdict(failure)


def mode_probability(mode: Mode) -> str:
    low, high = mode.interval or (None, None)
    if mode.probability is None:
        text = f"< {probability(high)}" if high else "unknown"
    elif mode.interval:
        text = f"{probability(mode.probability)} ({probability(low)} to {probability(high)})"
    else:
        text = f"{probability(mode.probability)} (from moments)"
    return f"{text}; doubt: {listing(mode.doubts)}" if mode.doubts else text


def modes_by_share(result: Findings) -> list[tuple[str, Mode]]:
    modes = (result.modes or {}).items()
    return sorted(modes, key=lambda item: (-(item[1].share or 0), -(item[1].probability or 0)))


MODE_HEADINGS = ("mode", "probability (95% interval)", "β", "in failures", "Edgeworth", "FORM β")


def _index(index: float | None) -> str:
    return "–" if index is None else f"{index:.2f}"


def mode_row(name: str, mode: Mode) -> tuple[str, ...]:
    series = (mode.reconstructions or {}).get("edgeworth")
    estimate = f"{probability(series.probability)} " if series and series.probability else ""
    return (
        name,
        mode_probability(mode),
        _index(mode.reliability_index),
        "–" if mode.share is None else percent(mode.share),
        estimate + series.status if series else "–",
        _index(mode.form.reliability_index if mode.form else None),
    )


def mode_table(result: Findings) -> list[tuple[str, ...]]:
    """The headings, then the modes, without the columns that none of them has."""
    rows = [mode_row(name, mode) for name, mode in modes_by_share(result)]
    used = [k for k in range(len(MODE_HEADINGS)) if any(row[k] != "–" for row in rows)]
    return [tuple(row[k] for k in used) for row in (MODE_HEADINGS, *rows)]


def governing(result: Findings) -> str | None:
    found = [f"{name} in {percent(m.share)}" for name, m in modes_by_share(result) if m.share]
    return f"Modes, by the failures that they take part in: {listing(found, 4)}." if found else None


def outcome(scenario: Scenario, said: Sequence[Doubt]) -> str:
    """With its warnings, but for those already `said` of the whole result."""
    if not scenario.failure:
        return f"Refused. {scenario.reason}"
    warnings = (f"Warning: {doubt.message}" for doubt in scenario.warnings if doubt not in said)
    return " ".join(filter(None, [answer(scenario.failure), verdict(scenario.failure), *warnings]))


def odds(failure: Failure | None) -> str:
    if not (failure and failure.probability and 1e-15 < failure.probability < 0.2):
        return ""
    return f"That is about 1 in {float(f'{1 / failure.probability:.2g}'):,.0f}."


def basis(result: Findings) -> str:
    sampling, parts = result.sampling, []
    sources: list[Findings | Mode] = [result, *(result.modes or {}).values()]
    by_form = sum(source.form.model_calls for source in sources if source.form)
    if by_scheme := result.model_calls - by_form - (sampling.model_calls if sampling else 0):
        parts.append(
            f"{result.moments.scheme if result.moments else 'point estimates'} {by_scheme:,}"
        )
    if any(source.form for source in sources):
        parts.append(f"FORM {by_form:,}")
    if sampling:
        parts.append(f"{sampling.method} {sampling.model_calls:,}")
    facts = [f"{result.model_calls:,} model runs ({', '.join(parts)})"]
    if sampling and sampling.budget:
        facts.append(f"budget {sampling.budget:,}")
    if result.reused_calls:
        facts.append(f"{result.reused_calls:,} from the journal")
    if sampling and sampling.seed is not None:
        facts.append(f"seed {sampling.seed}")
    table = sampling.steps if sampling and sampling.method == "table" else ()
    return " ".join([f"From {', '.join(facts)}.", *table])


def surrogate_note(result: Findings) -> str | None:
    if not result.surrogate:
        return None
    error = result.surrogate.cross_validation_error
    predicted = result.sampling and result.sampling.method == "surrogate"
    start = "These figures come from" if predicted else "The samples were guided by"
    return f"{start} a surrogate of {result.surrogate.training_runs} true runs" + (
        f", whose cross-validation error is {error:.1%} of the spread."
        if error is not None
        else "."
    )


def data_note(result: Findings) -> str | None:
    if not result.fits or result.plan:
        return None
    return (
        f"This takes the fitted laws of {listing(result.fits)} as exact. `pemsens plan` shows how "
        "uncertain limited data leave it."
    )


def edgeworth_verdict(result: Findings) -> str | None:
    if not result.reconstructions:
        return None
    series = result.reconstructions["edgeworth"]
    if series.status == "invalid":
        return f"Edgeworth estimate: invalid. {series.reason}"
    return f"Edgeworth estimate: {probability(series.probability)}, {series.status}" + (
        "." if series.status == "unchecked" else " by sampling."
    )


def response_moments(result: Findings) -> str | None:
    doubted = undermining(Undermines.MOMENTS, result.warnings)
    scheme = result.moments if result.moments and result.moments.mean is not None else None
    source = result.sampling if result.sampling and (doubted or not scheme) else scheme
    if source is None or source.mean is None:
        return None
    spread = source.std or 0
    digits = (
        4 + max(round(math.log10(abs(source.mean) / spread)) - 1, 0)
        if source.mean and spread
        else 4
    )
    figures = {"mean": number(source.mean, min(digits, 15)), "std": number(source.std)}
    if source.skewness is not None:
        figures |= {"skewness": f"{source.skewness:z.2f}", "kurtosis": number(source.kurtosis, 3)}
    text = "Response: " + ", ".join(
        f"{name} {figure}{' (unstable)' * (name in source.unstable)}"
        for name, figure in figures.items()
    )
    if scheme and source is scheme and scheme.scheme != "samples":
        return f"{text} ({scheme.scheme})."
    error = result.sampling.standard_error.get("mean") if result.sampling else None
    return f"{text} (sampled; mean ± {number(error, 2)})."


def form_verdict(result: Findings) -> str | None:
    form = result.form
    if not (form and form.alpha and form.design_point):
        return None
    strongest = sorted(form.alpha.items(), key=lambda item: -abs(item[1] or 0))
    places = (f"{name} = {number(form.design_point[name])} (α {a:+.2f})" for name, a in strongest)
    text, second = (
        f"FORM: β = {form.reliability_index:.3f} at {listing(places, 4)}.",
        form.second_order,
    )
    if not second:
        return text
    return f"{text} Second order: {second.reason or f'P_f = {probability(second.probability)}.'}"


def design_note(found: Design | None) -> str | None:
    if not found:
        return None
    if found.value is None or not found.interval:
        at = f"This result is for one value of {found.key}"
        return (
            f"{at}; none was found that reaches the target."
            if found.target_index is not None
            else f"{at}, the first of its curve."
        )
    low, high = (number(end, 5) for end in found.interval)
    reached = f"{found.key} = {number(found.value, 5)} reaches β = {found.target_index:.3g}"
    return f"{reached} (95% interval {low} to {high})."


def design_tables(found: Design | None, said: Sequence[Doubt]) -> list[list[tuple[str, ...]]]:
    """The curve and the partial factors, each with its headings first."""
    if not found:
        return []
    curve: list[tuple[str, ...]] = [
        (found.key, "result"),
        *((s.label, outcome(s, said)) for s in found.curve),
    ]
    factors = [
        (name, *(number(value) for _, value in own))
        for name, own in (found.partial_factors or {}).items()
    ]
    headings = ("input", "characteristic", "design value", "partial factor")
    return [curve, *[[headings, *factors]] * bool(factors)]


def index_table(result: Findings) -> list[tuple[str, ...]]:
    """The headings, then the inputs, without the columns that none of them has."""
    kinds = [(of, order) for of in ("failure", "response") for order in ("first", "total")]

    def cell(indices: Indices, of: str, order: str) -> str:
        found = getattr(getattr(indices, of), order, None)
        return (
            "–"
            if not found or found.value is None
            else f"{number(found.value, 3)} ± {number(found.standard_error, 1)}"
        )

    named = [
        (name, result.indices[name])
        for name, _ in ranked(result)
        if result.indices and name in result.indices
    ]
    rows = [(name, *(cell(own, *kind) for kind in kinds)) for name, own in named]
    used = [k for k in range(5) if any(row[k] != "–" for row in rows)]
    return [
        tuple(row[k] for k in used)
        for row in (("input", *(f"{of}, {order}" for of, order in kinds)), *rows)
    ]


def indices_note(result: Findings) -> str | None:
    """Only where total indices were paid for, since the ranges say more than first-order ones."""
    found = (result.indices or {}).items()
    for of in ("failure", "response"):
        totals = {name: getattr(getattr(own, of), "total", None) for name, own in found}
        if known := sorted(
            ((t.value, name) for name, t in totals.items() if t and t.value is not None),
            reverse=True,
        ):
            largest = listing((f"{name} {value:.2f}" for value, name in known), 5)
            subject = "failure" if of == "failure" else "the response"
            return f"Total Sobol' indices of {subject}: {largest}."
    return None


def prior_note(result: Findings) -> str | None:
    if not (observed := result.observations):
        return None
    chance = f" What was seen to hold had a chance of {probability(observed.probability)}."
    text = f"That is given the observations. Without them: {answer(observed.prior)}."
    return text + chance * bool(observed.probability)


def along_note(result: Findings) -> str | None:
    if not result.along:
        return None
    ((name, found),) = result.along.items()
    highest = max(found.at.probability, key=lambda own: own or 0)
    worst = found.positions[found.at.probability.index(highest)]
    last, peak, missed = (
        f"{name} = {number(own, 6)} {found.unit}".rstrip()
        for own in (found.positions[-1], worst, found.target_missed_at)
    )
    text = f"P_f is of failure anywhere up to {last}."
    text += f" At one position it is highest at {peak}: {probability(highest)}." * bool(highest)
    return text + f" The target is first missed at {missed}." * (found.target_missed_at is not None)


def driver(name: str, regions: Regions) -> str:
    ranges = " and ".join(f"{span(part, regions)} ({part.label})" for part in regions.critical)
    ranges = ranges if ranges.startswith(("below", "above")) else f"at {ranges}"
    failures = sum(part.failure_share for part in regions.critical)
    chance = sum(part.probability for part in regions.critical)
    if regions.along:
        return (
            f"{name} matters {ranges}: in failures, {percent(failures)} of its values along "
            f"{regions.along} lie there, against {percent(chance)} in general."
        )
    return (
        f"{name} matters {ranges}: {percent(failures)} of failures occur there, though only "
        f"{percent(chance)} of its values do."
    )


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{number(100 * share, 2)}%"


def fit_table(fits: Fits) -> list[tuple[str, ...]]:
    rows = (
        (
            fit.distribution,
            ", ".join(
                f"{key} {number(value, 6)} ± {number(fit.standard_error[key], 2)}"
                for key, value in fit.parameters.items()
            ),
            f"{fit.aic - fits.fits[0].aic:.1f}",
            number(fit.p_value, 2),
            "yes" if fit.plausible else "no",
        )
        for fit in fits.fits
    )
    return [("family", "parameters ± standard error", "ΔAIC", "p", "plausible"), *rows]
