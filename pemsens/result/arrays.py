"""Array outputs in words and tables: the few entries that matter, and a line on each array."""

from pemsens.core.records import ArrayOutput, InputRange, Violation
from pemsens.result.findings import Findings
from pemsens.result.numbers import MISSING, number, percent, probability
from pemsens.result.tables import TextRows, without_empty_columns


def likeliest(result: Findings) -> list[Violation]:
    """The likeliest entries of all the arrays together, in order."""
    entries = [entry for array in (result.arrays or {}).values() for entry in array.likeliest]
    return sorted(entries, key=lambda entry: -entry.probability)


def entry_table(entries: list[Violation]) -> TextRows:
    """The entries, each with its probability and the range of an input that lies behind it."""
    figure = "probability (95% interval)" if entries[0].interval else "probability"
    headings = ("entry", "limit", figure, "in failures", "behind it")
    rows: TextRows = [
        (
            entry.entry,
            f"{entry.side} {number(entry.limit, 5)}",
            _probability(entry),
            MISSING if entry.share is None else percent(entry.share),
            _behind(entry.behind),
        )
        for entry in entries
    ]
    return without_empty_columns(headings, rows)


def _probability(entry: Violation) -> str:
    trust = " to ".join(map(probability, entry.interval)) if entry.interval else "from moments"
    return f"{probability(entry.probability)} ({trust})"


def _behind(part: InputRange | None) -> str:
    if part is None:
        return MISSING
    if part.lower is None:
        where = f"up to {number(part.upper)}"
    else:
        where = f"above {number(part.lower)}"
        where += "" if part.upper is None else f", up to {number(part.upper)}"
    shares = f"{percent(part.failure_share)} of its failures, {percent(part.probability)} of runs"
    return f"{part.input} {f'{where} {part.unit}'.rstrip()}\n({shares})"


def array_notes(result: Findings) -> list[str]:
    """A sentence on each array: how its entries are spread, and how many come near a limit."""
    return [_note(name, array) for name, array in (result.arrays or {}).items()]


def _note(name: str, array: ArrayOutput) -> str:
    count = len(array.labels)
    how = "sampled" if array.source == "samples" else f"{array.source}; tails unchecked"
    figures = f"mean {_span(array.mean)}, std {_span(array.std)} ({how})"
    text = f"{name}, {count:,} entries: {figures}." if count > 1 else f"{name}: {figures}."
    profiles = [profile for profile in (array.below, array.above) if profile]
    bounds = [
        high
        for profile in profiles
        for estimate, high in zip(profile.probability, profile.upper, strict=True)
        if estimate is None and high
    ]
    if bounds:
        text += (
            f" {len(bounds):,} of its {len(profiles) * count:,} limit(s) are too rarely reached to "
            f"resolve: each has a probability under {probability(max(bounds))}."
        )
    return text


def _span(values: tuple[float | None, ...]) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return MISSING
    return " to ".join(dict.fromkeys([number(min(known)), number(max(known))]))


def output_table(result: Findings) -> TextRows:
    """The mean, std and outermost quantiles of each scalar output."""
    outputs = result.outputs or {}
    levels = next((output.quantiles for output in outputs.values() if output.quantiles), ())
    ends = dict.fromkeys([0, len(levels) - 1] if levels else [])
    headings = ("output", "mean", "std", *(f"{100 * levels[k].cdf:g}%" for k in ends), "from")
    rows: TextRows = [
        (
            name,
            number(output.mean),
            number(output.std),
            *(number(output.quantiles[k].value) if output.quantiles else MISSING for k in ends),
            output.source,
        )
        for name, output in outputs.items()
    ]
    return [headings, *rows]
