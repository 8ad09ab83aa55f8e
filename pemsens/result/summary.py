"""The one-screen summary of each kind of result, as the lines and tables of `core.display`."""

from collections.abc import Iterator, Sequence

import pemsens.result.arrays as arrays
import pemsens.result.limited_data as limited_data
import pemsens.result.tables as tables
import pemsens.result.wording as wording
from pemsens.core.display import BOLD, GAP, WARNING, Block, Line, display_blocks
from pemsens.core.records import Design, Doubt, Fits, Plan, Regions, Scenario, WhatIf, judged_figure
from pemsens.result.advice import plan_table
from pemsens.result.design import design_note
from pemsens.result.findings import Findings
from pemsens.result.loss import loss_notes
from pemsens.result.numbers import MISSING, number, probability
from pemsens.result.screening import screen_note

# What fits on one screen.
NOISY_IMPORTANCE = 0.1  # a standard error at which an importance of 0 rules nothing out
MOST_INPUTS = 8
MOST_MODES = 12
MOST_ENTRIES_SHOWN = 6
MOST_RANGES = 3  # of one input

BARS = "·▁▂▃▄▅▆▇█"


def _lines(*texts: str | None, style: str = "") -> list[Line]:
    """A line for each of the texts that there is."""
    return [Line(text, style) for text in texts if text]


def _warnings(doubts: Sequence[Doubt]) -> list[Line]:
    if not doubts:
        return []
    return [GAP, *(Line(f"Warning ({doubt.code}): {doubt.message}", WARNING) for doubt in doubts)]


@display_blocks.register
def _result(result: Findings) -> Iterator[Block]:
    """The answer first; then what it rests on, the tables and the warnings."""
    if result.plan:
        yield from _plan(result.plan, result.warnings)
        return
    yield from _lines(
        design_note(result.design),
        wording.headline(result),
        wording.verdict_of(result),
        style=BOLD,
    )
    yield from _lines(
        wording.update_note(result),
        *limited_data.notes(result),
        *loss_notes(result),
        wording.no_result_note(result),
        wording.prior_note(result),
        wording.along_note(result),
        screen_note(result),
        f"{result.title}. {wording.basis(result)}" if result.title else wording.basis(result),
    )
    yield from _lines(
        wording.surrogate_note(result),
        result.sampling.ruled_out if result.sampling else None,
        wording.noise_note(result),
        wording.data_note(result),
        wording.edgeworth_verdict(result),
        wording.response_moments(result),
        *arrays.array_notes(result)[:MOST_MODES],
        wording.form_verdict(result),
        wording.indices_note(result),
    )
    yield from tables.design_tables(result.design, result.warnings)
    if result.whatif:
        yield from _whatif(result.whatif, result.warnings)
    if result.outputs and wording.lacks_failure(result):
        yield arrays.output_table(result)[: MOST_MODES + 1]
        if (rest := len(result.outputs) - MOST_MODES) > 0:
            yield Line(f"… and {rest} more outputs: see `pemsens export`.")
    if entries := arrays.likeliest(result):
        yield arrays.entry_table(entries[:MOST_ENTRIES_SHOWN])
    if any(
        mode.interval or mode.moments or mode.form for mode in (result.modes or {}).values()
    ) or (result.modes and not result.arrays):
        yield tables.mode_table(result)[: MOST_MODES + 1]
        if (rest := len(result.modes or ()) - MOST_MODES) > 0:
            yield Line(f"… and {rest} lesser modes: see `pemsens export`.")
    if result.regions and result.failure and result.failure.probability:
        yield from _ranking(result)
    elif result.moments and result.moments.variance_share:
        shares = sorted(result.moments.variance_share.items(), key=lambda item: -(item[1] or 0))
        rows = ((name, f"{share or 0:.1%}") for name, share in shares[:MOST_INPUTS])
        yield [("input", "share of the variance"), *rows]
    if result.limited_data and result.limited_data.reliability_index:
        yield limited_data.input_table(result)[: MOST_INPUTS + 1]
    yield from _warnings(result.warnings)


def _ranking(result: Findings) -> Iterator[Block]:
    """The most important inputs, with their critical ranges."""
    inputs = wording.ranked(result)
    rows = [
        (
            name,
            MISSING if regions.importance is None else f"{regions.importance:.2f}",
            _critical_ranges(regions),
            _bars(regions),
        )
        for name, regions in inputs[:MOST_INPUTS]
    ]
    yield [("input", "importance", "critical range", "failures, low to high"), *rows]
    if (rest := len(inputs) - MOST_INPUTS) > 0:
        yield Line(f"… and {rest} less important inputs: see `pemsens export`.")
    for name, regions in inputs[:MOST_INPUTS]:
        if wording.gathering(name, regions):
            yield Line(wording.driver(name, regions), paragraph=True)
    if note := wording.gathered_note(result):
        yield Line(note, paragraph=True)


def _critical_ranges(regions: Regions) -> str:
    if not regions.critical:
        if (regions.importance_standard_error or 0) > NOISY_IMPORTANCE:
            return "too noisy to say"
        return "too few failures to say" if regions.importance else "none"
    shown = regions.critical[:MOST_RANGES]
    return "\n".join(f"{wording.span(part, regions)}, {part.label}" for part in shown)


def _bars(regions: Regions) -> str:
    """The share of failures in each cell as one bar, with a mark at the median."""
    shares = [share or 0 for share in regions.failure_share]
    if len(shares) < 2 or not max(shares):
        return ""
    bars = [BARS[round((len(BARS) - 1) * share / max(shares))] for share in shares]
    if 0 in regions.u:
        bars.insert(regions.u.index(0) + 1, "│")
    return "".join(bars)


@display_blocks.register(WhatIf)
def _whatif(whatif: WhatIf, said: Sequence[Doubt] = ()) -> Iterator[Block]:
    """What was changed, and each scenario without the warnings already `said`."""
    if whatif.changes:
        changes = ", ".join(whatif.changes)
        failures = whatif.effective_failures
        support = "" if failures is None else f": {failures:,.0f} effective failures"
        yield Line(f"What if {changes}{support}.")
    if whatif.baseline.interval:  # which a study without a failure lacks
        yield Line(f"Before: {wording.baseline(whatif)}")
    for heading, scenarios in ((whatif.parameter or "", whatif.curve), ("family", whatif.families)):
        if scenarios:
            yield [(heading, "result"), *((s.label, wording.outcome(s, said)) for s in scenarios)]
    yield from _lines(_range_over_families(whatif.families))


def _range_over_families(families: Sequence[Scenario]) -> str | None:
    judged = [judged_figure(scenario.failure, scenario.limited_data) for scenario in families]
    answers = [figure.probability for figure in judged if figure and figure.probability]
    if not answers:
        return None
    low = probability(min(answers))
    high = probability(max(answers))
    text = f"Among families that the data cannot tell apart, P_f runs from {low} to {high}."
    if refused := len(families) - len(answers):
        text += f" The {refused} refused could give more."
    return text


@display_blocks.register
def _design(design: Design) -> Iterator[Block]:
    yield from _lines(design_note(design), style=BOLD)
    yield from tables.design_tables(design, ())


@display_blocks.register(Plan)
def _plan(plan: Plan, doubts: Sequence[Doubt] = ()) -> Iterator[Block]:
    """The decision, the tests of each kind, and the sentences on them."""
    decision, *explanations = plan.advice
    yield Line(decision, BOLD, paragraph=True)
    yield plan_table(plan)
    yield GAP
    yield from (Line(sentence, paragraph=True) for sentence in explanations)
    yield from _warnings(list(dict.fromkeys([*plan.warnings, *doubts])))


@display_blocks.register
def _fits(fits: Fits) -> Iterator[Block]:
    """The fitted families, and the quantiles of those that are plausible."""
    best = fits.fits[0]
    yield Line(f"Best fit to {fits.column}: {best.distribution}", BOLD)
    counts = f"{len(fits.values):,} values"
    if censored := sum(map(abs, fits.censored)):
        counts += f", {censored:,} of them censored"
    yield Line(f"From {counts}.")
    yield tables.fit_table(fits)
    rivals = [fit for fit in fits.fits if fit.plausible] or [best]
    headings = ("quantile", *(f"{100 * (cdf or 0):g}%" for cdf in fits.cdf))
    yield [headings, *((fit.distribution, *map(number, fit.quantiles)) for fit in rivals)]
    if len(rivals) > 1:
        yield Line("The data cannot tell these families apart, however much their tails differ.")
    if rivals[0].bounds:
        yield tables.bounds_table(fits, rivals[0])
        yield Line(tables.bounds_key(fits), paragraph=True)
    yield from _warnings(fits.warnings)
