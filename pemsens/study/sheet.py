"""The sheet for a lab: a row for each test of a plan, and the readings that come back on it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pemsens.core.doubts import TABLE_LAYOUT
from pemsens.core.records import Doubt
from pemsens.core.runs import Array
from pemsens.errors import InputError, suggest
from pemsens.study.field_types import BEST
from pemsens.study.measurements import Measurements, require_few_enough, row_labels
from pemsens.study.missing_codes import Codes, without_codes
from pemsens.study.schema import LabTestSpec

if TYPE_CHECKING:
    from pemsens.tables.table import Table

ID, TEST, STOP_AT, STOPPED = OWN_HEADINGS = "id", "test", "stop_at", "stopped"


def is_sheet(table: "Table", kinds: Mapping[str, LabTestSpec], name: str, marks: set[str]) -> bool:
    """Whether a file among the data of the variable `name` is a plan's sheet.

    It is if it has all of a sheet's own headings. Without some, it must name one of these kinds of
    test, have a column for the variable, and lack those by which the study `marks` its readings.
    """
    try:
        own = table.locate(OWN_HEADINGS)
        if TEST not in own or len(own) == len(OWN_HEADINGS):
            return TEST in own
        is_plain = bool(table.locate(marks - {*OWN_HEADINGS})) or not table.locate([name])
    except InputError:  # a heading occurs twice, as on no sheet
        return False
    named = {text.lower() for text in table.texts(own[TEST])}
    return not is_plain and any(kind.lower() in named for kind in kinds)


class Sheet:
    """A table of readings, in which any row or cell may be empty, and any own column missing."""

    def __init__(self, table: "Table", kinds: Mapping[str, LabTestSpec]):
        require_few_enough(table)
        self.table = table
        self._own = table.locate(OWN_HEADINGS)
        self._kinds = list(self._kind_of_each_row(kinds))
        labels = row_labels(table)
        ids = table.texts(self._own[ID]) if ID in self._own else labels
        self._ids = [own or label for own, label in zip(ids, labels, strict=True)]

    def _kind_of_each_row(self, kinds: Mapping[str, LabTestSpec]) -> Iterator[LabTestSpec | None]:
        column = self._own.get(TEST)
        if column is None or not self.table.columns[column].first_text:  # it only numbers them
            yield from [None] * len(self.table)
            return
        by_lower_case = {kind.lower(): test for kind, test in kinds.items()}
        for row, text in zip(self.table.row_numbers, self.table.texts(column), strict=True):
            test = kinds.get(text) or by_lower_case.get(text.lower())
            if text and not test:
                hint = suggest(text, kinds) or "The study has no [tests]."
                raise self.table.cell_error(row, column, f"'{text}' is no kind of test. {hint}")
            yield test

    def _stop_levels(self) -> Array:
        """Where each test was to stop: as its row says, or else its kind. NaN if nowhere."""
        stated = (test.stop_at if test and test.stop_at != BEST else None for test in self._kinds)
        levels = np.array([*stated], float)
        if STOP_AT in self._own:
            written = self.table.numbers(self._own[STOP_AT], gaps=True)
            levels = np.where(np.isnan(written), levels, written)
        return levels

    def _marks(self) -> Array:
        """1 for a test that is marked as stopped, 0 for one marked otherwise, and else NaN."""
        from pemsens.tables.meaning import read_marks

        table = self.table
        if STOPPED not in self._own:
            return np.full(len(table), np.nan)
        column = self._own[STOPPED]
        marks = read_marks(table, column, np.full(len(table), True), failed=False)
        self._refuse(~np.isin(marks, (0, 1)), column, "expected 1 or yes, else 0 or no.")
        return np.where([bool(text) for text in table.texts(column)], marks, np.nan)

    def _refuse(self, is_bad: Array, column: int, fault: str) -> None:
        if is_bad.any():
            raise self.table.cell_error(self.table.row_numbers[is_bad.argmax()], column, fault)

    def readings(
        self, name: str, column: int, missing: Codes = None, earlier: Sequence[float | None] = ()
    ) -> Measurements:
        """Those of one variable, from its column.

        `missing` is its code for no reading. Its `earlier` values show what else may be one.
        """
        values, sides = self.table.readings(column)
        values, doubts = without_codes(self.table, column, values, missing, earlier)
        is_measured = np.array([not test or name in test.inputs for test in self._kinds])
        self._refuse(
            ~is_measured & ~np.isnan(values), column, f"this test does not measure {name}."
        )
        if any(self._kinds):
            unnamed = np.array([not test for test in self._kinds]) & ~np.isnan(values)
            self._refuse(unnamed, self._own[TEST], "name the kind of test that gave this reading.")
        levels, marks = self._stop_levels(), self._marks()
        # A lab may mark a stopped test, or write the level, or both.
        is_stopped = is_measured & ((marks == 1) | (np.isnan(marks) & (values == levels)))
        fault = "its < or > contradicts the mark of whether the test was stopped."
        self._refuse((is_stopped & (sides < 0)) | ((marks == 0) & (sides > 0)), column, fault)
        values = np.where(is_stopped & np.isnan(values), levels, values)
        self._refuse(is_stopped & np.isnan(values), column, "give the level at which it stopped.")
        sides = np.where(is_stopped, 1, sides)

        first_row: dict[str, int] = {}
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            first = first_row.setdefault(self._ids[row], row)
            if (values[first], sides[first]) != (values[row], sides[row]):
                fault = f"row {self.table.row_numbers[first]} has the same id, and another reading."
                raise self.table.cell_error(self.table.row_numbers[row], self._own[ID], fault)
        rows = np.array([*first_row.values()], int)
        return Measurements(
            heading=self.table.headings[column],
            values=values[rows],
            sides=sides[rows],
            upper=values[:0],
            errors=np.array([(test and test.error) or 0 for test in self._kinds], float)[rows],
            ids=list(first_row),
            doubts=tuple(doubts),
        )

    def doubts(self, used: Sequence[int]) -> list[Doubt]:
        """The warnings on how the table was read, once these columns of readings have been."""
        from pemsens.tables.meaning import flag_columns

        table = self.table
        notes = []
        unused = sorted({*range(len(table.columns))} - {*used, *self._own.values()})
        for column in flag_columns(table, unused, by_values=True):
            note = f"{table.name} has a column '{table.headings[column]}' that seems to mark tests"
            if STOPPED not in self._own:
                raise InputError(
                    f"{note}. If so, name it '{STOPPED}', with 1 or yes for each test that was "
                    "stopped early. Otherwise remove it."
                )
            notes.append(f"{note}, and was not used. Empty the readings of any test that is void.")
        return [*table.doubts(), *(TABLE_LAYOUT(note=note) for note in notes)]
