"""Columns that change what the others mean: counts, and marks of failed or stopped tests."""

import re
from collections.abc import Iterable

import numpy as np

from pemsens.core.runs import Array
from pemsens.tables.cells import FLAGS
from pemsens.tables.column import KEPT_TEXTS
from pemsens.tables.table import Table
from pemsens.tables.units import split_unit

MOST_FLAG_LEVELS = 3  # distinct entries in a column of marks

# Marks of a test that ran to failure, of one that was stopped first, and of a run that went wrong.
_FAILED = {"f", "fail", "failed", "failure", "broke", "broken", "fracture", "fractured"}
_STOPPED = {"s", "c", "suspended", "suspension", "survived", "censored", "runout", "run-out"}
_STOPPED |= {"run out", "ro", "stopped", "ok", "pass", "passed", "intact"}
_TROUBLE = {"error", "crashed", "diverged", "timeout", "aborted", "invalid", "not converged"}

_COUNT_HEADING = re.compile(
    r"counts?|n|qty|quantity|freq(uency)?|(number|no\.?|num)[ _]of\b.*|number|units|multiplicity"
    r"|repeats|anzahl|häufigkeit|nombre|effectif|cantidad|aantal|antal|количество|数量"
)
_FLAG_HEADING = re.compile(
    r"(is[ _]?)?(.*censor.*|run[ _-]?outs?|survived|fail(ed|ure)?|status|state|event|suspended"
    r"|converged|valid|success|ok|exit[ _]?code|durchläufer)\??"
)


def read_marks(table: Table, column: int, needed: Array, *, failed: bool) -> Array:
    """The cells of a column of marks, as numbers. Only those of the `needed` rows are checked.

    With `failed`, 1 means that the test ran to failure, and every cell must be filled. Without it,
    1 means that the test was stopped, and an empty cell is 0. Numbers are returned as they are.
    """
    words = [text.lower() for text in table.columns[column].last_texts(len(table))]
    meanings = dict.fromkeys(_FAILED, float(failed)) | dict.fromkeys(_STOPPED, float(not failed))
    meanings["x"] = 1.0  # a cross marks whatever its column is about
    if not failed:  # a form has a dash where there is nothing to enter
        meanings["-"] = 0.0
    if "t" in words:  # F beside T is false
        meanings |= {"t": 1.0, "f": 0.0}
    values = table.columns[column].values.copy()
    for i in np.flatnonzero(np.isnan(values) & needed):
        if words[i] not in meanings and (words[i] or failed):
            problem = "expected 1, yes or true; 0, no or false; or F for failed beside S."
            raise table.cell_error(table.row_numbers[i], column, problem)
        values[i] = meanings.get(words[i], 0.0)
    return values


def flag_columns(table: Table, columns: Iterable[int], *, by_values: bool) -> list[int]:
    """Those of `columns` that seem to mark some of the rows, by their words or their heading.

    With `by_values`, any column of 0 and 1, or of yes and no, is one too.
    """
    return [column for column in columns if _is_flag_column(table, column, by_values)]


def count_columns(table: Table, columns: Iterable[int], grouped: bool) -> list[int]:
    """Those of `columns` that seem to say how many tests each row stands for.

    Such a column holds whole numbers under a heading such as "count". If the measurements look
    `grouped`, one row for each distinct value, small numbers in no order need no such heading.
    """
    return [column for column in columns if _is_count_column(table, column, grouped)]


def _is_flag_column(table: Table, column: int, by_values: bool) -> bool:
    cells = table.columns[column]
    words = set()
    if cells.first_of_kind:
        words = {text.lower() for text in cells.last_texts(min(len(table), KEPT_TEXTS))}
    values = cells.values[:KEPT_TEXTS]
    numbers = set(np.unique(values[~np.isnan(values)])[: MOST_FLAG_LEVELS + 1])

    levels = len(words or numbers)
    if not words and cells.number_count < len(table):
        levels += 1  # an empty cell is a mark too
    if not 1 < levels <= MOST_FLAG_LEVELS:
        return False

    # A lone letter could be any label, so it counts only beside its opposite.
    has_marking_words = (
        words & _TROUBLE
        or (words & _FAILED and words & {*_STOPPED, "t", ""})
        or words & (_STOPPED - {"s", "c"})
    )
    binary = numbers == {0, 1} or (words and words <= set(FLAGS))
    named = _FLAG_HEADING.fullmatch(_plain_heading(table, column))
    return bool(has_marking_words or (by_values and binary) or named)


def _is_count_column(table: Table, column: int, grouped: bool) -> bool:
    values = table.columns[column].values[:KEPT_TEXTS]
    whole = np.all((values >= 0) & (values == np.floor(values)) & (values < np.inf))
    if not whole or values.max() <= 1 or table.is_counter(column):
        return False
    if _COUNT_HEADING.fullmatch(_plain_heading(table, column)):
        return True
    small_and_unordered = np.any(np.diff(values) < 0) and values.min() <= 2
    return bool(grouped and small_and_unordered)


def _plain_heading(table: Table, column: int) -> str:
    """A column's heading in lower case, without its unit."""
    return split_unit(table.headings[column])[0].lower()
