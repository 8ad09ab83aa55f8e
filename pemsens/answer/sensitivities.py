"""How failure and the response depend on each input: by its regions, and by its parameters."""

import numpy as np

from pemsens.answer.along import with_importance_along
from pemsens.answer.loss import with_loss_by_region
from pemsens.answer.samples import Estimates
from pemsens.answer.screening import screens
from pemsens.answer.surrogate_error import widened
from pemsens.core.records import Curve, ParameterEffect, Parameters, Regions
from pemsens.estimators.parametric import parameters
from pemsens.estimators.regional import regions
from pemsens.estimators.replicates import NORMAL_95

_NO_SPREAD = ParameterEffect(reason="This input has no spread, so it acts as a constant.")


def sensitivities(estimates: Estimates) -> tuple[dict[str, Regions], dict[str, Parameters]]:
    """The regional and the parametric sensitivities of each variable of the study, by name."""
    question = estimates.question
    replicates = estimates.by_cell
    control = estimates.control
    ends = [
        (end, estimates.control_for(end, rows))
        for end, rows in zip(estimates.band, estimates.band_rows, strict=True)
    ]
    slack = _relative_surrogate_error(estimates)
    by_region = {}
    by_parameter = {}
    for name, spec in question.problem.spec.variables.items():
        i = question.inputs.first_column.get(name)
        if i is None:
            by_region[name] = Regions(
                unit=spec.unit, mean=Curve(), std=Curve(), importance=0.0, failure_share=(1.0,)
            )
            by_parameter[name] = Parameters(mean=_NO_SPREAD, std=_NO_SPREAD)
            continue
        central = regions(replicates, i, slack=slack, control=control)
        at_ends = [regions(end, i, replicates, control=end_control) for end, end_control in ends]
        screening = screens(estimates, i, [central, *at_ends])
        by_region[name] = widened(central, at_ends).model_copy(update={"screening": screening})
        by_parameter[name] = widened(
            parameters(replicates, i, control),
            [parameters(end, i, end_control) for end, end_control in ends],
        )
    by_region = with_loss_by_region(with_importance_along(by_region, estimates), estimates)
    if not question.responses.has_response or question.responses.lacks_failure(estimates.rows):
        no_response = {"mean": None, "std": None}
        by_region = {name: each.model_copy(update=no_response) for name, each in by_region.items()}
        by_parameter = {name: _of_failure_alone(each) for name, each in by_parameter.items()}
    return by_region, by_parameter


def _relative_surrogate_error(estimates: Estimates) -> float:
    """The standard error that the surrogate's band gives P_f, over P_f."""
    middle = estimates.by_cell
    ratios = [end.probability[0] / middle.probability[0] for end in estimates.band or [middle]]
    return float(np.ptp(ratios)) / (2 * NORMAL_95)


def _of_failure_alone(effects: Parameters) -> Parameters:
    """The derivatives without those of the response's moments."""
    kept = {"failure_probability", "reason"}
    return Parameters(**{name: effect.model_dump(include=kept) for name, effect in effects})
