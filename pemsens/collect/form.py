"""The optional FORM stage."""

import numpy as np
from scipy.special import ndtr

from pemsens.collect.runs import RunLog
from pemsens.core.evaluations import Stage
from pemsens.core.records import Form
from pemsens.sampling.search.form import find_design_point


def run_form(log: RunLog) -> Form | None:
    spec, inputs = log.problem.spec, log.problem.inputs
    if not (spec.form and spec.form.enabled):
        return None
    spare = log.remaining - (spec.sampling.samples or 0)
    shared = spec.sampling.chosen != "none" and not spec.sampling.samples
    state = log.limit_state(Stage.FORM, spare / 4 if shared else spare)
    point = find_design_point(state, spec.form.max_iterations)
    if point.reason:
        return Form(converged=False, model_calls=state.calls, reason=point.reason)
    # By the inputs' own scores, so that α does not depend on the order of correlated inputs.
    alpha = inputs.gradient_by_scores(point.alpha[None])[0]
    return Form(
        converged=True,
        model_calls=state.calls,
        reliability_index=point.reliability_index,
        probability=ndtr(-point.reliability_index),
        design_point=dict(zip(inputs.names, inputs.from_normal(point.u[None])[0], strict=True)),
        alpha=dict(zip(inputs.names, alpha / np.linalg.norm(alpha), strict=True)),
    )
