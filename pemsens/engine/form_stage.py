"""The optional FORM stage."""

import numpy as np
from scipy.special import ndtr

from pemsens.engine.ledger import Ledger
from pemsens.evaluations import Stage
from pemsens.records import Doubt, Failure, Form
from pemsens.sampling.form import find_design_point

FORM_AGREEMENT = 1.25


def run_form(ledger: Ledger) -> Form | None:
    spec, inputs = ledger.problem.spec, ledger.problem.inputs
    if not (spec.form and spec.form.enabled):
        return None
    spare = ledger.remaining - (spec.sampling.samples or 0)
    shared = spec.sampling.chosen != "none" and not spec.sampling.samples
    state = ledger.limit_state(Stage.FORM, spare / 4 if shared else spare)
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


def form_doubts(form: Form | None, failure: Failure | None) -> list[Doubt]:
    if form and not form.converged:
        message = f"FORM gives no β, because it did not converge. {form.reason}"
        return [Doubt(code="form-not-converged", message=message)]
    if not (form and form.probability is not None and failure and failure.interval):
        return []
    low, high = failure.interval[0] or 0, failure.interval[1] or 1
    if low / FORM_AGREEMENT <= form.probability <= high * FORM_AGREEMENT:
        return []
    message = (
        f"FORM gives P_f = {form.probability:.3g}, but sampling {low:.3g} to {high:.3g}. The "
        "boundary of failure is curved or has several parts; trust the sampling."
    )
    return [Doubt(code="form-disagrees", message=message)]
