"""The methods that have no meaning for some kinds of study.

A stochastic model needs samples, and so does a study in which a failed run is a failure: P_f
then has a part that no smooth margin of the inputs shows.
"""

from pemsens.errors import InputError
from pemsens.study.problem import Problem


def why_samples_are_needed(problem: Problem) -> str | None:
    """What a method misses here if it sees only a smooth margin, as the end of a sentence."""
    if problem.is_stochastic:
        return "cannot allow for a stochastic model's own randomness"
    if problem.counts_failed_runs:
        return 'cannot count the runs without a result, as model.on_error = "failure" asks'
    return None


def _require_suited_to_history_and_loss(problem: Problem) -> None:
    spec = problem.spec
    if problem.loss and spec.sampling.chosen in ("none", "surrogate"):
        raise InputError(
            "sampling.method: [loss] needs real samples, deep into failure. Use the method auto."
        )
    for key, stage in (("form", spec.form), ("indices", spec.indices)):
        if problem.inputs.histories and stage and stage.enabled:
            raise InputError(
                f"{key}: it moves one input at a time, and a history is drawn by whole rows. "
                f"Remove [{key}]."
            )


def require_suited_methods(problem: Problem) -> None:
    """Raise an InputError that says what would do instead, if the study asks for such a method."""
    spec = problem.spec
    _require_suited_to_history_and_loss(problem)
    if spec.form and spec.form.enabled and spec.limits and not problem.margin_events:
        raise InputError(
            "form: [limits] have no one design point. Write the entry that matters as a mode, such "
            'as "V[3] <= 0.95".'
        )
    flaw = why_samples_are_needed(problem)
    if not flaw:
        return
    if spec.form and spec.form.enabled:
        raise InputError(f"form: a design point {flaw}. Remove [form], and use sampling alone.")
    if spec.sampling.chosen == "none":
        raise InputError(f"sampling.method: point estimates alone {flaw}. Use the method auto.")
    if not problem.is_stochastic:
        return
    if spec.moments.chosen not in ("auto", "none"):
        raise InputError(
            f"moments.scheme: {spec.moments.chosen} {flaw}. Remove [moments]: the samples give "
            "the moments."
        )
    if spec.indices and spec.indices.enabled:
        raise InputError(
            "indices: every input's total index would include a stochastic model's own "
            "randomness. Remove [indices]: first-order ones come anyway."
        )
