"""Reads the columns that a model filled in, where a gap or a code marks a failed run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from pemsens.core.doubts import FAILURE_CODE
from pemsens.core.records import Doubt
from pemsens.core.runs import Array
from pemsens.errors import listing
from pemsens.tables.codes import confirmed_codes, suspect_codes
from pemsens.tables.table import Table


@dataclass(frozen=True, eq=False)
class ResultReader:
    """Reads a table's outputs and responses.

    Attributes
    ----------
    failed_value
        The number that marks a failed run, if the user named one.
    needed_rows
        Whether each row's results will be used, shape (rows,).
    doubts
        About numbers that look like a code for failure, in the columns read so far.
    """

    table: Table
    failed_value: float | None
    needed_rows: Array
    doubts: list[Doubt] = field(default_factory=list)

    def read(self, column: int) -> Array:
        """The numbers of a column, shape (rows,), with NaN for each failed run."""
        values = self.table.numbers(column, gaps=True)
        if self.failed_value is not None:
            values = np.where(values == self.failed_value, np.nan, values)
        self.doubts.extend(_failure_codes(self.table, column, values))
        return values

    def is_filled(self, columns: Iterable[int]) -> bool:
        """Whether any of these columns has a number in a row that will be used."""
        return any(
            np.isfinite(self.table.columns[column].values[self.needed_rows]).any()
            for column in columns
        )


def _failure_codes(table: Table, column: int, values: Array) -> Iterator[Doubt]:
    """A doubt for each code that the table declares, or that stands out among the values."""
    for code in sorted({*confirmed_codes(values, table.declared_codes), *suspect_codes(values)}):
        rows = listing(table.row_numbers[values == code])
        yield FAILURE_CODE(column=table.headings[column], value=code, rows=rows, place=table.name)
