"""The one-screen summary of each kind of result."""

from collections.abc import Iterator, Sequence

import pemsens.result.wording as wording
from pemsens.core.display import BOLD, GAP, WARNING, Block, Line, blocks_of
from pemsens.core.records import Design, Doubt, Fits, Plan, Regions, WhatIf
from pemsens.result.findings import Findings
from pemsens.result.wording import number, percent

MOST_INPUTS, MOST_MODES = 8, 12


def _lines(*texts: str | None, style: str = "") -> list[Line]:
    return [Line(text, style) for text in texts if text]


def _warnings(doubts: Sequence[Doubt]) -> list[Line]:
    lines = _lines(*(f"Warning ({d.code}): {d.message}" for d in doubts), style=WARNING)
    return lines and [GAP, *lines]


@blocks_of.register
def _result(result: Findings) -> Iterator[Block]:
    yield from _lines(
        wording.design_note(result.design),
        wording.answer(result.failure),
        wording.verdict_of(result),
        style=BOLD,
    )
    yield from _lines(
        wording.prior_note(result),
        wording.along_note(result),
        f"{result.title}. {wording.basis(result)}" if result.title else wording.basis(result),
    )
    if result.plan:
        yield GAP
        yield from _plan(result.plan, result.warnings)
        return
    yield from _lines(
        wording.surrogate_note(result),
        result.sampling.ruled_out if result.sampling else None,
        wording.data_note(result),
        wording.edgeworth_verdict(result),
        wording.response_moments(result),
        wording.form_verdict(result),
        wording.indices_note(result),
    )
    yield from wording.design_tables(result.design, result.warnings)
    if result.whatif:
        yield from _whatif(result.whatif, result.warnings)
    if result.modes:
        yield wording.mode_table(result)[: MOST_MODES + 1]
        if (rest := len(result.modes) - MOST_MODES) > 0:
            yield Line(f"… and {rest} lesser modes: see `pemsens export`.")
    if result.regions and result.failure and result.failure.probability:
        yield from _ranking(result)
    elif result.moments and result.moments.variance_share:
        shares = sorted(result.moments.variance_share.items(), key=lambda item: -(item[1] or 0))
        rows = ((name, f"{share or 0:.1%}") for name, share in shares[:MOST_INPUTS])
        yield [("input", "share of the variance"), *rows]
    yield from _warnings(result.warnings)


def _ranking(result: Findings) -> Iterator[Block]:
    inputs = wording.ranked(result)
    rows = [
        (
            name,
            "–" if regions.importance is None else f"{regions.importance:.2f}",
            "\n".join(
                f"{wording.span(part, regions)}, {part.label}" for part in regions.critical[:3]
            )
            or ("too few failures to say" if regions.importance else "none"),
            _bars(regions),
        )
        for name, regions in inputs[:MOST_INPUTS]
    ]
    yield [("input", "importance", "critical range", "failures, low to high"), *rows]
    if len(inputs) > MOST_INPUTS:
        yield Line(
            f"… and {len(inputs) - MOST_INPUTS} less important inputs: see `pemsens export`."
        )


def _bars(regions: Regions) -> str:
    """One bar a cell, with a mark at the median."""
    shares = [share or 0 for share in regions.failure_share]
    if len(shares) < 2 or not max(shares):
        return ""
    bars = ["·▁▂▃▄▅▆▇█"[round(8 * share / max(shares))] for share in shares]
    if 0 in regions.u:
        bars.insert(regions.u.index(0) + 1, "│")
    return "".join(bars)


@blocks_of.register(WhatIf)
def _whatif(whatif: WhatIf, said: Sequence[Doubt] = ()) -> Iterator[Block]:
    if whatif.changes:
        changes = ", ".join(whatif.changes)
        yield Line(f"What if {changes}: {whatif.effective_failures:,.0f} effective failures.")
    yield Line(f"Before: {wording.answer(whatif.baseline)}")
    for heading, scenarios in ((whatif.parameter or "", whatif.curve), ("family", whatif.families)):
        if scenarios:
            yield [(heading, "result"), *((s.label, wording.outcome(s, said)) for s in scenarios)]
    found = [s.failure.probability for s in whatif.families if s.failure and s.failure.probability]
    if found:
        low, high = wording.probability(min(found)), wording.probability(max(found))
        refused = len(whatif.families) - len(found)
        rest = f" The {refused} refused could give more." if refused else ""
        yield Line(
            f"Among families that the data cannot tell apart, P_f runs from {low} to {high}.{rest}"
        )


@blocks_of.register
def _design(design: Design) -> Iterator[Block]:
    yield from _lines(wording.design_note(design), style=BOLD)
    yield from wording.design_tables(design, ())


@blocks_of.register(Plan)
def _plan(plan: Plan, doubts: Sequence[Doubt] = ()) -> Iterator[Block]:
    yield Line(plan.advice[0], BOLD, paragraph=True)
    rows = (
        (
            name,
            f"{v.tests:,}",
            f"{v.additional_tests:,}",
            f"{v.additional_tests * (v.test_cost or 0):,.12g}",
            percent(v.variance_share),
            percent(v.variance_share_data_only),
        )
        for name, v in plan.variables.items()
        if v.tests
    )
    yield [("input", "tests", "more", "cost", "share of variance", "trusting only data"), *rows]
    for paragraph in plan.advice[1:]:
        yield from (GAP, Line(paragraph, paragraph=True))
    yield from _warnings(list(dict.fromkeys([*plan.warnings, *doubts])))


@blocks_of.register
def _fits(fits: Fits) -> Iterator[Block]:
    best, censored = fits.fits[0], sum(map(abs, fits.censored))
    yield Line(f"Best fit to {fits.column}: {best.distribution}", BOLD)
    yield Line(
        f"From {len(fits.values):,} values{f', {censored:,} of them censored' if censored else ''}."
    )
    yield wording.fit_table(fits)
    rivals = [fit for fit in fits.fits if fit.plausible] or [best]
    headings = ("quantile", *(f"{100 * (cdf or 0):g}%" for cdf in fits.cdf))
    yield [headings, *((fit.distribution, *map(number, fit.quantiles)) for fit in rivals)]
    if len(rivals) > 1:
        yield Line("The data cannot tell these families apart, however much their tails differ.")
    yield from _warnings(fits.warnings)
