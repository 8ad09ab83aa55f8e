"""A table of numbers, which remembers where each came from so that a bad one can be named."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pemsens.core.evaluations import Array
from pemsens.errors import InputError, listing, suggest
from pemsens.tables.cells import (
    FLAGS,
    MISSING,
    SUMMARY_LABEL,
    decimal_evidence,
    is_ambiguous,
    tidy,
    to_number,
)
from pemsens.tables.names import match_names, split_unit


@dataclass
class Column:
    """Text is NaN among the `values`; the first such cell is kept with its row."""

    parts: list[Array] = field(default_factory=list)
    first_text: tuple[int, str] | None = None
    first_word: tuple[int, str] | None = None  # the first that is not yes or no either
    first_summary: tuple[int, str] | None = None  # a label such as "Mean"
    numbers: int = 0

    @property
    def values(self) -> Array:
        if len(self.parts) != 1:
            self.parts = [np.concatenate([np.empty(0), *self.parts])]
        return self.parts[0]

    def add(self, cells: pd.Series, rows: Array, decimal: str | None) -> None:
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(float, na_value=np.nan)
        else:
            values = self._parsed(cells, rows, decimal)
        self.numbers += int(np.count_nonzero(~np.isnan(values)))
        self.parts.append(values)

    def _parsed(self, cells: pd.Series, rows: Array, decimal: str | None) -> Array:
        codes, distinct = pd.factorize(cells.astype(object).where(cells.notna(), "").astype(str))
        texts = [tidy(text) for text in distinct]
        mark = _decimal_mark(texts, decimal)
        values = np.full(len(texts), np.nan)
        for k, text in enumerate(texts):
            number = np.nan if text.lower() in MISSING else to_number(text, mark)
            if number is not None:
                values[k] = number
                continue
            values[k] = FLAGS.get(text.lower(), np.nan)
            if not self.first_summary and SUMMARY_LABEL.fullmatch(text):
                self.first_summary = int(rows[np.argmax(codes == k)]), text
            if not self.first_word and (not self.first_text or np.isnan(values[k])):
                place = int(rows[np.argmax(codes == k)]), text
                self.first_text = self.first_text or place
                self.first_word = place if np.isnan(values[k]) else None
        return values[codes]


def _decimal_mark(texts: list[str], of_file: str | None) -> str | None:
    """The mark for this column's ambiguous cells, such as 1,250."""
    proven = set(decimal_evidence(texts))
    if len(proven) == 1:
        return proven.pop()
    if of_file == "neither":
        return None
    used = {mark for text in texts if is_ambiguous(text) for mark in ".," if mark in text}
    if of_file == "either" or (of_file is None and used == {"."}):
        return used.pop() if len(used) == 1 else None
    return of_file if used <= {of_file} or (of_file == "." and not proven) else None


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` numbers each row as its file does. Without a header, columns are named 1, 2, …"""

    name: str
    headings: list[str]
    columns: list[Column]
    rows: Array
    has_header: bool = True
    notes: tuple[str, ...] = ()
    block: Array | None = None  # all the columns, if they were read as one array

    def __post_init__(self) -> None:
        for row, label in filter(None, (column.first_summary for column in self.columns)):
            if row >= self.rows[max(len(self) - 8, len(self) // 2)]:
                raise InputError(
                    f"{self.name}, row {row}: '{label}' looks like a summary of the rows above, "
                    "not one more of them. Remove it."
                )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def numeric(self) -> list[int]:
        """The columns that hold mostly numbers, or numbers and gaps."""
        return [
            i
            for i, column in enumerate(self.columns)
            if 2 * column.numbers >= len(self) or (column.numbers and not column.first_text)
        ]

    def locate(self, names: Iterable[str]) -> dict[str, int]:
        """The column of each name that has one."""
        found = match_names(names, self.headings)
        for name, columns in found.items():
            if len(columns) > 1:
                places = " and ".join(str(i + 1) for i in columns)
                raise InputError(
                    f"{self.name}: columns {places} could each be '{name}'. Rename one."
                )
        return {name: columns[0] for name, columns in found.items()}

    def absent(self, name: str) -> InputError:
        hint = suggest(name, filter(None, self.headings))
        if hint.startswith("Did"):
            hint += f" Its columns are: {listing(self.headings, 12)}."
        return InputError(f"{self.name} has no column '{name}'. {hint}")

    def unit(self, column: int) -> str:
        return split_unit(self.headings[column])[1]

    def numbers(self, column: int, *, gaps: bool = False, flags: bool = False) -> Array:
        """With `gaps`, empty and infinite cells are NaN; with `flags`, yes and no are 1 and 0."""
        cells = self.columns[column]
        bad = cells.first_word if flags else cells.first_text
        if bad and is_ambiguous(bad[1]):
            problem = "could hold a decimal mark or a thousands mark. Save plain numbers"
            raise self.error(bad[0], column, f"'{bad[1]}' {problem}.")
        if bad:
            raise self.error(bad[0], column, f"{bad[1][:40]!r} is not a number.")
        finite = np.isfinite(cells.values)
        if finite.all():
            return cells.values
        if not gaps:
            problem = "the cell is empty, or not a finite number."
            raise self.error(self.rows[finite.argmin()], column, problem)
        return np.where(finite, cells.values, np.nan)

    def take_matrix(self, columns: list[int]) -> Array:
        """These columns as one array, never holding their numbers twice. The table loses them."""
        for column in columns:
            self.numbers(column)
        span = slice(columns[0], columns[0] + len(columns))
        if self.block is not None and columns == list(range(span.start, span.stop)):
            return self.block[:, span]
        matrix = np.empty((len(self), len(columns)), order="F")
        for k, column in enumerate(columns):
            matrix[:, k] = self.columns[column].values
            self.columns[column].parts.clear()
        return matrix

    def error(self, row: int, column: int, problem: str) -> InputError:
        heading = self.headings[column] if self.has_header else ""
        return InputError(
            f"{self.name}, row {row}, column {repr(heading) if heading else column + 1}: {problem}"
        )

    def is_constant(self, column: int) -> bool:
        return bool(np.all(self.columns[column].values == self.columns[column].values[0]))

    def is_counter(self, column: int) -> bool:
        """Whether a column only numbers the rows."""
        values, heading = self.columns[column].values, self.headings[column].lower()
        if heading in ("", "id", "index", "eval_id", "run", "point", "unnamed: 0"):
            return True
        return len(values) > 3 and values[1] - values[0] == 1 and bool(np.all(np.diff(values) == 1))
