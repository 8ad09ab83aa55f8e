"""The record of each array output, from the weighted rows or else from a scheme's points."""

import numpy as np

from pemsens.answer.arrays.behind import Ranges
from pemsens.answer.arrays.by_scheme import from_scheme
from pemsens.answer.arrays.sampled import from_samples
from pemsens.answer.samples import Estimates
from pemsens.core.doubts import ARRAYS_UNAVAILABLE, grouped
from pemsens.core.records import ArrayOutput, Doubt, Violation
from pemsens.core.runs import Array, Runs
from pemsens.errors import listing
from pemsens.evidence import Evidence
from pemsens.models.limits import SIDE_WORDS, Limit
from pemsens.study.question import Question

MOST_LIKELIEST = 8  # entries of one array that are singled out
LEAST_LIKELY = 1e-3  # of the likeliest entry's probability, below which one is not
NEGLIGIBLE = 1e-12  # nor is one with less probability than this


def arrays(
    evidence: Evidence, question: Question, rows: Runs, estimates: Estimates | None
) -> tuple[dict[str, ArrayOutput], list[Doubt]]:
    """The record of each array by name, and the warnings about their entries."""
    responses = question.responses
    if estimates and estimates.origin.predicted:
        names = list(evidence.rows.labels)
        return {}, [ARRAYS_UNAVAILABLE(names=listing(names))] if names else []
    rows = estimates.rows if estimates else rows
    records = {}
    doubts: dict[str, list[Doubt]] = {}
    for name, values in responses.arrays(rows).items():
        limit = responses.limits.get(name)
        if estimates:
            fields, by_entry = from_samples(estimates, values, limit)
        else:
            fields, by_entry = from_scheme(evidence, question, values, limit)
        if not fields:
            continue
        count = values.shape[1]
        labels = rows.labels.get(name, ())
        for side, bound in limit.bounds.items() if limit else ():
            fields[f"{side}_limit"] = np.broadcast_to(bound, count)
        record = ArrayOutput(labels=labels or tuple(map(str, range(1, count + 1))), **fields)
        names = _entry_names(name, labels, count)
        likeliest = _likeliest(record, names)
        if estimates and limit:
            likeliest = _with_ranges(likeliest, estimates, values, limit)
        records[name] = record.model_copy(update={"likeliest": tuple(likeliest)})
        first = [one.number - 1 for one in likeliest if one.number - 1 in by_entry]
        doubts |= {names[k]: by_entry[k] for k in (*first, *by_entry)}
    return records, grouped("Entry", doubts)


def _entry_names(name: str, labels: tuple[str, ...], count: int) -> list[str]:
    """Each entry as a formula names it: by its label, if that is its own and can be quoted."""
    if count == 1:
        return [name]
    if labels and len(set(labels)) == count and not any('"' in label for label in labels):
        return [f'{name}["{label}"]' for label in labels]
    return [f"{name}[{number}]" for number in range(1, count + 1)]


def _likeliest(record: ArrayOutput, names: list[str]) -> list[Violation]:
    """The few entries and sides with the highest probabilities."""
    candidates: list[tuple[float, str, int]] = []
    for side, word in SIDE_WORDS.items():
        if profile := getattr(record, word):
            candidates += [(p, side, k) for k, p in enumerate(profile.probability) if p]
    candidates = sorted(candidates, key=lambda candidate: -candidate[0])[:MOST_LIKELIEST]
    likeliest = []
    for probability, side, k in candidates:
        if probability < max(LEAST_LIKELY * candidates[0][0], NEGLIGIBLE):
            break
        profile = getattr(record, SIDE_WORDS[side])
        likeliest.append(
            Violation(
                entry=names[k],
                number=k + 1,
                side=SIDE_WORDS[side],
                limit=getattr(record, f"{side}_limit")[k],
                probability=probability,
                interval=(profile.lower[k], profile.upper[k]) if profile.upper[k] else None,
            )
        )
    return likeliest


def _with_ranges(
    likeliest: list[Violation], estimates: Estimates, values: Array, limit: Limit
) -> list[Violation]:
    """The entries, each with its side's share of the failures, and the range behind it."""
    ranges = Ranges(estimates)
    rows = estimates.rows
    failing = rows.weight * estimates.question.event.fails(rows.quantities)
    margins = {SIDE_WORDS[side]: of_side for side, of_side in limit.margins(values).items()}
    completed = []
    for one in likeliest:
        hits = margins[one.side][:, one.number - 1] <= 0
        share = float(failing @ hits / failing.sum()) if failing.any() else None
        completed.append(one.model_copy(update={"share": share, "behind": ranges.behind(hits)}))
    return completed
