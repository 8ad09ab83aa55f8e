"""A table of numbers, which remembers where each came from so that a bad one can be named."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pemsens.core.doubts import COMMENT_IGNORED, TABLE_LAYOUT
from pemsens.core.records import Doubt
from pemsens.core.runs import Array
from pemsens.errors import InputError, listing, suggest
from pemsens.tables.cells import (
    MISSING,
    NO_READING,
    UNCOMPUTED,
    UNCOMPUTED_MESSAGE,
    is_ambiguous,
    split_bound,
)
from pemsens.tables.column import Column, TextKind
from pemsens.tables.comments import Comment
from pemsens.tables.footers import footer_remark
from pemsens.tables.lines import QUOTED_COMMENTS
from pemsens.tables.names import match_names
from pemsens.tables.units import unit_in

_COUNTER_HEADINGS = ("", "id", "index", "eval_id", "run", "point", "unnamed: 0")


@dataclass(frozen=True, eq=False)
class Table:
    """A user's table. A column's cells are checked only when its numbers are asked for.

    Methods take a column by its index, from 0.

    Attributes
    ----------
    name
        What messages call the table.
    headings
        One for each column. Without a header, they are "1", "2", …
    row_numbers
        The number that each row has in its file, with shape (rows,).
    remarks
        Sentences on what was set aside, or could be misread. Reading a column may add one.
    matrix
        All the values, with shape (rows, columns), if they were read as one array.
    aliases
        Other ways to name the columns, each with an entry for every column.
    ambiguous
        For each column in which every number has two readings, such as 1,250, the first of them.
        An entry becomes a remark when its column is read.
    doubting_comments
        Comments below a row that may say that some rows do not hold.
    declared_codes
        The numbers that the words around the rows may declare to stand for no reading.
    """

    name: str
    headings: list[str]
    columns: list[Column]
    row_numbers: Array
    has_header: bool = True
    remarks: list[str] = field(default_factory=list)
    matrix: Array | None = None
    aliases: Sequence[list[str]] = ()
    ambiguous: dict[int, str] = field(default_factory=dict)
    doubting_comments: Sequence[Comment] = ()
    declared_codes: Sequence[float] = ()

    def __post_init__(self) -> None:
        if remark := footer_remark(self.name, self.columns, self.row_numbers):
            self.remarks.append(remark)

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def numeric_columns(self) -> list[int]:
        """The columns that hold mostly numbers, or numbers and gaps."""
        return [
            i
            for i, column in enumerate(self.columns)
            if 2 * column.number_count >= len(self)
            or (column.number_count and not column.first_text)
        ]

    def locate(self, names: Iterable[str]) -> dict[str, int]:
        """The column of each name that has one. A name that could mean several is refused.

        A number that is no heading is the place of a column, counted from 1.
        """
        names = list(names)
        places = [str(i + 1) for i in range(len(self.columns))]
        matched: dict[str, list[int]] = {}
        for headings in (self.headings, *self.aliases, places):
            matched |= match_names((name for name in names if name not in matched), headings)
        for name, columns in matched.items():
            if len(columns) > 1:
                rivals = " and ".join(places[i] for i in columns)
                raise InputError(
                    f"{self.name}: columns {rivals} could each be '{name}'. Rename one."
                )
        return {name: columns[0] for name, columns in matched.items()}

    def unit(self, column: int) -> str:
        """The unit in a column's heading, or else in another name for it; or an empty text."""
        names = (row[column] for row in (self.headings, *self.aliases) if column < len(row))
        return next(filter(None, map(unit_in, names)), "")

    def numbers(self, column: int, *, gaps: bool = False, flags: bool = False) -> Array:
        """The finite numbers of a column, with shape (rows,). Any other cell is refused.

        Parameters
        ----------
        gaps
            Give NaN for an empty or infinite cell; and for a spreadsheet's error, unless `flags`.
        flags
            Give 1 for yes, and 0 for no.
        """
        allowed: list[TextKind] = []
        if flags:
            allowed.append("flag")
        elif gaps:
            allowed.append("error")
        values = self._checked(column, allowed).values
        finite = np.isfinite(values)
        if finite.all():
            return values
        if not gaps:
            raise self._gap_error(column, finite)
        return np.where(finite, values, np.nan)

    def texts(self, column: int) -> list[str]:
        """The text of each cell, also of one that came as a number. An empty one has none."""
        cells = self.columns[column]
        pairs = zip(cells.last_texts(len(self)), cells.values, strict=True)
        return [text or ("" if np.isnan(value) else f"{value:.15g}") for text, value in pairs]

    def readings(self, column: int) -> tuple[Array, Array]:
        """The readings in a column, in which any cell may be empty, a dash or the like.

        Returns
        -------
        values
            The numbers, with NaN where there is none.
        sides
            For each, 0; or −1 or 1 if it is a bound such as <0.006, and the truth lower or higher.
        """
        cells = self.columns[column]
        texts = cells.last_texts(len(self))
        for row in np.flatnonzero(np.isnan(cells.values)):
            if texts[row] not in NO_READING and texts[row].lower() not in MISSING:
                raise self.cell_error(self.row_numbers[row], column, _why_no_number(texts[row]))
        self._checked(column, ["bound", "word"])
        if np.isinf(cells.values).any():
            raise self._gap_error(column, ~np.isinf(cells.values))
        return cells.values, np.array([split_bound(text)[0] for text in texts])

    def interval_ends(self, column: int, side: int) -> Array:
        """The lower (`side` −1) or upper (1) ends of intervals, with NaN for an open one.

        An open end is empty, or infinite on its own side. A spreadsheet's error is refused.
        """
        values = self._checked(column, []).values
        if np.any(impossible := values == -side * np.inf):
            row = self.row_numbers[impossible.argmax()]
            raise self.cell_error(row, column, "no reading can lie beyond this infinite end.")
        return np.where(np.isfinite(values), values, np.nan)

    def measurements(self, column: int) -> tuple[Array, Array]:
        """As `readings`, for a column that must have some. A remark names the rows with none."""
        values, sides = self.readings(column)
        is_gap = np.isnan(values)
        if is_gap.all():
            raise self._gap_error(column, ~is_gap)
        # A column may end before the table does, so an empty cell there needs no remark.
        is_written = np.array([bool(text) for text in self.columns[column].last_texts(len(self))])
        is_named = is_gap & (is_written | (np.arange(len(self)) < np.flatnonzero(~is_gap)[-1]))
        if is_named.any():
            rows = listing(self.row_numbers[is_named])
            self.remarks.append(f"Row(s) {rows} of {self.name} have no value, and were left out.")
        return values, sides

    def doubts(self) -> list[Doubt]:
        """The warnings on how the table was read. Reading a column may add to them."""
        doubts = [TABLE_LAYOUT(note=note) for note in self.remarks]
        if self.doubting_comments:
            quotes = listing((one.quoted for one in self.doubting_comments), QUOTED_COMMENTS)
            doubts.append(COMMENT_IGNORED(place=self.name, comments=quotes))
        return doubts

    def take_matrix(self, columns: list[int]) -> Array:
        """Move these columns' numbers into one array, of shape (rows, len(columns)).

        The table may lose them, so that they are never held twice.
        """
        for column in columns:
            self.numbers(column)  # refuses a bad cell
        span = slice(columns[0], columns[0] + len(columns))
        if self.matrix is not None and columns == list(range(span.start, span.stop)):
            return self.matrix[:, span]
        matrix = np.empty((len(self), len(columns)), order="F")
        for k, column in enumerate(columns):
            matrix[:, k] = self.columns[column].values
            self.columns[column].chunks.clear()
        return matrix

    def is_constant(self, column: int) -> bool:
        values = self.columns[column].values
        return bool(np.all(values == values[0]))

    def is_counter(self, column: int) -> bool:
        """Whether a column only numbers the rows, by its heading or by its steps of 1."""
        if self.headings[column].lower() in _COUNTER_HEADINGS:
            return True
        values = self.columns[column].values
        # The first step spares most columns a pass over all of their values.
        return len(values) > 3 and values[1] - values[0] == 1 and bool(np.all(np.diff(values) == 1))

    def missing_column_error(self, name: str) -> InputError:
        """The error for a name that no column has, with the names that they do have."""
        hint = suggest(name, filter(None, self.headings))
        if hint.startswith("Did"):
            hint += f" Its columns are: {listing(self.headings, 12)}."
        return InputError(f"{self.name} has no column '{name}'. {hint}")

    def cell_error(self, row: int, column: int, problem: str) -> InputError:
        """The error for a `problem` with one cell, whose `row` is numbered as in the file."""
        heading = self.headings[column] if self.has_header else ""
        label = repr(heading) if heading else column + 1
        return InputError(f"{self.name}, row {row}, column {label}: {problem}")

    def _gap_error(self, column: int, finite: Array) -> InputError:
        """The error for a column's first cell that is not `finite`."""
        row = self.row_numbers[finite.argmin()]
        return self.cell_error(row, column, "the cell is empty, or not a finite number.")

    def _checked(self, column: int, allowed: Collection[TextKind]) -> Column:
        """A column, once any text of a kind that is not `allowed` has been refused."""
        cells = self.columns[column]
        refused = [first for kind, first in cells.first_of_kind.items() if kind not in allowed]
        if refused:
            row, text = min(refused)
            raise self.cell_error(row, column, _why_no_number(text))
        if example := self.ambiguous.pop(column, ""):
            as_decimal = float(example.replace(",", "."))
            as_thousands = example.replace(",", "").replace(".", "")
            self.remarks.append(
                f"Every value of '{self.headings[column]}' in {self.name} has three decimals. "
                f"{example} was read as {as_decimal:g}, and not as {as_thousands}."
            )
        return cells


def _why_no_number(text: str) -> str:
    if text == UNCOMPUTED:
        return f"its {UNCOMPUTED_MESSAGE}"
    if is_ambiguous(text):
        return f"'{text}' could hold a decimal mark or a thousands mark. Save plain numbers."
    return f"{text[:40]!r} is not a number."
