"""Takes the codes for no reading out of a column of measurements."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from pemsens.core.doubts import MISSING_CODE, TABLE_LAYOUT
from pemsens.core.records import Doubt
from pemsens.core.runs import Array
from pemsens.errors import listing
from pemsens.tables.codes import confirmed_codes, suspect_codes

if TYPE_CHECKING:
    from pemsens.tables.table import Table

Codes: TypeAlias = float | Sequence[float] | None


def without_codes(
    table: "Table",
    column: int,
    values: Array,
    missing: Codes,
    earlier: Sequence[float | None] = (),
) -> tuple[Array, list[Doubt]]:
    """A column's values with NaN for each code that the user or the table declares, and warnings.

    A number that only looks like a code is kept, since it may be the extreme that matters most.

    Parameters
    ----------
    missing
        The user's codes. An empty list says that every number is a reading.
    earlier
        Other readings of the same quantity, beside which a code stands out.
    """
    stated = np.atleast_1d([] if missing is None else missing)
    if missing is not None and not len(stated):
        return values, []
    values = np.where(np.isin(values, stated), np.nan, values)
    doubts = []
    for code in confirmed_codes(values, table.declared_codes):
        rows = listing(table.row_numbers[values == code])
        note = (
            f"Row(s) {rows} of {table.name} have {code:g}, which it declares to stand for no "
            "reading, and were left out."
        )
        doubts.append(TABLE_LAYOUT(note=note))
        values = np.where(values == code, np.nan, values)
    for code in suspect_codes(np.append(values, np.array(earlier, float))):
        if rows := listing(table.row_numbers[values == code]):
            heading = table.headings[column]
            doubts.append(MISSING_CODE(column=heading, value=code, rows=rows, place=table.name))
    return values, doubts
