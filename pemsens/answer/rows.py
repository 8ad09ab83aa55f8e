"""The rows of the evidence as a question sees them: with its responses, and its weights."""

from dataclasses import replace

import numpy as np

from pemsens.answer.compatibility import require_same_model
from pemsens.answer.origin import Origin
from pemsens.answer.unseen import NOTHING_UNSEEN, Unseen
from pemsens.core.events import Threshold
from pemsens.core.quantities import RESPONSE
from pemsens.core.runs import Runs
from pemsens.errors import InputError
from pemsens.estimators.reweighting import Reweighting
from pemsens.evidence import Evidence
from pemsens.models.responses import RECORDED
from pemsens.models.solver import SINGLE_OUTPUT
from pemsens.study.question import Question


def rows_for(evidence: Evidence, question: Question) -> tuple[Runs, Unseen]:
    """The rows before any observation is applied, and bounds on what could lie beyond them.

    A question that the rows cannot support is refused with an InputError.
    """
    asked = evidence.asked
    sampling = evidence.information.sampling
    origin = Origin(evidence.rows)
    require_same_model(evidence, question)
    rows = with_responses(evidence, question)
    if not sampling:
        return rows, NOTHING_UNSEEN
    if question.inputs.same_as(asked.inputs):
        return rows, Unseen(sampling.unseen)
    # With no failure, every row must bear the change, as if all had failed.
    event = Threshold(np.inf) if question.responses.lacks_failure(rows) else question.event
    reweighting = Reweighting.of(rows, asked.inputs, question.inputs, event, origin.noun)
    return reweighting.rows, Unseen(sampling.unseen, reweighting)


def with_responses(evidence: Evidence, question: Question, *, tolerant: bool = False) -> Runs:
    """The rows with the question's responses, and with the weights that they were drawn with.

    With `tolerant`, a row for which a new formula is undefined is marked as failed, not refused.
    """
    if question.responses.same_as(evidence.asked.responses):
        return evidence.rows
    if Origin(evidence.rows).predicted:
        return _with_fewer_predictions(evidence, question)
    return _with_other_responses(evidence, question, tolerant)


def same_distribution(evidence: Evidence, question: Question) -> bool:
    """Whether the question's inputs are distributed as the runs' were, with no conditioning."""
    return question.inputs.same_as(evidence.asked.inputs) and not question.observed


def _with_fewer_predictions(evidence: Evidence, question: Question) -> Runs:
    """The predictions without the quantities that the question drops. It can add none."""
    needed = {RESPONSE, *question.responses.keys}
    if not question.responses.same_as(evidence.asked.responses, needed):
        raise InputError(
            "A surrogate predicts only the response that it was trained on. Run the new study: "
            "its journal gives the finished runs without model calls."
        )
    unused = set(evidence.asked.responses.keys) - needed
    stored = evidence.rows
    quantities = {key: values for key, values in stored.quantities.items() if key not in unused}
    return replace(stored, quantities=quantities)


def _with_other_responses(evidence: Evidence, question: Question, tolerant: bool) -> Runs:
    """The real runs, with the question's formulas worked out from their inputs and outputs."""
    stored = evidence.rows
    # A formula may name the stored response, unless that name is taken or means a whole array.
    response_has_name = (
        evidence.asked.responses.has_response
        and not evidence.asked.responses.lacks_failure(stored)
        and not question.responses.lacks_failure(stored)
        and RECORDED not in question.inputs.names
        and not any(np.ndim(stored.outputs.get(name, 0)) > 1 for name in (SINGLE_OUTPUT, RECORDED))
    )
    recorded = {RECORDED: stored.response} if response_has_name else {}
    rows = question.responses.of(stored.with_outputs(recorded | stored.outputs))
    if question.problem.counts_failed_runs and stored.outputs:
        # A run that gave nothing is a failure even if the new formulas use none of its outputs.
        outputs = np.column_stack(list(stored.outputs.values()))
        rows = rows.with_failed(np.isnan(outputs).all(axis=1))
    undefined = rows.failed & ~stored.failed & (rows.weight > 0)
    if undefined.any() and not (tolerant or question.problem.keeps_going):
        raise InputError(
            f"The new response or mode is undefined for {undefined.sum():,} runs. Mend it, or set "
            'model.on_error = "continue".'
        )
    return rows.with_outputs(stored.outputs)
