"""The one-screen summary of a result."""

import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from pemsens import Result
from pemsens.core.records import Doubt, Regions, WhatIf
from pemsens.result import wording
from pemsens_cli.streams import harmless

MOST_INPUTS, MOST_MODES = 8, 12


def say(text: str | None, style: str = "") -> None:
    if text:
        Console().print(Text(harmless(text), style=style), soft_wrap=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False, padding=(0, 1))
    for header in headers:
        table.add_column(Text(harmless(header)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(harmless(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 100)
    console.print()
    console.print(table)


def print_summary(result: Result) -> None:
    say(wording.design_note(result), "bold")
    say(wording.answer(result.failure), "bold")
    say(wording.verdict(result.failure), "bold")
    say(wording.prior_note(result))
    say(wording.along_note(result))
    say(f"{result.title}. {wording.basis(result)}" if result.title else wording.basis(result))
    say(wording.surrogate_note(result))
    say(result.sampling.ruled_out if result.sampling else None)
    say(wording.data_note(result))
    say(wording.edgeworth_verdict(result))
    say(wording.response_moments(result))
    say(wording.form_verdict(result))
    say(wording.indices_note(result))
    for headings, *lines in wording.design_tables(result):
        print_table(headings, lines)
    if result.whatif:
        _print_whatif(result.whatif, result.warnings)
    if result.modes:
        headings, *modes = wording.mode_table(result)
        print_table(headings, modes[:MOST_MODES])
        if len(modes) > MOST_MODES:
            say(f"… and {len(modes) - MOST_MODES} lesser modes: see `pemsens export`.")
    if result.regions and result.failure and result.failure.probability:
        _print_ranking(result)
    elif result.moments and result.moments.variance_share:
        shares = sorted(result.moments.variance_share.items(), key=lambda item: -(item[1] or 0))
        rows = ((name, f"{share or 0:.1%}") for name, share in shares[:MOST_INPUTS])
        print_table(("input", "share of the variance"), rows)
    if result.plan:
        say(f"\n{result.plan.advice[0]}")
    print_warnings(result.warnings)


def print_warnings(doubts: Sequence[Doubt]) -> None:
    if doubts:
        Console().print()
    for doubt in doubts:
        say(f"Warning ({doubt.code}): {doubt.message}", "yellow")


def _print_ranking(result: Result) -> None:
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
    print_table(("input", "importance", "critical range", "failures, low to high"), rows)
    if len(inputs) > MOST_INPUTS:
        say(f"… and {len(inputs) - MOST_INPUTS} less important inputs: see `pemsens export`.")


def _bars(regions: Regions) -> str:
    """One bar a cell, with a mark at the median."""
    unicode = (sys.stdout.encoding or "").lower().startswith("utf")
    levels, mark = ("·▁▂▃▄▅▆▇█", "│") if unicode else ("._:-=+*%#", "|")
    shares = [share or 0 for share in regions.failure_share]
    if len(shares) < 2 or not max(shares):
        return ""
    bars = [levels[round(8 * share / max(shares))] for share in shares]
    if 0 in regions.u:
        bars.insert(regions.u.index(0) + 1, mark)
    return "".join(bars)


def _print_whatif(whatif: WhatIf, said: Sequence[Doubt]) -> None:
    if whatif.changes:
        say(
            f"What if {', '.join(whatif.changes)}: {whatif.effective_failures:,.0f} effective"
            " failures."
        )
    say(f"Before: {wording.answer(whatif.baseline)}")
    for heading, scenarios in ((whatif.parameter or "", whatif.curve), ("family", whatif.families)):
        if scenarios:
            print_table(
                (heading, "result"), ((s.label, wording.outcome(s, said)) for s in scenarios)
            )
    found = [s.failure.probability for s in whatif.families if s.failure and s.failure.probability]
    if found:
        low, high = wording.probability(min(found)), wording.probability(max(found))
        refused = len(whatif.families) - len(found)
        rest = f" The {refused} refused could give more." if refused else ""
        say(f"Among families that the data cannot tell apart, P_f runs from {low} to {high}.{rest}")
