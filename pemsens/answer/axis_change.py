"""Whether stored runs still hold under a study with another axis, or with none."""

from pemsens.core.axis import Axis, series_spans
from pemsens.errors import InputError, listing
from pemsens.evidence import Evidence
from pemsens.models.responses import RECORDED
from pemsens.study.question import Question


def require_same_axis(evidence: Evidence, question: Question) -> None:
    """Refuse another axis, unless only formulas use it, which can be worked out again."""
    old = evidence.asked.problem.axis
    new = question.problem.axis
    if (old.name, old.positions) == (new.name, new.positions):
        return
    if reason := _dependence_on_axis(evidence, question):
        raise InputError(
            f"axes.{new.name or old.name}: the stored runs were made with {_described(old)}, and "
            f"this study has {_described(new)}. {reason}, so that needs new runs of the model."
        )


def _described(axis: Axis) -> str:
    if not axis:
        return "no axis"
    return f"{axis.name} = {listing((f'{position:g}' for position in axis.positions), 4)}"


def _dependence_on_axis(evidence: Evidence, question: Question) -> str | None:
    """A clause on how the stored runs could depend on the axis, or None if they cannot."""
    original = evidence.asked.problem
    responses = question.responses
    rows = evidence.rows
    if any(values.ndim > 1 and name not in rows.labels for name, values in rows.outputs.items()):
        return "Their outputs lie along the axis"
    needed = [responses.column] if responses.column else []
    needed += responses.missing()
    if original.axis and RECORDED in needed:
        return "Their response is that of the worst position"
    if original.spec.model and original.spec.model.has_solver:
        return "The model could take the axis" if _solver_sees_axis(evidence, question) else None
    # The model behind a table is unknown. If the table had no axis, a formula may still combine
    # its columns with one.
    if responses.column or (original.axis and needed):
        return "Their results are stored columns"
    return None


def _solver_sees_axis(evidence: Evidence, question: Question) -> bool:
    """Whether the solver takes either axis or an input along it, or may do so."""
    original = evidence.asked.problem
    arguments = evidence.information.model_arguments
    series = series_spans(evidence.rows.coordinates)
    takes_array = original.spec.model is not None and original.spec.model.array
    if arguments is None or (takes_array and series):
        return True
    return any(
        name in arguments for name in (*original.spec.axes, *question.problem.spec.axes, *series)
    )
