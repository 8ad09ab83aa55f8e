"""Reads a column of measurements from a user's table, and fits distributions to it."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pemsens.core.doubts import CENSORING_IGNORED, TABLE_LAYOUT, Undermines, kind_of
from pemsens.core.records import Doubt, Fits
from pemsens.core.runs import Array
from pemsens.errors import InputError, listing
from pemsens.inputs.limited.bounds import USUAL_CDF, USUAL_CONFIDENCE
from pemsens.study.missing_codes import Codes, without_codes
from pemsens.study.priors import Prior

# The table reader and the fitting are slow to load, so each function imports what it uses.
if TYPE_CHECKING:
    from pemsens.tables.reader import Source
    from pemsens.tables.table import Table

MOST_MEASUREMENTS = 100_000
LABEL_DIGITS = 8  # of the mark of a table
# The marks that each kind of censoring column may hold.
_ALLOWED_MARKS = {"censored": (-1, 0, 1), "left_censored": (0, 1), "failed": (0, 1)}


class Columns(NamedTuple):
    """The names of the columns that a fit uses, by role.

    Attributes
    ----------
    column
        The measurements.
    censored
        Marks the tests that stopped early, so that the true value is higher.
    left_censored
        Marks the tests whose true value is lower.
    failed
        Marks the tests that ran to failure. The others stopped early.
    count
        How many tests each row stands for.
    upper
        The upper end of each reading, whose lower end is then in `column`.
    """

    column: str | None = None
    censored: str | None = None
    left_censored: str | None = None
    failed: str | None = None
    count: str | None = None  # type: ignore[assignment]
    upper: str | None = None

    @property
    def headings(self) -> dict[str, str]:
        """Those that are given, by role."""
        return {role: str(name) for role, name in self._asdict().items() if name}

    def sought(self, likely_heading: str) -> list[str]:
        """The headings by which to find a table's header."""
        return [*self.headings.values(), *([] if self.column else [likely_heading])]


@dataclass(frozen=True, eq=False)
class Measurements:
    """The readings of one quantity, with an entry for each test.

    Attributes
    ----------
    sides
        1 where the true value is higher, −1 where it is lower, and otherwise 0.
    upper
        The other end of each reading, if any is an interval. Otherwise it is empty.
    errors
        The standard deviation of each reading's error, which is 0 unless it is a rough one.
    ids
        What tells each test from all others, so that none is counted twice, and so that two
        columns can be paired. It is empty for a reading that an earlier version stored.
    """

    heading: str
    values: Array
    sides: Array
    upper: Array
    errors: Array
    ids: list[str]
    doubts: tuple[Doubt, ...] = ()

    @classmethod
    def of(cls, fits: Fits) -> "Measurements":
        """Those that some fits were made to."""
        count = len(fits.values)
        return cls(
            heading=fits.column,
            values=np.array(fits.values, float),
            sides=np.array(fits.censored, int),
            upper=np.array(fits.upper, float),
            errors=np.array(fits.errors or np.zeros(count), float),
            ids=list(fits.ids) or [""] * count,
            doubts=tuple(filter(_outlasts_a_fit, fits.warnings)),
        )

    @classmethod
    def join(cls, parts: Sequence["Measurements"], doubts: Sequence[Doubt] = ()) -> "Measurements":
        """The readings of several tables in turn, less those whose id an earlier one has."""
        seen: dict[str, tuple[float, int]] = {}
        is_new = []
        changed = []
        for part in parts:
            readings = dict(zip(part.ids, zip(part.values, part.sides, strict=True), strict=True))
            is_new += [one not in seen for one in part.ids]
            changed += [one for one in readings if seen.get(one, readings[one]) != readings[one]]
            seen = readings | seen
        if changed:
            note = (
                f"{listing(changed)} had other readings before, and the first ones stand. To "
                "correct one, start again without it. A new test needs a new id."
            )
            doubts = [*doubts, TABLE_LAYOUT(note=note)]
        if sum(is_new) > MOST_MEASUREMENTS:
            raise InputError(f"data has over {MOST_MEASUREMENTS:,} values. Fit a random part.")
        values = np.concatenate([part.values for part in parts])[is_new]
        upper = np.concatenate([part.upper if len(part.upper) else part.values for part in parts])
        return cls(
            heading=parts[0].heading,
            values=values,
            sides=np.concatenate([part.sides for part in parts])[is_new],
            upper=upper[is_new] if np.any(upper[is_new] != values) else upper[:0],
            errors=np.concatenate([part.errors for part in parts])[is_new],
            ids=list(compress((one for part in parts for one in part.ids), is_new)),
            doubts=tuple(dict.fromkeys(chain(*(part.doubts for part in parts), doubts))),
        )


def _outlasts_a_fit(doubt: Doubt) -> bool:
    """Whether a warning is about how the readings were read, so that a new fit keeps it."""
    kind = kind_of(doubt)
    return kind is CENSORING_IGNORED or bool(kind.undermines & Undermines.RUNS)


def row_labels(table: "Table") -> list[str]:
    """A label for each row, which only a table with the very same numbers repeats."""
    numbers = np.nan_to_num([column.values for column in table.columns])
    mark = hashlib.sha256(numbers.tobytes()).hexdigest()[:LABEL_DIGITS]
    return [f"{mark}:{row}" for row in range(len(table))]


def require_few_enough(table: "Table") -> None:
    if len(table) > MOST_MEASUREMENTS:
        raise InputError(
            f"{table.name} has over {MOST_MEASUREMENTS:,} rows. Fit a random part of them."
        )


def fit_measurements(
    measurements: Measurements,
    distribution: str | None,
    *,
    alone: bool = False,
    rounded_to: float | None = None,
    prior: Prior | None = None,
    cdf: Sequence[float] = USUAL_CDF,
    confidence: float = USUAL_CONFIDENCE,
) -> Fits:
    """Fit families of distributions to some measurements.

    Parameters
    ----------
    distribution, alone
        A family that must be among the fits, and whether to fit no other.
    prior
        That of this family. It is used only if the measurements are too few to fit without it.
    cdf, confidence
        The quantiles that get bounds, and the confidence of those.
    """
    from pemsens.inputs.fitting import can_be_fitted, fit_families, fit_with_prior, with_bounds

    unfitted = Fits(
        column=measurements.heading,
        values=measurements.values,
        censored=measurements.sides,
        upper=measurements.upper,
        rounded_to=rounded_to,
        errors=measurements.errors if measurements.errors.any() else (),
        ids=() if alone else measurements.ids,
        cdf=(),
        fits=(),
    )
    if prior and distribution and not can_be_fitted(unfitted):
        fits = fit_with_prior(unfitted, distribution, prior.native, prior.readings, prior.normal)
    else:
        fits = fit_families(unfitted, distribution, alone)
        # Bounds take time, so a study gets none for the families that it rejects.
        used = None if alone else distribution or fits.fits[0].distribution
        fits = with_bounds(fits, cdf, confidence, used)
    return fits.model_copy(update={"warnings": (*fits.warnings, *measurements.doubts)})


def read_measurements(
    source: "Source",
    columns: Columns,
    missing: Codes = None,
    likely_heading: str = "",
) -> Measurements:
    """Read a column of measurements.

    Parameters
    ----------
    missing
        The code, or the codes, that the table has in place of a reading. Those rows are left out.
    likely_heading
        The heading to look for first, if `columns` does not name that of the measurements.
    """
    from pemsens.tables.reader import read_table

    table = read_table(source, columns.sought(likely_heading))
    return measurements_in(table, columns, missing, likely_heading)


def measurements_in(
    table: "Table", columns: Columns, missing: Codes, likely_heading: str
) -> Measurements:
    """The same from a table that has been read."""
    column_of = _locate_roles(table, columns.headings, likely_heading)
    if "upper" in column_of:
        ends = [(column_of["column"], -1), (column_of["upper"], 1)]
        (lower, doubts), (upper, of_upper) = (
            without_codes(table, column, table.interval_ends(column, side), missing)
            for column, side in ends
        )
        doubts += of_upper
        values, sides, upper = _intervals(table, column_of["upper"], lower, upper)
    else:
        values, sides = table.measurements(column_of["column"])
        values, doubts = without_codes(table, column_of["column"], values, missing)
        upper = values
    is_reading = ~np.isnan(values)
    sides = _censored_sides(table, column_of, sides, is_reading)
    counts = _counts(table, column_of["count"], is_reading) if "count" in column_of else 1
    if not is_reading.any():
        raise InputError(f"{table.name}: every reading is missing.")
    rows = np.arange(len(values)).repeat(counts * is_reading)
    return Measurements(
        heading=table.headings[column_of["column"]] if table.has_header else table.name,
        values=values[rows],
        sides=sides[rows],
        upper=upper[rows] if np.any(upper[rows] != values[rows]) else upper[:0],
        errors=np.zeros(len(rows)),
        ids=np.array(row_labels(table))[rows].tolist(),
        doubts=(*doubts, *_layout_doubts(table, column_of, values[is_reading])),
    )


def _intervals(
    table: "Table", second: int, lower: Array, upper: Array
) -> tuple[Array, Array, Array]:
    """The values, sides and upper ends of readings that lie between a column and a `second`.

    A reading with only one end is censored there, and one with neither is NaN.
    """
    if np.any(reversed_ends := upper < lower):
        row = reversed_ends.argmax()
        fault = f"{upper[row]:g} is the upper end, and lies below the lower one, {lower[row]:g}."
        raise table.cell_error(table.row_numbers[row], second, fault)
    sides = np.isnan(upper).astype(int) - np.isnan(lower)
    return np.fmin(lower, upper), sides, np.fmax(lower, upper)


def _locate_roles(table: "Table", headings: dict[str, str], likely_heading: str) -> dict[str, int]:
    """The index of the column in each role, from the `headings` that the user gave."""
    located = table.locate(headings.values())
    for heading in headings.values():
        if heading not in located:
            raise table.missing_column_error(heading)
    require_few_enough(table)
    column_of = {role: located[heading] for role, heading in headings.items()}
    if "column" not in column_of:
        column_of["column"] = _only_candidate(table, set(column_of.values()), likely_heading)
    if len(set(column_of.values())) < len(column_of):
        raise InputError(f"{table.name}: {listing(column_of)} must each be a different column.")
    return column_of


def _only_candidate(table: "Table", taken: set[int], likely_heading: str) -> int:
    """The column of measurements, where the user named none and only one can be meant."""
    by_name = list(table.locate([likely_heading]).values()) if likely_heading else []
    numeric = [column for column in table.numeric_columns if column not in taken]
    candidates = (
        by_name
        or [column for column in numeric if not table.is_counter(column)]
        or numeric
        or [column for column in range(len(table.columns)) if column not in taken]
    )
    if len(candidates) != 1:
        choices = listing(table.headings[column] for column in candidates)
        raise InputError(f"{table.name}: name the column of measurements ({choices}).")
    return candidates[0]


def _censored_sides(
    table: "Table", column_of: dict[str, int], written: Array, is_reading: Array
) -> Array:
    """Each row's censoring: 1 if the true value is higher, −1 if lower, and 0 if it is exact.

    `written` is what the measurements' cells say themselves, by a > or a <.
    """
    from pemsens.tables.meaning import read_marks

    sides = written
    for role, allowed in _ALLOWED_MARKS.items():
        if role not in column_of:
            continue
        marked = read_marks(table, column_of[role], is_reading, failed=role == "failed")
        if role == "failed":
            side = 1 - marked
        else:
            # A cell's < or > already tells the side on which a marked test was cut off.
            side = np.where(written != 0, written, marked if role == "censored" else -marked)
        bad = is_reading & (~np.isin(marked, allowed) | (side * sides < 0))
        if bad.any():
            fault = "expected 1 or yes, else 0 or no; and one side only."
            raise table.cell_error(table.row_numbers[bad.argmax()], column_of[role], fault)
        sides = np.where(is_reading & (side != 0), side, sides).astype(int)
    return sides


def _counts(table: "Table", column: int, is_reading: Array) -> Array:
    """How many tests each row stands for. One without a reading stands for none."""
    counts = np.where(is_reading, table.readings(column)[0], 0)
    bad = ~((counts >= 0) & (counts == np.floor(counts)))
    if bad.any():
        raise table.cell_error(
            table.row_numbers[bad.argmax()], column, "a count is a whole number, 0 or more."
        )
    if not 0 < counts.sum() <= MOST_MEASUREMENTS:
        raise InputError(f"{table.name}: the counts must add up to 1 to {MOST_MEASUREMENTS:,}.")
    return counts.astype(int)


def _layout_doubts(table: "Table", column_of: dict[str, int], values: Array) -> Iterator[Doubt]:
    """Warnings on how the table was read, and on unused columns that look like marks or counts."""
    from pemsens.tables.meaning import count_columns, flag_columns

    yield from table.doubts()
    unused = [column for column in range(len(table.columns)) if column not in column_of.values()]
    if not column_of.keys() & _ALLOWED_MARKS.keys():
        for column in flag_columns(table, unused, by_values=True):
            yield CENSORING_IGNORED(place=table.name, heading=table.headings[column])
    if "count" not in column_of:
        # Values that only ever rise look like the classes of a histogram.
        grouped = len(values) > 3 and bool(np.all(np.diff(values) > 0))
        for column in count_columns(table, unused, grouped):
            yield TABLE_LAYOUT(
                note=f"{table.name} has a column '{table.headings[column]}', but each row was "
                "taken for one test. If it counts the tests, name it as count."
            )
