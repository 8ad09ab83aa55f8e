"""A result with new test results added."""

from typing import TYPE_CHECKING

from pemsens.answer.answer import answer
from pemsens.answer.follow_up import follow_up, require_failure, require_samples
from pemsens.core.records import Update
from pemsens.errors import InputError
from pemsens.result import Result
from pemsens.result.result import result_of
from pemsens.study.study import problem_of
from pemsens.study.updating import with_readings

if TYPE_CHECKING:
    from pemsens.tables.reader import Source


def update(result: Result, table: "Source") -> Result:
    """Add measurements to those that a result's inputs rest on, without model calls.

    Parameters
    ----------
    result
        A result that holds samples, from `run`, `analyze`, `plan`, `update` or `load`.
    table
        A file's name, or a DataFrame: a plan's sheet as the lab filled it in, or any table with a
        column for each measured variable. A row whose `id` was seen before is not counted again.

    Returns
    -------
    Result
        That of the study with all the measurements. Its `update` says what was added.

    Raises
    ------
    InputError
        If the new distributions lie beyond what the stored runs support.
    """
    require_samples(result)
    require_failure(result)
    problem, added, repeated, doubts = with_readings(problem_of(result.study), table)
    try:
        updated = answer(result.archive.evidence, follow_up(result, problem))
    except InputError as refusal:
        raise InputError(
            "The new results move the distributions beyond what the stored runs support. Add the "
            f"table to the study's data, and run it again. ({refusal})"
        ) from refusal
    assert result.failure
    record = Update(
        added=added,
        repeated=repeated,
        baseline=result.failure,
        baseline_limited_data=result.limited_data,
    )
    warnings = tuple(dict.fromkeys([*updated.warnings, *doubts]))
    return result_of(updated, updated.archive, update=record, warnings=warnings)
